"""The places that a set's walkers must reach, and when one is too rare to matter.

A *goal* is a value of one feature: an edge of the safe set, for the risk; an exit, for the escape
rate; or the bulk of a neighbouring set, for the passages that weigh the sets against each other.
Pilots add levels until each goal is reached, or until a bound on it is too small to matter.
"""

import math
from typing import NamedTuple

import numpy as np

from delaywell.arrays import Array, Interval
from delaywell.montecarlo import basins
from delaywell.montecarlo.kernel import restart_layout as my
from delaywell.montecarlo.splitting.importance import DEEPEST
from delaywell.montecarlo.splitting.state_space import MetastableSet, StateSpace

# Below this a risk gets a bound and no further effort. So does a rate, if it is below this both in
# the user's unit of time and for each settling time, or else far below in the latter.
NEGLIGIBLE, FAR_BELOW = 1e-15, 1e-9
# The share of an estimate that may rest on what was never reached: a fifth of the default error.
IMMATERIAL = 0.01
# A probability may be this many times what a pilot made of it. A pilot's few hundred roots leave a
# scatter of about one level, and this is four.
PILOT_SCATTER = 16


class Goal(NamedTuple):
    kind: str  # "risk", "escape" or "passage"
    feature: int
    position: float
    upper: bool  # the feature must rise to it
    destination: int | None = None  # the set that a passage leads to


def _gap(space: StateSpace) -> float:
    """No tail passes an end that sends paths back, so one that comes this near has reached it."""
    return min(each.bulk[1] - each.bulk[0] for each in space.sets) / 20


def short_of_walls(space: StateSpace) -> Interval:
    return space.walls[0] + _gap(space), space.walls[1] - _gap(space)


def is_safe(space: StateSpace, origin: MetastableSet) -> bool:
    if space.equation.landscape:
        return bool(space.safe[0] <= origin.well[0] <= space.safe[1])
    return bool(
        basins.belongs_to(space.equation, 0, origin.starts[: len(origin.well)]).mean() > 0.5
    )


def _on_a_line(space: StateSpace, origin: MetastableSet) -> list[Goal]:
    goals, well, home = [], origin.well[0], space.equation.wells[0, 0]

    def passage(position: float) -> Goal:
        gaps = [math.inf if each is origin else abs(each.well[0] - position) for each in space.sets]
        destination = int(np.argmin(gaps)) if len(gaps) > 1 else None
        return Goal("passage", 0, position, bool(position > well), destination)

    for upper, sign in ((False, -1), (True, 1)):
        if is_safe(space, origin) and space.has_risk:
            goals.append(Goal("risk", 0, space.safe[upper], upper))
        if origin.label != my.AWAY:
            leaves = sign * min(sign * space.exits[upper], sign * space.lost[upper])
            goals.append(Goal("escape", 0, leaves, upper))
        others = [sign * each.well[0] for each in space.sets if sign * (each.well[0] - well) > 0]
        goals.append(passage(sign * min(others, default=math.inf)))
    if origin.label == my.AWAY:
        goals.append(passage(home))

    least, most = short_of_walls(space)
    ends = [end.position for end in space.equation.boundaries.ends if end.action == "returns"]
    placed = []
    for goal in goals:
        if math.isfinite(position := goal.position):
            position += (_gap(space), -_gap(space))[goal.upper] * (position in ends)
            placed.append(goal._replace(position=float(min(max(position, least), most))))
    return placed


def _neighbours(places: Array, own: int) -> list[int]:
    """Those rows to which no third one is a stepping stone: the relative neighbourhood graph."""
    units = np.ptp(places, axis=0)
    gaps = np.linalg.norm((places[:, None] - places) / np.where(units > 0, units, 1), axis=2)
    direct = gaps[own] <= 1.01 * np.maximum(gaps[own][:, None], gaps).min(axis=0)
    return [int(other) for other in np.flatnonzero(direct & (gaps[own] > 0))]


def _in_space(space: StateSpace, origin: MetastableSet) -> list[Goal]:
    cores = np.empty(0) if space.basins.cores is None else space.basins.cores

    def core(kind: str, number: int) -> Goal:
        return Goal(kind, space.first_distance + len(space.sets) + number, cores[number][-1], False)

    places = [Goal("", space.first_face + it.face, it.position, it.upper) for it in space.edges]
    if space.by_flow and len(cores):
        places = [core("", other) for other in _neighbours(space.equation.wells[: len(cores)], 0)]
    kinds = ["risk"] * (is_safe(space, origin) and space.has_risk) + ["escape"] * (
        origin.label != my.AWAY
    )
    goals = [place._replace(kind=kind) for kind in kinds for place in places]
    wells = np.array([each.well for each in space.sets])
    own = next(number for number, each in enumerate(space.sets) if each is origin)
    for other in _neighbours(wells, own):
        goals.append(
            Goal("passage", space.sets[other].feature, space.sets[other].bulk[1], False, other)
        )
    twins = [k for k, well in enumerate(wells) if k != own and (well == origin.well).all()]
    if origin.label == my.AWAY and (twins or len(wells) == 1):
        goals.append(core("passage", 0)._replace(destination=next(iter(twins), None)))
    return goals


def goals_of(space: StateSpace, origin: MetastableSet) -> list[Goal]:
    return _on_a_line(space, origin) if space.equation.landscape else _in_space(space, origin)


def least_worth_measuring(kind: str, space: StateSpace) -> float:
    if kind != "escape":
        return NEGLIGIBLE
    settling = max((each.settling for each in space.sets), default=math.inf)
    return NEGLIGIBLE * min(1 / settling, max(1.0, FAR_BELOW / settling))


def bound_on(goal: Goal, depth: int, interval: float) -> float:
    """On the probability of lying beyond a goal that is further out than `depth`.

    An escape spends a check beyond any threshold on its way, so that bounds its rate too.
    """
    return math.ldexp(PILOT_SCATTER, -depth) / (interval if goal.kind == "escape" else 1)


def tolerable_bound(goal: Goal, seen: float, space: StateSpace) -> float:
    """A goal is given up at this bound. `seen` is the risk or the rate by the goals reached."""
    if goal.kind == "passage":
        return math.ldexp(PILOT_SCATTER, -DEEPEST)
    least = least_worth_measuring(goal.kind, space)
    if PILOT_SCATTER * seen > least:
        return IMMATERIAL * seen / PILOT_SCATTER
    # Another set may add enough to be measured, and this bound must not spoil that.
    return least / 2 * (IMMATERIAL / PILOT_SCATTER if len(space.sets) > 1 else 1)


def spoils(divergence_rate: float, risk: float, rate: float, space: StateSpace) -> bool:
    """Whether paths diverge often enough to matter beside the risk or the rate.

    Splitting also finds divergences that are far rarer than anything that it reports.
    """
    settling = max((each.settling for each in space.sets), default=math.inf)
    rates = [value for value in (risk / settling, rate) if value > 0]
    least = max(min(rates, default=0.0), least_worth_measuring("escape", space))
    return divergence_rate > IMMATERIAL * least
