"""The places that a region's walkers must reach, and when one is too rare to matter."""

import math
from typing import NamedTuple

from delaywell.arrays import Interval
from delaywell.montecarlo.kernel import restart_layout as my
from delaywell.montecarlo.splitting.state_space import MetastableSet, StateSpace

# Below this a risk gets a bound and no further effort. So does a rate, if it is below this both in
# the user's unit of time and for each settling time, or else far below in the latter.
NEGLIGIBLE, FAR_BELOW = 1e-15, 1e-9
IMMATERIAL = 0.01  # the share of an estimate that may rest on what was never reached
PILOT_DOUBT = 16  # a probability may be this many times what a pilot made of it
# The weights of the wells are ratios of passages, so those are followed this far: to 1e-60.
DEEPEST = 200


class Goal(NamedTuple):
    kind: str  # "risk", "escape" or "passage"
    position: float
    upper: bool  # it lies above the well


def short_of_walls(space: StateSpace) -> Interval:
    """No tail passes a reflecting wall, so one that comes this near has reached it."""
    gap = min(region.bulk[1] - region.bulk[0] for region in space.regions) / 20
    return space.walls[0] + gap, space.walls[1] - gap


def goals_of(space: StateSpace, region: MetastableSet) -> list[Goal]:
    goals = []
    for upper, sign in ((False, -1), (True, 1)):
        if space.safe[0] <= region.well <= space.safe[1] and not space.drains:
            goals.append(Goal("risk", space.safe[upper], upper))
        if region.label != my.AWAY:
            leaves = sign * min(sign * space.exits[upper], sign * space.lost[upper])
            goals.append(Goal("escape", leaves, upper))
        others = [sign * r.well for r in space.regions if sign * (r.well - region.well) > 0]
        goals.append(Goal("passage", sign * min(others, default=math.inf), upper))
    if region.label == my.AWAY:
        goals.append(Goal("passage", space.home, space.home > region.well))
    least, most = short_of_walls(space)
    return [
        goal._replace(position=min(max(goal.position, least), most))
        for goal in goals
        if math.isfinite(goal.position)
    ]


def least_worth_measuring(kind: str, space: StateSpace) -> float:
    if kind != "escape":
        return NEGLIGIBLE
    settling = max((region.settling for region in space.regions), default=math.inf)
    return NEGLIGIBLE * min(1 / settling, max(1.0, FAR_BELOW / settling))


def bound_on(goal: Goal, depth: int, interval: float) -> float:
    """On the probability of lying beyond a goal that is further out than `depth`.

    An escape spends a check beyond any threshold on its way, so that bounds its rate too.
    """
    return math.ldexp(PILOT_DOUBT, -depth) / (interval if goal.kind == "escape" else 1)


def tolerable_bound(goal: Goal, seen: float, space: StateSpace) -> float:
    """A goal is given up at this bound. `seen` is the risk or the rate by the goals reached."""
    if goal.kind == "passage":
        return math.ldexp(PILOT_DOUBT, -DEEPEST)
    least = least_worth_measuring(goal.kind, space)
    if PILOT_DOUBT * seen > least:
        return IMMATERIAL * seen / PILOT_DOUBT
    # Another region may add enough to be measured, and this bound must not spoil that.
    return least / 2 * (IMMATERIAL / PILOT_DOUBT if len(space.regions) > 1 else 1)


def spoils(divergence_rate: float, risk: float, rate: float, space: StateSpace) -> bool:
    """Whether paths diverge often enough to matter beside the risk or the rate.

    Splitting also finds divergences that are far rarer than anything that it reports.
    """
    settling = max((region.settling for region in space.regions), default=math.inf)
    rates = [value for value in (risk / settling, rate) if value > 0]
    least = max(min(rates, default=0.0), least_worth_measuring("escape", space))
    return divergence_rate > IMMATERIAL * least
