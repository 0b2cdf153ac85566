"""The equation in units of its own, along a coordinate q in which cells are equal."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit

from delaywell.analysis.landscape import COUPLING
from delaywell.arrays import Array
from delaywell.model.problem import Problem
from delaywell.theory.boundaries import reflecting_walls

SOFTNESS = 0.25  # cells shrink over this share of the way from the centre to a finite end


def _soften(x: Array, end: float, width: float) -> tuple[Array, Array]:
    """Bend the line so that it never passes `end`. The width is negative at an upper end."""
    if math.isinf(end):
        return x, np.ones_like(x)
    return end + width * np.logaddexp(0, (x - end) / width), expit((x - end) / width)


def _unsoften(x: Array, end: float, width: float) -> Array:
    if math.isinf(end):
        return x
    return np.asarray(x + width * np.log(-np.expm1(-np.maximum((x - end) / width, 1e-300))))


@dataclass(frozen=True)
class Axis:
    """x is linear in q near the centre, and logarithmic far out and near a finite end."""

    centre: float
    length: float
    lower: float
    upper: float
    heavy: bool = False  # a tail spans many decades, so cells must grow faster still

    @property
    def _bends(self) -> tuple[tuple[float, float], tuple[float, float]]:
        """Each softening's end and width. The second carries the first's end to `upper`."""
        last = self.lower, SOFTNESS * (self.centre - self.lower)
        upper = float(_unsoften(np.array(self.upper), *last))
        return (upper, SOFTNESS * (self.centre - upper)), last

    def place(self, q: ArrayLike) -> tuple[Array, Array]:
        """x, and dx/dq in units of `length`."""
        q = np.asarray(q, dtype=float)
        u, growth = (q + q**3 / 3, 1 + q**2) if self.heavy else (q, 1)
        x, stretch = self.centre + self.length * np.sinh(u), growth * np.cosh(u)
        for end, width in self._bends:
            x, slope = _soften(x, end, width)
            stretch = stretch * slope
        return x, stretch

    def coordinate(self, x: ArrayLike) -> Array:
        line = np.asarray(x, dtype=float)
        for end, width in self._bends[::-1]:
            line = _unsoften(line, end, width)
        u = np.arcsinh((line - self.centre) / self.length)
        return np.asarray(2 * np.sinh(np.arcsinh(1.5 * u) / 3) if self.heavy else u)


def plain_walls(problem: Problem) -> tuple[bool, bool]:
    """Whether each end of the support reflects, and has noise and a finite drift right up to it."""
    model = problem.model
    lower, upper = (
        reflects and bool(np.isfinite(model.terms(end)).all())
        for end, reflects in zip(model.support, reflecting_walls(model), strict=True)
    )
    return lower, upper


class Terms(NamedTuple):
    stretch: Array  # dx/dq
    drift: Array  # F, with the feedback as it would be without delay
    noise: Array  # G = σ |g|
    noise_slope: Array  # G' / G
    zeta: Array  # F' - F G' / G


@dataclass(frozen=True)
class Equation:
    """dx/dt = F(x) + gain η_0 + G(x) ξ, in units of the axis's length and of 1 / `rate`."""

    problem: Problem
    axis: Axis
    rate: float

    @property
    def gain(self) -> float:
        return self.problem.control.gain / self.rate

    @property
    def delay(self) -> float:
        return self.problem.control.delay * self.rate

    @property
    def s_cor(self) -> float:
        return self.problem.noise.s_cor * self.rate

    def terms(self, q: Array) -> Terms:
        x, stretch = self.axis.place(q)
        drift, coupling, zeta = self.problem.controlled_terms(x)
        value, slope = self.problem.model.terms(x)[COUPLING : COUPLING + 2]
        length = self.axis.length
        return Terms(
            stretch,
            drift / (length * self.rate),
            self.problem.noise.sigma * coupling / (length * math.sqrt(self.rate)),
            length * slope / value,
            zeta / self.rate,
        )

    def averaged(self, q: Array, cell: float) -> Terms:
        """A slope jumps at a kink. Its mean over the cell keeps the error of second order."""
        terms = self.terms(q)
        for kink in self.axis.coordinate(self.problem.model.kinks):
            near = np.abs(q - kink) < cell / 2
            share = 0.5 + (kink - q[near]) / cell
            below, above = (self.terms((q[near] + side * cell / 2 + kink) / 2) for side in (-1, 1))
            for name in ("drift", "noise_slope", "zeta"):
                mean = share * getattr(below, name) + (1 - share) * getattr(above, name)
                getattr(terms, name)[near] = mean
        return terms

    @cached_property
    def walls(self) -> tuple[float, float]:
        """The places in q of the plain walls. They are infinite where there is none."""
        places = self.axis.coordinate(self.problem.model.support)
        lower, upper = np.where(plain_walls(self.problem), places, [-math.inf, math.inf]).tolist()
        return lower, upper

    @cached_property
    def unsafe(self) -> dict[int, tuple[float, float]]:
        """The intervals of q that count as risk: 0 for the lower one, 1 for the upper."""
        landscape, (lower, upper) = self.problem.model.landscape, self.problem.safe
        parts = {}
        if lower > landscape.lower.position:
            parts[0] = -math.inf, float(self.axis.coordinate(lower))
        if upper < landscape.upper.position:
            parts[1] = float(self.axis.coordinate(upper)), math.inf
        return parts
