"""Bins from samples, rounded so that every CPU chooses the same ones."""

import math

import numpy as np

from delaywell.arrays import Array

BINS = 120
RESOLUTION = 1e4  # the least width of all bins together, in gaps between doubles
BULK_BINS = 3  # at least, across the densest quarter of the mass


def quantiles(values: Array, tail: float) -> Array:
    ordered, skip = np.sort(values), int(tail * values.shape[1])
    return ordered[:, [skip, -1 - skip]].T


def tidy(values: Array, widths: Array) -> Array:
    """Round each variable to about a thousandth of its width."""
    digits = [2 - math.floor(math.log10(width or 1.0)) for width in widths]
    return np.array(
        [[round(x, d) for x, d in zip(row, digits, strict=True)] for row in values.tolist()]
    )


def edges_for(states: Array, support: tuple[float, float], tail: float = 5e-4) -> Array:
    """Even bins over all that the pilot saw. If they would miss the bulk, they widen outwards."""
    low, high = quantiles(states, tail)
    # A variable that no noise reaches takes its width from the others.
    widths = np.where(high > low, high - low, (high - low).max() or np.abs(high).max() or 1.0)
    widths = np.maximum(widths, RESOLUTION * np.spacing(np.abs(high)))
    low, high = np.clip(
        tidy(np.array([low - 0.15 * widths, high + 0.15 * widths]), widths), *support
    )
    edges = np.linspace(low, high, BINS + 1).T
    quarter = states.shape[1] // 4
    for row, ordered in zip(edges, np.sort(states), strict=True):
        first = (ordered[quarter:] - ordered[:-quarter]).argmin()
        middle, reach = ordered[first + quarter // 2], ordered[first + quarter] - ordered[first]
        if 0 < reach < BULK_BINS * (row[1] - row[0]):
            start, stop = np.arcsinh((row[[0, -1]] - middle) / reach)
            inner = middle + reach * np.sinh(np.linspace(start, stop, BINS + 1)[1:-1, None])
            row[1:-1] = tidy(inner, np.array([reach / 10]))[:, 0]
    return np.asarray(edges)
