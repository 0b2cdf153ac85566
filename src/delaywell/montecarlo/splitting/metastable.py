"""Find where paths dwell, and how long they remember, from plain pilot paths."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from delaywell.arrays import Array, Interval
from delaywell.checks import rounded
from delaywell.errors import SolverError
from delaywell.model.problem import Problem
from delaywell.montecarlo.diagnostics import check_walls
from delaywell.montecarlo.integrator import divergence
from delaywell.montecarlo.kernel import restart_layout as my
from delaywell.montecarlo.splitting.ensemble import Ensemble
from delaywell.montecarlo.splitting.importance import ImportanceFunction, fit
from delaywell.montecarlo.splitting.state_space import MetastableSet, StateSpace
from delaywell.montecarlo.timestep.choice import steps_in
from delaywell.montecarlo.timestep.scales import FLAT, holding_rate

PILOT_SEED = -2
PATHS, SAMPLES = 512, 160
BURN_IN = SAMPLES // 5
CYCLES = 50  # local times, at least, over which a limit cycle is averaged
LONGEST_PILOT = 2**19  # steps
SETTLING_MEMORIES = 3  # a memory is 1.6 relaxation times, so a settled path keeps 1% of its start
DWELLING = 0.9  # the least share of paths that a region keeps for one settling time


class SampledSet(NamedTuple):
    region: MetastableSet
    score: ImportanceFunction
    states: Array  # samples of the state and the filter


def _barrier(problem: Problem, lower: float, upper: float) -> float:
    """Between two neighbouring wells."""
    x = np.linspace(lower, upper, 2001)[1:-1]
    return float(x[(problem.controlled_terms(x)[0] > 0).argmax()])


def _plain_paths(space: StateSpace, well: float, label: int, horizon: float) -> tuple[Array, float]:
    """Records by column, time and path, NaN once a path is lost; and the time between them."""
    stride = math.ceil(steps_in(horizon, space.dt) / SAMPLES)
    walkers = Ensemble(space, well, label, stride=stride, seed=PILOT_SEED)
    outcome = walkers.run(PATHS, 0, math.inf, thinning=1, room=PATHS * SAMPLES, oldest=SAMPLES)
    if outcome.sums[my.DIVERGED]:
        raise divergence(space.equation, space.dt)
    records = outcome.records
    table = np.full((records.shape[1], SAMPLES, PATHS), math.nan)
    table[:, records[:, my.OF_AGE].astype(int) - 1, records[:, my.OF_ROOT].astype(int)] = records.T
    return table, walkers.interval


def _within(x: Array, interval: Interval) -> Array:
    """For each time and path: whether it has been inside ever since it started."""
    return np.logical_and.accumulate((x > interval[0]) & (x < interval[1]))


def _on_a_cycle(x: Array) -> bool:
    """Whether paths differ only in phase, which they may remember for ever, and to no harm.

    Each path's mean and variance in time are then those of all paths, early and late.
    """
    x = (x - x.mean()) / x.std()
    early = (x[: len(x) // 4] ** 2).mean()
    return bool(max(x.mean(axis=0).std(), x.var(axis=0).std()) < 0.15 and abs(early - 1) < 0.01)


def _dwell(
    space: StateSpace, well: float, basin: Interval, relaxation_time: float
) -> list[SampledSet]:
    """The regions in one basin: none if paths soon leave, and two if both labels last."""
    equation, horizon = space.equation, 8 * relaxation_time
    shortest = max(8 * equation.delay, 8 * equation.s_cor, SAMPLES * space.dt)
    while True:
        table, spacing = _plain_paths(space, well, my.HOME, horizon)
        inside = _within(table[my.FEATURES], basin)
        if inside[-1].mean() < 0.25:
            return []
        samples = table[my.FEATURES :, BURN_IN:, inside[-1]]
        if np.ptp(samples[0, -1]) > 100 * np.ptp(samples[0, : SAMPLES // 3]):
            raise SolverError(
                "Pilot paths spread without bound, so there is no steady state to leave. "
                "Check that the drift confines the state and that the feedback is stable.",
                "unbounded",
            )
        score, memory = fit(samples)
        # Even a weak echo of the past adds to the variance, and so much more to a rare risk.
        memory = max(memory, math.ceil(equation.delay / spacing))
        if memory < SAMPLES // 25 and horizon / 4 > shortest:
            horizon /= 4
        elif memory <= SAMPLES // 4:
            break
        elif horizon > CYCLES * relaxation_time and _on_a_cycle(samples[0]):
            memory = SAMPLES // 10
            break
        elif 3 * horizon <= LONGEST_PILOT * space.dt:
            horizon = shortest = 3 * horizon
        else:
            raise SolverError(
                f"Pilot paths still remember their start after a time of {horizon / 4:.3g}, "
                "and splitting needs them to forget. "
                "Use simulate, or check that the drift confines the state.",
                "not_stationary",
            )
    settled = min(SETTLING_MEMORIES * memory, SAMPLES) - 1
    if inside[settled].mean() < DWELLING:
        return []
    check_walls(equation, samples[0])

    labels = []
    can_be_away = math.isfinite(space.exits[well > space.home]) and well != space.home
    if can_be_away and not space.restarts:
        away, _ = _plain_paths(space, well, my.AWAY, horizon)
        if _lasts(away, basin, settled, my.AWAY):
            labels.append(my.AWAY)
    if _lasts(table, basin, settled, my.HOME):
        labels.append(my.HOME)
    x = np.sort(samples[0].ravel())
    bulk, settling = (x[len(x) // 4], x[-len(x) // 4]), SETTLING_MEMORIES * memory * spacing
    states = samples[: len(samples) - len(space.taps), ::16]
    return [
        SampledSet(
            MetastableSet(well, basin, bulk, label, settling),
            score,
            states.reshape(len(states), -1),
        )
        for label in labels or [my.EITHER]
    ]


def _lasts(table: Array, basin: Interval, settled: int, label: int) -> bool:
    inside = _within(table[my.FEATURES], basin)[settled]
    return bool((table[my.OF_LABEL, : settled + 1, inside] == label).all(axis=1).mean() > DWELLING)


def relaxation_time(problem: Problem, well: float) -> float:
    """A first guess at how long paths remember."""
    model, control = problem.model, problem.control
    with np.errstate(all="ignore"):
        force, coupling, slope = np.ravel(problem.controlled_terms(np.array([well]))).tolist()
    noise = problem.noise.sigma * coupling or math.inf
    if well in model.support and force:
        time = (noise / force) ** 2  # in the layer that the drift presses against a wall
    elif slope < 0:
        met = holding_rate(lambda x: problem.controlled_terms(x)[0], well, noise)
        time = 1 / met if met > -FLAT * slope else -1 / slope
    else:
        # A flat well has no rate of its own, but noise takes some time to cross it.
        time = (model.landscape.length / noise) ** 2
    delays = *model.delays, control.delay * bool(control.gain)
    return rounded(max(time if time < math.inf else 0.0, *delays, problem.noise.s_cor) or 1.0, 3)


def metastable_sets(problem: Problem, space: StateSpace) -> list[SampledSet]:
    """The wells in which paths dwell. Failing any, the whole line, unless paths are soon lost.

    Neighbouring wells that each soon lose their paths to the other may keep them together.
    """
    wells = space.wells
    inner = [_barrier(problem, *pair) for pair in pairwise(wells)]
    ends = [space.brink[0], *inner, space.brink[1]]

    def dwell(among: tuple[float, ...], basin: Interval) -> list[SampledSet]:
        nearest = min(among, key=lambda well: abs(well - space.home))
        return _dwell(space, nearest, basin, relaxation_time(problem, nearest))

    found: list[SampledSet] = []
    for count in range(1, max(len(wells), 2)):
        for first in range(len(wells) - count + 1):
            basin = ends[first], ends[first + count]
            taken = (dwelling.region.basin for dwelling in found)
            if all(upper <= basin[0] or basin[1] <= lower for lower, upper in taken):
                found += dwell(wells[first : first + count], basin)
    if found or (len(wells) == 1 and space.brink == space.lost):
        return sorted(found, key=lambda dwelling: dwelling.region.well)
    return dwell(wells, space.lost)
