"""Linear interpolation in a table, for vector kernels.

A table of n rows is one array: n, then the n rising times, the n values, and the slope from each
row to the next. The last slope is zero. A kernel gets the array's address as a constant.
"""

import numpy as np

from delaywell.native.compiler import inlined, kernel
from delaywell.native.lanes import (
    Lanes,
    Pointer,
    fma,
    largest,
    maximum,
    minimum,
    offset,
    reals_at,
    where,
)


@kernel
def _row_before(times: Pointer, rows: int, time: float) -> int:
    """The last row that is not after the time, which must lie in the table."""
    low, high = 0, rows
    # The first guess is right if the rows are evenly spaced.
    middle = min(int((time - times[0]) / (times[rows - 1] - times[0]) * (rows - 1)), rows - 2)
    if times[middle] <= time and time < times[middle + 1]:
        return middle
    while high - low > 1:
        middle = (low + high) >> 1
        if times[middle] <= time:
            low = middle
        else:
            high = middle
    return low


@inlined
def interpolate(address: Lanes, t: Lanes, order: float) -> Lanes:
    """The value at the times t, or a derivative. Beyond the table, the nearest value is held.

    Each pass serves all lanes in one row, from the latest back. In a simulation, all are in one.
    """
    table = reals_at(int(largest(address)))
    rows, times = int(table[0]), offset(table, 1)
    inside = minimum(maximum(t, times[0]), times[rows - 1])  # which is never NaN
    found, latest = inside, largest(inside)
    while latest > -np.inf:
        row = _row_before(times, rows, latest)
        start, value, slope = times[row], times[rows + row], times[2 * rows + row]
        if order > 0.0:
            value, slope = slope if order == 1.0 else 0.0, 0.0
        found = where(inside <= latest, fma(inside - start, slope, value), found)
        latest = largest(where(inside < start, inside, -np.inf))
    return found if order == 0.0 else where(t < inside, 0.0, found)
