"""Load and store the rows of a block's memory, for one part of its paths at a time.

A block has `LANES` paths, and each row holds one number for each. The stepper advances `PART` of
them at once, so that its intermediate values fit in the CPU's registers. The pointers that it
passes here already point at the first path of that part.
"""

import numpy as np

from delaywell.montecarlo.kernel import layout as at
from delaywell.native import lanes
from delaywell.native.compiler import inlined
from delaywell.native.lanes import Lanes, Pointer, offset, reinterpret

_load, splat = lanes.of_width(at.PART)


@inlined
def load(memory: Pointer, row: int) -> Lanes:
    return _load(offset(memory, row * at.LANES), 0)


@inlined
def store(memory: Pointer, row: int, values: Lanes) -> None:
    lanes.store(offset(memory, row * at.LANES), 0, values)


@inlined
def deviate(integers: Pointer, number: int) -> Lanes:
    return reinterpret(load(integers, at.DEVIATES + number), np.float64)


@inlined
def hand_on(integers: Pointer, number: int, values: Lanes) -> None:
    keep(integers, at.HANDED + number, values)


@inlined
def handed(integers: Pointer, number: int) -> Lanes:
    return reinterpret(load(integers, at.HANDED + number), np.float64)


@inlined
def keep(integers: Pointer, row: int, values: Lanes) -> None:
    """Real numbers, in a scratch row of the integer memory."""
    store(integers, row, reinterpret(values, np.int64))
