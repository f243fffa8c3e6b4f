"""The compiler options that all CPU kernels share."""

from numba import njit

kernel = njit(cache=True, nogil=True, error_model="numpy")
# For loops that allocate nothing: without reference counting, passing arrays to them costs nothing.
leaf = njit(cache=True, nogil=True, error_model="numpy", _nrt=False)
# For sums that may be taken in any order, which lets them be vectorised.
summing = njit(cache=True, nogil=True, error_model="numpy", _nrt=False, fastmath={"reassoc", "contract"})
