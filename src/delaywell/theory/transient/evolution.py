"""The time-dependent nonlinear Fokker-Planck equation (eq. 26), in physical time.

With control it is the equation of eq. 23: drift and noise are divided by 1 - aτ, and the
noise keeps its own autocorrelation. The flux is F p - σ² g (g A p)', discretised by exponential
fitting (Scharfetter-Gummel), and time advances by a modified Patankar-Heun step. The scheme
conserves mass, keeps the density positive for any step, and is of second order.

In space, with u = g A p, the flux through a face is exact if F / (σ² g² A) is constant between the
two centres. It is then `rightwards` times the left cell's mass, less `leftwards` times the right's:

    flux = c [u_left / exprel(-P) - u_right / exprel(P)],    c = σ² g / gap,    P = F / (c g A).

In time, a step is two implicit transfers. The first, with the rates at the start, predicts the
masses. The second uses the mean of the rates at both ends, as Heun's method does. Patankar's trick
is to weigh the old rates by mass / predicted: every loss is then in proportion to the new mass, so
no cell can give more than it has.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgtsv
from scipy.special import exprel, ndtr

from delaywell.errors import InputError, SolverError
from delaywell.model import checks
from delaywell.model.forcing import Noise, time_factor
from delaywell.model.formulas import Array
from delaywell.model.problem import Problem
from delaywell.model.validity import check_start, theory_warning
from delaywell.results.curves import quantiles
from delaywell.results.transient import Evolution
from delaywell.theory.closure.stationary import stationary_density, with_cancelling_shift
from delaywell.theory.grid import grid_map
from delaywell.theory.transient.memory import ExponentialMemory, HistoryMemory, Memory, white_memory

TOLERANCE = 1e-4  # in L1, at every requested time
FIRST_CELLS, FIRST_LOG_STEP, LEVELS = 200, 0.1, 7
NEGLECTED_TAIL = 1e-7


class Setup(NamedTuple):
    problem: Problem  # with a numeric shift
    factor: float  # 1 - aτ
    order: int
    memory: Memory
    grid: Callable[[Array], Array]
    mean: float
    std: float
    times: Array  # rising and distinct
    onset: float  # steps are even before this time, and grow in proportion after it


def _transfer(rightwards: Array, leftwards: Array, step: float, mass: Array) -> Array:
    """An implicit step of transfer between neighbouring cells, at these rates."""
    diagonal = 1 + step * (np.append(rightwards, 0.0) + np.append(0.0, leftwards))
    return np.asarray(dgtsv(-step * rightwards, diagonal, -step * leftwards, mass)[3])


def march(setup: Setup, level: int) -> tuple[Array, Array, Array]:
    """Cell faces, and the cells' masses and R at each time. A level halves cells and steps."""
    points = setup.grid(np.linspace(0, 1, 2 * FIRST_CELLS * 2**level + 1))
    faces, widths, gaps = points[::2], np.diff(points[::2]), np.diff(points[1::2])
    drift, coupling, zeta = setup.problem.controlled_terms(points)
    drift, zeta, sigma = (
        drift / setup.factor,
        zeta / setup.factor,
        setup.problem.noise.sigma / setup.factor,
    )
    cell, face = slice(1, None, 2), slice(2, -1, 2)

    def rates(moment: float, memory: Array) -> tuple[Array, Array]:
        excess = (zeta - moment) * (setup.order == 2)
        spread = coupling * (memory[0] + excess * (memory[1] + excess * memory[2] / 2))
        if not (spread >= 0).all():
            raise SolverError(
                "The closure's diffusion coefficient turned negative or infinite, so the equation "
                "is ill-posed for this noise. Shorten its memory, or use method 'm0'.",
                "negative_diffusion",
            )
        spread = spread + 1e-100  # no memory yet at t = 0, where the flux is plain upwind
        conductance = sigma**2 * coupling[face] / gaps
        peclet = drift[face] / (conductance * spread[face])
        content = spread[cell] / widths
        with np.errstate(over="ignore"):
            return conductance / exprel(-peclet) * content[:-1], conductance / exprel(
                peclet
            ) * content[1:]

    marks = np.log1p(np.append(0.0, setup.times) / setup.onset)
    counts = np.ceil(np.diff(marks) / FIRST_LOG_STEP).astype(int) * 2**level
    stops = np.append(0, np.cumsum(counts))
    times = setup.onset * np.expm1(np.interp(np.arange(stops[-1] + 1), stops, marks))

    # From the nearer tail, since a difference of numbers near 1 would be zero.
    z = (faces - setup.mean) / setup.std
    mass = np.where(z[1:] < 0, np.diff(ndtr(z)), -np.diff(ndtr(-z)))
    mass /= mass.sum()
    moments = np.full(len(times), (mass * zeta[cell]).sum())
    memory = setup.memory(times[:1], moments[:1], np.zeros(3))
    kept = {0: mass}
    for k, step in enumerate(np.diff(times), start=1):
        right, left = rates(moments[k - 1], memory)
        predicted = _transfer(right, left, step, mass)
        moments[k] = (predicted * zeta[cell]).sum()
        next_right, next_left = rates(
            moments[k], setup.memory(times[: k + 1], moments[: k + 1], memory)
        )
        weight = mass / np.maximum(predicted, 1e-300)
        mass = _transfer(
            right * weight[:-1] + next_right, left * weight[1:] + next_left, step / 2, mass
        )
        moments[k] = (mass * zeta[cell]).sum()
        memory = setup.memory(times[: k + 1], moments[: k + 1], memory)
        if k in stops:
            kept[k] = mass
    return faces, np.array([kept[k] for k in stops[1:]]), moments[stops[1:]] * setup.factor


