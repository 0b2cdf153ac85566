"""Advance walkers, copy those that rise, end the copies that fall back, and tally them all.

This is RESTART splitting (Villén-Altamirano and Villén-Altamirano). A walker at level m has the
weight 2^-m. When its score reaches the next level it gains a twin, born at that level, and each
takes half the weight. When the score falls back, the twin ends and the original takes the whole
weight again. The two are alike in law until then, so every weighted sum has the mean that it has
on a plain path, whatever the score. The score decides only the variance.

The equation is autonomous, so walkers need no common clock. One block of lanes serves a whole
family: copies wait on a stack, and take any lane that falls free, along with its generator.
"""

from typing import Any, NamedTuple

import numpy as np

from delaywell.montecarlo.paths import driver as paths
from delaywell.montecarlo.paths import layout as at
from delaywell.montecarlo.paths import watch
from delaywell.montecarlo.rare import layout as my
from delaywell.native.compiler import inlined, kernel
from delaywell.native.lanes import (
    Lanes,
    Pointer,
    any_lane,
    call,
    fma,
    of_width,
    offset,
    reinterpret,
    store,
    total,
    where,
)

load, splat = of_width(at.LANES)
load_forecasts, splat_forecasts = of_width(my.FORECASTS)

# A walker keeps its level until its score is this far below, which saves on copying.
SLACK = 1
LONGEST_RISE = 10  # levels at one check; the rest is taken at the next
STAGGER = 1_000_003  # a prime, so that roots are recorded at unlike ages


class Walk(NamedTuple):
    settings: Pointer
    limits: Pointer
    regions: Pointer
    coefficients: Pointer  # a row of forecasts for each feature
    thresholds: Pointer  # a lower and an upper row of forecasts for each level
    edges: Pointer
    marks: Pointer  # by lane
    stack: Pointer  # the first LANES entries are the starts of roots
    stack_marks: Pointer
    scratch: Pointer
    counters: Pointer
    sums: Pointer
    records: Pointer


@inlined
def _move(memory: Pointer, saved: Pointer, count: int, saving: bool) -> None:
    """Between a lane of `memory` and consecutive numbers."""
    if saving:
        for row in range(count):
            saved[row] = memory[row * at.LANES]
    else:
        for row in range(count):
            memory[row * at.LANES] = saved[row]


@kernel
def _transfer(block: paths.Block, walk: Walk, lane: int, entry: int, saving: bool) -> None:
    """Save a lane's path in an entry of the stack, with its oldest history first, or restore it."""
    rows, width = walk.settings[my.REAL_ROWS], block.settings[at.STATES]
    ring, turned = block.settings[at.DELAY_STEPS] * width, block.integers[at.SLOT] * width
    saved, history = offset(walk.stack, entry * (rows + ring)), offset(block.history, lane)
    _move(offset(block.reals, lane), saved, rows, saving)
    _move(offset(history, turned * at.LANES), offset(saved, rows), ring - turned, saving)
    _move(history, offset(saved, rows + ring - turned), turned, saving)


@kernel
def _refill(block: paths.Block, walk: Walk, lane: int) -> None:
    """Give a lane a waiting copy, or else a new root."""
    marks, counters = offset(walk.marks, lane * my.MARKS), walk.counters
    if counters[my.WAITING]:
        entry = at.LANES + counters[my.WAITING] - 1
        saved = offset(walk.stack_marks, entry * my.MARKS)
        _transfer(block, walk, lane, entry, False)
        for mark in range(my.WALKER_MARKS):
            marks[mark] = saved[mark]
        # A rise of several levels makes one copy born at the first, two at the next, and so on.
        saved[my.COPIES] += 1
        rise = 1
        while saved[my.COPIES] >> rise:
            rise += 1
        marks[my.BIRTH] = saved[my.SPLIT_FROM] + rise
        if (saved[my.COPIES] + 1) >> (saved[my.LEVEL] - saved[my.SPLIT_FROM]):
            counters[my.WAITING] -= 1
    else:
        _transfer(block, walk, lane, counters[my.STARTED] % at.LANES, False)
        marks[my.LEVEL] = marks[my.BIRTH] = marks[my.AGE] = 0
        marks[my.COUNTED_FROM] = my.NEVER if walk.settings[my.ORIGIN] >= 0 else 0
        marks[my.REGION] = marks[my.LAST_RECORD] = -1
        marks[my.ROOT] = counters[my.STARTED]
        counters[my.STARTED] += 1


@inlined
def _feature(block: paths.Block, walk: Walk, lane: int, index: int) -> Any:
    """The state, the filter, and then the taps of the history."""
    size = block.settings[at.STATES] + block.settings[at.FILTERS]
    if index < size:
        return block.reals[(at.STATE + index) * at.LANES + lane]
    ring = block.settings[at.DELAY_STEPS] * block.settings[at.STATES]
    row = block.integers[at.SLOT] * block.settings[at.STATES]
    row += walk.settings[my.TAPS + index - size]
    return block.history[(row if row < ring else row - ring) * at.LANES + lane]


