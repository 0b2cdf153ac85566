"""What becomes of one walker when something has happened to it.

`marks` and `scratch` point at the walker's own lane.
"""

from typing import NamedTuple

import numpy as np

from delaywell.montecarlo.rare.kernel import layout as my
from delaywell.montecarlo.rare.kernel.stack import ROW
from delaywell.native.compiler import inlined
from delaywell.native.lanes import Pointer, offset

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