def pose(
    problem: Problem,
    times: Array,
    mean: float,
    std: float,
    method: str,
    autocorrelation: str | None,
) -> Setup:
    model, noise, control = problem.model, problem.noise, problem.control
    factor, landscape = time_factor(control), model.landscape
    memory: Memory = ExponentialMemory(noise.s_cor) if noise.s_cor else white_memory
    strength = noise.sigma
    if autocorrelation is not None:
        if control.shift == "cancel":
            raise InputError("'cancel' is solved for exponential memory only. Give a number.")
        memory = history = HistoryMemory(autocorrelation, noise.s_cor)
        # White noise of about the same power, to find the region that matters.
        weight = 3 * history.correlation(0.0)[0] * min(history.half_life, landscape.lyapunov_time)
        strength, noise = noise.sigma * math.sqrt(weight), Noise(noise.sigma, 0.0)
    problem = with_cancelling_shift(problem)
    check_start(model, mean, std)
    try:
        white = stationary_density(replace(problem, forcing=Noise(strength, 0.0)))
        closed = stationary_density(replace(problem, forcing=Noise(strength, noise.s_cor)), method)
    except SolverError as error:
        reason = "A transient's grid is sized from the stationary density; snapshots need none."
        raise SolverError(f"{error} {reason}", error.cause) from None

    lower, upper = landscape.lower.position, landscape.upper.position
    start = max(mean - 6 * std, lower + 1e-3 * std), min(mean + 6 * std, upper - 1e-3 * std)
    core = min(start[0], (ends := quantiles(white.x, white.pdf, 1e-5))[0]), max(start[1], ends[1])
    tails = [x for p in (white, closed) for x in quantiles(p.x, p.pdf, NEGLECTED_TAIL)]
    # A start in another basin first slides into that basin's well.
    room = 6 * math.sqrt(white.variance)
    for end in start:
        barriers = np.array([-math.inf, *landscape.barriers, math.inf])
        index = np.searchsorted(barriers, end)
        for well in landscape.wells:
            if barriers[index - 1] < well < barriers[index]:
                tails += [
                    max(well - room, (well + lower) / 2),
                    min(well + room, (well + upper) / 2),
                ]
    span = min(*core, *tails), max(*core, *tails)

    _, coupling, zeta = problem.controlled_terms(np.array([*start, mean]))
    spreading_time = (factor * std / (strength * coupling[2])) ** 2
    onset = min(
        factor / (np.abs(zeta).max() or 1.0),
        max(spreading_time, math.sqrt(spreading_time * noise.s_cor)),
    )
    return Setup(
        problem=problem,
        factor=factor,
        order=2 if method == "m2" else 0,
        memory=memory,
        grid=grid_map(model, core, span),
        mean=mean,
        std=std,
        times=times,
        onset=onset,
    )


def evolve(
    problem: Problem,
    times: Sequence[float],
    mean: float,
    std: float,
    method: str = "m2",
    autocorrelation: str | None = None,
) -> Evolution:
    """Cells and steps are halved until the estimated error is below the tolerance."""
    asked = checks.times(times)
    distinct, rows = np.unique(asked, return_inverse=True)
    start = checks.finite("mean", mean), checks.positive("std", std)
    method = checks.choice("method", method, ("m2", "m0"))
    setup = pose(problem, distinct, *start, method, autocorrelation)
    _, coarse, _ = march(setup, 0)
    for level in range(1, LEVELS):
        faces, masses, moments = march(setup, level)
        error = float(np.abs(masses[:, ::2] + masses[:, 1::2] - coarse).sum(axis=1).max()) / 3
        if error < TOLERANCE:
            break
        coarse = masses
    else:
        raise SolverError(
            f"The evolution's error is still {error:.1e} in L1 on {len(faces) - 1} cells. "
            "Widen the start, or raise sigma.",
            "unresolved",
        )
    if masses[:, [0, -1]].max() > TOLERANCE:
        raise SolverError(
            "The density reached the end of the grid. Start nearer to the wells.", "unresolved"
        )
    pdf = masses[rows] / np.diff(faces)
    return Evolution(
        problem=problem,
        warning=theory_warning(problem),
        method=method,
        x=(faces[1:] + faces[:-1]) / 2,
        times=np.array(asked),
        pdf=pdf,
        moments=moments[rows],
        shift=setup.problem.shift,
        error=error,
    )