@inlined
def _features(block: paths.Block, walk: Walk) -> int:
    return int(block.settings[at.STATES] + block.settings[at.FILTERS] + walk.settings[my.TAP_COUNT])


@inlined
def _reaches(thresholds: Pointer, forecasts: Lanes, level: int) -> bool:
    lower, upper = load_forecasts(thresholds, 2 * level), load_forecasts(thresholds, 2 * level + 1)
    return bool(any_lane((forecasts < lower) | (forecasts > upper)))


@inlined
def _new_level(block: paths.Block, walk: Walk, lane: int, level: int) -> int:
    forecasts = splat_forecasts(0.0)
    for index in range(_features(block, walk)):
        feature = _feature(block, walk, lane, index)
        forecasts = fma(load_forecasts(walk.coefficients, index), feature, forecasts)
    new = level
    while new < level + LONGEST_RISE and _reaches(walk.thresholds, forecasts, new + 1):
        new += 1
    if new == level:
        while new > 0 and not _reaches(walk.thresholds, forecasts, max(new - SLACK, 1)):
            new -= 1
    return new


@inlined
def _settled_in(walk: Walk, marks: Pointer, x: float, label: float) -> int:
    """The region whose bulk the walker touched long ago, and which it has not left since; or -1."""
    if marks[my.REGION] >= 0:
        row = offset(walk.regions, marks[my.REGION] * my.REGION_COLUMNS)
        if row[my.BASIN_LOWER] < x < row[my.BASIN_UPPER] and row[my.LABEL] != 1 - label:
            return int(marks[my.REGION]) if marks[my.AGE] >= marks[my.SETTLED_FROM] else -1
        marks[my.REGION] = -1
    for region in range(walk.settings[my.REGIONS]):
        row = offset(walk.regions, region * my.REGION_COLUMNS)
        if row[my.BULK_LOWER] <= x <= row[my.BULK_UPPER] and row[my.LABEL] != 1 - label:
            marks[my.REGION], marks[my.SETTLED_FROM] = region, marks[my.AGE] + int(row[my.SETTLING])
    return -1


@kernel
def _record(block: paths.Block, walk: Walk, lane: int) -> None:
    marks, count = offset(walk.marks, lane * my.MARKS), walk.counters[my.RECORDS]
    walk.counters[my.RECORDS] += 1
    if count < walk.settings[my.RECORD_SIZE]:
        row = offset(walk.records, count * (my.FEATURES + _features(block, walk)))
        row[my.OF_ROOT], row[my.OF_AGE] = marks[my.ROOT], marks[my.AGE]
        row[my.PARENT], marks[my.LAST_RECORD] = marks[my.LAST_RECORD], count
        row[my.WEIGHT] = walk.scratch[my.WEIGHTS * at.LANES + lane]
        row[my.AT_HOME] = walk.scratch[my.IS_HOME * at.LANES + lane]
        for index in range(_features(block, walk)):
            row[my.FEATURES + index] = _feature(block, walk, lane, index)


@inlined
def _split(block: paths.Block, walk: Walk, lane: int, level: int) -> None:
    """With no room on the stack the walker keeps its weight, which biases nothing."""
    marks, entry = offset(walk.marks, lane * my.MARKS), at.LANES + walk.counters[my.WAITING]
    if entry < walk.settings[my.STACK_SIZE]:
        saved = offset(walk.stack_marks, entry * my.MARKS)
        saved[my.SPLIT_FROM], saved[my.COPIES] = marks[my.LEVEL], 0
        walk.counters[my.WAITING] += 1
        walk.counters[my.SPLITS] += 1
        walk.counters[my.RISES] += level - marks[my.LEVEL]
        marks[my.LEVEL] = level
        for mark in range(my.WALKER_MARKS):
            saved[mark] = marks[mark]
        _transfer(block, walk, lane, entry, True)


@inlined
def _goes_on(block: paths.Block, walk: Walk, lane: int) -> bool:
    """Decide what becomes of a walker that has just been advanced and tallied."""
    settings, limits, sums = walk.settings, walk.limits, walk.sums
    marks, x = offset(walk.marks, lane * my.MARKS), block.reals[at.STATE * at.LANES + lane]
    weight, label = (
        walk.scratch[my.WEIGHTS * at.LANES + lane],
        walk.scratch[my.IS_HOME * at.LANES + lane],
    )
    marks[my.AGE] += 1
    lost = not limits[my.LOST_LOWER] < x < limits[my.LOST_UPPER]
    phase = marks[my.AGE] + marks[my.ROOT] * STAGGER
    if settings[my.THINNING] and (lost or phase % settings[my.THINNING] == 0):
        _record(block, walk, lane)
    if lost:
        last = walk.scratch[my.LAST_X * at.LANES + lane]
        if limits[my.BRINK_LOWER] < last < limits[my.BRINK_UPPER] and not abs(x) < np.inf:
            sums[my.DIVERGED] += 1
        sums[my.LOST] += weight
        sums[my.ESCAPES] += weight * label
        return False
    if marks[my.AGE] >= settings[my.OLDEST]:
        walk.counters[my.TOO_OLD] += 1
        return False
    settled = _settled_in(walk, marks, x, label)
    if settled >= 0 and settled != settings[my.ORIGIN]:
        sums[my.ARRIVALS + settled] += weight
        return False
    level = _new_level(block, walk, lane, marks[my.LEVEL])
    if level < marks[my.BIRTH]:
        return False
    # A root's tally begins and ends in the same condition: settled, and at the lowest level.
    at_rest = settled >= 0 and level == 0
    if marks[my.COUNTED_FROM] == my.NEVER:
        if at_rest:
            marks[my.COUNTED_FROM] = marks[my.AGE]
    elif level > marks[my.LEVEL]:
        _split(block, walk, lane, level)
    else:
        marks[my.LEVEL] = level
    return not (at_rest and marks[my.AGE] - marks[my.COUNTED_FROM] >= settings[my.STAY])


