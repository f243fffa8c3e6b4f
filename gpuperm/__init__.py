"""Reorder a treebank towards a language that has none, and parse that language better.

The names in `__all__` are the public interface. Submodules are internal and may change.
"""

import importlib
from typing import TYPE_CHECKING, Any

from gpuperm.base import VERSION as __version__
from gpuperm.base.errors import InputError

if TYPE_CHECKING:
    from gpuperm.api.data import download, evaluate
    from gpuperm.api.experiments import grid, report, transfer
    from gpuperm.api.memory import load, reorder
    from gpuperm.api.ordering import build_library, list_library, permute, rank
    from gpuperm.api.parsing import parse, suggest
    from gpuperm.api.tagging import tag
    from gpuperm.api.training import train

__all__ = [
    "InputError", "__version__", "build_library", "download", "evaluate", "grid", "list_library", "load", "parse",
    "permute", "rank", "reorder", "report", "suggest", "tag", "train", "transfer",
]  # fmt: skip

# The verbs load on first use, so that `import gpuperm` and `--help` do not wait for torch.
_MODULES = {
    "data": ("download", "evaluate"),
    "experiments": ("grid", "report", "transfer"),
    "memory": ("load", "reorder"),
    "ordering": ("build_library", "list_library", "permute", "rank"),
    "parsing": ("parse", "suggest"),
    "tagging": ("tag",),
    "training": ("train",),
}


def __getattr__(name: str) -> Any:
    for module, verbs in _MODULES.items():
        if name in verbs:
            return getattr(importlib.import_module(f"gpuperm.api.{module}"), name)
    raise AttributeError(f"module 'gpuperm' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
