"""Start blocks of paths, advance them, and tally them as they run.

Kernels are plain C functions of integers and pointers: they allocate nothing and return nothing.
`Runner` allocates all memory, and `layout` names its places. A row is one value for each of the
32 paths of a block, so `load(reals, at.STATE)` is x for all of them. The driver is compiled once
for all models, and reaches a model's own code through the addresses in `settings`:

    stepper(steps, delay_steps, reals, integers, history, constants)   advances a block in place
    descent(reals, constants, well)                  writes 1 to the row OUTSIDE for another basin
"""

from typing import NamedTuple

import numpy as np

from delaywell.montecarlo.paths import layout as at
from delaywell.montecarlo.paths.random import box_muller, load, next_bits, seed, splat
from delaywell.native.compiler import inlined, kernel
from delaywell.native.lanes import (
    Lanes,
    Pointer,
    call,
    convert,
    fma,
    maximum,
    minimum,
    offset,
    reinterpret,
    store,
    where,
)

# A path whose mean square is this many variances has left for good.
RUNAWAY = 1e9


class Block(NamedTuple):
    settings: Pointer
    constants: Pointer
    reals: Pointer
    integers: Pointer
    history: Pointer
    sums: Pointer  # each path's own, in the rows of the groups' sums


@inlined
def _add(memory: Pointer, row: int, values: Lanes) -> None:
    store(memory, row, load(memory, row) + values)


@kernel
def _start(block: Block, first_path: int, starts: Pointer, spread: Pointer) -> None:
    """Each path begins at its lane's start plus `spread` times normals, with a constant history."""
    settings, constants, reals = block.settings, block.constants, block.reals
    states, delay_steps = settings[at.STATES], settings[at.DELAY_STEPS]
    size = states + settings[at.FILTERS]
    seed(block.integers, settings[at.KEY], first_path)
    for i in range(size):
        store(reals, at.STATE + i, load(starts, i))
    for j in range(size):
        normal, _ = box_muller(next_bits(block.integers))
        for i in range(size):
            _add(reals, at.STATE + i, normal * spread[i * size + j])
    pull = constants[at.GAIN] * constants[at.DT]
    for i in range(states):
        push = fma(load(reals, at.STATE + i), -pull, pull * constants[at.SHIFT + i])
        for slot in range(delay_steps):
            store(block.history, slot * states + i, push)
    block.integers[at.SLOT] = 0

    x, home = load(reals, at.STATE), constants[at.HOME]
    below, above = x < constants[at.BASIN_LOWER], x > constants[at.BASIN_UPPER]
    lower = where(below, -np.inf, where(above, home, constants[at.LEFT_WELL]))
    upper = where(above, np.inf, where(below, home, constants[at.RIGHT_WELL]))
    store(reals, at.WATCH_LOWER, lower)
    store(reals, at.WATCH_UPPER, upper)
    for row in range(at.MOMENTS + states + states * states):
        store(block.sums, row, splat(0.0))


@inlined
def _find_bins(block: Block, x: Lanes, edges: Pointer) -> None:
    """Bin 0 is below the first edge, and the last bin is above the last."""
    bins, found = block.settings[at.BINS], offset(block.integers, at.BIN * at.LANES)
    if block.settings[at.EVEN_BINS]:
        position = fma(x - edges[0], bins / (edges[bins] - edges[0]), 1.0)
        store(found, 0, convert(minimum(maximum(position, 0.0), bins + 1.0), np.int64))
        return
    store(block.reals, at.OUTSIDE, x)
    for lane in range(at.LANES):
        low, high = 0, bins + 1
        while low < high:
            middle = (low + high) >> 1
            if block.reals[at.OUTSIDE * at.LANES + lane] >= edges[middle]:
                low = middle + 1
            else:
                high = middle
        found[lane] = low


