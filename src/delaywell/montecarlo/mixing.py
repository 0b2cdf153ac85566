"""How long pilot paths take to forget where they began.

States are by variable, sample and path. Everything is judged by ranks, because a heavy tail would
drown the difference between plain means.
"""

import math

import numpy as np

from delaywell.arrays import Array
from delaywell.montecarlo.kernel.layout import LANES

FORGOTTEN = 0.1  # of the distance between the nearest starts
SETTLED = 0.03  # in the mean rank, and in twice the mean distance from the middle rank
ERRORS = 5


def _ranks(values: Array, states: Array) -> Array:
    """Among the last sample, from 0 to 1."""
    found = [np.searchsorted(*pair) for pair in zip(np.sort(states[:, -1]), values, strict=True)]
    return np.asarray(np.array(found) / states.shape[2])


def samples_to_forget(states: Array, starts: Array) -> int:
    """How many samples pass until paths from different starts have the same mean rank for good."""
    ranked, origins = _ranks(states, states), _ranks(starts.T, states).T
    label = np.arange(states.shape[2]) % LANES % len(starts)
    by_start = [ranked[:, :, label == k] for k in range(len(starts))]
    gap = np.sqrt((np.ptp([r.mean(axis=2) for r in by_start], axis=0) ** 2).sum(axis=0))
    apart = np.sqrt(((origins[:, None] - origins[None]) ** 2).sum(axis=2))
    nearest = apart[apart > 0].min(initial=1.0)
    within = max(r[:, -1].var(axis=1).sum() for r in by_start)
    noise = math.sqrt(2 * within * len(starts) / states.shape[2])
    remembered = np.flatnonzero(gap > max(FORGOTTEN * nearest, ERRORS * noise))
    return int(remembered.max(initial=-1)) + 2


def samples_to_settle(states: Array) -> int:
    """How many pass until all paths together keep their place and their width.

    Starts can agree long before that, if they swing in step or their swing still grows. A variable
    that no noise reaches never settles by its ranks, so it is left out once it has collapsed.
    """
    widths = np.ptp(states, axis=2)
    ranked = _ranks(states, states)[widths[:, -1] > 1e-6 * widths.max(axis=1)]
    features = np.vstack([ranked.mean(axis=2), 2 * np.abs(ranked - 0.5).mean(axis=2)])
    final = features[:, -features.shape[1] // 8 :].mean(axis=1, keepdims=True)
    return int(np.flatnonzero((np.abs(features - final) > SETTLED).any(axis=0)).max(initial=-1)) + 2


def explodes(states: Array, factor: float) -> bool:
    """Whether the paths' spread grew by this factor in the later half, without yet overflowing."""
    spread = np.ptp(states, axis=2)
    earlier = spread[:, : spread.shape[1] // 2].max(axis=1)
    return bool(((spread[:, -1] > factor * earlier) & (earlier > 0)).any())
