"""A finite-volume scheme for the transient's equation. It conserves mass, keeps the density
positive for any step, and is of second order.

Space. The flux is F p - σ² g (g A p)', or F p - σ² (g² A p)' in Itô's reading. With u = g A p, or
g² A p, it is discretised by exponential fitting (Scharfetter and Gummel, 1969), which is exact if F
/ (σ² g² A) is constant between two centres. The flux through the face between them is then

    c [B(-P) u_left - B(P) u_right],    P = F gap / (σ² g² A),    B(P) = P / (exp(P) - 1),

where c = σ² g / gap, or σ² / gap. That is `rightwards` times the left cell's mass, less `leftwards`
times the right one's. Where the coupling depends on time, ζ gains the term -(∂g/∂t) / g. It follows
from the response of the state to earlier noise, which is what the closure expands.

Time. A step is the modified Patankar-Heun method (Burchard, Deleersnijder and Meister, 2003), and
consists of two implicit transfers. The first predicts the masses, with the closure of the step's
start. The second uses the mean of the rates at both ends, with the old rates weighted by mass /
predicted. Every loss is then in proportion to the new mass, so no cell can give more than it has.

A density relaxes ever more slowly, so steps grow in proportion to the time. Formulas that depend on
time add steps of their own: some spread evenly, and more wherever the formulas change fast.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgtsv
from scipy.special import ndtr

from delaywell.arrays import Array
from delaywell.errors import SolverError
from delaywell.model.scalar import Model
from delaywell.model.switching import switching_times
from delaywell.progress import Advance
from delaywell.theory.grid import grid_map, with_faces_at
from delaywell.theory.transient.equation import TransientProblem, coefficients, strongest_coupling

# The coarsest grid, which `evolution` refines until the error is met. Halving or doubling any of
# these moves three transients by at most a quarter of their estimated errors
# (benchmarks/constants_theory.py).
LOG_STEP = 0.1  # a step over the time so far
EVEN_STEPS, STEPS_PER_VARIATION = 30, 10
FIRST_CELLS = 200
START_SHARE = 0.03  # how strongly cells crowd around the start
SAMPLES = 2**14  # a smooth pulse that is shorter than the last time over this can go unseen
MAX_STEPS = 20_000  # on the coarsest level
# The ratio of neighbouring steps that makes a corner. Two halvings of the steps absorb a lesser
# one.
CORNER = 4


def _variation(model: Model, x: Array, times: Array) -> Array:
    """The total variation of the drift or the coupling up to each time, over its range."""
    at_x, at_time = (grid.ravel() for grid in np.meshgrid(x, times, indexing="ij"))
    partials = model.partials(at_x[None], time=at_time)
    values = np.reshape([partials.drift[0], partials.coupling[0, 0]], (-1, len(times)))
    changes = np.nan_to_num(np.abs(np.diff(values)) / np.ptp(values, axis=1, keepdims=True))
    return np.append(0.0, np.cumsum(changes.max(axis=0)))


def _around_switches(model: Model, x: Array, last: float) -> Array:
    """Times on both sides of each jump, and between each two switches, however close they are."""
    switches = np.unique(np.concatenate([switching_times(model, [it], last) for it in x[[0, -1]]]))
    gaps = np.diff(switches, prepend=0.0, append=last)
    beside = 1e-6 * np.minimum(gaps[:-1], gaps[1:])
    return np.concatenate([switches - beside, switches + beside, switches + gaps[1:] / 2])


def step_counts(model: Model, x: Array, initial_time_scale: float, last: float) -> Array:
    """Two rows: many times up to `last`, and how many of the coarsest steps lead up to each.

    The formulas' changes are sampled at the points x.
    """
    if not (decades := np.log1p(last / initial_time_scale)) < 100:
        raise SolverError(
            "The start is too narrow, or the time too long, to follow in steps. Widen the start, "
            "or use solve for the stationary density.",
            "unresolved",
        )
    times = np.append(initial_time_scale * np.expm1(np.linspace(0, decades, SAMPLES)[:-1]), last)
    if not (model.timed and last):
        return np.array([times, np.log1p(times / initial_time_scale) / LOG_STEP])
    times = np.union1d(times, np.linspace(0, last, SAMPLES))
    times = np.union1d(times, _around_switches(model, x, last))
    counts = np.log1p(times / initial_time_scale) / LOG_STEP + EVEN_STEPS * times / last
    counts += STEPS_PER_VARIATION * _variation(model, x, times)
    if not counts[-1] < MAX_STEPS:
        raise SolverError(
            f"The formulas swing back and forth too often before t = {last:g} to follow them. "
            "Ask for earlier times, or use snapshots.",
            "unresolved",
        )
    return np.array([times, counts])


def _corners(times: Array, counts: Array) -> Array:
    """The counts at which steps abruptly change their length, as at the foot of a narrow pulse.

    A step must end there. A long one that ended on the pulse would spread it over its whole length.
    """
    inner = counts[1:-1]
    beside = np.clip(inner + np.array([[-1], [1]]), 0, counts[-1])
    before, after = (np.interp(beside, counts, times) - times[1:-1]) / (beside - inner)
    sharpness = np.fmax(before / after, after / before)
    sharp = np.flatnonzero(sharpness > CORNER)
    sharp = sharp[np.argsort(-sharpness[sharp], kind="stable")]
    # The sharpest within each step stands for the rest.
    return np.asarray(inner[sharp[np.unique(np.floor(inner[sharp]), return_index=True)[1]]])


def step_times(transient: TransientProblem, level: int) -> tuple[Array, Array]:
    """The time at which each step ends, from 0 on, and which of them were asked for."""
    times, counts = transient.step_counts
    asked = np.interp(transient.times, times, counts)
    marks = np.unique([0.0, *asked, *_corners(times, counts)])
    stops = np.append(0, np.cumsum(np.ceil(np.diff(marks)).astype(int) * 2**level))
    return np.interp(np.interp(np.arange(stops[-1] + 1), stops, marks), counts, times), stops[
        np.searchsorted(marks, asked)
    ]


# Points alternate between faces and centres, and begin and end with a face.
CENTRE, INNER_FACE = slice(1, None, 2), slice(2, -1, 2)


class CellTerms(NamedTuple):
    """The coefficients at every point, at one time. Drift and ζ are divided by 1 - aτ."""

    drift: Array
    coupling: Array  # its size
    zeta: Array


class Cells:
    """One grid. A level halves every cell."""

    def __init__(self, transient: TransientProblem, level: int) -> None:
        problem = transient.problem

        last, (lower, upper) = transient.times[-1], transient.core
        at_start = abs(strongest_coupling(problem, np.array([transient.mean]), last))

        def cell_size(x: Array) -> Array:
            """The coupling's, but smaller around the start, where early densities are narrow."""
            nearness = (
                START_SHARE * (upper - lower) / np.hypot(transient.first_width, x - transient.mean)
            )
            return 1 / (1 / np.abs(strongest_coupling(problem, x, last)) + nearness / at_start)

        grid = grid_map(cell_size, transient.core, transient.span)
        # A start that is narrower than a cell keeps its mean if it straddles a face.
        grid = with_faces_at(grid, [transient.mean, *problem.model.kinks], FIRST_CELLS)
        self.transient, self.points = (
            transient,
            grid(np.linspace(0, 1, 2 * FIRST_CELLS * 2**level + 1)),
        )
        self.faces = self.points[::2]
        self.widths, self.gaps = np.diff(self.faces), np.diff(self.points[CENTRE])
        self.strongest = strongest_coupling(problem, self.points, last)

    def start(self) -> Array:
        """The Gaussian's mass in each cell. A reflecting wall folds it back."""
        mean, std, model = self.transient.mean, self.transient.std, self.transient.problem.model
        walls = np.compress(model.noisy_walls, model.support)
        z = (self.faces - np.append(mean, 2 * walls - mean)[:, None]) / std
        # From the nearer tail, since a difference of numbers near 1 would be zero.
        mass = np.where(z[:, 1:] < 0, np.diff(ndtr(z)), -np.diff(ndtr(-z))).sum(axis=0)
        return np.asarray(mass / mass.sum())

    def _sampled(self, time: float) -> Array:
        problem = self.transient.problem
        if not problem.model.kinked:
            return np.array(coefficients(problem, self.points, time))
        # On a kink, the mean of its two sides keeps the second order.
        nudge = np.pad(1e-4 * np.diff(self.points)[1:], 1)
        sides = coefficients(problem, self.points + np.outer([-1, 1], nudge), time)
        return np.asarray(np.mean(sides, axis=1))

    def _coupling_size(self, coupling: Array, time: float) -> Array:
        ratio = (coupling / self.strongest)[1:-1]
        # White noise does not notice the sign of its coupling, but noise with a memory does.
        if not (
            ratio.min() > 0 or (not self.transient.coloured and ratio.min() * ratio.max() >= 0)
        ):
            raise SolverError(
                f"By t = {time:g} the coupling has vanished or become undefined where the state "
                "can go. The Fokker-Planck equation needs noise there: use snapshots.",
                "coupling_vanishes",
            )
        return np.asarray(np.maximum(np.abs(coupling), 1e-30 * np.abs(self.strongest)))

    def terms(self, time: float) -> CellTerms:
        transient = self.transient
        drift, coupling, zeta = self._sampled(time)
        size, zeta = self._coupling_size(coupling, time), zeta / transient.factor
        if transient.problem.model.timed and transient.coloured:
            instant = 1e-7 * max(
                time, min(transient.initial_time_scale, transient.times[-1] or np.inf)
            )
            zeta -= np.log(self._sampled(time + instant)[1] / coupling) / instant
        if not np.isfinite(drift[1:-1]).all():
            raise SolverError(
                f"At t = {time:g} the drift is undefined or infinite where the state can go. "
                "Check the formula, or narrow the domain.",
                "unresolved",
            )
        return CellTerms(drift / transient.factor, size, zeta)

    def _diffusion(self, terms: CellTerms, moment: float, memory: Array) -> Array:
        """A at every point (eq. 25), from R and the memory integrals."""
        if not (self.transient.coloured and self.transient.order):
            diffusion = np.full(len(self.points), memory[0])
        else:
            excess = terms.zeta - moment
            diffusion = memory[0] + excess * (memory[1] + excess * memory[2] / 2)
        if not 0 <= diffusion[1:-1].min() <= diffusion[1:-1].max() < np.inf:
            raise SolverError(
                "The closure's diffusion coefficient turned negative or infinite, so the equation "
                "is ill-posed for this noise. Shorten its memory, or use method 'm0'.",
                "negative_diffusion",
            )
        return np.asarray(diffusion + 1e-100)  # at t = 0 there is no memory, and flux is upwind

    def rates(self, terms: CellTerms, moment: float, memory: Array) -> tuple[Array, Array]:
        """The share of its mass that each cell gives, in unit time, to the right and the left."""
        transient, g = self.transient, terms.coupling
        inside, outside = (
            (g * g, np.ones(len(g))) if transient.problem.calculus == "ito" else (g, g)
        )
        spread = inside * self._diffusion(terms, moment, memory)
        intensity = (transient.problem.noise.sigma / transient.factor) ** 2
        conductance = intensity * outside[INNER_FACE] / self.gaps
        peclet = terms.drift[INNER_FACE] / (conductance * spread[INNER_FACE])
        content = spread[CENTRE] / self.widths  # u for a unit of mass
        size = np.abs(peclet) + 1e-300
        # B(|P|), against the drift. Along it, B(-|P|) is larger by |P|.
        against = size * np.exp(-size) / -np.expm1(-size)
        rightwards = conductance * (against + np.maximum(peclet, 0)) * content[:-1]
        leftwards = conductance * (against + np.maximum(-peclet, 0)) * content[1:]

        outwards = np.fmax(terms.drift[[0, -1]] * [-1, 1], 0) / self.widths[[0, -1]]
        # At an absorbing end, u is zero.
        absorbed = intensity * content[[0, -1]] / np.abs(self.points[[1, -2]] - self.faces[[0, -1]])
        lost = np.where(transient.absorbs, absorbed, np.where(transient.drains, outwards, 0.0))
        return np.append(rightwards, lost[1]), np.append(lost[0], leftwards)