@inlined
def _tally(block: paths.Block, walk: Walk, weights: Lanes, found: Pointer) -> None:
    """Bin 0 is below the first edge. The number of edges is one less than a power of two."""
    x = load(block.reals, at.STATE)
    outside = (x < walk.limits[my.SAFE_LOWER]) | (x > walk.limits[my.SAFE_UPPER])
    walk.sums[my.TIME] += total(weights)
    walk.sums[my.TIME_AT_HOME] += total(weights * load(walk.scratch, my.IS_HOME))
    walk.sums[my.TIME_OUTSIDE] += total(where(outside, weights, 0.0))
    walk.sums[my.ESCAPES] += total(
        where(weights > 0.0, weights * load(block.reals, at.ESCAPES), 0.0)
    )
    store(block.reals, at.ESCAPES, splat(0.0))
    store(found, 0, splat(0))
    half = walk.settings[my.BINS] >> 1
    while half:
        for lane in range(at.LANES):
            beyond = block.reals[at.STATE * at.LANES + lane] >= walk.edges[found[lane] + half - 1]
            found[lane] += half * beyond
        half >>= 1
    bins = offset(walk.sums, my.ARRIVALS + walk.settings[my.REGIONS])
    for lane in range(at.LANES):
        bins[found[lane]] += walk.scratch[my.WEIGHTS * at.LANES + lane]


@inlined
def _weights(walk: Walk, exponents: Pointer) -> Lanes:
    """2^-level, from its bits, and zero for a lane that is idle or warming up."""
    for lane in range(at.LANES):
        marks = offset(walk.marks, lane * my.MARKS)
        counts = (marks[my.LEVEL] != my.IDLE) & (marks[my.COUNTED_FROM] != my.NEVER)
        exponents[lane] = (1023 - marks[my.LEVEL]) * counts
    return reinterpret(load(exponents, 0) << 52, np.float64)


def run_walkers(
    first_path: int,
    path_settings: Pointer,
    constants: Pointer,
    starts: Pointer,
    spread: Pointer,
    reals: Pointer,
    integers: Pointer,
    history: Pointer,
    path_sums: Pointer,
    settings: Pointer,
    limits: Pointer,
    regions: Pointer,
    coefficients: Pointer,
    thresholds: Pointer,
    edges: Pointer,
    marks: Pointer,
    stack: Pointer,
    stack_marks: Pointer,
    scratch: Pointer,
    counters: Pointer,
    sums: Pointer,
    records: Pointer,
) -> None:
    """The entry point: follow some roots and all of their copies to the end."""
    block = paths.Block(path_settings, constants, reals, integers, history, path_sums)
    inputs = settings, limits, regions, coefficients, thresholds, edges
    walk = Walk(*inputs, marks, stack, stack_marks, scratch, counters, sums, records)
    paths.start(block, first_path, starts, spread)
    watch.label(reals, constants, splat(limits[my.LABELLED_AS]))
    for lane in range(at.LANES):
        _transfer(block, walk, lane, lane, True)
        marks[lane * my.MARKS + my.LEVEL] = my.IDLE
    spare = offset(integers, at.BIN * at.LANES)
    while counters[my.CHECKS] < settings[my.MOST_CHECKS]:
        busy = False
        for lane in range(at.LANES):
            more = counters[my.WAITING] > 0 or counters[my.STARTED] < settings[my.ROOTS]
            if more and marks[lane * my.MARKS + my.LEVEL] == my.IDLE:
                _refill(block, walk, lane)
            busy |= marks[lane * my.MARKS + my.LEVEL] != my.IDLE
        if not busy:
            return
        weights = _weights(walk, spare)
        store(scratch, my.WEIGHTS, weights)
        store(scratch, my.LAST_X, load(reals, at.STATE))
        stride, delay_steps = settings[my.STRIDE], path_settings[at.DELAY_STEPS]
        call(path_settings[at.STEPPER], (stride, delay_steps, reals, integers, history, constants))
        counters[my.CHECKS] += at.LANES
        store(scratch, my.IS_HOME, where(watch.at_home(reals, constants), 1.0, 0.0))
        _tally(block, walk, weights, spare)
        for lane in range(at.LANES):
            level = offset(marks, lane * my.MARKS + my.LEVEL)
            if level[0] != my.IDLE and not _goes_on(block, walk, lane):
                level[0] = my.IDLE
    counters[my.CUT_SHORT] += 1
