"""From a problem and a start to the `Setup` that the scheme takes."""

import math

import numpy as np

from delaywell.arrays import Array
from delaywell.errors import InputError
from delaywell.model.forcing import time_factor
from delaywell.model.problem import Problem
from delaywell.theory.boundaries import reflecting_walls
from delaywell.theory.closure.stationary import with_cancelling_shift
from delaywell.theory.transient.clock import pace
from delaywell.theory.transient.extent import fitted
from delaywell.theory.transient.memory import ExponentialMemory, HistoryMemory, Memory, white_memory
from delaywell.theory.transient.setup import Setup, coefficients, strongest_coupling
from delaywell.theory.validity import check_start

POINT = 1e-3  # a start at a point is a Gaussian this much narrower than the first density asked for


def _memory(problem: Problem, autocorrelation: str | None) -> tuple[Memory, float, float]:
    """The memory, and an intensity and a correlation time by which to choose the first step."""
    noise = problem.noise
    if autocorrelation is None:
        memory = ExponentialMemory(noise.s_cor) if noise.s_cor else white_memory
        return memory, noise.sigma, noise.s_cor
    if problem.cancels:
        raise InputError("'cancel' is solved for exponential memory only. Give a number.")
    if problem.calculus == "ito" or problem.model.jumps or any(problem.model.reflecting):
        raise InputError(
            "Itô's calculus, walls and jumps need white noise. Leave autocorrelation out."
        )
    history = HistoryMemory(autocorrelation, noise.s_cor)
    # White noise of about the same power.
    duration = min(history.half_life, problem.model.landscape.lyapunov_time)
    return history, noise.sigma * math.sqrt(3 * history.correlation(0.0)[0] * duration), 0.0


def _first_spread(
    problem: Problem, mean: float, times: Array, intensity: float, s_cor: float
) -> float:
    """About how far the noise has spread a point by the first time after 0."""
    if not times[-1]:
        return 0.0
    first, start = times[times > 0][0], np.array([mean])
    time = 1 / np.fmax(1 / first, abs(coefficients(problem, start)[2][0]))
    reach = intensity * abs(strongest_coupling(problem, start, first)[0])
    rooms = np.abs(np.subtract(problem.model.support, mean))
    return float(rooms[rooms > 0].min(initial=reach * time / math.sqrt(time + 2 * s_cor)))


def pose(
    problem: Problem,
    times: Array,
    mean: float,
    std: float,
    method: str,
    autocorrelation: str | None,
) -> Setup:
    model, factor = problem.model, time_factor(problem.control)
    memory, intensity, s_cor = _memory(problem, autocorrelation)
    problem = with_cancelling_shift(problem)
    check_start(model, mean, std)
    spread = _first_spread(problem, mean, times, intensity, s_cor)
    if not (std or spread):
        raise InputError("A start with std 0 has no density until noise has spread it. Widen it.")
    detail = std if std and not times[0] else math.hypot(std, spread)
    std = std or max(POINT * spread, 1e-9 * abs(mean))
    if not std > 1e-10 * abs(mean):
        raise InputError(f"std is {std:g}, which rounding loses beside the mean. Widen the start.")

    # The grid may touch a reflecting wall, but no other end.
    margins = np.where(reflecting_walls(model), 0, 1e-3 * std)
    lower, upper = model.landscape.lower.position, model.landscape.upper.position
    start = max(mean - 6 * std, lower + margins[0]), min(mean + 6 * std, upper - margins[1])
    inside = np.linspace(*start, 13)[[1, 6, 11]]
    coupling = strongest_coupling(problem, inside, times[-1])
    zeta = np.nan_to_num(coefficients(problem, inside)[2])
    spreading_time = (factor * std / (intensity * coupling[1])) ** 2
    spreading_time = max(spreading_time, math.sqrt(spreading_time * s_cor))
    onset = 1 / max(np.abs(zeta).max() / factor, 1 / spreading_time)
    around = mean + model.landscape.length * np.array([-0.5, 0.5])
    setup = Setup(
        problem=problem,
        factor=factor,
        order=2 if method == "m2" else 0,
        memory=memory,
        coloured=memory is not white_memory,
        mean=mean,
        std=std,
        detail=detail,
        times=times,
        onset=onset,
        pace=pace(model, np.append(inside, np.clip(around, lower, upper)), onset, times[-1]),
        core=start,
        span=start,
    )
    return fitted(setup)
