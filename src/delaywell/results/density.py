"""A stationary density as users see it."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from delaywell.model.formulas import Array


@dataclass(frozen=True, eq=False)
class Density:
    """A stationary density on an uneven grid, with its features.

    `moment` is R = E[ζ] of the rescaled equation. `iterations` counts evaluations of I(R), and
    `bracketed` says that Algorithm 1 did not contract and a root finder took over. `risk` is the
    probability of lying outside the target's basin. `peak` is the peak nearest to the target.
    """

    method: str
    x: Array = field(repr=False)
    pdf: Array = field(repr=False)
    moment: float
    shift: float
    iterations: int
    bracketed: bool
    peaks: Array
    peak: float
    inflections: Array
    regime: str
    risk: float
    mean: float
    variance: float


def cumulative(x: Array, values: Array) -> Array:
    """The integral up to each point, by the trapezium rule."""
    return np.append(0.0, np.cumsum(np.diff(x) * (values[1:] + values[:-1]) / 2))


def probability_between(x: Array, pdf: Array, edges: ArrayLike) -> Array:
    """The mass between neighbouring edges, of the density that is linear between points."""
    edges = np.clip(edges, x[0], x[-1])
    before = np.clip(np.searchsorted(x, edges) - 1, 0, None)
    rest = (edges - x[before]) * (pdf[before] + np.interp(edges, x, pdf)) / 2
    return np.asarray(np.diff(cumulative(x, pdf)[before] + rest))


def quantiles(x: Array, pdf: Array, tail: float) -> tuple[float, float]:
    """The points that leave this much mass below, and above."""
    below, above = cumulative(x, pdf), cumulative(-x[::-1], pdf[::-1])
    return float(np.interp(tail, below, x)), float(np.interp(tail, above, x[::-1]))
