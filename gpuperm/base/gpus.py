"""Whether torch can compute on this machine's GPUs, and if not, why."""

import os
import re
import subprocess
import warnings
from typing import NamedTuple

import torch

from gpuperm.base.errors import first_line, is_out_of_memory

_INSTALL = "Install a build of torch for it: see pytorch.org/get-started."


class Obstacle(NamedTuple):
    cause: str
    remedy: str = ""
    """Empty where nothing is wrong, as on a machine without a GPU."""


def obstacle_to_cuda() -> Obstacle | None:
    # Torch tells of a driver that is too old only in a warning.
    with warnings.catch_warnings(record=True) as complaints:
        warnings.simplefilter("always")
        if torch.cuda.is_available():
            return None
    if os.environ.get("CUDA_VISIBLE_DEVICES") in ("", "-1"):
        return Obstacle("CUDA_VISIBLE_DEVICES hides every GPU")
    if not (name := _listed_by_driver()):
        return Obstacle("Apple's GPUs are not supported" if torch.backends.mps.is_available() else "no GPU was found")
    if not torch.backends.cuda.is_built():
        return Obstacle(f"this machine has a GPU ({name}), but torch {torch.__version__} is a CPU build", _INSTALL)
    said = f" ({first_line(complaints[0].message)})" if complaints else ""
    remedy = f"Check CUDA_VISIBLE_DEVICES, and that the driver supports CUDA {torch.version.cuda}."
    return Obstacle(f"this machine has a GPU ({name}), but torch cannot start CUDA{said}", remedy)


def obstacle_to_gpu(index: int) -> Obstacle | None:
    """`is_available` is also true of a GPU that is full, taken, or too old or new for torch. Only a launch tells."""
    # Torch's own warnings are about every GPU of the machine, used or not.
    with warnings.catch_warnings(action="ignore"):
        try:
            torch.ones(1, device=torch.device("cuda", index)).add(1).item()
        except Exception as error:  # Torch raises several kinds, AssertionError among them.
            if not is_out_of_memory(error) and (missing := _missing_code(index)):
                return Obstacle(missing, _INSTALL)
            return Obstacle(f"cuda:{index} does not answer ({first_line(error)})", "See what nvidia-smi says of it.")
    return None


def _missing_code(index: int) -> str | None:
    """Binary code (sm_) serves later GPUs of its own generation, and PTX (compute_) all later ones."""
    try:
        name, (major, minor) = torch.cuda.get_device_name(index), torch.cuda.get_device_capability(index)
    except Exception:  # CUDA did not start at all.
        return None
    built = re.findall(r"(sm|compute)_(\d+)", listed := ", ".join(torch.cuda.get_arch_list()))
    if not built or any(
        int(code) <= 10 * major + minor and (kind == "compute" or int(code) // 10 == major) for kind, code in built
    ):
        return None
    return f"torch {torch.__version__} has no code for cuda:{index} ({name}, sm_{major}{minor}), only for {listed}"


def _listed_by_driver() -> str | None:
    """The first GPU's name. Clusters also install nvidia-smi on nodes that have none."""
    try:
        listed = subprocess.run(["nvidia-smi", "-L"], capture_output=True, text=True, errors="replace", timeout=10)
    except (OSError, subprocess.TimeoutExpired):
        return None
    found = re.search(r"^GPU \d+: (.*?)(?: \(UUID.*)?$", listed.stdout, re.MULTILINE)
    return found[1] if found else None
