"""Refuse a problem that has no stationary density, with the cause."""

import math

import numpy as np

from delaywell.analysis.landscape import DRIFT, End
from delaywell.analysis.stability import critical_gain, feedback
from delaywell.arrays import Array
from delaywell.errors import InputError
from delaywell.model.problem import Problem
from delaywell.theory.boundaries import NoStationaryDensity


def check_stable(problem: Problem, rate: float, swings: str) -> None:
    """Of the equation linearised where the uncontrolled drift has the slope -`rate`."""
    gain, delay = problem.control.gain, problem.control.delay
    limit = float(critical_gain(rate, delay))
    if gain * delay > 0 and not gain < limit:
        remedy = "Shorten the delay" if math.isnan(limit) else f"Keep the gain under {limit:.4g}"
        raise InputError(
            f"The feedback is unstable: with a gain of {gain:g} and a delay of {delay:g}, "
            f"{swings} grow. {remedy}, or simulate.",
            "unstable_feedback",
        )


def check_large_swings(problem: Problem, x: Array, well: float) -> None:
    """A drift such as -tanh(x) steadies only small swings. `x` spans all that was surveyed."""
    if np.isinf(problem.model.support).all():
        ends = x[[0, -1]]
        rate = float((problem.model.terms(ends)[DRIFT] / (well - ends)).max())
        check_stable(problem, rate, "large swings")


def check_end(problem: Problem, end: End, side: int, log_p: Array) -> None:
    """Whether the mass collects at this end. `log_p` is its log, per unit of log distance."""
    gain = problem.control.gain
    if end.kind == "zero" and side * (end.drift + feedback(gain, end.position, problem.shift)) > 0:
        raise InputError(
            f"The controlled drift carries the state through x = {end.position:g}, where the "
            "coupling vanishes. Change the coupling or the shift, or simulate.",
            "coupling_vanishes",
        )
    last, before = log_p[::-side][[0, 10]]
    if end.kind == "wall" or last < (log_p.max() - 25 if end.kind == "horizon" else before - 1e-4):
        return
    barriers = side * (np.array(problem.model.landscape.barriers) - problem.model.target) > 0
    remedy = "Raise the gain"
    if end.kind == "zero":
        cause = f"the state is absorbed at x = {end.position:g}, where the noise vanishes"
    elif barriers.any() and end.kind == "open":
        cause = "the mass leaks over the barrier, and never returns"
        remedy = "Add a term that outgrows the outward drift"
    elif gain < 0:
        cause = "the feedback is unstable, since its negative gain outweighs the drift"
    else:
        cause = "the drift does not confine the state, which spreads without end"
    raise NoStationaryDensity(
        f"There is no stationary density: {cause}.",
        f"{remedy}, or ask simulate_rare for the rate of escape.",
    )
