"""Advance walkers, copy those that rise, end the copies that fall back, and tally them all.

This is RESTART splitting (Villén-Altamirano and Villén-Altamirano). A walker at level m has the
weight 2^-m. When its score reaches the next level it gains a twin, born at that level, and each
takes half the weight. When the score falls back, the twin ends and the original takes the whole
weight again. The two are alike in law until then, so every weighted sum has the mean that it has
on a plain path, whatever the score. The score decides only the variance.

A check follows every few steps. It tallies and scores all lanes at once, and only a walker to
which something has happened is then reviewed by itself.
"""

import numpy as np

from delaywell.montecarlo.paths import layout as at
from delaywell.montecarlo.rare.kernel import layout as my
from delaywell.montecarlo.rare.kernel import review
from delaywell.montecarlo.rare.kernel.stack import ROW, Stack, refill, split
from delaywell.native.compiler import inlined
from delaywell.native.lanes import (
    Lanes,
    Pointer,
    call,
    fma,
    maximum,
    minimum,
    of_width,
    offset,
    store,
    total,
    where,
)

load, splat = of_width(at.LANES)


def run_walkers(
    path_settings: Pointer,
    constants: Pointer,
    integers: Pointer,
    history: Pointer,
    settings: Pointer,
    limits: Pointer,
    regions: Pointer,
    levels: Pointer,
    coefficients: Pointer,
    edges: Pointer,
    marks: Pointer,
    entries: Pointer,
    scratch: Pointer,
    counters: Pointer,
    sums: Pointer,
    records: Pointer,
) -> None:
    """The entry point: follow some roots and all of their copies to the end."""
    rules = review.Rules(settings, limits, regions, levels)
    stack = Stack(settings, counters, marks, history, integers, entries)
    reals, due = offset(marks, my.MARKS * ROW), offset(integers, at.BIN * ROW)
    while counters[my.CHECKS] < settings[my.MOST_CHECKS]:
        count = idle = 0
        for lane in range(at.LANES):  # without a branch, which would often be mispredicted
            due[count] = lane
            count += scratch[my.DUE * ROW + lane] > 0
        for place in range(count):
            lane = due[place]
            goes_on = _goes_on(rules, stack, lane, offset(scratch, lane), sums, records)
            if goes_on or refill(stack, lane):
                review.take_level(rules, offset(marks, lane), offset(scratch, lane))
            else:
                idle += 1
        if idle == at.LANES:
            return
        store(scratch, my.LAST_X, load(reals, at.STATE))
        steps = settings[my.STRIDE], path_settings[at.DELAY_STEPS]
        call(path_settings[at.STEPPER], (*steps, reals, integers, history, constants))
        counters[my.CHECKS] += at.LANES
        store(marks, my.AGE, load(marks, my.AGE) + 1.0)
        _tally(rules, marks, constants[at.HOME], edges, scratch, sums)
        _mark_due(stack, coefficients, scratch)
    counters[my.CUT_SHORT] += 1


@inlined
def _tally(
    rules: review.Rules,
    marks: Pointer,
    home: float,
    edges: Pointer,
    scratch: Pointer,
    sums: Pointer,
) -> None:
    """Bin 0 is below the first edge, and the last bin is above the last."""
    reals, limits, bins = offset(marks, my.MARKS * ROW), rules.limits, rules.settings[my.BINS]
    x, weights = load(reals, at.STATE), load(marks, my.WEIGHT)
    at_home = (load(reals, at.WATCH_LOWER) < home) & (load(reals, at.WATCH_UPPER) > home)
    store(scratch, my.IS_HOME, where(at_home, 1.0, 0.0))
    outside = (x < limits[my.SAFE_LOWER]) | (x > limits[my.SAFE_UPPER])
    sums[my.TIME] += total(weights)
    sums[my.TIME_AT_HOME] += total(weights * load(scratch, my.IS_HOME))
    sums[my.TIME_OUTSIDE] += total(where(outside, weights, 0.0))
    sums[my.ESCAPES] += total(weights * load(reals, at.ESCAPES))
    store(reals, at.ESCAPES, splat(0.0))

    masses = offset(sums, my.ARRIVALS + rules.settings[my.REGIONS])
    if rules.settings[my.EVEN_BINS]:
        position = fma(x - edges[0], bins / (edges[bins] - edges[0]), 1.0)
        store(scratch, my.DUE, minimum(maximum(position, 0.0), bins + 1.0))
        for lane in range(at.LANES):
            masses[int(scratch[my.DUE * ROW + lane])] += marks[my.WEIGHT * ROW + lane]
    elif bins:
        for lane in range(at.LANES):
            found, left = 0, bins + 2
            while left > 1:
                half = left >> 1
                found += half * (reals[at.STATE * ROW + lane] >= edges[found + half - 1])
                left -= half
            masses[found] += marks[my.WEIGHT * ROW + lane]


