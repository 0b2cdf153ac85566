"""A solution's density as a smooth curve, and the distances between two such curves.

The spline runs through the logarithm, so the density is positive everywhere and keeps its relative
accuracy in the tails. The scheme is of second order in the cell size, so two grids are extrapolated
to zero cell size (Richardson).
"""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import CubicSpline, make_interp_spline

from delaywell.arrays import Array
from delaywell.theory.full.frame import Breakdown
from delaywell.theory.full.initial_guess import InitialGuess
from delaywell.theory.full.moments import Moments
from delaywell.theory.full.pilot import possible_rise, run_around_peak

POINTS = 2001  # of each quadrature: at least three in every cell
# A cell is trusted if two grids agree on its log density to within this, which is a factor of two.
GRID_AGREEMENT = 0.7
WALL_DECAY = 1e200  # stands for the infinite rate at which the density falls past a wall


def _positive_part(moments: Moments) -> tuple[Array, Array]:
    mass = moments.values[:, 0]
    run = run_around_peak(mass > 0, moments.frame.log_p)
    log_p = moments.frame.log_p[run] + np.log(mass[run])
    return moments.q[run], log_p - log_p.max()


class Profile:
    """The log of the mass per unit of q, through its values in the trusted cells.

    Past the trusted cells it falls along a straight line. That mass, `tails`, counts as error.
    An end that is `walled` has none.
    """

    def __init__(self, guess: InitialGuess, q: Array, log_p: Array) -> None:
        if len(q) < 8:
            raise Breakdown
        self.guess, self.q = guess, q
        self.curve = make_interp_spline(q, log_p - log_p.max(), 5)
        walls = guess.equation.walls
        self.walled = np.abs(q[[0, -1]] - walls) < q[1] - q[0]
        lower, upper = np.where(self.walled, walls, q[[0, -1]]).tolist()
        self.span = lower, upper
        # Over a few cells, since the last ones feel the end of the grid.
        drops = (log_p[[3, -4]] - log_p[[0, -1]]) / (q[3] - q[0])
        self.decay = np.where(self.walled, WALL_DECAY, np.maximum(drops, 1 / (q[-1] - q[0])))

        points = np.linspace(*self.span, POINTS)
        log_ps = self.curve(points)
        beyond = np.exp(log_ps[[0, -1]]) / self.decay
        self.scale = float(np.trapezoid(np.exp(log_ps), points) + beyond.sum())
        rise = [
            np.interp(end, guess.q, possible_rise(guess, side))
            for end, side in zip(self.span, (-1, 1), strict=True)
        ]
        tails = np.exp(log_ps[[0, -1]] + rise) / self.decay / self.scale
        self.tails: Array = np.minimum(tails, 1)

    def log_p(self, q: Array) -> Array:
        below, above = np.maximum(self.span[0] - q, 0), np.maximum(q - self.span[1], 0)
        fall = self.decay[0] * below + self.decay[1] * above
        return np.asarray(self.curve(np.clip(q, *self.span)) - fall - np.log(self.scale))

    def points(self, lower: float = -np.inf, upper: float = np.inf, count: int = POINTS) -> Array:
        """A fine grid over the part of this interval that has any mass. It may be of length 0."""
        width = self.span[1] - self.span[0]
        reach = np.minimum(8 / self.decay, width)
        ends = np.clip([lower, upper], self.span[0] - reach[0], self.span[1] + reach[1])
        return np.linspace(ends[0], ends[1], count)

    @cached_property
    def risk(self) -> float:
        grids = (self.points(*part) for part in self.guess.equation.unsafe.values())
        return min(1.0, float(sum(np.trapezoid(np.exp(self.log_p(q)), q) for q in grids)))

    def distances(self, other: "Profile") -> Array:
        """In L1: over everything, and over the unsafe region."""
        grids = (
            self.points(*part) for part in [(-np.inf, np.inf), *self.guess.equation.unsafe.values()]
        )
        whole, *unsafe = (
            np.trapezoid(np.abs(np.exp(self.log_p(q)) - np.exp(other.log_p(q))), q) for q in grids
        )
        return np.array([whole, sum(unsafe)])

    def corrected(self, before: "Profile", after: "Profile") -> "Profile":
        """With the change from one profile to another, held constant where they are not trusted."""
        lower, upper = max(before.span[0], after.span[0]), min(before.span[1], after.span[1])
        q = np.clip(self.q, lower, upper)
        return Profile(self.guess, self.q, self.curve(self.q) + after.log_p(q) - before.log_p(q))


def _beside_wall(guess: InitialGuess, q: Array) -> NDArray[np.bool_]:
    return np.asarray(np.abs(q[:, None] - guess.equation.walls).min(axis=1) < q[1] - q[0])


def unextrapolated(guess: InitialGuess, moments: Moments) -> Profile:
    """The profile of one grid, without the cells at its open ends."""
    q, log_p = _positive_part(moments)
    kept = _beside_wall(guess, q)
    kept[1:-1] = True
    return Profile(guess, q[kept], log_p[kept])


def extrapolated(guess: InitialGuess, coarse: Moments, fine: Moments) -> tuple[Profile, Profile]:
    """The profile at zero cell size, by Richardson's rule, and that of the fine grid itself."""
    (coarse_q, coarse_log_p), (q, log_p) = _positive_part(coarse), _positive_part(fine)
    change = make_interp_spline(q, log_p, 5)(coarse_q) - coarse_log_p
    change -= change[coarse_log_p.argmax()]
    shared = (coarse_q > q[0]) & (coarse_q < q[-1])
    run = run_around_peak(shared & (np.abs(change) < GRID_AGREEMENT), coarse_log_p)
    kept = (q >= coarse_q[run][0]) & (q <= coarse_q[run][-1])
    kept |= _beside_wall(guess, q) & np.convolve(kept, [1, 0, 1], "same").astype(bool)
    error = CubicSpline(coarse_q[run], change[run])(q[kept])
    error /= (len(fine.q) / len(coarse.q)) ** 2 - 1
    return Profile(guess, q[kept], log_p[kept] + error), Profile(guess, q[kept], log_p[kept])
