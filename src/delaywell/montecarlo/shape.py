"""The shape of a histogram, as far as its error bars allow: its regime, and the place of its peak.

Slopes and curvatures are taken at several widths of smoothing, and count only where they are
significant, as in SiZer (Chaudhuri and Marron, 1999). Along x, that gives runs of +, - and ?.
A slope that falls and then rises shows a second peak. A curvature that is negative in two separate
places, under one peak, shows an inflated tail. Their absence needs evidence too: every ? must lie
between a + and a -, where the sign passes through zero anyway.
"""

from itertools import groupby

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.polynomial import polynomial
from numpy.typing import NDArray

from delaywell.arrays import Array
from delaywell.montecarlo.estimators import ratio
from delaywell.montecarlo.plan import Accumulator

# In standard errors. With 32 groups, chance gives a wrong sign this large at 4 in 100,000 places
# (Student's t), and a histogram is tested at some hundreds.
SIGNIFICANCE = 4.5
# These two define the verdict: the share of the mass at each end that need not have a clear sign,
# and the widest smoothing, in standard deviations.
UNEXAMINED_TAIL, WIDEST_WINDOW = 1e-3, 0.4
# The peak is fitted down to this share of its height: 0.84 standard deviations of a Gaussian.
# A wider fit has less noise and more bias, and the error that is reported includes both.
PEAK_DROP = 0.7
# A second fit spans this many times as much. Its bias is 1.6⁴ = 6.6 times the first's, so a third
# of their difference covers the first's bias nearly twice.
WIDER = 1.6


def _by_group(totals: Accumulator) -> tuple[Array, Array]:
    """Bin centres, and counts per unit length by bin and group."""
    edges = totals.plan.edges[0]
    return (edges[1:] + edges[:-1]) / 2, totals.counts[0, :, 1:-1].T / np.diff(edges)[:, None]


def _signs(values: Array, totals: Accumulator, examined: NDArray[np.bool_]) -> tuple[str, str]:
    """Runs of +, - and ?, over all bins and over those that hold nearly all of the mass."""
    mean, error = ratio(values, totals.group_samples)
    signs = np.where(np.abs(mean) > SIGNIFICANCE * error, np.where(mean > 0, "+", "-"), "?")
    everywhere, within = ("".join(key for key, _ in groupby(s)) for s in (signs, signs[examined]))
    return everywhere, within


def _only_changes_unclear(runs: str) -> bool:
    """Whether each ? lies between opposite signs."""
    clear = runs.replace("+?-", "+-").replace("-?+", "-+").replace("+?-", "+-")
    return bool(clear) and "?" not in clear


