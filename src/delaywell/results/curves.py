"""Integrals of sampled densities, and their distances to histograms."""

import numpy as np
from numpy.typing import ArrayLike

from delaywell.arrays import Array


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


def l1_between(first: Array, second: Array) -> float:
    """Of two sets of masses in the same bins. All that lies outside counts as one more bin."""
    return float(np.abs(first - second).sum() + abs(first.sum() - second.sum()))


def l1_distance(predicted: Array, edges: Array, pdf: Array, stderr: Array) -> dict[str, float]:
    """The distance, and as its error the distance that sampling noise alone would give."""
    widths = np.diff(edges)
    # A Gaussian error's mean size is sqrt(2/π) of its standard deviation.
    noise = float(np.sqrt(2 / np.pi) * (stderr * widths).sum())
    return {"l1": l1_between(predicted, pdf * widths), "l1_stderr": noise}
