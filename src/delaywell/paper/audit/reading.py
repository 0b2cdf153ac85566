"""What a reader can see in a plot: a difference of more than 1% of the axis that it lies along.

On a panel 6 cm high that is 0.6 mm, between the width of a line and the size of a marker.
"""

from typing import Any, NamedTuple

import numpy as np

from delaywell.arrays import Array
from delaywell.paper.audit.evidence import FAILS, HOLDS, OPEN

RESOLUTION = 0.01


class Bump(NamedTuple):
    """A shoulder or a second peak of a density: how large it is, and where."""

    size: float  # in the units of the curve; 0 if it has none
    x: float = np.nan
    x_stderr: float = np.nan


def resolution(drawn: Any, from_zero: bool = False) -> float:
    """The least visible difference along an axis that spans these values."""
    return RESOLUTION * float(np.nanmax(drawn) - (0 if from_zero else np.nanmin(drawn)))


def is_positive(difference: Any, least: float) -> Any:
    return np.where(np.abs(difference) <= least, OPEN, np.sign(difference))


def rise(line: Array) -> float:
    """The most that a line gains from any point to a later one."""
    return float((line - np.minimum.accumulate(line)).max())


def hump(line: Array) -> float:
    """The most that a point stands above both an earlier and a later one."""
    before, after = np.minimum.accumulate(line), np.minimum.accumulate(line[::-1])[::-1]
    return float((line - np.maximum(before, after)).max())


def grows(line: Array, least: float) -> float:
    """Whole lines are judged, since single steps vanish as the grid gets finer."""
    if rise(-line) > least:
        return FAILS
    return HOLDS if rise(line) > least else OPEN


def _above_thread(x: Array, y: Array) -> Array:
    """The height of a curve above a thread pulled taut beneath it: its convex minorant.

    The thread's slopes are the curve's, with each run that falls replaced by its mean.
    """
    from scipy.optimize import isotonic_regression  # slow to import, and a study has no claims

    if len(x) < 3:
        return np.zeros(len(x))
    widths = np.diff(x)
    slopes = isotonic_regression(np.diff(y) / widths, weights=widths).x
    return np.asarray(y - y[0] - np.append(0, np.cumsum(slopes * widths)))


def _top(size: float, x: Array, y: Array, stderr: Array, index: int) -> Bump:
    """Places a local maximum between even samples, by the parabola through three of them."""
    near = slice(index - 1, index + 2)
    (before, middle, after), spacing = y[near], (x[index + 1] - x[index - 1]) / 2
    bend = 2 * (before - 2 * middle + after)
    if bend >= 0:
        return Bump(size, x[index], spacing)
    offset = (before - after) / bend
    gradient = np.array([1 - 2 * offset, 4 * offset, -1 - 2 * offset]) / bend
    error = float(np.linalg.norm(gradient * stderr[near]))
    return Bump(size, x[index] + spacing * offset, spacing * error)


def shoulder(x: Array, pdf: Array, stderr: Array) -> Bump:
    """How far the tail to the left of the highest peak is inflated, and where.

    A clean flank bends up, and then down: a thread lies close beneath the first part, and close
    over the second. Two more inflection points, the paper's definition of an inflated tail, leave
    a gap wherever the flank is split. The size is the gap at the split that leaves the least.
    """
    end = int(pdf.argmax()) + 1
    gaps = [
        max(
            _above_thread(x[: split + 1], pdf[: split + 1]).max(),
            _above_thread(x[split:end], -pdf[split:end]).max(),
        )
        for split in range(end)
    ]
    split, size = int(np.argmin(gaps)), float(min(gaps))
    bulge = _above_thread(x[: split + 1], pdf[: split + 1])
    if not 0 < (index := int(bulge.argmax())) < split:
        return Bump(size)
    return _top(size, x, bulge, stderr, index)


def second_peak(x: Array, pdf: Array, stderr: Array) -> Bump:
    """How far the second peak stands above the dip that parts it from the first, and where."""
    from scipy.signal import find_peaks

    peaks, found = find_peaks(pdf, prominence=0)
    others = np.flatnonzero(peaks != pdf.argmax())
    if not len(others):
        return Bump(0.0)
    best = others[found["prominences"][others].argmax()]
    return _top(float(found["prominences"][best]), x, pdf, stderr, int(peaks[best]))
