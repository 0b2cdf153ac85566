"""The Fokker-Planck equation in space: the rates at which cells pass mass to their neighbours.

The flux is F p - σ² g (g A p)', or F p - σ² (g² A p)' in Itô's reading. With u = g A p, or g² A p,
it is discretised by exponential fitting (Scharfetter-Gummel), which is exact if F / (σ² g² A) is
constant between two centres. The flux through the face between them is then

    c [B(-P) u_left - B(P) u_right],    P = F gap / (σ² g² A),    B(P) = P / (exp(P) - 1),

where c = σ² g / gap, or σ² / gap. That is `rightwards` times the left cell's mass, less `leftwards`
times the right one's.

Where the coupling holds the time, ζ gains the term -(∂g/∂t) / g. It follows from the response of
the state to the noise at an earlier time, which is what the closure expands.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from delaywell.arrays import Array
from delaywell.errors import SolverError
from delaywell.theory.boundaries import reflecting_walls
from delaywell.theory.grid import grid_map, with_faces_at
from delaywell.theory.transient.setup import Setup, coefficients, strongest_coupling

FIRST_CELLS, START_SHARE = 200, 0.03
# Points alternate between faces and centres, and begin and end with a face.
CENTRE, INNER_FACE = slice(1, None, 2), slice(2, -1, 2)


class Field(NamedTuple):
    """The coefficients at every point, at one time. Drift and ζ are divided by 1 - aτ."""

    drift: Array
    coupling: Array  # its size
    zeta: Array


class Cells:
    """One grid. A level halves every cell."""

    def __init__(self, setup: Setup, level: int) -> None:
        problem = setup.problem

        last, (lower, upper) = setup.times[-1], setup.core
        at_start = abs(strongest_coupling(problem, np.array([setup.mean]), last))

        def cell_size(x: Array) -> Array:
            """The coupling's, but smaller around the start, where early densities are narrow."""
            nearness = START_SHARE * (upper - lower) / np.hypot(setup.detail, x - setup.mean)
            return 1 / (1 / np.abs(strongest_coupling(problem, x, last)) + nearness / at_start)

        grid = grid_map(cell_size, setup.core, setup.span)
        # A start that is narrower than a cell keeps its mean if it straddles a face.
        grid = with_faces_at(grid, [setup.mean, *problem.model.kinks], FIRST_CELLS)
        self.setup, self.points = setup, grid(np.linspace(0, 1, 2 * FIRST_CELLS * 2**level + 1))
        self.faces = self.points[::2]
        self.widths, self.gaps = np.diff(self.faces), np.diff(self.points[CENTRE])
        self.strongest = strongest_coupling(problem, self.points, last)

    def start(self) -> Array:
        """The Gaussian's mass in each cell. A reflecting wall folds it back."""
        mean, std, model = self.setup.mean, self.setup.std, self.setup.problem.model
        walls = np.compress(reflecting_walls(model), model.support)
        z = (self.faces - np.append(mean, 2 * walls - mean)[:, None]) / std
        # From the nearer tail, since a difference of numbers near 1 would be zero.
        mass = np.where(z[:, 1:] < 0, np.diff(ndtr(z)), -np.diff(ndtr(-z))).sum(axis=0)
        return np.asarray(mass / mass.sum())

    def _sampled(self, time: float) -> Array:
        problem = self.setup.problem
        if not problem.model.kinked:
            return np.array(coefficients(problem, self.points, time))
        # On a kink, the mean of its two sides keeps the second order.
        nudge = np.pad(1e-4 * np.diff(self.points)[1:], 1)
        sides = coefficients(problem, self.points + np.outer([-1, 1], nudge), time)
        return np.asarray(np.mean(sides, axis=1))

    def _coupling_size(self, coupling: Array, time: float) -> Array:
        ratio = (coupling / self.strongest)[1:-1]
        # White noise does not notice the sign of its coupling, but noise with a memory does.
        if not (ratio.min() > 0 or (not self.setup.coloured and ratio.min() * ratio.max() >= 0)):
            raise SolverError(
                f"By t = {time:g} the coupling has vanished or become undefined where the state "
                "can go. The Fokker-Planck equation needs noise there: use snapshots.",
                "coupling_vanishes",
            )
        return np.asarray(np.maximum(np.abs(coupling), 1e-30 * np.abs(self.strongest)))

    def field(self, time: float) -> Field:
        setup = self.setup
        drift, coupling, zeta = self._sampled(time)
        size, zeta = self._coupling_size(coupling, time), zeta / setup.factor
        if setup.problem.model.timed and setup.coloured:
            instant = 1e-7 * max(time, min(setup.onset, setup.times[-1] or np.inf))
            zeta -= np.log(self._sampled(time + instant)[1] / coupling) / instant
        if not np.isfinite(drift[1:-1]).all():
            raise SolverError(
                f"At t = {time:g} the drift is undefined or infinite where the state can go. "
                "Check the formula, or narrow the domain.",
                "unresolved",
            )
        return Field(drift / setup.factor, size, zeta)

    def _diffusion(self, field: Field, moment: float, memory: Array) -> Array:
        """A at every point (eq. 25), from R and the memory integrals."""
        if not (self.setup.coloured and self.setup.order):
            diffusion = np.full(len(self.points), memory[0])
        else:
            excess = field.zeta - moment
            diffusion = memory[0] + excess * (memory[1] + excess * memory[2] / 2)
        if not 0 <= diffusion[1:-1].min() <= diffusion[1:-1].max() < np.inf:
            raise SolverError(
                "The closure's diffusion coefficient turned negative or infinite, so the equation "
                "is ill-posed for this noise. Shorten its memory, or use method 'm0'.",
                "negative_diffusion",
            )
        return np.asarray(diffusion + 1e-100)  # at t = 0 there is no memory, and flux is upwind

    def rates(self, field: Field, moment: float, memory: Array) -> tuple[Array, Array]:
        """The share of its mass that each cell gives, in unit time, to the right and the left."""
        setup, g = self.setup, field.coupling
        inside, outside = (g * g, np.ones(len(g))) if setup.problem.calculus == "ito" else (g, g)
        spread = inside * self._diffusion(field, moment, memory)
        intensity = (setup.problem.noise.sigma / setup.factor) ** 2
        conductance = intensity * outside[INNER_FACE] / self.gaps
        peclet = field.drift[INNER_FACE] / (conductance * spread[INNER_FACE])
        content = spread[CENTRE] / self.widths  # u for a unit of mass
        size = np.abs(peclet) + 1e-300
        # B(|P|), against the drift. Along it, B(-|P|) is larger by |P|.
        against = size * np.exp(-size) / -np.expm1(-size)
        rightwards = conductance * (against + np.maximum(peclet, 0)) * content[:-1]
        leftwards = conductance * (against + np.maximum(-peclet, 0)) * content[1:]

        outwards = np.fmax(field.drift[[0, -1]] * [-1, 1], 0) / self.widths[[0, -1]]
        # At an absorbing end, u is zero.
        absorbed = intensity * content[[0, -1]] / np.abs(self.points[[1, -2]] - self.faces[[0, -1]])
        lost = np.where(setup.absorbs, absorbed, np.where(setup.drains, outwards, 0.0))
        return np.append(rightwards, lost[1]), np.append(lost[0], leftwards)
