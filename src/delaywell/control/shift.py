"""The shift that cancels the peak drift, as a number that any method can take."""

from delaywell import checks
from delaywell.model.problem import Problem
from delaywell.theory.closure.stationary import with_cancelling_shift


def with_rounded_shift(problem: Problem) -> Problem:
    """For simulation: the last digits of a solved shift depend on the CPU, and counts must not."""
    if not problem.cancels:
        return problem
    target = problem.model.target
    offset = with_cancelling_shift(problem).shift - target
    return problem.with_values(
        {"control.shift": checks.rounded(target + checks.rounded(offset, 7), 14)}
    )
