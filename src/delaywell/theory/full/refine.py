"""Choose which stage to solve next, and estimate the error.

High degrees are cheap only with a short history filter, and the two errors are nearly independent.
So the degree is raised with n states, and the result is corrected by the change that one more
state makes at a lower degree.
"""

import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from delaywell.model.formulas import Array
from delaywell.model.linear import linear_variance
from delaywell.theory.full.history import linear_response
from delaywell.theory.full.outline import Outline
from delaywell.theory.full.profile import Profile
from delaywell.theory.full.scaled import Equation
from delaywell.theory.full.stages import AIM, Exhausted, Stage, Stages, aims, excess

LIMIT, RISK_LIMIT = 4e-3, 0.04  # the errors accepted if the work runs out: in L1, and relative
NEGLIGIBLE_DELAY = 2e-5  # of aτ
MOST_STATES = 8


@dataclass(frozen=True)
class Solution:
    profile: Profile
    before: Profile  # at the degree before, which shows which features are real
    errors: Array  # in L1, and of the risk
    risk_given_up: bool

    @property
    def limits(self) -> Array:
        return np.array([LIMIT, RISK_LIMIT * self.profile.risk])

    @property
    def excess(self) -> float:
        """It is an answer if this is at most 1."""
        return excess(self.errors, self.limits, self.risk_given_up)


def _linear_error(equation: Equation, states: int) -> float:
    """The relative error that the history filter leaves in the variance of a linear well."""
    if not states:
        return 2 * equation.gain * equation.delay
    settings = equation.gain, equation.delay, equation.s_cor
    exact = float(linear_variance(1 - equation.gain, *settings))
    return abs(linear_response(1.0, *settings, states).variance / exact - 1)


def _first_states(outline: Outline) -> int:
    """Enough for a linear well. A rare risk magnifies the error by its number of e-folds."""
    equation = outline.equation
    if equation.gain * equation.delay < NEGLIGIBLE_DELAY:
        return 0
    edges = [q for part in equation.unsafe.values() for q in part if math.isfinite(q)]
    depth = -np.interp(edges, outline.q, outline.level).max() if edges else 0
    allowed = 2 * AIM / np.clip(depth / 5, 1, 5)
    enough = (n for n in range(2, MOST_STATES) if _linear_error(equation, n) < allowed)
    return next(enough, MOST_STATES)


def _last_three(stages: Stages, states: int, top: int) -> tuple[list[Stage], int]:
    """The three highest stages up to `top` that did not break down. `top` rises until there are."""
    while True:
        found = [stage for index in range(top + 1) if (stage := stages.get(states, index))]
        if len(found) >= 3 and stages.get(states, top):
            return found[-3:], top
        top += 1


def best_solution(outline: Outline, deep: bool) -> Solution | None:
    """The first solution that meets the aims, or else the best that the work allows."""
    stages, found = Stages(outline, deep), []
    # The filter's states, the highest stage, and the stage at which one more state is tried.
    states, top, trial = _first_states(outline), 2, 1
    with suppress(Exhausted):
        while states <= MOST_STATES:
            (first, second, last), top = _last_three(stages, states, top)
            short, longer = stages.get(states, trial), stages.get(states + bool(states), trial)
            if short is None or longer is None:
                trial += 1
                continue
            profile, before = (
                stage.profile.corrected(short.profile, longer.profile) for stage in (last, second)
            )
            # Two stages can agree by chance, so the change before theirs counts too.
            of_degree = last.unseen + np.maximum(
                last.profile.distances(second.profile), second.profile.distances(first.profile) / 4
            )
            linear = _linear_error(outline.equation, states + bool(states))
            correction = short.profile.distances(longer.profile)
            magnified = np.array([0.5, profile.risk * (1 - math.log(profile.risk or 1))])
            of_filter = np.maximum(correction / 2, linear * magnified)
            found.append(Solution(profile, before, of_degree + of_filter, last.risk_given_up))

            total, degree, history, noise = (
                excess(errors, aims(profile.risk), last.risk_given_up)
                for errors in (
                    found[-1].errors,
                    of_degree,
                    of_filter,
                    short.profile.distances(last.profile),
                )
            )
            if total <= 1:
                return found[-1]
            if degree >= history:
                top += 1
            elif noise > history and trial < top:  # the correction may be the low degree's error
                trial += 1
            else:
                states, top, trial = states + 1, 2, 1
    return min(found, key=lambda solution: solution.excess, default=None)