@inlined
def _mark_due(stack: Stack, coefficients: Pointer, scratch: Pointer) -> None:
    """Write the features and the forecasts of every lane, and whether it needs a review."""
    settings, marks = stack.settings, stack.marks
    reals, features = offset(marks, my.MARKS * ROW), offset(scratch, my.FEATURE_ROWS * ROW)
    variables, count = settings[my.VARIABLES], settings[my.VARIABLES] + settings[my.TAP_COUNT]
    for index in range(variables):
        store(features, index, load(reals, at.STATE + index))
    for index in range(variables, count):
        row = stack.integers[at.SLOT] + settings[my.TAPS + index - variables]
        row -= settings[my.RING_ROWS] * (row >= settings[my.RING_ROWS])
        store(features, index, load(stack.history, row))

    # Each is positive if some forecast lies beyond its thresholds. Level 0 needs nothing to hold.
    rises: Lanes = splat(-1.0)
    holds = 0.5 - load(marks, my.LEVEL)
    for forecast in range(settings[my.FORECASTS]):
        rows, value = offset(features, (count + forecast * my.FORECAST_ROWS) * ROW), splat(0.0)
        for index in range(count):
            value = fma(load(features, index), coefficients[forecast * count + index], value)
        store(rows, my.VALUE, value)
        rises = maximum(rises, load(rows, my.NEXT_LOWER) - value)
        rises = maximum(rises, value - load(rows, my.NEXT_UPPER))
        holds = maximum(holds, load(rows, my.HOLD_LOWER) - value)
        holds = maximum(holds, value - load(rows, my.HOLD_UPPER))

    # The least of all margins. x is compared by itself, since it may be infinite or NaN.
    x, relabelled = load(reals, at.STATE), load(scratch, my.IS_HOME) - load(marks, my.LAST_LABEL)
    margin = minimum(minimum(-rises, holds), 0.5 - abs(relabelled))
    margin = minimum(margin, load(marks, my.ALARM) - load(marks, my.AGE))
    calm = (x > load(marks, my.CALM_LOWER)) & (x < load(marks, my.CALM_UPPER))
    store(scratch, my.DUE, where(calm & (margin > 0.0), 0.0, 1.0))


@inlined
def _goes_on(
    rules: review.Rules, stack: Stack, lane: int, scratch: Pointer, sums: Pointer, records: Pointer
) -> bool:
    """Review a lane that has just been advanced and tallied."""
    settings, limits, counters = rules.settings, rules.limits, stack.counters
    marks = offset(stack.marks, lane)
    if marks[my.LEVEL * ROW] == my.IDLE:
        return False
    x, label = scratch[my.FEATURE_ROWS * ROW], scratch[my.IS_HOME * ROW]
    weight, age = marks[my.WEIGHT * ROW], marks[my.AGE * ROW]
    lost = not limits[my.LOST_LOWER] < x < limits[my.LOST_UPPER]
    lost |= settings[my.RESTARTS] > 0 and not label
    if settings[my.THINNING] and (lost or not review.checks_since_record(settings, marks)):
        if counters[my.RECORDS] < settings[my.RECORD_SIZE]:
            review.record(settings, marks, scratch, records, counters[my.RECORDS])
        counters[my.RECORDS] += 1
    if lost:
        last = scratch[my.LAST_X * ROW]
        if limits[my.BRINK_LOWER] < last < limits[my.BRINK_UPPER] and not -np.inf < x < np.inf:
            sums[my.DIVERGED] += weight
        else:
            sums[my.ESCAPES] += weight * label
        sums[my.LOST] += weight
        return False
    if age >= settings[my.OLDEST]:
        counters[my.TOO_OLD] += 1
        return False
    settled = review.settled_in(rules, marks, x, label)
    if settled >= 0 and settled != settings[my.ORIGIN]:
        sums[my.ARRIVALS + settled] += weight
        return False
    level = review.new_level(rules, marks, scratch)
    if level < marks[my.BIRTH * ROW]:
        return False
    # A root's tally begins and ends in the same condition: settled, and at the lowest level.
    counted_from = marks[my.COUNTED_FROM * ROW]
    if settled >= 0 and level == 0:
        if age - counted_from >= settings[my.STAY]:
            return False
        if counted_from == my.NEVER:
            marks[my.COUNTED_FROM * ROW] = age
    review.set_alarm(settings, marks)
    if level > marks[my.LEVEL * ROW] and counted_from < my.NEVER:
        split(stack, lane, level)
    else:
        marks[my.LEVEL * ROW] = level
    return True
