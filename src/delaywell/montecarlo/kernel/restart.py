"""Copies wait on a stack, and take any lane that falls free, along with its generator.

The equation is autonomous, so walkers need no common clock, and one block serves a whole family.

What becomes of one walker when something has happened to it.

`marks` and `scratch` point at the walker's own lane.

Advance walkers, copy those that rise, end the copies that fall back, and tally them all.

This is RESTART splitting (Villén-Altamirano and Villén-Altamirano). A walker at level m has the
weight 2^-m. When its score reaches the next level it gains a twin, born at that level, and each
takes half the weight. When the score falls back, the twin ends and the original takes the whole
weight again. The two are alike in law until then, so every weighted sum has the mean that it has
on a plain path, whatever the score. The score decides only the variance.

A check follows every few steps. It tallies and scores all lanes at once, and only a walker to
which something has happened is then reviewed by itself.
"""

from typing import NamedTuple

import numpy as np

from delaywell.montecarlo.kernel import layout as at
from delaywell.montecarlo.kernel import restart_layout as my
from delaywell.native.compiler import inlined, kernel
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

ROW = at.LANES  # from one of a lane's numbers to its next


class Stack(NamedTuple):
    settings: Pointer
    counters: Pointer
    marks: Pointer
    history: Pointer
    integers: Pointer
    entries: Pointer  # the first LANES are the starts of roots


@kernel
def split(stack: Stack, lane: int, level: int) -> None:
    """Raise a walker to `level`, and save it for its copies, with the oldest history first.

    With no room on the stack the walker keeps its weight, which biases nothing.
    """
    settings, counters, marks = stack.settings, stack.counters, offset(stack.marks, lane)
    rows, ring = my.MARKS + settings[my.PATH_ROWS], settings[my.RING_ROWS]
    if at.LANES + counters[my.WAITING] == settings[my.STACK_SIZE]:
        return
    saved = offset(stack.entries, (at.LANES + counters[my.WAITING]) * (rows + ring))
    counters[my.WAITING] += 1
    counters[my.SPLITS] += 1
    counters[my.RISES] += level - int(marks[my.LEVEL * ROW])
    marks[my.SPLIT_FROM * ROW], marks[my.COPIES * ROW] = marks[my.LEVEL * ROW], 0
    marks[my.LEVEL * ROW] = level
    for row in range(rows):
        saved[row] = marks[row * ROW]
    oldest = stack.integers[at.SLOT]
    for row in range(oldest, ring):
        saved[rows + row - oldest] = stack.history[row * ROW + lane]
    for row in range(oldest):
        saved[rows + ring + row - oldest] = stack.history[row * ROW + lane]


@kernel
def refill(stack: Stack, lane: int) -> bool:
    """Give a lane a waiting copy, or else a new root, if there is one."""
    settings, counters, marks = stack.settings, stack.counters, offset(stack.marks, lane)
    rows, ring = my.MARKS + settings[my.PATH_ROWS], settings[my.RING_ROWS]
    if counters[my.WAITING]:
        saved = offset(stack.entries, (at.LANES + counters[my.WAITING] - 1) * (rows + ring))
        # A rise of several levels makes one copy born at the first, two at the next, and so on.
        copies, rise = int(saved[my.COPIES]) + 1, 1
        while copies >> rise:
            rise += 1
        saved[my.COPIES], saved[my.BIRTH] = copies, saved[my.SPLIT_FROM] + rise
        if (copies + 1) >> int(saved[my.LEVEL] - saved[my.SPLIT_FROM]):
            counters[my.WAITING] -= 1
    elif counters[my.STARTED] < settings[my.ROOTS]:
        saved = offset(stack.entries, counters[my.STARTED] % at.LANES * (rows + ring))
        saved[my.ROOT] = counters[my.STARTED]
        counters[my.STARTED] += 1
    else:
        marks[my.LEVEL * ROW], marks[my.WEIGHT * ROW], marks[my.ALARM * ROW] = my.IDLE, 0, 0
        return False
    for row in range(rows):
        marks[row * ROW] = saved[row]
    oldest = stack.integers[at.SLOT]
    for row in range(oldest, ring):
        stack.history[row * ROW + lane] = saved[rows + row - oldest]
    for row in range(oldest):
        stack.history[row * ROW + lane] = saved[rows + ring + row - oldest]
    return True


# A walker keeps its level until its score is this far below, which saves on copying.
SLACK = 2
LONGEST_RISE = 10  # levels at one check; the rest is taken at the next
STAGGER = 1_000_003  # a prime, so that roots are recorded at unlike ages


class Rules(NamedTuple):
    settings: Pointer
    limits: Pointer
    regions: Pointer
    levels: Pointer  # for each level: its weight, then each forecast's lower and upper threshold


@inlined
def _forecasts(settings: Pointer, scratch: Pointer) -> Pointer:
    features = settings[my.VARIABLES] + settings[my.TAP_COUNT]
    return offset(scratch, (my.FEATURE_ROWS + features) * ROW)


@inlined
def _reaches(rules: Rules, forecasts: Pointer, level: int) -> bool:
    count, found = rules.settings[my.FORECASTS], False
    thresholds = offset(rules.levels, level * (2 * count + 1) + 1)
    for index in range(count):
        value = forecasts[index * my.FORECAST_ROWS * ROW]
        found |= (value < thresholds[2 * index]) | (value > thresholds[2 * index + 1])
    return found


@inlined
def new_level(rules: Rules, marks: Pointer, scratch: Pointer) -> int:
    forecasts, old = _forecasts(rules.settings, scratch), int(marks[my.LEVEL * ROW])
    new = old
    while new < old + LONGEST_RISE and _reaches(rules, forecasts, new + 1):
        new += 1
    if new == old:
        while new > 0 and not _reaches(rules, forecasts, new - SLACK if new > SLACK else 1):
            new -= 1
    return new


