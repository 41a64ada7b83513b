"""How loops are compiled. NaN and infinity behave as in NumPy.

A loop is vectorized only if its indices cannot be negative, since those would count from the end. So the inner loops
run from zero over a slice, or take unsigned offsets.
"""

import numba

compiled = numba.njit(cache=True, error_model="numpy", fastmath={"contract"})
compiled_sum = numba.njit(cache=True, error_model="numpy", fastmath={"contract", "reassoc"})
"""For sums whose terms may be taken in any order."""
inlined = numba.njit(inline="always")
