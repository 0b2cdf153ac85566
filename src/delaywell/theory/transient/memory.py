"""The memory integrals D_0, D_1 and D_2 of eq. 27, along a history of the moment R(t):

D_m(t) = ∫ C(u) u^m exp(∫ R over the last u) du,    for lags u from 0 to t.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import hyp1f1

from delaywell.arrays import Array
from delaywell.errors import InputError
from delaywell.formulas.evaluation import Formula, evaluator
from delaywell.formulas.parsing import canonical
from delaywell.results.curves import cumulative

# From the times so far, R at those times, and the integrals one step earlier.
Memory = Callable[[Array, Array, Array], Array]
POWERS = np.arange(3)


def white_memory(times: Array, moments: Array, previous: Array) -> Array:
    return np.array([0.5, 0.0, 0.0])


@dataclass(frozen=True)
class ExponentialMemory:
    """For Ornstein-Uhlenbeck noise, D_m' = m D_{m-1} + (R - 1/s) D_m, and D_0' gains 1/(2s).

    A step is exact for R at its mean over the step, so a short s_cor is not stiff.
    """

    s_cor: float

    def __call__(self, times: Array, moments: Array, previous: Array) -> Array:
        if len(times) == 1:
            return np.zeros(3)
        h = times[-1] - times[-2]
        growth = h * ((moments[-1] + moments[-2]) / 2 - 1 / self.s_cor)
        d0, d1, d2 = previous
        carried = np.exp(growth) * np.array([d0, d1 + h * d0, d2 + 2 * h * d1 + h * h * d0])
        fresh = h ** (POWERS + 1) / (POWERS + 1) * hyp1f1(POWERS + 1, POWERS + 2, growth)
        return np.asarray(carried + fresh / (2 * self.s_cor))


class HistoryMemory:
    """For any autocorrelation, by quadrature over the whole history at every step."""

    def __init__(self, autocorrelation: str, s_cor: float) -> None:
        text = canonical(autocorrelation, ["lag", "s_cor"], "autocorrelation")
        parameters = {"s_cor": s_cor}
        self.correlation = evaluator([Formula.of(text, ["lag"], parameters)], ["lag"], parameters)
        lags = np.append(0.0, np.geomspace(1e-40, 1e40, 1601))
        values = self.correlation(lags)[0]
        if not 0 < values[0] < np.inf or np.nanmax(np.abs(values)) > values[0] * (1 + 1e-9):
            raise InputError(
                f"autocorrelation {text!r} must be finite and positive at lag 0, and no larger "
                "at any other lag. Correct the formula."
            )
        self.half_life = float(lags[np.append(values[:-1] < values[0] / 2, True).argmax()])

    def __call__(self, times: Array, moments: Array, previous: Array) -> Array:
        now = times[-1]
        # Two Gauss nodes in each interval. Intervals are graded, and multiply with the steps.
        grading = np.linspace(0, np.log1p(now / self.half_life), 2 * len(times) + 32)
        edges = self.half_life * np.expm1(grading)
        halves = np.diff(edges) / 2
        lags = (edges[:-1] + halves + np.outer([-1, 1], halves) / np.sqrt(3)).ravel()
        summed = cumulative(times, moments)
        growth = np.exp(summed[-1] - np.interp(now - lags, times, summed))
        weighted = np.tile(halves, 2) * self.correlation(lags)[0] * growth
        return np.asarray((lags ** POWERS[:, None] * weighted).sum(axis=1))
