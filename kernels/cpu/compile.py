"""The compiler options that all CPU kernels share."""

from collections.abc import Callable
from typing import Any, cast

import numpy as np
from numba import njit

kernel = njit(cache=True, nogil=True, error_model="numpy")
# For loops that allocate nothing: without reference counting, passing arrays to them costs nothing.
leaf = njit(cache=True, nogil=True, error_model="numpy", _nrt=False)
# For sums that may be taken in any order, which lets them be vectorised.
summing = njit(cache=True, nogil=True, error_model="numpy", _nrt=False, fastmath={"reassoc", "contract"})

# Numba compiles a function anew for each literal or narrower integer that it is given; this gives it one type.
as_int = cast(Callable[[Any], int], np.int64)
