"""Choose a histogram's bins from pilot samples.

They are even, unless a heavy tail would then leave the bulk in one or two of them. In that case
they are even in asinh((x - m) / w), where m and w are the middle and the width of the densest
quarter of the mass. Edges are rounded, so that every CPU chooses the same ones. The bins set a
histogram's resolution, and play no part in its risk or its escape rate.
"""

import math

import numpy as np

from delaywell.arrays import Array

BINS = 120  # each is then about 0.07 standard deviations of a Gaussian
# The least width of all bins together, in gaps between doubles: about 100 for each.
RESOLUTION = 1e4
BULK_BINS = 3  # at least, across the densest quarter of the mass


def quantiles(values: Array, tail: float) -> Array:
    """Two rows: the states that leave the share `tail` below, and above, for each variable."""
    ordered, skip = np.sort(values), int(tail * values.shape[1])
    return ordered[:, [skip, -1 - skip]].T


def rounded_to_widths(values: Array, widths: Array) -> Array:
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
        rounded_to_widths(np.array([low - 0.15 * widths, high + 0.15 * widths]), widths), *support
    )
    edges = np.linspace(low, high, BINS + 1).T
    quarter = states.shape[1] // 4
    for row, ordered in zip(edges, np.sort(states), strict=True):
        first = (ordered[quarter:] - ordered[:-quarter]).argmin()
        middle, reach = ordered[first + quarter // 2], ordered[first + quarter] - ordered[first]
        if 0 < reach < BULK_BINS * (row[1] - row[0]):
            reach = max(reach, RESOLUTION * np.spacing(abs(middle)))
            start, stop = np.arcsinh((row[[0, -1]] - middle) / reach)
            inner = middle + reach * np.sinh(np.linspace(start, stop, BINS + 1)[1:-1, None])
            row[1:-1] = rounded_to_widths(inner, np.array([reach / 10]))[:, 0]
    return np.asarray(edges)
