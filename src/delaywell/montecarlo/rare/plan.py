"""All that the pilots decide: the step, the regions, their levels and the bins.

The pilots have a fixed seed, so a plan depends on the problem alone.
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from delaywell.errors import SolverError
from delaywell.model.formulas import Array
from delaywell.model.problem import Problem
from delaywell.montecarlo.paths.equation import Equation, equation_of
from delaywell.montecarlo.paths.steps import Rates, step_on_grid
from delaywell.montecarlo.rare.levels import Ladder, place_levels
from delaywell.montecarlo.rare.survey import drain, local_time, survey, wells_of
from delaywell.montecarlo.rare.walkers import EVERYWHERE, Interval, Terrain

MOST_WELLS = 12
BINS = 160
# An error in the noise's strength is multiplied by the logarithm of the risk, so the step is
# this many times shorter than an ordinary simulation's.
REFINEMENT = 3
FEWEST_TAPS, MOST_TAPS = 4, 12


@dataclass(frozen=True, eq=False)
class Plan:
    terrain: Terrain
    ladders: tuple[Ladder, ...]  # one for each region
    edges: Array
    loss: str | None  # why there is no stationary density


def _terrain(problem: Problem, equation: Equation, dt: float, wells: list[float]) -> Terrain:
    landscape, exits = problem.model.landscape, problem.exits
    lower, upper = (
        drain(problem, wells[0], landscape.lower),
        drain(problem, wells[-1], landscape.upper),
    )
    # The time that a doomed path takes to reach an exit is part of the time to tip.
    lost = [
        farther(point, end) if math.isfinite(end) else point
        for farther, (_, point), end in zip((min, max), (lower, upper), exits, strict=True)
    ]
    ring = round(equation.delay / dt)
    rate = problem.control.gain + 1 / landscape.lyapunov_time
    count = min(ring, max(FEWEST_TAPS, min(MOST_TAPS, math.ceil(4 * equation.delay * rate - 1e-6))))
    taps = tuple(ring * tap // count for tap in range(count))
    return Terrain(
        equation, dt, problem.safe, exits, (lost[0], lost[1]), (lower[0], upper[0]), taps
    )


def _even_edges(low: float, high: float, safe: Interval) -> Array:
    """About BINS bins from `low` to `high`, with the ends of the safe region among their edges."""
    marked, width = [end for end in safe if low <= end <= high] or [low], (high - low) / BINS
    if (span := marked[-1] - marked[0]) >= width:
        width = span / round(span / width)
    first, last = (math.floor((low - marked[0]) / width), math.ceil((high - marked[0]) / width))
    edges = marked[0] + width * np.arange(first, last + 1)
    edges[np.abs(edges - marked[-1]) < 1e-6 * width] = marked[-1]
    return edges


def _edges(terrain: Terrain, ladders: tuple[Ladder, ...]) -> Array:
    """Even bins, unless they would miss a region's bulk."""
    if not ladders:
        return np.empty(0)
    low = max(min(ladder.span[0] for ladder in ladders), terrain.lost[0])
    high = min(max(ladder.span[1] for ladder in ladders), terrain.lost[1])
    edges = _even_edges(low, high, terrain.safe)
    if min(np.ptp(region.bulk) for region in terrain.regions) > 2 * (edges[1] - edges[0]):
        return edges
    seen = np.concatenate([edges, *(ladder.states[0, ::8] for ladder in ladders)])
    seen = np.unique(seen.clip(low, high))
    edges = seen[np.arange(BINS + 1) * (len(seen) - 1) // BINS]
    return np.union1d(edges, [end for end in terrain.safe if low < end < high])


def _step(equation: Equation, states: Array, refinement: float) -> float:
    return step_on_grid(Rates.at(equation, states).step() / refinement, equation.delay)


def _explore(
    problem: Problem, dt: float, fixed: bool, rate_too: bool, loss: str | None
) -> Plan | float:
    """A plan, or a shorter step to try again with. With a `loss`, paths end at the exits."""
    equation, wells = equation_of(problem), wells_of(problem)
    if loss:
        lower, upper = problem.exits
        wells = [well for well in wells if lower < well < upper] or [problem.model.landscape.well]
    terrain = _terrain(problem, equation, dt, wells)
    if loss:
        ends = (
            lower if math.isfinite(lower) else terrain.lost[0],
            upper if math.isfinite(upper) else terrain.lost[1],
        )
        terrain = replace(terrain, lost=ends, brink=ends)
    elif terrain.drains:
        brink = min(terrain.brink, key=lambda x: abs(x - terrain.home))
        loss = f"Paths that cross the barrier near x = {brink:.3g} never come back"

    dwellings = survey(problem, terrain, wells)
    for dwelling in dwellings * (not fixed):
        if (shorter := _step(equation, dwelling.states, REFINEMENT)) < dt / 1.3:
            return shorter
    terrain = replace(terrain, regions=tuple(dwelling.region for dwelling in dwellings))
    ladders = tuple(
        place_levels(terrain, i, found.score, rate_too) for i, found in enumerate(dwellings)
    )
    for ladder in ladders * (not fixed):
        x = ladder.states[0]
        climbing = ladder.states[:, (x > terrain.brink[0]) & (x < terrain.brink[1])]
        if _step(equation, climbing, 1) < dt:
            return _step(equation, climbing, REFINEMENT / 2)
    return Plan(terrain, ladders, _edges(terrain, ladders), loss)


@lru_cache(maxsize=8)
def plan(problem: Problem, dt: float | None = None, rate_too: bool = True) -> Plan:
    equation, wells, loss = equation_of(problem), wells_of(problem), None
    if len(wells) > MOST_WELLS:
        loss = f"The drift has more than {MOST_WELLS} wells, too many to weigh"
        wells = [problem.model.landscape.well]
    at_rest = np.array([wells] + [[0.0] * len(wells)] * bool(equation.filter))
    first = min(_step(equation, at_rest, REFINEMENT), local_time(problem, wells[0]))
    found: Plan | float = step_on_grid(dt or first, equation.delay)
    divergences = 0
    while not isinstance(found, Plan):
        step = found
        try:
            found = _explore(problem, step, dt is not None, rate_too, loss)
        except SolverError as error:
            if error.cause == "paths_do_not_return" and not loss and problem.exits != EVERYWHERE:
                loss = "Some paths that escape neither come back nor settle in a well"
            elif error.cause == "diverged" and dt is None and divergences < 2:
                found, divergences = step_on_grid(step / 4, equation.delay), divergences + 1
            else:
                raise
    return found
