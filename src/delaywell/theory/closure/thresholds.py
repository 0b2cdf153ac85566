"""The gains at which the regime first changes."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from delaywell.arrays import Array
from delaywell.model.problem import Problem
from delaywell.theory.closure.sweep import Sweep, sweep

Condition = Callable[[Sweep], NDArray[np.bool_]]
SCAN_BLOCK = 16
REFINEMENTS = 7  # each narrows the bracket four times


def over_gains(problem: Problem, gains: Any) -> Sweep:
    """M=2 at each of these gains, in place of the problem's own."""
    noise, control = problem.noise, problem.control
    settings = noise.sigma, noise.s_cor, gains, control.delay, control.shift
    return sweep(problem.model, *settings, calculus=noise.calculus)


def has_one_peak(solved: Sweep) -> NDArray[np.bool_]:
    return np.asarray(solved["peak_count"] == 1)


def is_clean(solved: Sweep) -> NDArray[np.bool_]:
    return np.asarray(solved.regime == "unimodal")


def first_gains(problem: Problem, gains: Array, *conditions: Condition) -> list[float]:
    """The first gain at which each condition holds for M=2, or NaN if it never does.

    The regime is not monotone in the gain, so `gains` is scanned in order, and only the step
    with the first change is refined. A window narrower than a step can be missed.
    """

    def refine(condition: Condition, fails: float, holds: float) -> float:
        for _ in range(REFINEMENTS if fails < holds else 0):
            trial = np.linspace(fails, holds, 5)
            first = 1 + int(np.append(condition(over_gains(problem, trial[1:-1])), True).argmax())
            fails, holds = float(trial[first - 1]), float(trial[first])
        return holds

    found = [math.nan] * len(conditions)
    for start in range(0, len(gains), SCAN_BLOCK):
        solved = over_gains(problem, gains[start : start + SCAN_BLOCK])
        for index, condition in enumerate(conditions):
            if math.isnan(found[index]) and (met := condition(solved)).any():
                first = start + int(met.argmax())
                found[index] = refine(condition, gains[max(first - 1, 0)], float(gains[first]))
        if not any(map(math.isnan, found)):
            break
    return found
