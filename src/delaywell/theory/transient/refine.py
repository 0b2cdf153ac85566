"""Halve cells and steps until the error is met.

The scheme is of second order, so two levels give a better density than either (Richardson). Where
the drift beats the noise across a cell, or the density is singular, the order falls towards 1 and
extrapolation may not help. So both sequences are watched, and the one that changes less is taken.
"""

import math
from typing import NamedTuple

import numpy as np

from delaywell.arrays import Array
from delaywell.progress import progress_bar
from delaywell.theory.transient.cells import FIRST_CELLS
from delaywell.theory.transient.clock import clock
from delaywell.theory.transient.scheme import march
from delaywell.theory.transient.setup import Setup

TOLERANCE = 1e-4  # in L1, at every requested time
LEVELS = 7
# No level may take more than so many steps of one cell, which is some tens of seconds.
MAX_WORK, STEP_OVERHEAD = 3e8, 2000


class Estimate(NamedTuple):
    faces: Array
    masses: Array  # by time and cell
    moments: Array
    change: float = math.inf  # in L1, from the level before
    error: float = math.inf


def _in_pairs(masses: Array) -> Array:
    return np.asarray(masses[:, ::2] + masses[:, 1::2])


def _compared(fine: Estimate, coarse: Estimate) -> Estimate:
    change = float(np.abs(_in_pairs(fine.masses) - coarse.masses).sum(axis=1).max())
    shrinkage = min(max(coarse.change / (change or 1e-300), 2), 4)
    return fine._replace(change=change, error=change / (shrinkage - 1))


def _extrapolated(fine: Estimate, coarse: Estimate) -> Estimate:
    """By a factor, not by a sum, so that the tails stay positive."""
    ratios = np.clip((_in_pairs(fine.masses) + 1e-300) / (coarse.masses + 1e-300), 1 / 8, 8)
    cells = np.arange(fine.masses.shape[1])
    masses = fine.masses * [np.interp(cells, cells[::2] + 0.5, np.cbrt(row)) for row in ratios]
    totals = np.maximum(4 * fine.masses.sum(axis=1) - coarse.masses.sum(axis=1), 0) / 3
    masses *= (totals / (masses.sum(axis=1) + 1e-300))[:, None]
    return Estimate(fine.faces, masses, (4 * fine.moments - coarse.moments) / 3)


def refined(setup: Setup, progress: bool | None) -> Estimate:
    """The first level that meets the tolerance, or else the best that can be afforded."""
    best = plain = Estimate(*march(setup, 0))
    improved = None
    for level in range(1, LEVELS):
        cells, steps = FIRST_CELLS * 2**level, len(clock(setup, level)[0])
        if level > 1 and (cells + STEP_OVERHEAD) * steps > MAX_WORK:
            break
        with progress_bar(progress, f"Evolving on {cells:,} cells", steps, "steps") as advance:
            coarse, plain = plain, _compared(Estimate(*march(setup, level, advance)), plain)
        earlier, improved = improved, _extrapolated(plain, coarse)
        improved = _compared(improved, earlier) if earlier else improved
        best = improved if improved.error < plain.error else plain
        # A cell's mean is given as the density at its centre. A point has none at time 0.
        drawn = best.masses[(setup.times > 0) | (setup.std >= setup.detail)]
        bend = np.abs(np.diff(drawn, 2)).sum(axis=1).max()
        best = best._replace(error=float(best.error + bend / 24))
        if best.error < TOLERANCE:
            break
    return best
