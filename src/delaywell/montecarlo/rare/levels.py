"""Place a score's levels, by pilots that each reach further into the tails than the last.

Each level begins one depth beyond the last, so all levels hold about as many walkers, and the cost
of a given error grows as the depth squared.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from delaywell.model.formulas import Array
from delaywell.montecarlo.paths.runner import divergence
from delaywell.montecarlo.rare import goals, tails
from delaywell.montecarlo.rare.goals import PILOT_DOUBT, Goal
from delaywell.montecarlo.rare.kernel import layout as my
from delaywell.montecarlo.rare.pilots import Pilot, first_guess, fly
from delaywell.montecarlo.rare.score import Score
from delaywell.montecarlo.rare.tails import GUESSED
from delaywell.montecarlo.rare.terrain import Interval, Terrain

MARGIN = 3  # levels beyond the last goal, so that the density goes on past it
# A side with no goal is followed as deep as the risk, within limits, by 2^-THINNER as many walkers.
SHALLOWEST, DEEPEST_SHOWN, THINNER = 20, 60, 3
# After a pilot that gets no further, the next is twice as large.
MOST_PILOTS, MOST_STALLS = 80, 4


class Ladder(NamedTuple):
    score: Score
    stride: int
    first_depth: int  # that of level 0
    depths: dict[Goal, int]  # of the goals that were reached
    bounds: dict[Goal, float]  # on the others' probabilities, or on their rates for escapes
    span: Interval  # of x, over which the density is resolved
    steps_per_root: float
    steps: int  # that the pilots took
    states: Array  # samples of the state and the filter from all levels
    unfinished: bool  # the pilots ran out of steps, or got no further, short of a goal


class _Search:
    """What the pilots have found so far about one region."""

    def __init__(self, terrain: Terrain, origin: int, score: Score, rate_too: bool) -> None:
        self.terrain, self.score, self.rate_too = terrain, score, rate_too
        self.goals = goals.goals_of(terrain, terrain.regions[origin])
        self.first_depth = 0
        self.tails: list[list[Array]] = [[np.empty(0)] * 2] * len(score.coefficients)
        self.depths: dict[Goal, int] = {}
        self.bounds: dict[Goal, float] = {}
        self.sought: list[Goal] = []

    @property
    def reach(self) -> list[int]:
        """How deep each tail of x is known."""
        return [len(tail) for tail in self.tails[0]]

    def depth_of(self, position: float, upper: int) -> int:
        """Or 0, if the tail of x does not get there."""
        passed = self.tails[0][upper] <= (-position if upper else position)
        return int(passed.argmax()) + 1 if passed.any() else 0

    def wall_depth(self, upper: int) -> int:
        return self.depth_of(goals.short_of_walls(self.terrain)[upper], upper)

    def learn(self, pilot: Pilot, records: Array) -> None:
        forecasts = self.score.forecasts(records[:, my.FEATURES :])
        self.first_depth = self.first_depth or tails.first_depth(forecasts)
        for index, values in enumerate(forecasts):
            thresholds = self.score.thresholds[:, :, index]
            found = tails.measured(values, records[:, my.OF_WEIGHT], thresholds)
            pairs = zip(self.tails[index], found, strict=True)
            self.tails[index] = [tails.updated(old, new, pilot.whole) for old, new in pairs]
        depths = {goal: self.depth_of(goal.position, goal.upper) for goal in self.goals}
        self.depths = {goal: depth for goal, depth in depths.items() if depth}
        self.bounds = {
            goal: goals.bound_on(goal, self.reach[goal.upper], pilot.interval)
            for goal, depth in depths.items()
            if not depth
        }
        seen = {goal.kind: pilot.saw(goal.kind) for goal in self.depths}
        self.sought = [
            goal
            for goal, bound in self.bounds.items()
            if bound > goals.tolerable_bound(goal, seen.get(goal.kind, 0.0), self.terrain)
            and (self.rate_too or goal.kind != "escape")
        ]
        self.renew_levels()

    def spans(self) -> list[range]:
        """For each side, the depths that make levels. None is of use once a wall is reached."""
        wanted = {goal: depth + MARGIN for goal, depth in self.depths.items()}
        wanted |= {goal: self.reach[goal.upper] + GUESSED for goal in self.sought}
        shown = [min(depth, DEEPEST_SHOWN) for goal, depth in wanted.items() if goal.kind == "risk"]
        spans = []
        for upper in (False, True):
            own = [depth for goal, depth in wanted.items() if goal.upper == upper]
            first = self.first_depth + (0 if own else THINNER)
            last = max([SHALLOWEST, *(own or shown)])
            spans.append(range(first, min(last, self.wall_depth(upper) or last)))
        return spans

    def renew_levels(self) -> None:
        thresholds = tails.thresholds(self.tails, self.spans(), self.score.explained)
        self.score = replace(self.score, thresholds=thresholds)

    def short_sides(self) -> list[int]:
        """Whose tails are still too short: for a goal, or else only for the density."""
        guessed = [span.stop - depth for span, depth in zip(self.spans(), self.reach, strict=True)]
        for_density = [side for side in (0, 1) if guessed[side] > GUESSED // 2]
        return [goal.upper for goal in self.sought] or for_density

    def conclude(self, pilot: Pilot) -> None:
        """Keep no levels for goals that were missed, or that proved too rare to measure."""
        for goal in [goal for goal in self.depths if goal.kind != "passage"]:
            highest = PILOT_DOUBT * pilot.saw(goal.kind)
            if 0 < highest < goals.tolerable_bound(goal, 0.0, self.terrain):
                self.bounds[goal] = highest
                del self.depths[goal]
        self.sought = []
        self.renew_levels()

    def span_of_x(self) -> Interval:
        lower, upper = (
            self.terrain.walls[side]
            if self.wall_depth(side)
            else (1, -1)[side] * self.tails[0][side][: span.stop][-1]
            for side, span in enumerate(self.spans())
        )
        return lower, upper


def place_levels(
    terrain: Terrain, origin: int, score: Score, rate_too: bool, most_steps: float
) -> Ladder:
    search = _Search(terrain, origin, score, rate_too)
    pilots, stalls = [first_guess(terrain, origin)], 0
    for stream in range(MOST_PILOTS):
        pilot, records = fly(terrain, origin, search.score, pilots[-1], stream, 2**stalls)
        steady, before = pilot.stride == pilots[-1].stride, search.reach
        pilots.append(pilot)
        search.learn(pilot, records)
        if pilot.whole and sum(pilot.steps for pilot in pilots) > most_steps:
            break
        if pilot.whole and steady:
            stalled = all(search.reach[side] <= before[side] for side in search.short_sides())
            stalls = stalls + 1 if stalled else max(stalls - 1, 0)
            if stalled and (not search.sought or stalls > MOST_STALLS):
                break

    if goals.spoils(pilot.divergence_rate, pilot.risk, pilot.rate * rate_too, terrain):
        raise divergence(terrain.equation, terrain.dt)
    unfinished = bool(search.sought)
    search.conclude(pilot)
    # With far fewer levels than the last pilot had, an earlier one tells the stride and the cost.
    if (levels := len(search.score.thresholds)) + GUESSED < pilot.levels:
        pilot = next(
            earlier for earlier in pilots if earlier.levels >= levels and earlier.states.size
        )
    return Ladder(
        score=search.score,
        stride=pilot.stride,
        first_depth=search.first_depth,
        depths=search.depths,
        bounds=search.bounds,
        span=search.span_of_x(),
        steps_per_root=pilot.steps_per_root,
        steps=sum(pilot.steps for pilot in pilots),
        states=pilot.states,
        unfinished=unfinished,
    )
