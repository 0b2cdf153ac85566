"""Check a transient's start, and choose its coarsest grid in time and in space.

There may be no stationary density to say where the mass goes, so a coarse run finds out. The grid
starts around the initial Gaussian. Its ends reflect, so mass that would pass one shows in the end
cell. That end then moves out, and the run starts again. An end that cannot or need not move any
further is final, and lets mass out if the state is lost there.
"""

import math

import numpy as np

from delaywell.arrays import Array
from delaywell.errors import InputError, SolverError
from delaywell.model.forcing import time_factor
from delaywell.model.problem import Problem
from delaywell.theory.closure.stationary import with_cancelling_shift
from delaywell.theory.transient.equation import (
    ExponentialMemory,
    HistoryMemory,
    Memory,
    TransientProblem,
    coefficients,
    strongest_coupling,
    white_memory,
)
from delaywell.theory.transient.scheme import step_counts, steps
from delaywell.theory.validity import check_start

# These choose the grid's ends and the width of a point. Halving or doubling any moves three
# transients by under a tenth of their estimated errors (benchmarks/constants_theory.py).
NEGLECTED_TAIL = 1e-7  # in an end cell: a thousandth of the tolerance in L1
CORE_TAIL = 1e-4  # cells are even, in units of the noise, over all but this much of the mass
MAX_ATTEMPTS = 200
# A path has run away for good where the outward drift times the distance from the start is so many
# times (σ g)², so that it returns with a chance of about exp(-40). It must also cover that distance
# in this fraction of the whole time, or be so many of the model's lengths away.
RUNAWAY_PECLET, RUNAWAY_SPEED, RUNAWAY_DISTANCE = 20, 30, 100
NEAREST_END = 1e-30  # of the start's distance from an end of the support


def _follow(
    transient: TransientProblem, watched: list[bool]
) -> tuple[tuple[float, float], int | None, float]:
    """One coarse run: the interval that the bulk visits, and the first `watched` end of the grid
    that it reaches, if any, with the time.
    """
    lower = upper = transient.mean
    fastest = 1 / transient.problem.model.landscape.lyapunov_time + abs(
        transient.problem.control.gain
    )
    for step in steps(transient, 0):
        below = np.cumsum(step.mass)
        if below[-1] > 10 * CORE_TAIL:
            first, last = np.searchsorted(below, [CORE_TAIL, below[-1] - CORE_TAIL])
            lower, upper = min(lower, step.faces[first]), max(upper, step.faces[last + 1])
        if not transient.problem.model.has_well:
            fastest = max(fastest, abs(step.moment))
        # A small flux over an end adds up, so a longer transient needs a smaller tail.
        tail = max(NEGLECTED_TAIL / max(1, transient.times[-1] * fastest), 1e-16)
        at_ends = step.mass[[0, -1]] * watched
        if at_ends.max() > tail:
            return (lower, upper), int(at_ends.argmax()), step.time
    return (lower, upper), None, math.inf


def _runs_away(transient: TransientProblem, edge: float, time: float) -> bool:
    """Whether the state runs away from here on, too fast or too far to be worth following."""
    problem, way = transient.problem, edge - transient.mean
    drift, coupling, _ = coefficients(problem, transient.mean + way * 1.2 ** np.arange(150), time)
    outwards = drift * way
    beats_noise = outwards[0] > RUNAWAY_PECLET * (problem.noise.sigma * coupling[0]) ** 2
    fast = way / drift[0] < transient.times[-1] / RUNAWAY_SPEED
    if problem.model.has_well:
        leaves = fast or abs(way) > RUNAWAY_DISTANCE * max(
            problem.model.landscape.length, transient.std
        )
    else:  # a steady flow is then the answer itself, not a leak from it
        leaves = fast and (outwards > 100 * outwards[0]).any()
    return bool(beats_noise and not (outwards < 0).any() and leaves)


def _next_grid_end(transient: TransientProblem, side: int, time: float) -> float:
    """The next place for this end of the grid. It stays if it is final."""
    model, edge = transient.problem.model, transient.span[side]
    end = (model.landscape.lower, model.landscape.upper)[side].position
    stride = abs(edge - transient.mean)
    if model.noisy_walls[side] and abs(end - edge) <= 1.1 * stride:
        return end
    if math.isinf(end):
        final = all(_runs_away(transient, edge, later) for later in transient.sample_times(time))
    else:
        final = abs(end - edge) < max(NEAREST_END * abs(end - transient.mean), 1e-9 * abs(end))
    return edge if final else edge + math.copysign(min(stride, 0.99 * abs(end - edge)), end - edge)