@inlined
def take_level(rules: Rules, marks: Pointer, scratch: Pointer) -> None:
    """Give the lane the weight and the thresholds of its walker's level."""
    count, level = rules.settings[my.FORECASTS], int(marks[my.LEVEL * ROW])
    width, counted = 2 * count + 1, marks[my.COUNTED_FROM * ROW] < my.NEVER
    marks[my.WEIGHT * ROW] = rules.levels[level * width] * counted
    following = offset(rules.levels, (level + 1) * width + 1)
    holding = offset(rules.levels, (level - SLACK if level > SLACK else 1) * width + 1)
    for index in range(count):
        rows = offset(_forecasts(rules.settings, scratch), index * my.FORECAST_ROWS * ROW)
        for side in range(2):
            rows[(my.NEXT_LOWER + side) * ROW] = following[2 * index + side]
            rows[(my.HOLD_LOWER + side) * ROW] = holding[2 * index + side]


@inlined
def settled_in(rules: Rules, marks: Pointer, x: float, label: float) -> int:
    """The region whose bulk the walker touched long ago, and which it has not left since; or -1.

    It also marks the interval within which x changes nothing about that.
    """
    old, found = marks[my.REGION * ROW], -1
    lower, upper = rules.limits[my.LOST_LOWER], rules.limits[my.LOST_UPPER]
    for region in range(rules.settings[my.REGIONS]):
        row = offset(rules.regions, region * my.REGION_COLUMNS)
        if row[my.LABEL] == 1 - label:
            continue
        stays = region == old and row[my.BASIN_LOWER] < x < row[my.BASIN_UPPER]
        if stays or row[my.BULK_LOWER] <= x <= row[my.BULK_UPPER]:
            found, lower, upper = region, row[my.BASIN_LOWER], row[my.BASIN_UPPER]
            if not stays:
                marks[my.SETTLED_FROM * ROW] = marks[my.AGE * ROW] + row[my.SETTLING]
            break
        if lower < row[my.BULK_UPPER] < x:
            lower = row[my.BULK_UPPER]
        if x < row[my.BULK_LOWER] < upper:
            upper = row[my.BULK_LOWER]
    marks[my.REGION * ROW], marks[my.LAST_LABEL * ROW] = found, label
    marks[my.CALM_LOWER * ROW], marks[my.CALM_UPPER * ROW] = lower, upper
    return found if marks[my.AGE * ROW] >= marks[my.SETTLED_FROM * ROW] else -1


@inlined
def checks_since_record(settings: Pointer, marks: Pointer) -> int:
    return int(marks[my.AGE * ROW] + marks[my.ROOT * ROW] * STAGGER) % int(settings[my.THINNING])


@inlined
def set_alarm(settings: Pointer, marks: Pointer) -> None:
    """At the next age that matters: of settling, of the end of a stay, or of a record."""
    age, alarm = marks[my.AGE * ROW], float(settings[my.OLDEST])
    recorded = np.inf
    if settings[my.THINNING]:
        recorded = age + settings[my.THINNING] - checks_since_record(settings, marks)
    stayed = marks[my.COUNTED_FROM * ROW] + settings[my.STAY]
    for moment in (marks[my.SETTLED_FROM * ROW], stayed, recorded):
        if age < moment < alarm:
            alarm = moment
    marks[my.ALARM * ROW] = alarm


@inlined
def record(settings: Pointer, marks: Pointer, scratch: Pointer, records: Pointer, row: int) -> None:
    features = settings[my.VARIABLES] + settings[my.TAP_COUNT]
    entry = offset(records, row * (my.FEATURES + features))
    entry[my.OF_ROOT], entry[my.OF_AGE] = marks[my.ROOT * ROW], marks[my.AGE * ROW]
    entry[my.OF_PARENT], marks[my.LAST_RECORD * ROW] = marks[my.LAST_RECORD * ROW], row
    entry[my.OF_WEIGHT], entry[my.OF_LABEL] = marks[my.WEIGHT * ROW], scratch[my.IS_HOME * ROW]
    for index in range(features):
        entry[my.FEATURES + index] = scratch[(my.FEATURE_ROWS + index) * ROW]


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
    rules = Rules(settings, limits, regions, levels)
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
                take_level(rules, offset(marks, lane), offset(scratch, lane))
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
    rules: Rules,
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
    rules: Rules, stack: Stack, lane: int, scratch: Pointer, sums: Pointer, records: Pointer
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
    if settings[my.THINNING] and (lost or not checks_since_record(settings, marks)):
        if counters[my.RECORDS] < settings[my.RECORD_SIZE]:
            record(settings, marks, scratch, records, counters[my.RECORDS])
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
    settled = settled_in(rules, marks, x, label)
    if settled >= 0 and settled != settings[my.ORIGIN]:
        sums[my.ARRIVALS + settled] += weight
        return False
    level = new_level(rules, marks, scratch)
    if level < marks[my.BIRTH * ROW]:
        return False
    # A root's tally begins and ends in the same condition: settled, and at the lowest level.
    counted_from = marks[my.COUNTED_FROM * ROW]
    if settled >= 0 and level == 0:
        if age - counted_from >= settings[my.STAY]:
            return False
        if counted_from == my.NEVER:
            marks[my.COUNTED_FROM * ROW] = age
    set_alarm(settings, marks)
    if level > marks[my.LEVEL * ROW] and counted_from < my.NEVER:
        split(stack, lane, level)
    else:
        marks[my.LEVEL * ROW] = level
    return True
