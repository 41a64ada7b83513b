"""How loops are compiled. NaN and infinity behave as in NumPy.

A loop is vectorized only if its indices cannot be negative, since those would count from the end. So the inner loops
run from zero over a slice, or take unsigned offsets. An inlined function that takes arrays and branches may count its
references to them at each call, which is slow. Numba's cache sees a change in a loop's own file alone: after one to a
compiled function that another file uses, remove the `__pycache__` folders.
"""

import numba

compiled = numba.njit(cache=True, error_model="numpy", fastmath={"contract"})
compiled_sum = numba.njit(cache=True, error_model="numpy", fastmath={"contract", "reassoc"})
"""For sums whose terms may be taken in any order."""
inlined = numba.njit(inline="always")
