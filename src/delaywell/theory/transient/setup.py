"""A transient as the scheme takes it."""

from typing import NamedTuple

import numpy as np

from delaywell.analysis.landscape import COUPLING, DRIFT
from delaywell.analysis.stability import feedback
from delaywell.arrays import Array
from delaywell.model.problem import Problem
from delaywell.theory.transient.memory import Memory

GLANCES = 17  # times at which to look at formulas that hold the time


class Setup(NamedTuple):
    problem: Problem  # with a numeric shift
    factor: float  # 1 - aτ
    order: int  # of the closure
    memory: Memory
    coloured: bool
    mean: float
    std: float
    detail: float  # about the width of the first density that is asked for
    times: Array  # rising and distinct
    onset: float  # steps are even before this time, and grow in proportion after it
    pace: Array  # two rows: many times, and how many of the coarsest steps lead up to each
    core: tuple[float, float]  # where the cells are finest
    span: tuple[float, float]
    drains: tuple[bool, bool] = (False, False)  # whether an outward drift carries mass off there
    absorbs: tuple[bool, bool] = (False, False)  # whether the noise does

    def glances(self, since: float = 0.0) -> Array:
        """Times that stand for the rest of the transient."""
        return glances(self.problem, since, self.times[-1])


def glances(problem: Problem, first: float, last: float) -> Array:
    return np.linspace(first, last, GLANCES if problem.model.timed else 1)


def coefficients(problem: Problem, x: Array, time: float = 0.0) -> tuple[Array, Array, Array]:
    """The controlled drift F in the noise's own calculus, the coupling g, and ζ (eq. 26)."""
    model, gain = problem.model, problem.control.gain
    terms = (model.terms_at(time) if model.timed else model.terms)(x)
    drift = terms[DRIFT] + feedback(gain, x, problem.shift)
    growth = np.where(terms[COUPLING + 1] == 0, 0.0, terms[COUPLING + 1] / terms[COUPLING])
    return drift, terms[COUPLING], terms[DRIFT + 1] - gain - drift * growth


def strongest_coupling(problem: Problem, x: Array, last: float) -> Array:
    """At each point, the coupling of the largest size up to the time `last`, with its sign."""
    seen = np.array([coefficients(problem, x, time)[1] for time in glances(problem, 0, last)])
    return np.asarray(seen[np.nan_to_num(np.abs(seen)).argmax(axis=0), np.arange(len(x))])
