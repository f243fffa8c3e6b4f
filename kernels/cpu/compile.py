"""The compiler options that all CPU kernels share."""

import logging
from collections.abc import Callable
from functools import cache, partial
from typing import Any, TypeVar, cast

import numpy as np
from numba import njit

Function = TypeVar("Function", bound=Callable[..., Any])


def _compiler(**options: object) -> Callable[[Function], Function]:
    jit = partial(njit, nogil=True, error_model="numpy", **options)

    def compiled(function: Function) -> Function:
        try:
            return jit(cache=True)(function)
        except RuntimeError:
            # Numba found no folder to write to. Its cache is pickled, so a shared temporary one would not be safe.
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
