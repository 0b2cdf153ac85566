"""Choose which stage to solve next, and estimate the error.

High degrees are cheap only with a short history filter, and the two errors are nearly independent.
So the degree is raised with n states, and the result is corrected by the change that one more
state makes at a lower degree.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from delaywell.analysis.stability import linear_variance
from delaywell.arrays import Array
from delaywell.theory.full.history import linear_response
from delaywell.theory.full.outline import Outline
from delaywell.theory.full.profile import Profile
from delaywell.theory.full.scaled import Equation
from delaywell.theory.full.stages import (
    AIM,
    BREAKDOWNS,
    MOST_WORK,
    Budget,
    Exhausted,
    Stage,
    Stages,
    aims,
    excess,
)

LIMIT, RISK_LIMIT = 4e-3, 0.04  # the errors accepted if the work runs out: in L1, and relative
NEGLIGIBLE_DELAY = 2e-5  # of aτ
MOST_STATES = 8
FREEDOMS = 0.9, 0.0  # of the frame's widths, in the order in which they are tried
FAR_OFF = 4  # times the aims: such a solution makes way for the next freedom
RISK_PATIENCE = 12  # a rare risk starts this much further off, and then converges fast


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
        return 2 * abs(equation.gain) * equation.delay
    settings = equation.gain, equation.delay, equation.s_cor
    exact = float(linear_variance(1 - equation.gain, *settings))
    return abs(linear_response(1.0, *settings, states).variance / exact - 1)


def _first_states(outline: Outline) -> int:
    """Enough for a linear well. A rare risk magnifies the error by its number of e-folds."""
    equation = outline.equation
    if abs(equation.gain) * equation.delay < NEGLIGIBLE_DELAY:
        return 0
    edges = [q for part in equation.unsafe.values() for q in part if math.isfinite(q)]
    depth = -np.interp(edges, outline.q, outline.level).max() if edges else 0
    allowed = 2 * AIM / np.clip(depth / 10, 1, 3)
    enough = (n for n in range(2, MOST_STATES) if _linear_error(equation, n) < allowed)
    return next(enough, MOST_STATES)


def _solutions(outline: Outline, freedom: float, deep: bool, budget: Budget) -> Iterator[Solution]:
    """Each step refines whichever errs most: the degree, the filter, or the filter's trial."""
    stages = Stages(outline, _first_states(outline), freedom, deep, budget)
    solved: list[Stage] = []
    # The highest stage, and the stage and the profiles of the trial.
    top, trial, pair = -1, 1, None
    wanted = 3  # stages
    trial_decides = False  # whether the trial's error is all that keeps a solution from its limits
    while stages.states <= MOST_STATES:
        while len(solved) < wanted:
            top += 1
            try:
                solved += filter(None, [stages.solve(top)])
            except Exhausted:
                if not trial_decides:
                    raise
                # What is too little for another degree may still pay for a better trial.
                wanted, trial, pair = len(solved), trial + 1, None
        *_, first, second, last = solved
        while pair is None:
            try:
                pair = stages.filter_trial(trial) if stages.states else (last.profile,) * 2
            except BREAKDOWNS:
                trial += 1
        profile, before = last.profile.corrected(*pair), second.profile.corrected(*pair)

        # Two stages can agree by chance, so the change before theirs counts too.
        of_degree = last.unseen + np.maximum(
            last.profile.distances(second.profile), second.profile.distances(first.profile) / 8
        )
        of_degree[1] *= max(1, profile.risk / (last.profile.risk or math.inf))
        linear = _linear_error(stages.equation, stages.states + bool(stages.states))
        magnified = np.array([0.5, profile.risk * (1 - math.log(profile.risk or 1))])
        # Where the trial falls short of a tail, the correction moves more than the trial shows.
        moved = np.maximum(pair[0].distances(pair[1]), profile.distances(last.profile))
        of_filter = np.maximum(moved / 2, linear * magnified)
        # A trial at too low a degree misses part of what the filter does to a tail.
        as_low = solved[min(trial, len(solved) - 1)] if stages.states else last
        of_trial = as_low.profile.distances(last.profile) / 3
        of_trial[0] = min(of_trial[0], moved[0])  # but in the bulk it sees most of it
        solution = Solution(profile, before, of_degree + of_filter + of_trial, last.risk_given_up)
        yield solution
        trial_decides = replace(solution, errors=of_degree + of_filter).excess < 1 < solution.excess

        degree, history, doubt = (
            excess(errors, aims(profile.risk), last.risk_given_up)
            for errors in (of_degree, of_filter, of_trial)
        )
        if degree >= max(history, doubt) or not stages.states:
            wanted += 1
        elif 3 * doubt > history:  # the correction may be only the low degree's error
            trial, pair = trial + 1, None
        else:
            stages.lengthen()
            solved, top, trial, pair, wanted, trial_decides = [], -1, 1, None, 3, False


def best_solution(outline: Outline, deep: bool, effort: float) -> Solution | None:
    """The first solution that meets the aims, or else the best that the work allows."""
    budget, found = Budget(effort * MOST_WORK), []
    # Each way of solving, with how far its latest solution is from the aims. The nearest goes on.
    ways = {_solutions(outline, freedom, deep, budget): float(FAR_OFF) for freedom in FREEDOMS}
    while ways:
        way = min(ways, key=ways.__getitem__)
        try:
            solution = next(way)
        except (StopIteration, Exhausted, *BREAKDOWNS):
            if budget.ran_short:
                break
            del ways[way]
            continue
        allowed = aims(solution.profile.risk)
        if excess(solution.errors, allowed, solution.risk_given_up) <= 1:
            return solution
        ways[way] = excess(solution.errors, allowed * [1, RISK_PATIENCE], solution.risk_given_up)
        found.append(solution)
    return min(found, key=lambda solution: solution.excess, default=None)
