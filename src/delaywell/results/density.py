"""A stationary density from theory."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from delaywell.arrays import Array
from delaywell.model.problem import Problem
from delaywell.results.result import Result, bulk, column


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Density(Result):
    """A stationary density on an uneven grid, with its features.

    `moment` is R = E[ζ] of the rescaled equation. `iterations` counts evaluations of I(R), and
    `bracketed` says that Algorithm 1 did not contract and a root finder took over. `risk` is the
    probability of lying outside the safe interval. `peak` is the peak nearest to the target.
    `error`, in L1, and `risk_error` are NaN where the method cannot estimate its whole error.
    """

    PLOT = "delaywell.plots.stationary:plot_density"
    SHOWN = ("method", "regime", "risk", "peak")

    method: str
    x: Array = bulk()
    pdf: Array = bulk()
    moment: float = column()
    shift: float = column()
    iterations: int = column()
    bracketed: bool = column()
    peaks: Array
    peak: float = column()
    inflections: Array
    regime: str = column()
    risk: float = column()
    mean: float
    variance: float
    error: float = column(math.nan)
    risk_error: float = column(math.nan)

    @property
    def calculus(self) -> str | None:
        return calculus_of(self.method, self.problem)

    def columns(self) -> dict[str, Any]:
        return {"method": [self.method] * len(self.x), "x": self.x, "pdf": self.pdf}


def calculus_of(method: str, problem: Problem) -> str | None:
    """As the problem's, but "white" and "white_ito" read even coloured noise as white."""
    if method not in ("white", "white_ito") or not problem.model.multiplicative:
        return problem.calculus
    return "ito" if method == "white_ito" else problem.noise.calculus


def classify(peaks: ArrayLike, inflections: ArrayLike) -> NDArray[Any]:
    """The regime, from the numbers of peaks and of inflection points."""
    names = np.array(["unimodal", "inflated_tail", "bimodal"], dtype=object)
    return np.asarray(names[np.where(np.greater(peaks, 1), 2, np.greater(inflections, 2))])
