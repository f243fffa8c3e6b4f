"""Triton kernels are trusted only after they have matched the torch version on the device at hand."""

import importlib
import importlib.util
import os
from collections.abc import Callable, Sequence
from types import ModuleType

import torch

from gpuperm.base.errors import first_line
from gpuperm.base.progress import log

Comparison = Callable[[ModuleType, torch.device], Sequence[tuple[torch.Tensor, torch.Tensor]]]


def triton_is_off() -> bool:
    return os.environ.get("GPUPERM_TRITON", "").lower() in ("0", "false", "no", "off")


class CheckedKernel:
    """A module of `kernels/cuda`. `compare` gives pairs of its results and the torch version's."""

    def __init__(self, name: str, compare: Comparison) -> None:
        self.name = name
        self.compare = compare
        self._checked: dict[torch.device, ModuleType | None] = {}

    def on(self, device: torch.device) -> ModuleType | None:
        """The module, or None where the torch version has to serve."""
        if triton_is_off():
            return None
        if device not in self._checked:
            self._checked[device] = self._check(device) if importlib.util.find_spec("triton") else None
        return self._checked[device]

    def _check(self, device: torch.device) -> ModuleType | None:
        try:
            module = importlib.import_module(f"gpuperm.kernels.cuda.{self.name}")
            with torch.inference_mode(False), torch.enable_grad():
                for found, expected in self.compare(module, device):
                    torch.testing.assert_close(found, expected, atol=1e-3, rtol=1e-3)
        except Exception as error:  # Drivers and compilers fail in many ways; torch serves after any of them.
            log.warning("the Triton kernel %r failed its check (%s); using plain torch.", self.name, first_line(error))
            return None
        return module