def _losses(transient: TransientProblem, side: int, time: float) -> tuple[bool, bool]:
    """The condition at a final end of the grid: whether the drift carries mass out through it, and
    whether it absorbs the paths that diffuse onto it.
    """
    problem, edge = transient.problem, np.array(transient.span[side])
    if problem.model.noisy_walls[side]:
        return False, False
    drifts = np.array(
        [coefficients(problem, edge, later)[0] for later in transient.sample_times(time)]
    )
    end = problem.boundaries[side]
    held = problem.calculus == "ito" and math.isfinite(end.position) and not end.crossed
    held = held and end.keeps and end.reachable
    if held and problem.model.timed:  # a later drift may move the state off the end again
        inner = [
            coefficients(problem, np.array(transient.mean), t)[0] for t in transient.sample_times()
        ]
        held = bool(np.abs(drifts).max() <= 1e-6 * np.abs(inner).max())
    return bool((drifts * (edge - transient.mean) > 0).any()), held


def _with_fitted_grid(transient: TransientProblem) -> TransientProblem:
    """With a grid that holds the transient until its last time."""
    start, watched = transient.core, [True, True]
    for _ in range(MAX_ATTEMPTS):
        bulk, side, time = _follow(transient, watched)
        transient = transient._replace(core=(min(start[0], bulk[0]), max(start[1], bulk[1])))
        if side is None:
            return transient
        span, drains, absorbs = (
            list(transient.span),
            list(transient.drains),
            list(transient.absorbs),
        )
        span[side] = _next_grid_end(transient, side, time)
        if span[side] == transient.span[side]:
            watched[side] = False
            drains[side], absorbs[side] = _losses(transient, side, time)
        transient = transient._replace(
            span=(span[0], span[1]), drains=(drains[0], drains[1]), absorbs=(absorbs[0], absorbs[1])
        )
    raise SolverError(
        "The density spreads too far for any grid. Ask for earlier times, or use snapshots.",
        "unresolved",
    )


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


def set_up(
    problem: Problem,
    times: Array,
    mean: float,
    std: float,
    method: str,
    autocorrelation: str | None,
) -> TransientProblem:
    """The transient from a Gaussian with this mean and standard deviation, ready for the scheme."""
    model, factor = problem.model, time_factor(problem.control)
    memory, intensity, s_cor = _memory(problem, autocorrelation)
    problem = with_cancelling_shift(problem)
    check_start(model, mean, std)
    model.check_times(0.0, times[-1])
    spread = _first_spread(problem, mean, times, intensity, s_cor)
    if not (std or spread):
        raise InputError("A start with std 0 has no density until noise has spread it. Widen it.")
    first_width = std if std and not times[0] else math.hypot(std, spread)
    std = std or max(POINT * spread, 1e-9 * abs(mean))
    if not std > 1e-10 * abs(mean):
        raise InputError(f"std is {std:g}, which rounding loses beside the mean. Widen the start.")

    # The grid may touch a reflecting wall, but no other end.
    margins = np.where(model.noisy_walls, 0, 1e-3 * std)
    lower, upper = model.landscape.lower.position, model.landscape.upper.position
    start = max(mean - 6 * std, lower + margins[0]), min(mean + 6 * std, upper - margins[1])
    inside = np.linspace(*start, 13)[[1, 6, 11]]
    coupling = strongest_coupling(problem, inside, times[-1])
    zeta = np.nan_to_num(coefficients(problem, inside)[2])
    spreading_time = (factor * std / (intensity * coupling[1])) ** 2
    spreading_time = max(spreading_time, math.sqrt(spreading_time * s_cor))
    initial_time_scale = 1 / max(np.abs(zeta).max() / factor, 1 / spreading_time)
    around = mean + model.landscape.length * np.array([-0.5, 0.5])
    transient = TransientProblem(
        problem=problem,
        factor=factor,
        order=2 if method == "m2" else 0,
        memory=memory,
        coloured=memory is not white_memory,
        mean=mean,
        std=std,
        first_width=first_width,
        times=times,
        initial_time_scale=initial_time_scale,
        step_counts=step_counts(
            model, np.append(inside, np.clip(around, lower, upper)), initial_time_scale, times[-1]
        ),
        core=start,
        span=start,
    )
    return _with_fitted_grid(transient)
