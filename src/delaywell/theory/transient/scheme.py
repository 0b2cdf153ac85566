"""The scheme for the time-dependent nonlinear Fokker-Planck equation (eq. 24), in physical time.

With control it is the equation of eq. 21: drift and noise are divided by 1 - aτ, and the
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

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgtsv
from scipy.special import exprel, ndtr

from delaywell.errors import SolverError
from delaywell.model.formulas import Array
from delaywell.model.problem import Problem
from delaywell.theory.grid import grid_map
from delaywell.theory.transient.memory import Memory

FIRST_CELLS, FIRST_LOG_STEP = 200, 0.1


class Setup(NamedTuple):
    problem: Problem  # with a numeric shift
    factor: float  # 1 - aτ
    order: int
    memory: Memory
    mean: float
    std: float
    times: Array  # rising and distinct
    onset: float  # steps are even before this time, and grow in proportion after it
    core: tuple[float, float]  # where the cells are finest
    span: tuple[float, float]
    drains: tuple[bool, bool] = (False, False)  # whether the drift carries mass out at each end


class Step(NamedTuple):
    faces: Array
    mass: Array  # in each cell
    moment: float
    asked: int  # how many of the setup's times it ends at


def _transfer(rightwards: Array, leftwards: Array, step: float, mass: Array) -> Array:
    """An implicit step, in which each cell gives to its neighbours at these rates."""
    diagonal = 1 + step * (rightwards + leftwards)
    moved = np.asarray(dgtsv(-step * rightwards[:-1], diagonal, -step * leftwards[1:], mass)[3])
    # A very long step is ill-conditioned, but only in the total, which is known.
    drained = step * (leftwards[0] * moved[0] + rightwards[-1] * moved[-1])
    moved *= (mass.sum() + 1e-300) / (moved.sum() + drained + 1e-300)
    if not moved.min() > -1e-9:
        raise SolverError(
            "The time is too long beside the model's rates for double precision. "
            "Ask for earlier times, or use solve for the stationary density.",
            "unresolved",
        )
    return np.asarray(np.maximum(moved, 0))


def _clock(setup: Setup, level: int) -> tuple[Array, Array]:
    """The time at which each step ends, from 0 on, and which of them were asked for."""
    marks = np.log1p(np.append(0.0, setup.times) / setup.onset)
    if not marks[-1] < 100:
        raise SolverError(
            "The start is too narrow, or the time too long, to follow in steps. Widen the start, "
            "or use solve for the stationary density.",
            "unresolved",
        )
    counts = np.ceil(np.diff(marks) / FIRST_LOG_STEP).astype(int) * 2**level
    stops = np.append(0, np.cumsum(counts))
    numbers = np.arange(stops[-1] + 1)
    return setup.onset * np.expm1(np.interp(numbers, stops, marks)), stops[1:]


def steps(setup: Setup, level: int) -> Iterator[Step]:
    """The start, and the state after each step. A level halves cells and steps."""
    grid = grid_map(setup.problem.model, setup.core, setup.span)
    points = grid(np.linspace(0, 1, 2 * FIRST_CELLS * 2**level + 1))
    faces, widths, gaps = points[::2], np.diff(points[::2]), np.diff(points[1::2])
    drift, coupling, zeta = setup.problem.controlled_terms(points)
    drift, zeta = drift / setup.factor, zeta / setup.factor
    cell, face = slice(1, None, 2), slice(2, -1, 2)
    conductance = (setup.problem.noise.sigma / setup.factor) ** 2 * coupling[face] / gaps
    outflow = np.abs(drift[[0, -1]]) / widths[[0, -1]] * setup.drains

    def rates(moment: float, memory: Array) -> tuple[Array, Array]:
        excess = (zeta - moment) * (setup.order == 2)
        spread = memory[0] + excess * (memory[1] + excess * memory[2] / 2)
        if not 0 <= spread.min() <= spread.max() < np.inf:
            raise SolverError(
                "The closure's diffusion coefficient turned negative or infinite, so the equation "
                "is ill-posed for this noise. Shorten its memory, or use method 'm0'.",
                "negative_diffusion",
            )
        spread = coupling * (spread + 1e-100)  # no memory yet at t = 0: the flux is plain upwind
        peclet = drift[face] / (conductance * spread[face])
        content = spread[cell] / widths
        rightwards = conductance / exprel(-peclet) * content[:-1]
        leftwards = conductance / exprel(peclet) * content[1:]
        return np.append(rightwards, outflow[1]), np.append(outflow[0], leftwards)

    def moment_of(mass: Array) -> float:
        return float((mass * zeta[cell]).sum() / (mass.sum() + 1e-300))

    # From the nearer tail, since a difference of numbers near 1 would be zero.
    z = (faces - setup.mean) / setup.std
    mass = np.where(z[1:] < 0, np.diff(ndtr(z)), -np.diff(ndtr(-z)))
    mass /= mass.sum()
    times, stops = _clock(setup, level)
    moments = np.full(len(times), moment_of(mass))
    memory = setup.memory(times[:1], moments[:1], np.zeros(3))
    yield Step(faces, mass, moments[0], int((stops == 0).sum()))
    for k, step in enumerate(np.diff(times), start=1):
        right, left = rates(moments[k - 1], memory)
        predicted = _transfer(right, left, step, mass)
        moments[k] = moment_of(predicted)
        next_memory = setup.memory(times[: k + 1], moments[: k + 1], memory)
        next_right, next_left = rates(moments[k], next_memory)
        weight = mass / np.maximum(predicted, 1e-300)
        mass = _transfer(right * weight + next_right, left * weight + next_left, step / 2, mass)
        moments[k] = moment_of(mass)
        memory = setup.memory(times[: k + 1], moments[: k + 1], memory)
        yield Step(faces, mass, moments[k], int((stops == k).sum()))


def march(setup: Setup, level: int) -> tuple[Array, Array, Array]:
    """Cell faces, and the cells' masses and R at each of the setup's times."""
    kept = [step for step in steps(setup, level) for _ in range(step.asked)]
    moments = np.array([step.moment for step in kept]) * setup.factor
    return kept[0].faces, np.array([step.mass for step in kept]), moments