class TimeLevel(NamedTuple):
    time: float
    faces: Array
    mass: Array  # in each cell
    moment: float
    asked: int  # how many of the requested times it ends at
    lost: Array  # the mass that has left through each end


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


def _moment(terms: CellTerms, mass: Array) -> float:
    """R = E[ζ], over the mass that remains."""
    return float((mass * terms.zeta[CENTRE]).sum() / (mass.sum() + 1e-300))


def steps(transient: TransientProblem, level: int) -> Iterator[TimeLevel]:
    """The start, and the state after each step. A level halves cells and steps."""
    cells, (times, stops) = Cells(transient, level), step_times(transient, level)
    terms, mass = cells.terms(0.0), cells.start()
    moments = np.full(len(times), _moment(terms, mass))
    memory = transient.memory(times[:1], moments[:1], np.zeros(3))
    lost = np.zeros(2)
    yield TimeLevel(0.0, cells.faces, mass, moments[0], int((stops == 0).sum()), lost)
    old = cells.rates(terms, moments[0], memory)
    for k, step in enumerate(np.diff(times), start=1):
        new = old
        if transient.problem.model.timed:
            # With the formulas of the step's end, a long step does not lag behind a slow ramp.
            terms = cells.terms(times[k])
            new = cells.rates(terms, moments[k - 1], memory)
        predicted = _transfer(*new, step, mass)
        if transient.coloured:  # the rates of white noise do not depend on the density
            moments[k] = _moment(terms, predicted)
            predicted_memory = transient.memory(times[: k + 1], moments[: k + 1], memory)
            new = cells.rates(terms, moments[k], predicted_memory)
        weight = mass / np.maximum(predicted, 1e-300)
        rightwards, leftwards = old[0] * weight + new[0], old[1] * weight + new[1]
        mass = _transfer(rightwards, leftwards, step / 2, mass)
        lost = lost + step / 2 * np.array([leftwards[0] * mass[0], rightwards[-1] * mass[-1]])
        moments[k] = _moment(terms, mass)
        memory = transient.memory(times[: k + 1], moments[: k + 1], memory)
        old = cells.rates(terms, moments[k], memory) if transient.coloured else new
        yield TimeLevel(times[k], cells.faces, mass, moments[k], int((stops == k).sum()), lost)


def march(
    transient: TransientProblem, level: int, advance: Advance = float
) -> tuple[Array, Array, Array, Array]:
    """Cell faces, and at each requested time the cells' masses, R, and the loss at each end."""
    kept = []
    for step in steps(transient, level):
        kept += [step] * step.asked
        advance(1)
    moments = np.array([step.moment for step in kept]) * transient.factor
    masses, lost = np.array([step.mass for step in kept]), np.array([step.lost for step in kept])
    return kept[0].faces, masses, moments, lost
