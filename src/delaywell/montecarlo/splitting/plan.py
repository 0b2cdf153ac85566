"""All that the pilots decide: the step, the regions, their levels and the bins.

The pilots have a fixed seed, so a plan depends on the problem alone.

The bins of a density that reaches far into its tails.
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from delaywell.arrays import EVERYWHERE, Array, Interval
from delaywell.errors import DelaywellError, SolverError
from delaywell.model.problem import Problem
from delaywell.montecarlo.sdde import SDDE, sdde_of
from delaywell.montecarlo.splitting.levels import Levels, place_levels
from delaywell.montecarlo.splitting.metastable import metastable_sets, relaxation_time
from delaywell.montecarlo.splitting.state_space import StateSpace, state_space_of
from delaywell.montecarlo.timestep.approach import approach_rate
from delaywell.montecarlo.timestep.choice import Rates, approach_step, resolving_step, step_for

# An error in the noise's strength is multiplied by the logarithm of the risk, so the step is
# this many times shorter than an ordinary simulation's.
REFINEMENT = 3
MOST_FOR_EDGES = 200  # times shorter
FEWEST_TAPS, MOST_TAPS = 4, 12
# What goes wrong beyond an exit need not spoil the rate of reaching it.
BEYOND_EXITS = {
    "paths_do_not_return": "Some paths that escape neither come back nor settle in a well",
    "diverged": "Some paths that escape diverge, or leave the range of the formulas",
    "unbounded": "Paths that escape spread without bound",
    "domain_cuts_density": "Paths that escape leave the model's domain",
}


@dataclass(frozen=True, eq=False)
class SplittingPlan:
    space: StateSpace
    levels_by_set: tuple[Levels, ...]  # one for each region
    edges: Array


class PlanOptions(NamedTuple):
    dt: float | None = None
    rate_too: bool = True  # or only the risk
    pilot_steps: float = math.inf  # after which no further pilot begins


def _step(equation: SDDE, states: Array, refinement: float) -> float:
    return step_for(equation, resolving_step(equation, states) / refinement)


def _at_rest(space: StateSpace) -> Array:
    return np.array([space.wells, *[np.zeros(len(space.wells))] * bool(space.equation.filter)])


def _taps(space: StateSpace, dt: float) -> tuple[int, ...]:
    """Rows of the history, about four in the time that the drift takes to act."""
    equation = space.equation
    scratch = int(equation.spec(dt).remembers_states)  # the first row holds no state
    rows, rate = equation.ring(dt) - scratch, Rates.at(equation, _at_rest(space)).typical
    count = min(rows, max(FEWEST_TAPS, min(MOST_TAPS, math.ceil(4 * equation.delay * rate - 1e-6))))
    return tuple(scratch + rows * tap // count for tap in range(count))


def _explore(problem: Problem, space: StateSpace, request: PlanOptions) -> SplittingPlan | float:
    """A plan, or a shorter step to try again with."""
    equation, dwellings = space.equation, metastable_sets(problem, space)
    fixed = request.dt is not None
    for dwelling in () if fixed else dwellings:
        if (shorter := _step(equation, dwelling.states, REFINEMENT)) < space.dt / 1.3:
            return shorter
    space = replace(space, regions=tuple(dwelling.region for dwelling in dwellings))
    levels_by_set = tuple(
        place_levels(
            space, origin, dwelling.score, request.rate_too, request.pilot_steps / len(dwellings)
        )
        for origin, dwelling in enumerate(dwellings)
    )
    for ladder in () if fixed else levels_by_set:
        x = ladder.states[0]
        climbing = ladder.states[:, (x > space.brink[0]) & (x < space.brink[1])]
        if _step(equation, climbing, 1) < space.dt:
            return _step(equation, climbing, REFINEMENT / 2)
    return SplittingPlan(space, levels_by_set, edges_of(space, levels_by_set))


def _for_edges(problem: Problem, equation: SDDE, dt: float) -> float:
    """The step, shortened for the climb to the safe edges."""
    width = equation.spread(1 / equation.scales.relaxation_rate)
    needed = approach_step(approach_rate(problem, width, rare=True))
    if needed < dt / MOST_FOR_EDGES:
        raise SolverError(
            f"The drift or the coupling changes so fast near a safe edge that the step would be "
            f"{needed:.2g}. Move the edge, use solve, or give that step as dt.",
            "too_many_steps",
        )
    return min(dt, needed)


def _plan_on(problem: Problem, space: StateSpace, request: PlanOptions) -> SplittingPlan:
    equation, may_shorten = space.equation, request.dt is None
    first = _step(equation, _at_rest(space), REFINEMENT)
    first = min(first, *(relaxation_time(problem, well) for well in space.wells))
    found: SplittingPlan | float = step_for(
        equation, request.dt or _for_edges(problem, equation, first)
    )
    while not isinstance(found, SplittingPlan):
        stepped = replace(space, dt=found, taps=_taps(space, found))
        try:
            found = _explore(problem, stepped, request)
        except SolverError as error:
            if error.cause != "diverged" or not may_shorten:
                raise
            found, may_shorten = step_for(equation, stepped.dt / 4), False
    return found


@lru_cache(maxsize=8)
def plan(problem: Problem, request: PlanOptions) -> SplittingPlan:
    equation = sdde_of(problem)
    space = state_space_of(problem, equation)
    if space.loss and not space.drains:
        raise SolverError(
            f"{space.loss}, so there is no stationary density. "
            "Give the Model a `safe` region, for the rate of leaving it.",
            "not_normalisable",
        )
    try:
        return _plan_on(problem, space, request)
    except DelaywellError as error:
        if error.cause not in BEYOND_EXITS or space.restarts or space.exits == EVERYWHERE:
            raise
        space = state_space_of(problem, equation, BEYOND_EXITS[error.cause])
    return _plan_on(problem, space, request)


BINS = 160


def _even(low: float, high: float, safe: Interval) -> Array:
    """About BINS bins that cover `low` to `high`, with the safe region's ends among their edges."""
    marked, width = [end for end in safe if low <= end <= high] or [low], (high - low) / BINS
    if (span := marked[-1] - marked[0]) >= width:
        width = span / round(span / width)
    first = math.floor((low - marked[0]) / width + 1e-6)
    last = math.ceil((high - marked[0]) / width - 1e-6)
    edges = marked[0] + width * np.arange(first, last + 1)
    edges[np.abs(edges - marked[-1]) < 1e-6 * width] = marked[-1]
    return edges


def edges_of(space: StateSpace, levels_by_set: tuple[Levels, ...]) -> Array:
    """Even bins, unless they would miss a region's bulk."""
    if not levels_by_set:
        return np.empty(0)
    low = max(min(ladder.span[0] for ladder in levels_by_set), space.lost[0])
    high = min(max(ladder.span[1] for ladder in levels_by_set), space.lost[1])
    edges = _even(low, high, space.safe)
    if min(np.ptp(region.bulk) for region in space.regions) > 2 * (edges[1] - edges[0]):
        # No bin straddles an end of the support that paths respect.
        lower, upper = space.equation.support
        return edges.clip(lower if lower <= low else None, upper if upper >= high else math.inf)
    seen = np.concatenate([edges, *(ladder.states[0, ::8] for ladder in levels_by_set)])
    seen = np.unique(seen.clip(low, high))
    edges = seen[np.arange(BINS + 1) * (len(seen) - 1) // BINS]
    return np.union1d(edges, [end for end in space.safe if low < end < high])