@kernel
def _sample(
    block: Block, first_lane: int, last_lane: int, frame: Pointer, edges: Pointer, counts: Pointer
) -> None:
    """`frame` holds the target's well, then the centres and inverse scales of the moments."""
    settings, constants, reals = block.settings, block.constants, block.reals
    states, bins = settings[at.STATES], settings[at.BINS]
    centre, inverse_scale = offset(frame, states), offset(frame, 2 * states)
    for i in range(states):
        x = load(reals, at.STATE + i)
        _find_bins(block, x, offset(edges, i * (bins + 1)))
        for lane in range(first_lane, last_lane):
            counts[
                (i * at.LANES + lane) * (bins + 2) + block.integers[at.BIN * at.LANES + lane]
            ] += 1
        scaled = (x - centre[i]) * inverse_scale[i]
        _add(block.sums, at.MOMENTS + i, scaled)
        for j in range(states):
            other = (load(reals, at.STATE + j) - centre[j]) * inverse_scale[j]
            _add(block.sums, at.MOMENTS + states * (i + 1) + j, scaled * other)
    if settings[at.DESCENT]:
        call(settings[at.DESCENT], (reals, constants, frame))
        _add(block.sums, at.SAMPLES_OUTSIDE, load(reals, at.OUTSIDE))
    else:
        x = load(reals, at.STATE)
        outside = (x < constants[at.BASIN_LOWER]) | (x > constants[at.BASIN_UPPER])
        _add(block.sums, at.SAMPLES_OUTSIDE, where(outside, 1.0, 0.0))


@kernel
def _log_distance(block: Block, well: Pointer) -> Lanes:
    """The leading bits of a double are nearly its logarithm, and they are a whole number."""
    square = splat(0.0)
    for i in range(block.settings[at.STATES]):
        away = load(block.reals, at.STATE + i) - well[i]
        square = fma(away, away, square)
    return convert(reinterpret(square, np.int64) >> 40, np.float64)


@kernel
def _finish(block: Block, first_lane: int, last_lane: int, sums: Pointer) -> None:
    """Add each path's sums to its group's, as integers."""
    states = block.settings[at.STATES]
    store(block.sums, at.PATHS, splat(1.0))
    store(block.sums, at.ESCAPE_COUNT, load(block.reals, at.ESCAPES))
    for row in range(at.PATHS, at.MOMENTS + states + states * states):
        for lane in range(first_lane, last_lane):
            value = block.sums[row * at.LANES + lane]
            if row >= at.MOMENTS:
                value /= block.settings[at.SAMPLES]
                if not abs(value) < RUNAWAY:
                    sums[at.DIVERGED * at.LANES + lane] = 1
                    continue
                value = value / at.MOMENT_UNIT + (0.5 if value > 0 else -0.5)
            sums[row * at.LANES + lane] += int(value)


def run_paths(
    first: int,
    last: int,
    settings: Pointer,
    constants: Pointer,
    starts: Pointer,
    spread: Pointer,
    frame: Pointer,
    edges: Pointer,
    reals: Pointer,
    integers: Pointer,
    history: Pointer,
    path_sums: Pointer,
    counts: Pointer,
    sums: Pointer,
    record: Pointer,
) -> None:
    """The entry point: tally the paths numbered from `first` to before `last`, or record them."""
    block = Block(settings, constants, reals, integers, history, path_sums)
    size, recorded = settings[at.STATES] + settings[at.FILTERS], 0
    for base in range(first - first % at.LANES, last, at.LANES):
        first_lane, last_lane = max(first - base, 0), min(last - base, at.LANES)
        _start(block, base, starts, spread)
        for sample in range(settings[at.SAMPLES]):
            steps = settings[at.STRIDE if sample else at.BURN_IN_STEPS]
            if sample:
                home = constants[at.HOME]
                at_home = (load(reals, at.WATCH_LOWER) < home) & (
                    load(reals, at.WATCH_UPPER) > home
                )
                _add(path_sums, at.SAMPLES_AT_HOME, where(at_home, 1.0, 0.0))
            arguments = steps, settings[at.DELAY_STEPS], reals, integers, history, constants
            call(settings[at.STEPPER], arguments)
            if not sample:
                store(reals, at.ESCAPES, splat(0.0))
                store(path_sums, at.GROWTH, -_log_distance(block, frame))
            if settings[at.RECORDING]:
                for i in range(size):
                    store(record, recorded, load(reals, at.STATE + i))
                    recorded += 1
            else:
                _sample(block, first_lane, last_lane, frame, edges, counts)
        _add(path_sums, at.GROWTH, _log_distance(block, frame))
        _finish(block, first_lane, last_lane, sums)
