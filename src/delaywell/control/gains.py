"""The gains that a design may consider."""

import math
from dataclasses import dataclass

import numpy as np

from delaywell import checks
from delaywell.analysis.landscape import COUPLING, DRIFT
from delaywell.analysis.stability import linear_variance
from delaywell.arrays import Array
from delaywell.control.well import stable_gains
from delaywell.model.problem import Problem

GAINS = 400  # in a scan
# Without delay no gain is unstable. The highest is then so many times the model's own rate: the
# first where the gain is only to be the safest, and the second where it must reach a risk.
STRONGEST, STRONGEST_NEEDED = 50, 10**4
OTHER_RATES = 0.2  # the share of another well's rate, or the noise's, that counts as the model's
LONGEST_PRODUCT, LAST_PRODUCT = 0.9, 0.99  # of aτ for M=2: by default, and at most


def rounded_up(gain: float) -> float:
    """To four digits, which is all that anyone sets, and the same on every machine."""
    if not gain > 0:
        return gain
    unit = 10.0 ** (math.floor(math.log10(gain)) - 3)
    return checks.rounded(math.ceil(gain / unit - 1e-6) * unit, 4)


def _own_rate(problem: Problem) -> float:
    """The target's. Near a fold that vanishes, and the other wells or the noise set the pace."""
    model, landscape = problem.model, problem.model.landscape
    at_home = model.terms(np.array(landscape.well))
    noise = problem.noise.sigma * abs(at_home[COUPLING])
    slopes = np.abs(model.terms(np.array([landscape.well, *landscape.wells]))[DRIFT + 1])
    if model.lags:
        slopes[0] = np.abs(model.partials(np.array([landscape.well])).drift_slopes).sum()
    of_noise = abs(noise * at_home[DRIFT + 2] / 4) ** (2 / 3)
    rates = np.array([slopes[0], *OTHER_RATES * np.append(slopes, of_noise)])
    rate = rates[np.isfinite(rates)].max(initial=0)
    return float(rate or ((noise or problem.noise.sigma) / landscape.length) ** 2)


@dataclass(frozen=True)
class Gains:
    """From zero to `highest`."""

    highest: float
    reason: str  # why no higher gain is considered
    clipped: bool  # whether `highest` is under the user's `max_gain`
    rate: float  # the model's own, as a scale
    calmest: float  # the gain of least variance in the linearised well
    least_variance: float  # for σ = 1
    for_theory: Array  # M=2's scan, which ends before aτ = 1

    @classmethod
    def of(cls, problem: Problem, max_risk: float | None, max_gain: float | None) -> "Gains":
        delay, rate = problem.control.delay, _own_rate(problem)
        stable = stable_gains(problem)
        limits = {}
        if max_gain is not None:
            limits["max_gain"] = checks.positive("max_gain", max_gain)
        if delay:
            limits["where the feedback loses stability"] = checks.rounded(0.999 * stable.highest, 4)
            if problem.cancels:
                last = checks.rounded(LAST_PRODUCT / delay, 4)
                limits["where the cancelling shift ends, at aτ = 1"] = last
        elif max_gain is None:
            strongest = rate * (STRONGEST if max_risk is None else STRONGEST_NEEDED)
            limits["the default max_gain"] = checks.rounded(strongest, 3)
        reason = min(limits, key=limits.__getitem__)
        highest, spread = limits[reason], np.linspace(0, 1, GAINS + 1) ** 2

        scan, s_cor = highest * spread[1:], problem.noise.s_cor
        if problem.model.lags:  # these have no formula, and a first guess will do
            calmest = min((stable.lowest + stable.highest) / 2, highest)
            variance = linear_variance(rate, calmest, 0.0, s_cor)
        else:
            variances = linear_variance(stable.rate, scan, delay, s_cor)
            variance = variances.min()
            calmest = scan[variances.argmin()] if np.isfinite(variance) else highest
        usual = checks.rounded(min(LONGEST_PRODUCT / (delay or 1e-300), STRONGEST * rate), 3)
        return cls(
            highest,
            reason,
            clipped=highest < limits.get("max_gain", 0),
            rate=rate,
            calmest=min(rounded_up(float(calmest)), highest),
            least_variance=float(variance),
            for_theory=spread * min(max_gain or usual, LAST_PRODUCT / (delay or 1e-300)),
        )

    @property
    def reach(self) -> str:
        return f"up to {self.highest:g} ({self.reason})"

    def allowed(self, gain: float) -> float:
        return min(rounded_up(gain), self.highest)
