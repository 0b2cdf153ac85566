"""Place a score's levels, by pilots that each reach further into the tails than the last.

A depth is the number of halvings of probability. Level m begins at the depth m + FIRST_DEPTH, so
all levels hold about as many walkers, and the cost of a given error grows as the depth squared.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from delaywell.errors import SolverError
from delaywell.model.formulas import Array
from delaywell.montecarlo.rare import layout as my
from delaywell.montecarlo.rare.score import Score
from delaywell.montecarlo.rare.survey import PILOT_SEED
from delaywell.montecarlo.rare.walkers import STAY, Outcome, Region, Terrain, Walkers

FIRST_DEPTH = 3
# An edge or an exit is given up at FLOOR. The weights of the wells need rarer transitions too.
FLOOR, DEEPEST = 70, 200
MARGIN = 3  # levels beyond the last goal, so that the density goes on past it
# A side with no goal is followed this deep at least, by 2^-THINNER as many walkers.
SHALLOWEST, THINNER = 20, 3
SAMPLES, LEAST_BEYOND = 30_000, 24  # in a pilot, and beyond a threshold that it vouches for
GUESSED = 6  # levels past those
MOST_PILOTS = 80
# The stride between checks is cut until a split rises by no more levels than this on average.
LONGEST_STRIDE, USUAL_RISE, STEEP_RISE = 32, 1.55, 1.8
PILOT_DOUBT = 16  # a probability may be this many times what a pilot made of it
# Below this, a risk, or the escapes in one settling time, get a bound and no further effort.
NEGLIGIBLE = 1e-17
# A pilot that finds a likelier way breeds too many walkers. It is cut short at this many times
# the expected cost, and the next one has fewer levels there.
OVERRUN = 6
PATIENCE = 300  # times the expected cost of a pilot


class Goal(NamedTuple):
    """A place that the walkers of a region must reach, unless it lies below the depth `floor`."""

    kind: str  # "risk", "escape" or "passage"
    position: float
    floor: int


class Ladder(NamedTuple):
    score: Score
    stride: int
    depths: dict[Goal, int]  # of the goals that were reached
    bounds: dict[Goal, float]  # on the others' probabilities, or on their rates for escapes
    span: tuple[float, float]  # of x, over which the density is resolved
    steps_per_root: float
    steps: int  # that the pilots took
    states: Array  # samples of the state and the filter from all levels


def goals_of(terrain: Terrain, region: Region, rate_too: bool) -> list[Goal]:
    goals = []
    for side, sign in enumerate((-1, 1)):
        if terrain.safe[0] < region.well < terrain.safe[1] and not terrain.drains:
            goals.append(Goal("risk", terrain.safe[side], FLOOR))
        if region.label != my.AWAY:
            leaves = sign * min(sign * terrain.exits[side], sign * terrain.lost[side])
            goals.append(Goal("escape", leaves, FLOOR if rate_too else 0))
        others = [sign * r.well for r in terrain.regions if sign * (r.well - region.well) > 0]
        goals.append(Goal("passage", sign * min(others, default=math.inf), DEEPEST))
    if region.label == my.AWAY:
        goals.append(Goal("passage", terrain.home, DEEPEST))
    return [goal for goal in goals if math.isfinite(goal.position)]


def _tails(values: Array, weights: Array, thresholds: Array) -> list[Array]:
    """The lower and the negated upper quantiles at the depths 1, 2, ... that a pilot vouches for.

    Many samples must lie beyond one, and the pilot's `thresholds` must have made all walkers
    there light. A few light ones that stray in from another tail prove nothing.
    """
    order, tails = np.argsort(values, kind="stable"), []
    for side, sign in enumerate((1, -1)):
        ordered, below = sign * values[order[::sign]], np.cumsum(weights[order[::sign]])
        masses = np.ldexp(below[-1:].sum(), -np.arange(1, DEEPEST + 2 * GUESSED))
        places = np.searchsorted(below, masses)
        tail = ordered[places[places >= LEAST_BEYOND]]
        levels = (sign * thresholds[:, side, None] >= tail).sum(axis=0)
        sampled = np.ldexp(masses[: len(tail)], levels) >= LEAST_BEYOND / 2
        tails.append(tail[np.logical_and.accumulate(sampled)])
    return tails


def _updated(old: Array, new: Array, whole: bool) -> Array:
    """The new thresholds, then any deeper old ones. A pilot that was cut short only loosens."""
    if not whole:
        new = np.minimum(new[: len(old)], old[: len(new)])
    return np.minimum.accumulate(np.concatenate([new, old[len(new) :]]))


def _extended(tail: Array, depth: int) -> Array:
    """Falling thresholds down to `depth`: those measured, a few guessed, and then none."""
    spacing = (tail[-1] - tail[-4]) / 3 if len(tail) >= 4 else 0
    guessed = tail[-1] + spacing * np.arange(1, GUESSED + 1) if spacing else []
    return np.concatenate([tail, guessed, np.full(depth, -math.inf)])[:depth]


def _thresholds(tails: list[list[Array]], spans: list[range]) -> Array:
    """`spans` are, for each side, the depths that make levels."""
    table = np.full((max(map(len, spans)), 2, len(tails)), -math.inf)
    for index, sides in enumerate(tails):
        for side, span in enumerate(spans):
            kept = _extended(sides[side], span.stop)[span.start :]
            table[: len(kept), side, index] = kept
    table[:, 1] *= -1
    return table


def _progress(
    goals: list[Goal], region: Region, tails: list[Array]
) -> tuple[dict[Goal, int], dict[Goal, int]]:
    depths, missed = {}, {}
    for goal in goals:
        upper = goal.position > region.well
        passed = tails[upper] <= (-goal.position if upper else goal.position)
        if passed.any():
            depths[goal] = int(passed.argmax()) + 1
        else:
            missed[goal] = len(passed)
    return depths, missed


def _spans(region: Region, depths: dict[Goal, int], sought: dict[Goal, int]) -> list[range]:
    wanted = {goal: depth + MARGIN for goal, depth in depths.items()} | sought
    shown = max([SHALLOWEST, *(min(d, FLOOR) for g, d in wanted.items() if g.kind == "risk")])
    spans = []
    for upper in (False, True):
        own = [depth for goal, depth in wanted.items() if (goal.position > region.well) == upper]
        first = FIRST_DEPTH if own else FIRST_DEPTH + THINNER
        spans.append(range(first, max(*own, SHALLOWEST) if own else shown))
    return spans


def trapped() -> SolverError:
    return SolverError(
        "Some paths neither come back nor settle in a well, so no stationary density was found. "
        "Give the Model a `safe` region, whose edge ends an escape.",
        "paths_do_not_return",
    )


class Trial(NamedTuple):
    """What a pilot with so many levels found about the cost."""

    levels: int
    stride: int  # fit for these levels
    steps_per_root: float
    states: Array


def _pilot(
    terrain: Terrain, origin: int, score: Score, last: Trial, stream: int
) -> tuple[Trial, Outcome]:
    levels = len(score.thresholds)
    walkers = Walkers.of_region(terrain, origin, score, last.stride, PILOT_SEED)
    roots, samples = 64 + levels, SAMPLES + 100 * levels
    thinning = math.ceil(roots * last.steps_per_root / last.stride / samples)
    room = OVERRUN * samples
    outcome = walkers.run(
        roots, stream, room * thinning * last.stride, thinning=thinning, room=room
    )
    if outcome.counters[my.TOO_OLD]:
        raise trapped()
    records = outcome.records
    records = records[(records[:, my.WEIGHT] > 0) & np.isfinite(records).all(axis=1)]
    rise = outcome.counters[my.RISES] / max(outcome.counters[my.SPLITS], 1)
    # Normals come in pairs, so a stride of one wastes half of them.
    hasty = last.stride > 1 and rise > (USUAL_RISE if last.stride > 2 else STEEP_RISE)
    states = records[:: max(1, len(records) // 2000), my.FEATURES :][:, : walkers.runner.size]
    trial = Trial(
        levels, last.stride * 2 // 3 if hasty else last.stride, outcome.steps / roots, states.T
    )
    return trial, outcome._replace(records=records)


def place_levels(terrain: Terrain, origin: int, score: Score, rate_too: bool) -> Ladder:
    region, steps = terrain.regions[origin], 0
    goals, settling = goals_of(terrain, region, rate_too), region.settling / terrain.dt
    stride = max(1, min(LONGEST_STRIDE, int(settling / 40)))
    trials = [Trial(-1, stride, (STAY + 1.5) * settling, np.empty(0))]
    tails = [[np.empty(0)] * 2] * score.thresholds.shape[2]
    for stream in range(MOST_PILOTS):
        trial, outcome = _pilot(terrain, origin, score, trials[-1], stream)
        records, whole, steps = outcome.records, not outcome.cut_short, steps + outcome.steps
        for index, values in enumerate(score.forecasts(records[:, my.FEATURES :])):
            found = _tails(values, records[:, my.WEIGHT], score.thresholds[:, :, index])
            pairs = zip(tails[index], found, strict=True)
            tails[index] = [_updated(old, new, whole) for old, new in pairs]
        depths, missed = _progress(goals, region, tails[0])
        sought = {goal: depth + GUESSED for goal, depth in missed.items() if depth < goal.floor}
        spans = _spans(region, depths, sought)
        score = replace(score, thresholds=_thresholds(tails, spans))
        guessed = max(span.stop - len(tail) for span, tail in zip(spans, tails[0], strict=True))
        trials.append(trial)
        if whole and not sought and guessed <= GUESSED // 2 and trial.stride == trials[-2].stride:
            break

    # An escape spends a check beyond any threshold on its way, so a depth bounds its rate too.
    interval = trials[-2].stride * terrain.dt
    bounds = {
        goal: math.ldexp(PILOT_DOUBT, -depth) / (interval if goal.kind == "escape" else 1)
        for goal, depth in missed.items()
    }
    rate = outcome.sums[my.ESCAPES] / (outcome.sums[my.TIME] * interval) if whole else 0
    if 0 < PILOT_DOUBT * rate * region.settling < NEGLIGIBLE:
        bounds |= {goal: PILOT_DOUBT * rate for goal in depths if goal.kind == "escape"}
        depths = {goal: depth for goal, depth in depths.items() if goal not in bounds}
    spans = _spans(region, depths, {})
    score = replace(score, thresholds=_thresholds(tails, spans))
    if len(score.thresholds) + GUESSED < trial.levels:
        trial = next(t for t in trials if t.levels >= len(score.thresholds) and t.states.size)
    low, high = (tail[: span.stop][-1] for span, tail in zip(spans, tails[0], strict=True))
    return Ladder(
        score, trial.stride, depths, bounds, (low, -high), trial.steps_per_root, steps, trial.states
    )
