"""The compiler options that all CPU kernels share."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from numba import njit

Function = TypeVar("Function", bound=Callable[..., Any])


def _compiler(**options: object) -> Callable[[Function], Function]:
    return njit(cache=True, nogil=True, error_model="numpy", **options)


kernel = _compiler()
# For loops that allocate nothing: without reference counting, passing arrays to them costs nothing.
leaf = _compiler(_nrt=False)
# For sums that may be taken in any order, which lets them be vectorised.
summing = _compiler(_nrt=False, fastmath={"reassoc", "contract"})

# Numba compiles a function anew for each literal or narrower integer that it is given; this gives it one type.
as_int = cast(Callable[[Any], int], np.int64)
