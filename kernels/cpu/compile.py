"""The compiler options that all CPU kernels share."""

import logging
import sys
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np
import platformdirs
from numba import config, njit

Function = TypeVar("Function", bound=Callable[..., Any])


def _can_write(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        (probe := folder / f".{uuid.uuid4().hex}").touch()
        probe.unlink()
    except OSError:
        return False
    return True


@cache
def has_cache() -> bool:
    """On Windows, Numba's own trial of a folder never ends if it is refused. So it is led to one that will do."""
    if sys.platform != "win32":
        return True
    beside, own = Path(__file__).with_name("__pycache__"), platformdirs.user_cache_path("gpuperm") / "kernels"
    usable = next(filter(_can_write, [*map(Path, filter(None, [config.CACHE_DIR])), beside, own]), None)
    config.CACHE_DIR = "" if usable in (None, beside) else str(usable)
    return usable is not None


def _compiler(**options: object) -> Callable[[Function], Function]:
    def compiled(function: Function) -> Function:
        # The wrappers take long to compile. Only other kernels call a private one, so that needs none.
        wrappers = {"no_cfunc_wrapper": True, "no_cpython_wrapper": function.__name__.startswith("_")}
        jit = partial(njit, nogil=True, error_model="numpy", **wrappers, **options)
        with suppress(RuntimeError):
            if has_cache():
                return jit(cache=True)(function)
        # There is no folder to write to. Numba's cache is pickled, so a shared temporary one would not be safe.
        _warn_of_no_cache()
        return jit()(function)

    return compiled


@cache
def _warn_of_no_cache() -> None:
    logging.getLogger("gpuperm").warning(
        "no cache folder can be written, so every run compiles its kernels anew. Set NUMBA_CACHE_DIR to one of yours."
    )


kernel = _compiler()
# For loops that allocate nothing: without reference counting, passing arrays to them costs nothing.
leaf = _compiler(_nrt=False)
# For sums that may be taken in any order, which lets them be vectorised.
summing = _compiler(_nrt=False, fastmath={"reassoc", "contract"})

# Numba compiles a function anew for each literal or narrower integer that it is given; this gives it one type.
as_int = cast(Callable[[Any], int], np.int64)
