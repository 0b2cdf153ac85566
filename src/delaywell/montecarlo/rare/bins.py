"""The bins of a density that reaches far into its tails."""

import math

import numpy as np

from delaywell.model.formulas import Array
from delaywell.montecarlo.rare.levels import Ladder
from delaywell.montecarlo.rare.terrain import Interval, Terrain

BINS = 160


def _even(low: float, high: float, safe: Interval) -> Array:
    """About BINS bins that cover `low` to `high`, with the safe region's ends among their edges."""
    marked, width = [end for end in safe if low <= end <= high] or [low], (high - low) / BINS
    if (span := marked[-1] - marked[0]) >= width:
        width = span / round(span / width)
    first = math.floor((low - marked[0]) / width + 1e-6)
    last = math.ceil((high - marked[0]) / width - 1e-6)
    edges = marked[0] + width * np.arange(first, last + 1)
    edges[np.abs(edges - marked[-1]) < 1e-6 * width] = marked[-1]
    return edges


def edges_of(terrain: Terrain, ladders: tuple[Ladder, ...]) -> Array:
    """Even bins, unless they would miss a region's bulk."""
    if not ladders:
        return np.empty(0)
    low = max(min(ladder.span[0] for ladder in ladders), terrain.lost[0])
    high = min(max(ladder.span[1] for ladder in ladders), terrain.lost[1])
    edges = _even(low, high, terrain.safe)
    if min(np.ptp(region.bulk) for region in terrain.regions) > 2 * (edges[1] - edges[0]):
        # No bin straddles an end of the support that paths respect.
        lower, upper = terrain.equation.support
        return edges.clip(lower if lower <= low else None, upper if upper >= high else math.inf)
    seen = np.concatenate([edges, *(ladder.states[0, ::8] for ladder in ladders)])
    seen = np.unique(seen.clip(low, high))
    edges = seen[np.arange(BINS + 1) * (len(seen) - 1) // BINS]
    return np.union1d(edges, [end for end in terrain.safe if low < end < high])
