"""Settings for a process that is all ours. The Python interface leaves its caller's process alone."""

import gc
import os
import sys
from collections.abc import Callable, Sequence
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType
from typing import Any

_UNUSED_EXTRAS = ("scipy", "matplotlib", "transformers")


def prepare_process() -> None:
    """To be called before torch or NumPy is imported."""
    # Importing torch and Lightning makes millions of objects that never die. Looking through them for
    # garbage, again and again and then at exit, would take a third of a short run.
    gc.set_threshold(1_000_000)
    # OpenMP's threads spin while they wait for each other. Beside another job, that keeps the awaited one off its core.
    os.environ.setdefault("OMP_WAIT_POLICY", "PASSIVE")
    # NumPy's spin too, by default for 2 ** 26 cycles after each product.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "16")
    sys.meta_path.insert(0, _MetricsFinder())


def is_prepared() -> bool:
    return any(isinstance(finder, _MetricsFinder) for finder in sys.meta_path)


class _MetricsFinder:
    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, path) if name == "torchmetrics" else None
        if spec is None or not isinstance(spec.loader, SourceFileLoader):
            return None
        spec.loader = _MetricsLoader(name, spec.loader.path)
        return spec


class _MetricsLoader(SourceFileLoader):
    """Lightning imports torchmetrics, which imports scipy.signal, pyplot and transformers if they are installed.

    That is over a third of all import time, for metrics and plots that go unused. So it is told that they are not.
    """

    def exec_module(self, module: ModuleType) -> None:
        from lightning_utilities.core import imports

        checks = {name: own for name, own in vars(imports).items() if name in ("package_available", "RequirementCache")}
        vars(imports).update({name: _denying_extras(check) for name, check in checks.items()})
        try:
            super().exec_module(module)
        finally:
            vars(imports).update(checks)


def _denying_extras(check: Callable[..., object]) -> Callable[..., object]:
    def denying(*wanted: Any, **options: Any) -> object:
        return not any(str(name).startswith(_UNUSED_EXTRAS) for name in wanted) and check(*wanted, **options)

    return denying
