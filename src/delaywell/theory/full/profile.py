"""A density as a smooth curve: positive everywhere, since it is the logarithm that is drawn."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import CubicSpline, make_interp_spline

from delaywell.arrays import Array
from delaywell.theory.full.frame import LostTrack
from delaywell.theory.full.moments import Moments
from delaywell.theory.full.outline import Outline
from delaywell.theory.full.pilot import hidden_rise, run_around

POINTS = 2001
AGREEMENT = 0.7  # a cell is trusted if two grids agree on its log density to within this
CLIFF = 1e200  # the rate at which the density falls past a wall


def _positive_part(moments: Moments) -> tuple[Array, Array]:
    mass = moments.values[:, 0]
    run = run_around(mass > 0, moments.frame.level)
    level = moments.frame.level[run] + np.log(mass[run])
    return moments.q[run], level - level.max()


class Profile:
    """The log of the mass per unit of q, through its values in the trusted cells.

    Past the trusted cells it falls along a straight line. That mass, `tails`, counts as error.
    An end that is `walled` has none.
    """

    def __init__(self, outline: Outline, q: Array, level: Array) -> None:
        if len(q) < 8:
            raise LostTrack
        self.outline, self.q = outline, q
        self.curve = make_interp_spline(q, level - level.max(), 5)
        walls = outline.equation.walls
        self.walled = np.abs(q[[0, -1]] - walls) < q[1] - q[0]
        lower, upper = np.where(self.walled, walls, q[[0, -1]]).tolist()
        self.span = lower, upper
        # Over a few cells, since the last ones feel the end of the grid.
        drops = (level[[3, -4]] - level[[0, -1]]) / (q[3] - q[0])
        self.decay = np.where(self.walled, CLIFF, np.maximum(drops, 1 / (q[-1] - q[0])))

        points = np.linspace(*self.span, POINTS)
        levels = self.curve(points)
        beyond = np.exp(levels[[0, -1]]) / self.decay
        self.scale = float(np.trapezoid(np.exp(levels), points) + beyond.sum())
        rise = [
            np.interp(end, outline.q, hidden_rise(outline, side))
            for end, side in zip(self.span, (-1, 1), strict=True)
        ]
        tails = np.exp(levels[[0, -1]] + rise) / self.decay / self.scale
        self.tails: Array = np.minimum(tails, 1)

    def level(self, q: Array) -> Array:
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
        grids = (self.points(*part) for part in self.outline.equation.unsafe.values())
        return min(1.0, float(sum(np.trapezoid(np.exp(self.level(q)), q) for q in grids)))

    def distances(self, other: "Profile") -> Array:
        """In L1: over everything, and over the unsafe region."""
        grids = (
            self.points(*part)
            for part in [(-np.inf, np.inf), *self.outline.equation.unsafe.values()]
        )
        whole, *unsafe = (
            np.trapezoid(np.abs(np.exp(self.level(q)) - np.exp(other.level(q))), q) for q in grids
        )
        return np.array([whole, sum(unsafe)])

    def corrected(self, before: "Profile", after: "Profile") -> "Profile":
        """With the change from one profile to another, held constant where they are not trusted."""
        lower, upper = max(before.span[0], after.span[0]), min(before.span[1], after.span[1])
        q = np.clip(self.q, lower, upper)
        return Profile(self.outline, self.q, self.curve(self.q) + after.level(q) - before.level(q))


def _beside_wall(outline: Outline, q: Array) -> NDArray[np.bool_]:
    return np.asarray(np.abs(q[:, None] - outline.equation.walls).min(axis=1) < q[1] - q[0])


def plain(outline: Outline, moments: Moments) -> Profile:
    """The profile of one grid, without the cells at its open ends."""
    q, level = _positive_part(moments)
    kept = _beside_wall(outline, q)
    kept[1:-1] = True
    return Profile(outline, q[kept], level[kept])


def extrapolated(outline: Outline, coarse: Moments, fine: Moments) -> tuple[Profile, Profile]:
    """The profile at zero cell size, by Richardson's rule, and that of the fine grid itself."""
    (coarse_q, coarse_level), (q, level) = _positive_part(coarse), _positive_part(fine)
    change = make_interp_spline(q, level, 5)(coarse_q) - coarse_level
    change -= change[coarse_level.argmax()]
    shared = (coarse_q > q[0]) & (coarse_q < q[-1])
    run = run_around(shared & (np.abs(change) < AGREEMENT), coarse_level)
    kept = (q >= coarse_q[run][0]) & (q <= coarse_q[run][-1])
    kept |= _beside_wall(outline, q) & np.convolve(kept, [1, 0, 1], "same").astype(bool)
    error = CubicSpline(coarse_q[run], change[run])(q[kept])
    error /= (len(fine.q) / len(coarse.q)) ** 2 - 1
    return Profile(outline, q[kept], level[kept] + error), Profile(outline, q[kept], level[kept])
