"""All that the pilots decide: the step, the regions, their levels and the bins.

The pilots have a fixed seed, so a plan depends on the problem alone.
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from delaywell.errors import DelaywellError, SolverError
from delaywell.model.formulas import Array
from delaywell.model.problem import Problem
from delaywell.montecarlo.paths.approach import approach_rate
from delaywell.montecarlo.paths.equation import EVERYWHERE, Equation, equation_of
from delaywell.montecarlo.paths.steps import Rates, approach_step, resolving_step, step_for
from delaywell.montecarlo.rare.bins import edges_of
from delaywell.montecarlo.rare.levels import Ladder, place_levels
from delaywell.montecarlo.rare.survey import local_time, survey
from delaywell.montecarlo.rare.terrain import Terrain, terrain_of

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
class Plan:
    terrain: Terrain
    ladders: tuple[Ladder, ...]  # one for each region
    edges: Array


class Request(NamedTuple):
    dt: float | None = None
    rate_too: bool = True  # or only the risk
    pilot_steps: float = math.inf  # after which no further pilot begins


def _step(equation: Equation, states: Array, refinement: float) -> float:
    return step_for(equation, resolving_step(equation, states) / refinement)


def _at_rest(terrain: Terrain) -> Array:
    return np.array(
        [terrain.wells, *[np.zeros(len(terrain.wells))] * bool(terrain.equation.filter)]
    )


def _taps(terrain: Terrain, dt: float) -> tuple[int, ...]:
    """Rows of the history, about four in the time that the drift takes to act."""
    equation = terrain.equation
    scratch = int(equation.structure(dt).remembers_states)  # the first row holds no state
    rows, rate = equation.ring(dt) - scratch, Rates.at(equation, _at_rest(terrain)).typical
    count = min(rows, max(FEWEST_TAPS, min(MOST_TAPS, math.ceil(4 * equation.delay * rate - 1e-6))))
    return tuple(scratch + rows * tap // count for tap in range(count))


def _explore(problem: Problem, terrain: Terrain, request: Request) -> Plan | float:
    """A plan, or a shorter step to try again with."""
    equation, dwellings = terrain.equation, survey(problem, terrain)
    fixed = request.dt is not None
    for dwelling in () if fixed else dwellings:
        if (shorter := _step(equation, dwelling.states, REFINEMENT)) < terrain.dt / 1.3:
            return shorter
    terrain = replace(terrain, regions=tuple(dwelling.region for dwelling in dwellings))
    ladders = tuple(
        place_levels(
            terrain, origin, dwelling.score, request.rate_too, request.pilot_steps / len(dwellings)
        )
        for origin, dwelling in enumerate(dwellings)
    )
    for ladder in () if fixed else ladders:
        x = ladder.states[0]
        climbing = ladder.states[:, (x > terrain.brink[0]) & (x < terrain.brink[1])]
        if _step(equation, climbing, 1) < terrain.dt:
            return _step(equation, climbing, REFINEMENT / 2)
    return Plan(terrain, ladders, edges_of(terrain, ladders))


def _for_edges(problem: Problem, equation: Equation, dt: float) -> float:
    """The step, shortened for the climb to the safe edges."""
    width = equation.spread(1 / equation.recovery)
    needed = approach_step(approach_rate(problem, width, rare=True))
    if needed < dt / MOST_FOR_EDGES:
        raise SolverError(
            f"The drift or the coupling changes so fast near a safe edge that the step would be "
            f"{needed:.2g}. Move the edge, use solve, or give that step as dt.",
            "too_many_steps",
        )
    return min(dt, needed)


def _plan_on(problem: Problem, terrain: Terrain, request: Request) -> Plan:
    equation, may_shorten = terrain.equation, request.dt is None
    first = _step(equation, _at_rest(terrain), REFINEMENT)
    first = min(first, *(local_time(problem, well) for well in terrain.wells))
    found: Plan | float = step_for(equation, request.dt or _for_edges(problem, equation, first))
    while not isinstance(found, Plan):
        stepped = replace(terrain, dt=found, taps=_taps(terrain, found))
        try:
            found = _explore(problem, stepped, request)
        except SolverError as error:
            if error.cause != "diverged" or not may_shorten:
                raise
            found, may_shorten = step_for(equation, stepped.dt / 4), False
    return found


@lru_cache(maxsize=8)
def plan(problem: Problem, request: Request) -> Plan:
    equation = equation_of(problem)
    terrain = terrain_of(problem, equation)
    if terrain.loss and not terrain.drains:
        raise SolverError(
            f"{terrain.loss}, so there is no stationary density. "
            "Give the Model a `safe` region, for the rate of leaving it.",
            "not_normalisable",
        )
    try:
        return _plan_on(problem, terrain, request)
    except DelaywellError as error:
        if error.cause not in BEYOND_EXITS or terrain.restarts or terrain.exits == EVERYWHERE:
            raise
        terrain = terrain_of(problem, equation, BEYOND_EXITS[error.cause])
    return _plan_on(problem, terrain, request)
