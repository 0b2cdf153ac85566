"""Place a score's levels, by pilots that each reach further into the tails than the last.

Each level begins one depth beyond the last, so all levels hold about as many walkers, and the cost
of a given error grows as the depth squared.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from delaywell.errors import SolverError
from delaywell.model.formulas import Array
from delaywell.montecarlo.paths.runner import divergence
from delaywell.montecarlo.rare import goals, tails
from delaywell.montecarlo.rare.goals import PILOT_DOUBT, Goal
from delaywell.montecarlo.rare.kernel import layout as my
from delaywell.montecarlo.rare.score import Score
from delaywell.montecarlo.rare.survey import PILOT_SEED
from delaywell.montecarlo.rare.tails import GUESSED
from delaywell.montecarlo.rare.terrain import Terrain
from delaywell.montecarlo.rare.walkers import STAY, Walkers

MARGIN = 3  # levels beyond the last goal, so that the density goes on past it
# A side with no goal is followed as deep as the risk, within limits, by 2^-THINNER as many walkers.
SHALLOWEST, DEEPEST_SHOWN, THINNER = 20, 60, 3
SAMPLES = 25_000  # in a pilot. After each one that gets no further, the next is twice as large
MOST_PILOTS, MOST_STALLS = 80, 4
# The stride between checks is cut until a split rises by no more levels than this on average.
LONGEST_STRIDE, USUAL_RISE, STEEP_RISE = 32, 1.35, 1.7
# A pilot that finds a likelier way breeds too many walkers. It is cut short at this many times
# the expected cost, and the next one has fewer levels there.
OVERRUN = 4


class Ladder(NamedTuple):
    score: Score
    stride: int
    first_depth: int  # that of level 0
    depths: dict[Goal, int]  # of the goals that were reached
    bounds: dict[Goal, float]  # on the others' probabilities, or on their rates for escapes
    span: tuple[float, float]  # of x, over which the density is resolved
    steps_per_root: float
    steps: int  # that the pilots took
    states: Array  # samples of the state and the filter from all levels
    unfinished: bool  # the pilots ran out of steps, or got no further, short of a goal


class Pilot(NamedTuple):
    levels: int
    stride: int  # fit for these levels
    steps_per_root: float
    states: Array = np.empty(0)
    steps: int = 0
    whole: bool = False  # it was not cut short
    interval: float = math.nan  # between its own checks
    risk: float = 0.0
    rate: float = 0.0
    divergence_rate: float = 0.0

    def saw(self, kind: str) -> float:
        return self.rate if kind == "escape" else self.risk


def trapped() -> SolverError:
    return SolverError(
        "Some paths neither come back nor settle in a well, so no stationary density was found. "
        "Give the Model a `safe` region, whose edge ends an escape.",
        "paths_do_not_return",
    )


def _fly(
    terrain: Terrain, origin: int, score: Score, last: Pilot, stream: int, size: int
) -> tuple[Pilot, Array]:
    """The next pilot, and its records."""
    levels = len(score.thresholds)
    walkers = Walkers.of_region(terrain, origin, score, last.stride, PILOT_SEED)
    roots, samples = size * (64 + levels), min(size, 2) * (SAMPLES + 100 * levels)
    thinning = math.ceil(roots * last.steps_per_root / last.stride / samples)
    room = OVERRUN * samples
    outcome = walkers.run(
        roots, stream, room * thinning * last.stride, thinning=thinning, room=room
    )
    if outcome.counters[my.TOO_OLD]:
        raise trapped()
    records, sums, whole = outcome.records, outcome.sums, not outcome.cut_short
    records = records[(records[:, my.OF_WEIGHT] > 0) & np.isfinite(records).all(axis=1)]
    rise = outcome.counters[my.RISES] / max(outcome.counters[my.SPLITS], 1)
    # Normals come in pairs, so a stride of one wastes half of them, and so does an odd one's end.
    hasty = whole and last.stride > 1 and rise > (USUAL_RISE if last.stride > 2 else STEEP_RISE)
    states = records[:: max(1, len(records) // 2000), my.FEATURES :][
        :, : walkers.stepping.variables
    ]
    time = sums[my.TIME] if whole and sums[my.TIME] else math.inf
    pilot = Pilot(
        levels=levels,
        stride=(last.stride // 3 * 2 or 1) if hasty else last.stride,
        steps_per_root=outcome.steps / roots,
        states=states.T,
        steps=outcome.steps,
        whole=whole,
        interval=walkers.interval,
        risk=sums[my.TIME_OUTSIDE] / time,
        rate=sums[my.ESCAPES] / time / walkers.interval,
        divergence_rate=sums[my.DIVERGED] / time / walkers.interval,
    )
    return pilot, records


def _depths(targets: list[Goal], of_x: list[Array]) -> tuple[dict[Goal, int], dict[Goal, int]]:
    """Of the goals that the tails of x reach; and how deep those tails go, for the others."""
    reached, missed = {}, {}
    for goal in targets:
        passed = of_x[goal.upper] <= (-goal.position if goal.upper else goal.position)
        if passed.any():
            reached[goal] = int(passed.argmax()) + 1
        else:
            missed[goal] = len(passed)
    return reached, missed


def _spans(
    reached: dict[Goal, int], sought: dict[Goal, int], walls: dict[Goal, int], first: int
) -> list[range]:
    """For each side, the depths that make levels. None is of use once a wall is reached."""
    wanted = {goal: depth + MARGIN for goal, depth in reached.items()} | sought
    shown = [min(depth, DEEPEST_SHOWN) for goal, depth in wanted.items() if goal.kind == "risk"]
    spans = []
    for upper in (False, True):
        own = [depth for goal, depth in wanted.items() if goal.upper == upper]
        ends = [depth for wall, depth in walls.items() if wall.upper == upper]
        spans.append(
            range(
                first if own else first + THINNER, min([max([SHALLOWEST, *(own or shown)]), *ends])
            )
        )
    return spans


def place_levels(
    terrain: Terrain, origin: int, score: Score, rate_too: bool, most_steps: float
) -> Ladder:
    region = terrain.regions[origin]
    targets, settling = goals.goals_of(terrain, region), region.settling / terrain.dt
    pilots = [Pilot(-1, min(LONGEST_STRIDE, int(settling / 100) * 2 or 1), (STAY + 1.5) * settling)]
    known = [[np.empty(0)] * 2] * len(score.coefficients)  # the tails, by forecast and side
    walls = [Goal("wall", x, bool(side)) for side, x in enumerate(goals.short_of_walls(terrain))]
    stalls = 0
    for stream in range(MOST_PILOTS):
        pilot, records = _fly(terrain, origin, score, pilots[-1], stream, 2**stalls)
        steady, before = pilot.stride == pilots[-1].stride, [len(tail) for tail in known[0]]
        pilots.append(pilot)
        forecasts = score.forecasts(records[:, my.FEATURES :])
        if not stream:
            first = tails.first_depth(forecasts)
        for index, values in enumerate(forecasts):
            found = tails.measured(values, records[:, my.OF_WEIGHT], score.thresholds[:, :, index])
            pairs = zip(known[index], found, strict=True)
            known[index] = [tails.updated(old, new, pilot.whole) for old, new in pairs]
        reached, missed = _depths(targets, known[0])
        bounds = {goal: goals.bound_on(goal, d, pilot.interval) for goal, d in missed.items()}
        seen = {goal.kind: pilot.saw(goal.kind) for goal in reached}
        sought = {
            goal: depth + GUESSED
            for goal, depth in missed.items()
            if bounds[goal] > goals.tolerable_bound(goal, seen.get(goal.kind, 0.0), terrain)
            and (rate_too or goal.kind != "escape")
        }
        at_walls, _ = _depths(walls, known[0])
        spans = _spans(reached, sought, at_walls, first)
        score = replace(score, thresholds=tails.thresholds(known, spans, score.explained))
        if pilot.whole and sum(pilot.steps for pilot in pilots) > most_steps:
            break
        if not (pilot.whole and steady):
            continue
        # The sides that are still too short: for a goal, or else only for the density.
        short = {goal.upper for goal in sought} or {
            side for side in (0, 1) if spans[side].stop - len(known[0][side]) > GUESSED // 2
        }
        stalled = all(len(known[0][side]) <= before[side] for side in short)
        stalls = stalls + 1 if stalled else max(stalls - 1, 0)
        if stalled and (not sought or stalls > MOST_STALLS):
            break

    if goals.spoils(pilot.divergence_rate, pilot.risk, pilot.rate * rate_too, terrain):
        raise divergence(terrain.equation, terrain.dt)
    for goal in [goal for goal in reached if goal.kind != "passage"]:
        highest = PILOT_DOUBT * pilot.saw(goal.kind)
        if 0 < highest < goals.tolerable_bound(goal, 0.0, terrain):
            bounds[goal] = highest
            del reached[goal]
    spans = _spans(reached, {}, at_walls, first)
    score = replace(score, thresholds=tails.thresholds(known, spans, score.explained))
    if len(score.thresholds) + GUESSED < pilot.levels:
        pilot = next(p for p in pilots if p.levels >= len(score.thresholds) and p.states.size)
    ends = [known[0][0][: spans[0].stop][-1], -known[0][1][: spans[1].stop][-1]]
    for wall in at_walls:
        ends[wall.upper] = terrain.walls[wall.upper]
    return Ladder(
        score=score,
        stride=pilot.stride,
        first_depth=first,
        depths=reached,
        bounds=bounds,
        span=(ends[0], ends[1]),
        steps_per_root=pilot.steps_per_root,
        steps=sum(pilot.steps for pilot in pilots),
        states=pilot.states,
        unfinished=bool(sought),
    )
