"""Find where paths dwell and where they are lost, from the drift and from plain pilot paths."""

import math
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from delaywell.errors import InputError, SolverError
from delaywell.model.checks import rounded
from delaywell.model.formulas import Array
from delaywell.model.landscape import End, controlled_wells
from delaywell.model.problem import Problem
from delaywell.montecarlo.paths.steps import steps_in
from delaywell.montecarlo.rare.kernel import layout as my
from delaywell.montecarlo.rare.score import Score, fit
from delaywell.montecarlo.rare.walkers import EVERYWHERE, Interval, Region, Terrain, Walkers

PILOT_SEED = -2
PATHS, SAMPLES = 512, 160
BURN_IN = SAMPLES // 5
LONGEST_PILOT = 2**19  # steps
SETTLING_MEMORIES = 3  # a memory is 1.6 relaxation times, so a settled path keeps 1% of its start
DWELLING = 0.9  # the least share of paths that a region keeps for one settling time
NO_RETURN = 14.0  # a lost path comes back with a probability below exp(-NO_RETURN)
MOST_BEYOND_WALL = 1e-3


class Dwelling(NamedTuple):
    region: Region
    score: Score
    states: Array  # samples of the state and the filter


def wells_of(problem: Problem) -> list[float]:
    """Of the controlled drift, in rising order."""
    model = problem.model
    wells = controlled_wells(model.terms, model.landscape, problem.control.gain, problem.shift)
    return wells.tolist() or [model.landscape.well]


def drain(problem: Problem, well: float, end: End) -> tuple[float, float]:
    """The barrier between the last well and an end, and the point of no return behind it.

    Both are infinite if paths come back. By Feller's test for white noise, the chance of a return
    from x is in proportion to the integral from x to the end of exp(-∫ 2F/(σg)²) / g. Coloured
    noise of the same intensity is weaker, so it needs no more.
    """
    side = math.copysign(1, end.position - well)
    if math.isinf(end.position):
        reach = problem.model.landscape.length * 1e-4 * np.cumprod(np.full(6000, 1.005))
        x = well + side * reach
    else:
        left = np.append(np.linspace(1, 0.1, 2000), 0.1 * np.cumprod(np.full(5000, 0.995)))
        x = end.position + (well - end.position) * left[1:]
    with np.errstate(all="ignore"):
        force, coupling, _ = problem.controlled_terms(x)
        width, noise = np.abs(np.diff(x, prepend=well)), problem.noise.sigma * coupling
        climb = np.cumsum(-2 * side * (force / noise) * (width / noise))
        cells = climb + np.log(width / noise)
    known = np.isfinite(cells)
    x, cells, outwards = x[known], cells[known], (side * force)[known] > 0
    if not outwards[-1:].any():
        return side * math.inf, side * math.inf
    brink = int(np.flatnonzero(~outwards).max(initial=0))
    beyond = np.logaddexp.accumulate(cells[::-1])[::-1]
    if cells[-1] > beyond[brink] - NO_RETURN - 5:  # the integral has not converged
        return side * math.inf, side * math.inf
    return float(x[brink]), float(x[(beyond < beyond[brink] - NO_RETURN).argmax()])


def _barrier(problem: Problem, lower: float, upper: float) -> float:
    """Between two neighbouring wells."""
    x = np.linspace(lower, upper, 2001)[1:-1]
    return float(x[(problem.controlled_terms(x)[0] > 0).argmax()])


def _plain_paths(terrain: Terrain, well: float, label: int, horizon: float) -> tuple[Array, float]:
    """Records by column, time and path, NaN once a path is lost; and the time between them."""
    stride = math.ceil(steps_in(horizon, terrain.dt) / SAMPLES)
    walkers = Walkers(terrain, well, label, stride=stride, seed=PILOT_SEED)
    records = walkers.run(
        PATHS, 0, math.inf, thinning=1, room=PATHS * SAMPLES, oldest=SAMPLES
    ).records
    table = np.full((records.shape[1], SAMPLES, PATHS), math.nan)
    table[:, records[:, my.OF_AGE].astype(int) - 1, records[:, my.OF_ROOT].astype(int)] = records.T
    return table, walkers.interval


def _within(x: Array, interval: Interval) -> Array:
    """For each time and path: whether it has been inside ever since it started."""
    return np.logical_and.accumulate((x > interval[0]) & (x < interval[1]))


