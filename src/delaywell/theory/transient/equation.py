"""The nonlinear Fokker-Planck equation of a transient (Mamis and Farazmand, 2021, eqs. 24 to 27):

    ∂p/∂t = -∂/∂x [F p - σ² g ∂/∂x (g A p)],    A = D_0 + D_1 (ζ - R) + D_2 (ζ - R)² / 2.

F is the controlled drift, g the coupling, ζ = F' - F g'/g, and R(t) the mean of ζ. The closure M=0
keeps D_0 alone. With the noise's autocorrelation C, the memory integrals are

    D_m(t) = ∫ C(u) u^m exp(∫ R over the last u) du,    for lags u from 0 to t.

Time is physical, so under the small-delay step F, ζ and σ are each divided by 1 - aτ.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import hyp1f1

from delaywell.analysis.landscape import COUPLING, DRIFT
from delaywell.analysis.stability import feedback
from delaywell.arrays import Array
from delaywell.errors import InputError
from delaywell.formulas.evaluation import Formula, evaluator
from delaywell.formulas.parsing import canonical
from delaywell.model.problem import Problem
from delaywell.results.curves import cumulative

# From the times so far, R at those times, and the integrals one step earlier.
Memory = Callable[[Array, Array, Array], Array]
POWERS = np.arange(3)


def white_memory(times: Array, moments: Array, previous: Array) -> Array:
    """White noise has A = 1/2 at all times."""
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


SAMPLE_TIMES = 17  # at which formulas that depend on time are sampled, to choose the grid


class TransientProblem(NamedTuple):
    """The equation, its Gaussian start, and the coarsest grid in space and in time."""

    problem: Problem  # with a numeric shift
    factor: float  # 1 - aτ
    order: int  # of the closure
    memory: Memory
    coloured: bool
    mean: float
    std: float
    first_width: float  # about the width of the first density that is asked for
    times: Array  # rising and distinct
    initial_time_scale: float  # steps are even before this time, and grow in proportion after it
    step_counts: Array  # two rows: many times, and how many of the coarsest steps lead up to each
    core: tuple[float, float]  # where the cells are finest
    span: tuple[float, float]
    drains: tuple[bool, bool] = (False, False)  # whether an outward drift carries mass off there
    absorbs: tuple[bool, bool] = (False, False)  # whether paths diffuse onto that end, and stay

    def sample_times(self, since: float = 0.0) -> Array:
        """Times that stand for the rest of the transient."""
        return sample_times(self.problem, since, self.times[-1])


def sample_times(problem: Problem, first: float, last: float) -> Array:
    return np.linspace(first, last, SAMPLE_TIMES if problem.model.timed else 1)


def coefficients(problem: Problem, x: Array, time: float = 0.0) -> tuple[Array, Array, Array]:
    """The controlled drift F in the noise's own calculus, the coupling g, and ζ (eq. 26)."""
    model, gain = problem.model, problem.control.gain
    terms = (model.terms_at(time) if model.timed else model.terms)(x)
    drift = terms[DRIFT] + feedback(gain, x, problem.shift)
    growth = np.where(terms[COUPLING + 1] == 0, 0.0, terms[COUPLING + 1] / terms[COUPLING])
    return drift, terms[COUPLING], terms[DRIFT + 1] - gain - drift * growth


def strongest_coupling(problem: Problem, x: Array, last: float) -> Array:
    """At each point, the coupling of the largest size up to the time `last`, with its sign."""
    seen = np.array([coefficients(problem, x, time)[1] for time in sample_times(problem, 0, last)])
    return np.asarray(seen[np.nan_to_num(np.abs(seen)).argmax(axis=0), np.arange(len(x))])
