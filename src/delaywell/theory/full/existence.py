"""Whether the delay equation has a density: a stationary one, a long-lived one, or none.

There is none if the feedback is unstable, or if an end of the support keeps the paths that reach
it, as `problem.boundaries` says. But where that loss lies behind a high barrier, the paths that
remain settle long before they are lost, into the quasi-stationary or *long-lived* density. A
reflecting wall on the barrier gives that density, up to a relative error of the order of the
density at the barrier over that at the point in question. So such a problem is solved with a wall.
"""

import math
from dataclasses import replace

import numpy as np

from delaywell.analysis.boundaries import LONG_LIVED
from delaywell.analysis.landscape import COUPLING, DRIFT
from delaywell.analysis.stability import critical_gain
from delaywell.arrays import Array
from delaywell.errors import InputError, NoStationaryDensity, SolverError
from delaywell.model.problem import Problem
from delaywell.results.density import Density, classify
from delaywell.theory.closure.stationary import cut_warning

ESCAPE = "or ask simulate_rare for the rate of escape."
# The wall doubles the density on a parabolic barrier. Where the density has risen this many times,
# 2.1 standard deviations of the parabola away, that excess is down to 2%.
WALL_LAYER = 10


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
    """A drift such as -tanh(x) steadies only small swings. `x` spans all that was probed."""
    if np.isinf(problem.model.support).all():
        ends = x[[0, -1]]
        rate = float((problem.model.terms(ends)[DRIFT] / (well - ends)).max())
        check_stable(problem, rate, "large swings")


def check_not_lost(problem: Problem) -> None:
    """Refuse a problem that loses its paths too fast to have even a long-lived risk."""
    losing = [end for end in problem.boundaries if end.loses]
    if not losing or problem.long_lived:
        return
    end, gain = min(losing, key=lambda end: end.depth), problem.control.gain
    if end.crossed:
        raise InputError(
            f"The controlled drift carries the state through x = {end.position:g}, where the "
            "coupling vanishes. Change the coupling or the shift, or simulate.",
            "coupling_vanishes",
        )
    cause, remedy = f"the state {end.loss('x')}", "Raise the gain"
    if gain < 0 and not len(problem.model.controlled_wells(gain, [problem.diffusion.shift])):
        cause = "the feedback is unstable, since its negative gain outweighs the drift"
    elif end.depth > LONG_LIVED:
        remedy = "For a long-lived risk, give `safe` an edge well before the barrier. " + remedy
    raise NoStationaryDensity(f"There is no stationary density: {cause}.", f"{remedy}, {ESCAPE}")


def check_confined(problem: Problem, log_density: Array) -> None:
    """Where wells go on for ever, the mass must be negligible at the last that was surveyed.

    `log_density` runs over the whole support. 25 e-folds are 1e-11 of the peak.
    """
    landscape = problem.model.landscape
    for end, value in zip((landscape.lower, landscape.upper), log_density[[0, -1]], strict=True):
        if end.kind == "horizon" and not value < log_density.max() - 25:
            raise NoStationaryDensity(
                "There is no stationary density: the drift does not confine the state, which "
                "spreads without end.",
                f"Raise the gain, {ESCAPE}",
            )


def check_history_has_variance(problem: Problem) -> None:
    """The expansion is about the history's mean and covariance given x, so they must exist.

    Noise that grows faster than x brings the state back from any distance within one delay. The
    history then has as heavy a tail as the state itself, wherever the state is now.
    """
    ends = problem.boundaries
    returns_at_once = any(math.isinf(end.position) and end.singular for end in ends)
    if problem.control.gain * problem.control.delay and returns_at_once and ends.finite_moments < 2:
        raise SolverError(
            "The noise grows so fast with the state that the delayed state has no variance, which "
            "the method 'full' needs. Use simulate_rare, or simulate.",
            "unresolved",
        )


def with_walls_on_barriers(problem: Problem) -> Problem | None:
    """The problem whose stationary density is this one's long-lived density, if it has one."""
    model, ends = problem.model, problem.boundaries
    only_remote = any(end.keeps for end in ends) and not any(end.loses for end in ends)
    if not (only_remote or problem.long_lived):
        return None
    lower, upper = (
        end.barrier if end.keeps else bound for end, bound in zip(ends, model.bounds, strict=True)
    )
    safe = problem.safe if np.isfinite(problem.safe).any() else None
    walled = replace(model, domain=(lower, upper), boundary="reflect", safe=safe)
    return replace(problem, dynamics=walled)


def _without_features_near(density: Density, additive: Array, side: int) -> Density:
    """A wall holds back mass that would leave, and the peak that this can make is not real.

    `additive` is the density of y, and `side` the index of the grid's end at the wall.
    """
    inwards = slice(None, None, -1 if side else 1)
    values = additive[inwards]
    clear = values > WALL_LAYER * np.minimum.accumulate(values)
    wall, inner = density.x[side], density.x[inwards][clear.argmax()]
    peaks, inflections = (
        x[(x - inner) * (inner - wall) > 0] for x in (density.peaks, density.inflections)
    )
    regime = classify(len(peaks), len(inflections)).item()
    return replace(density, peaks=peaks, inflections=inflections, regime=regime)


def as_long_lived(problem: Problem, walled: Density) -> Density:
    """The density between the walls as this problem's, if the walls make no difference to it.

    The classification of the ends ignores the delay, which can make a barrier far easier to cross.
    So its test is repeated on the solution, if that reaches the wall.
    """
    x, model, losses = walled.x, problem.model, []
    additive = walled.pdf * np.abs(model.terms(x)[COUPLING])  # the density of y = ∫ dx / g
    for side, end, edge in zip((0, -1), problem.boundaries, problem.safe, strict=True):
        wall = walled.problem.model.support[side]
        reached = abs(x[side] - wall) < 0.01 * (x[-1] - x[0])  # a grid may stop just short of it
        if end.keeps:
            losses.append(end.loss("x"))
            at_edge = np.interp(edge, x, additive) if math.isfinite(edge) else additive.max()
            if reached and additive[side] > math.exp(-LONG_LIVED) * at_edge:
                raise NoStationaryDensity(
                    f"There is no stationary density: the state {losses[-1]}. With this delay "
                    "that is too frequent for a long-lived risk.",
                    f"Shorten the delay, {ESCAPE}",
                )
            if reached:
                walled = _without_features_near(walled, additive, side)
        elif reached and end.action == "passes":  # an end of the domain that is no wall
            walled = walled.warned(cut_warning(walled.pdf[side] * math.sqrt(walled.variance)))
    risk_error = walled.risk_error + math.exp(-LONG_LIVED) * walled.risk
    return replace(walled, problem=problem, risk_error=risk_error).warned(
        f"The state {'. It also '.join(losses)}. That is so rare that the paths that remain settle "
        "first, and this is their long-lived (quasi-stationary) density and risk."
    )
