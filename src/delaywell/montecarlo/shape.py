"""The shape of a histogram, as far as its error bars allow.

Slopes and curvatures are taken at several widths, and count only where they are significant.
A second peak or an inflated tail needs evidence. So does its absence: every stretch without a
significant sign must be one where the sign changes anyway.
"""

from itertools import groupby

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from delaywell.model.formulas import Array
from delaywell.montecarlo.estimates import ratio
from delaywell.montecarlo.paths.tally import Tally

SIGNIFICANCE = 4.5  # standard errors; hundreds of places are tested
UNEXAMINED_TAIL = 1e-3
WIDEST_WINDOW = 0.4  # standard deviations
PEAK_DROP = 0.7  # the peak is fitted down to this share of its height


def _by_group(tally: Tally) -> tuple[Array, Array]:
    """Bin centres, and counts per unit length by bin and group."""
    edges = tally.schedule.edges[0]
    return (edges[1:] + edges[:-1]) / 2, tally.counts[0, :, 1:-1].T / np.diff(edges)[:, None]


def _signs(values: Array, tally: Tally, examined: NDArray[np.bool_]) -> tuple[str, str]:
    """Runs of +, - and ?, over all bins and over those that hold nearly all of the mass."""
    mean, error = ratio(values, tally.group_samples)
    signs = np.where(np.abs(mean) > SIGNIFICANCE * error, np.where(mean > 0, "+", "-"), "?")
    everywhere, within = ("".join(key for key, _ in groupby(s)) for s in (signs, signs[examined]))
    return everywhere, within


def _only_changes_unclear(runs: str) -> bool:
    clear = runs.replace("+?-", "+-").replace("-?+", "-+").replace("+?-", "+-")
    return bool(clear) and "?" not in clear


def regime(tally: Tally, deviation: float) -> str:
    """One of bimodal, inflated_tail, unimodal and undecided."""
    centres, heights = _by_group(tally)
    below = tally.counts[0].sum(axis=0).cumsum() / tally.group_samples.sum()
    examined = (below[1:-1] > UNEXAMINED_TAIL) & (below[:-2] < 1 - UNEXAMINED_TAIL)
    covered = below[0] < UNEXAMINED_TAIL and below[-2] > 1 - UNEXAMINED_TAIL
    spacing = float(np.diff(tally.schedule.edges[0]).mean())
    two_peaks = one_peak = inflated = clean = False
    for width in range(
        1, min(max(1, int(WIDEST_WINDOW * deviation / spacing)), len(centres) // 4) + 1
    ):
        smooth = sliding_window_view(heights, width, axis=0).mean(axis=-1)
        places = sliding_window_view(centres, width).mean(axis=-1)
        slope = (smooth[width:] - smooth[:-width]) / (places[width:] - places[:-width])[:, None]
        curvature = slope[width:] - slope[:-width]
        anywhere, within = _signs(slope, tally, examined[width:][: len(slope)])
        two_peaks |= "-+" in anywhere.replace("?", "")
        one_peak |= covered and _only_changes_unclear(within)
        anywhere, within = _signs(curvature, tally, examined[3 * width // 2 :][: len(curvature)])
        inflated |= "-+-" in "".join(key for key, _ in groupby(anywhere.replace("?", "")))
        clean |= _only_changes_unclear(within)
    if two_peaks:
        return "bimodal"
    if one_peak and (inflated or clean):
        return "inflated_tail" if inflated else "unimodal"
    return "undecided"


def peak(tally: Tally, near: float) -> tuple[float, float]:
    """The peak that is reached by climbing from `near`, and its error. NaN if it is unclear.

    It is the top of a quartic fitted to the log density; the error is the groups' jackknife.
    """
    centres, heights = _by_group(tally)
    whole = heights.sum(axis=1)
    top = int(np.abs(centres - near).argmin())
    while (
        whole[higher := max(top - 3, 0) + int(whole[max(top - 3, 0) : top + 4].argmax())]
        > whole[top]
    ):
        top = higher
    low = np.flatnonzero(whole <= PEAK_DROP * whole[top])
    first, last = low[low < top].max(initial=-1), low[low > top].min(initial=len(whole))
    window = slice(max(min(first + 1, top - 3), 0), max(last, top + 4))
    subsets = np.column_stack([whole, whole[:, None] - heights])[window]
    if top in (0, len(whole) - 1) or len(subsets) < 6 or not (subsets > 0).all():
        return np.nan, np.nan
    reach = np.ptp(centres[window])
    x = (centres[window] - centres[top]) / reach
    fits = np.polynomial.polynomial.polyfit(x, np.log(subsets), 4)
    slope, bend = (np.polynomial.polynomial.polyder(fits, order) for order in (1, 2))
    tops = np.zeros(subsets.shape[1])
    with np.errstate(all="ignore"):
        for _ in range(20):
            values = (
                np.polynomial.polynomial.polyval(tops, c, tensor=False) for c in (slope, bend)
            )
            tops = tops - next(values) / (curvature := next(values))
    if not ((curvature < 0) & (tops > x[0]) & (tops < x[-1])).all():
        return np.nan, np.nan
    error = np.sqrt((len(tops) - 2) * tops[1:].var())
    return float(centres[top] + reach * tops[0]), float(reach * error)