def _dwell(terrain: Terrain, well: float, basin: Interval, local_time: float) -> list[Dwelling]:
    """The regions in one basin: none if paths soon leave, and two if both labels last."""
    horizon = 8 * local_time
    while True:
        table, spacing = _plain_paths(terrain, well, my.HOME, horizon)
        inside = _within(table[my.FEATURES], basin)
        if inside[-1].mean() < 0.25:
            return []
        samples = table[my.FEATURES :, BURN_IN:, inside[-1]]
        if np.ptp(samples[0, -1]) > 100 * np.ptp(samples[0, : SAMPLES // 3]):
            raise _unsettled("spread without bound", "unbounded")
        score, memory = fit(samples)
        if memory <= SAMPLES // 4:
            break
        if (horizon := 3 * horizon) > LONGEST_PILOT * terrain.dt:
            raise _unsettled(f"still remember their start after a time of {horizon / 12:.3g}")
    settled = min(SETTLING_MEMORIES * memory, SAMPLES) - 1
    if inside[settled].mean() < DWELLING:
        return []
    _check_walls(terrain, samples[0])

    labels = []
    if math.isfinite(terrain.exits[well > terrain.home]) or well == terrain.home:
        away, _ = _plain_paths(terrain, well, my.AWAY, horizon)
        if well != terrain.home and _lasts(away, basin, settled, my.AWAY):
            labels.append(my.AWAY)
    if _lasts(table, basin, settled, my.HOME):
        labels.append(my.HOME)
    x = np.sort(samples[0].ravel())
    bulk, settling = (x[len(x) // 4], x[-len(x) // 4]), SETTLING_MEMORIES * memory * spacing
    states = samples[: len(samples) - len(terrain.taps), ::16]
    return [
        Dwelling(Region(well, basin, bulk, label, settling), score, states.reshape(len(states), -1))
        for label in labels or [my.EITHER]
    ]


def _lasts(table: Array, basin: Interval, settled: int, label: int) -> bool:
    inside = _within(table[my.FEATURES], basin)[settled]
    return bool((table[my.OF_LABEL, : settled + 1, inside] == label).all(axis=1).mean() > DWELLING)


def _unsettled(symptom: str, cause: str = "not_stationary") -> SolverError:
    return SolverError(
        f"Pilot paths {symptom}, so there is no steady state for a rare event to leave. "
        "Check that the drift confines the state and that the feedback is stable.",
        cause,
    )


def _check_walls(terrain: Terrain, x: Array) -> None:
    for wall, beyond in zip(terrain.equation.walls, (np.less, np.greater), strict=True):
        if (share := beyond(x, wall).mean()) > MOST_BEYOND_WALL:
            raise InputError(
                f"Paths spend {share:.1%} of their time beyond x = {wall:g}, where the model ends. "
                "A domain does not reflect them: widen it, or lower sigma.",
                "domain_cuts_density",
            )


def local_time(problem: Problem, well: float) -> float:
    """A first guess at how long paths remember."""
    rate = -float(problem.controlled_terms(np.array([well]))[2][0])
    # A flat well has no rate of its own, but noise takes some time to cross it.
    noise = problem.noise.sigma * float(problem.controlled_terms(np.array([well]))[1][0])
    crossing = (problem.model.landscape.length / noise) ** 2
    time = 1 / rate if rate > 0 else crossing
    return rounded(
        max(time, problem.control.delay * bool(problem.control.gain), problem.noise.s_cor), 3
    )


def survey(problem: Problem, terrain: Terrain, wells: list[float]) -> list[Dwelling]:
    """The wells in which paths dwell. Failing any, the whole line, unless paths are soon lost."""
    terrain = replace(terrain, regions=())
    inner = [_barrier(problem, *pair) for pair in pairwise(wells)]
    ends = [terrain.brink[0], *inner, terrain.brink[1]]
    found = [
        dwelling
        for well, basin in zip(wells, pairwise(ends), strict=True)
        for dwelling in _dwell(terrain, well, basin, local_time(problem, well))
    ]
    if found or (len(wells) == 1 and terrain.brink == EVERYWHERE):
        return found
    nearest = min(wells, key=lambda well: abs(well - terrain.home))
    return _dwell(terrain, nearest, terrain.lost, local_time(problem, nearest))
