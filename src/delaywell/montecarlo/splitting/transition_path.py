"""A typical path by which the system tips, traced back through a walker's ancestors."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from delaywell.arrays import Array
from delaywell.montecarlo.kernel import restart_layout as my
from delaywell.montecarlo.splitting.ensemble import Ensemble
from delaywell.montecarlo.splitting.levels import Levels
from delaywell.montecarlo.splitting.state_space import MetastableSet, StateSpace

POINTS = 100  # in a settling time, at most
RECORDS, CANDIDATES, ATTEMPTS, LONGEST = 100_000, 500, 8, 30
FOLLOWS = 8  # the path goes on to the exit if that is at most 2^FOLLOWS times rarer than the edge
FIRST_STREAM = 2**40  # apart from those of the estimates


def _destination(ladder: Levels, well: float) -> tuple[float, int] | None:
    """Where the path ends on the likelier side, and the depth of that place."""
    reached = [(depth, goal) for goal, depth in ladder.depths.items() if goal.kind != "passage"]
    if not reached:
        return None
    least, first = min(reached)
    return max(
        (
            (goal.position, depth)
            for depth, goal in reached
            if depth <= least + FOLLOWS and (goal.position > well) == (first.position > well)
        ),
        key=lambda found: abs(found[0] - well),
    )


def _typical_line(records: Array, region: MetastableSet, end: float, lead: int) -> NDArray[np.intp]:
    """The records of one path to `end`, from `lead` records before it typically leaves the bulk."""
    x, parents = records[:, my.FEATURES], records[:, my.OF_PARENT].astype(int)
    parents = np.where(parents < 0, np.arange(len(x)), parents)
    sign = math.copysign(1, end - region.well)
    beyond, resting = sign * (x - end) >= 0, sign * (x - region.bulk[sign > 0]) <= 0
    arrivals = np.flatnonzero(beyond & ~beyond[parents] & (records[:, my.OF_WEIGHT] > 0))
    lines = [arrivals[:: 1 + len(arrivals) // CANDIDATES]]
    for _ in range(LONGEST * lead):
        lines.append(parents[lines[-1]])
    ancestry = np.array(lines)  # backwards in time
    departure = resting[ancestry].argmax(axis=0)
    first_time = np.cumsum(beyond[ancestry], axis=0)[departure, range(len(departure))] == 1
    if not (kept := (departure > 0) & first_time & np.isfinite(x[lines[0]])).any():
        return np.empty(0, np.intp)
    typical = np.sort(departure[kept])[kept.sum() // 2]
    ancestry = ancestry[: typical + lead, kept & (departure <= typical + lead // 2)]
    paths, weights = x[ancestry], records[ancestry[0], my.OF_WEIGHT]
    mean = (paths * weights).sum(axis=1, keepdims=True) / weights.sum()
    return np.unique(ancestry[:, ((paths - mean) ** 2).sum(axis=0).argmin()])


def tipping_path(space: StateSpace, origin: int, ladder: Levels, seed: int) -> tuple[Array, Array]:
    """Times up to zero, and x. Of the paths that arrive, it is the one nearest to their mean.

    Both are empty if none arrives.
    """
    region = space.regions[origin]
    if (destination := _destination(ladder, region.well)) is None:
        return np.empty(0), np.empty(0)
    end, depth = destination
    thresholds = ladder.score.thresholds[: max(0, depth - ladder.first_depth + 1)]
    score = replace(ladder.score, thresholds=thresholds)
    # What follows an arrival is of no interest here.
    lost = (space.lost[0], end) if end > region.well else (end, space.lost[1])
    walkers = Ensemble.of_region(replace(space, lost=lost), origin, score, ladder.stride, seed)
    checks = region.settling / walkers.interval
    thinning = math.ceil(checks / POINTS)
    roots = max(8, int(RECORDS * thinning * ladder.stride / ladder.steps_per_root))
    most = 2 * RECORDS * thinning * ladder.stride
    for stream in range(FIRST_STREAM, FIRST_STREAM + ATTEMPTS):
        records = walkers.run(roots, stream, most, thinning=thinning, room=2 * RECORDS).records
        line = _typical_line(records, region, end, math.ceil(0.7 * checks / thinning))
        if len(line):
            ages = records[line, my.OF_AGE]
            return (ages - ages[-1]) * walkers.interval, records[line, my.FEATURES]
    return np.empty(0), np.empty(0)
