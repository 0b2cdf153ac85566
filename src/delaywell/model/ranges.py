"""The values of an axis that is written as {from, to, count, scale}."""

import math

from delaywell.errors import InputError
from delaywell.model.checks import rounded

MAX_AXIS, MAX_GRID = 100_000, 1_000_000
SCALES = "linear", "log"


def spaced(start: float, stop: float, count: int, scale: str) -> list[float]:
    if count == 1 and start != stop:
        raise InputError(f"count: 1 cannot reach from {start:g} to {stop:g}. Give at least 2.")
    # Rounded, so that the third of five values from 0.1 to 0.5 is the same point as 0.3.
    steps = max(count - 1, 1)
    if scale == "log":
        if min(start, stop) <= 0 <= max(start, stop):
            raise InputError(
                f"scale: log cannot reach from {start:g} to {stop:g}. "
                "Give ends of one sign, neither of them zero."
            )
        first, last = (math.log10(abs(end)) for end in (start, stop))
        powers = (first + (last - first) * k / steps for k in range(count))
        return [rounded(math.copysign(10**power, start), 12) for power in powers]
    values = (start + (stop - start) * k / steps for k in range(count))
    return [rounded(v, 12) if abs(v) > 1e-14 * abs(stop - start) else 0.0 for v in values]