def regime(totals: Accumulator, deviation: float) -> str:
    """One of bimodal, inflated_tail, unimodal and undecided."""
    centres, heights = _by_group(totals)
    below = totals.counts[0].sum(axis=0).cumsum() / totals.group_samples.sum()
    examined = (below[1:-1] > UNEXAMINED_TAIL) & (below[:-2] < 1 - UNEXAMINED_TAIL)
    covered = below[0] < UNEXAMINED_TAIL and below[-2] > 1 - UNEXAMINED_TAIL
    spacing = float(np.diff(totals.plan.edges[0]).mean())
    two_peaks = one_peak = inflated = no_shoulder = False
    for width in range(
        1, min(max(1, int(WIDEST_WINDOW * deviation / spacing)), len(centres) // 4) + 1
    ):
        smooth = sliding_window_view(heights, width, axis=0).mean(axis=-1)
        places = sliding_window_view(centres, width).mean(axis=-1)
        slope = (smooth[width:] - smooth[:-width]) / (places[width:] - places[:-width])[:, None]
        curvature = slope[width:] - slope[:-width]
        anywhere, within = _signs(slope, totals, examined[width:][: len(slope)])
        two_peaks |= "-+" in anywhere.replace("?", "")
        one_peak |= covered and _only_changes_unclear(within)
        anywhere, within = _signs(curvature, totals, examined[3 * width // 2 :][: len(curvature)])
        inflated |= "-+-" in "".join(key for key, _ in groupby(anywhere.replace("?", "")))
        no_shoulder |= _only_changes_unclear(within)
    if two_peaks:
        return "bimodal"
    if one_peak and (inflated or no_shoulder):
        return "inflated_tail" if inflated else "unimodal"
    return "undecided"


def _tops(x: Array, heights: Array, degree: int) -> tuple[Array, Array]:
    """For each column, the top near x = 0 of a polynomial fitted to the log, and p‴/p″ there.

    All are NaN unless every column has a top within the span of x.
    """
    unclear = np.full((2, heights.shape[1]), np.nan)
    if len(x) < degree + 2 or not (heights > 0).all():
        return unclear[0], unclear[1]
    fits = polynomial.polyfit(x, np.log(heights), degree)
    derivatives = [polynomial.polyder(fits, order) for order in (1, 2, 3)]
    tops = np.zeros(heights.shape[1])
    with np.errstate(all="ignore"):
        for _ in range(20):
            slope, bend, third = (polynomial.polyval(tops, c, tensor=False) for c in derivatives)
            tops = tops - slope / bend
    if not ((bend < 0) & (tops > x[0]) & (tops < x[-1])).all():
        return unclear[0], unclear[1]
    return tops, third / bend


def _jackknife(values: Array) -> float:
    """The error of the first value. Each of the others leaves out one group."""
    return float(np.sqrt((len(values) - 2) * values[1:].var()))


def peak(totals: Accumulator, near: float) -> tuple[float, float]:
    """The peak that is reached by climbing from `near`, and its error. NaN if it is unclear.

    It is the top of a quartic fitted to the log density. The error joins the groups' jackknife
    with the fit's bias, which has three parts:

    - Averaging over bins of width w moves a peak by w² p‴ / 24 p″.
    - A quartic's own bias grows with the fourth power of the span, so a wider fit shows it.
    - Where no wider fit is possible, a sextic shows it. Beside an end, the bins limit the peak.
    """
    centres, heights = _by_group(totals)
    whole = heights.sum(axis=1)
    top = int(np.abs(centres - near).argmin())
    while (
        whole[higher := max(top - 3, 0) + int(whole[max(top - 3, 0) : top + 4].argmax())]
        > whole[top]
    ):
        top = higher
    if top in (0, len(whole) - 1):
        return np.nan, np.nan
    low = np.flatnonzero(whole <= PEAK_DROP * whole[top])
    first, last = low[low < top].max(initial=-1), low[low > top].min(initial=len(whole))
    left, right = max(top - first - 1, 3), max(last - top - 1, 3)
    reach = centres[min(top + right, len(whole) - 1)] - centres[max(top - left, 0)]
    x = (centres - centres[top]) / reach
    subsets = np.column_stack([whole, whole[:, None] - heights])

    def fitted(stretch: float, degree: int) -> tuple[Array, Array]:
        window = slice(max(top - round(stretch * left), 0), top + round(stretch * right) + 1)
        return _tops(x[window], subsets[window], degree)

    tops, skew = fitted(1, 4)
    if np.isnan(tops[0]):
        return np.nan, np.nan
    width = (x[top + 1] - x[top - 1]) / 2
    wider, finer = fitted(WIDER, 4)[0] - tops, fitted(1, 6)[0] - tops
    biases = [
        width**2 * skew[0] / 24,
        wider[0] / 3,
        width / 2 * (top < WIDER * left or len(whole) - top <= WIDER * right),
    ]
    if abs(finer[0]) > 3 * _jackknife(finer):
        biases.append(1.5 * finer[0])
    error = np.sqrt(_jackknife(tops) ** 2 + np.nansum(np.abs(biases)) ** 2)
    return float(centres[top] + reach * tops[0]), float(reach * error)
