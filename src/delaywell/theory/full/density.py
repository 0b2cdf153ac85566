"""The stationary density of the delay equation, with no small-delay step and no closure."""

import math
from dataclasses import replace

import numpy as np

from delaywell.errors import InputError, SolverError
from delaywell.model.formulas import Array
from delaywell.model.problem import Problem
from delaywell.results.density import Density, classify
from delaywell.theory.closure.stationary import FAILURES, GRID_POINTS, stationary_density
from delaywell.theory.closure.sweep import CUT_ERROR, CUT_WARNING, DEFAULT_TOLERANCE
from delaywell.theory.full.outline import Outline, outline_of
from delaywell.theory.full.profile import Profile
from delaywell.theory.full.refine import LIMIT, NEGLIGIBLE_DELAY, Solution, best_solution
from delaywell.theory.full.stages import NEGLIGIBLE_RISK

CLOSED_FORM_ERROR = 1e-5  # of the closed form's grid in L1, and of its quadrature in the risk
END_LAYER = 2.5  # no feature is sought within this many e-folds of the density at a grid's end
TAIL_SHARE = 2e-3  # of a moment, that may lie beyond the grid


def _best(outline: Outline, effort: float, slack: float) -> Solution | None:
    best = best_solution(outline, True, effort)
    if best is None or (best.excess > slack and best.profile.risk < NEGLIGIBLE_RISK):
        # The pursuit of a negligible risk may be all that failed.
        shallow = best_solution(outline, False, effort)
        if best is None or (shallow is not None and shallow.excess <= slack):
            return shallow
    return best


def _unresolved(outline: Outline, best: Solution | None) -> SolverError:
    if best is None:
        reached = "The expansion broke down"
    elif best.errors[0] <= LIMIT:
        reached = "The density converged, but its risk did not"
    else:
        _cut_off(outline, best.profile)
        reached = f"The density did not converge to {LIMIT:g} in L1"
    return SolverError(
        f"{reached}: for the method 'full' the feedback is too near to instability, the delay or "
        "the noise's memory too long, or a tail too remote. Use simulate_rare, or simulate.",
        "unresolved",
    )


def _cut_off(outline: Outline, profile: Profile) -> float:
    """Roughly the mass that would lie beyond the ends of the domain. Much of it is an error."""
    equation = outline.equation
    landscape, cut = equation.problem.model.landscape, 0.0
    for end, q in zip((landscape.lower, landscape.upper), profile.span, strict=True):
        x = equation.axis.place(q)[0]
        if end.kind == "wall" and abs(x - end.position) < 0.05 * abs(x - equation.axis.centre):
            at = np.array([q])
            terms = equation.terms(at)
            reach = np.minimum(terms.noise**2 / (2 * np.abs(terms.drift)), 0.25)
            cut += float((np.exp(profile.level(at)) / terms.stretch * reach)[0])
    if cut > CUT_ERROR:
        raise InputError(FAILURES["domain_cuts_density"][1], "domain_cuts_density")
    return cut


def _features(outline: Outline, solution: Solution) -> tuple[Array, Array]:
    """Peaks and inflection points, as sign changes on which the last two stages agree."""
    axis, profiles = outline.equation.axis, (solution.profile, solution.before)
    q = np.linspace(*solution.profile.span, 2001)
    x, stretch = axis.place(q)
    levels = np.array([profile.level(q) for profile in profiles])
    slope = np.gradient(levels - np.log(stretch), q, axis=1) / stretch  # p'/p
    bend = np.gradient(slope, q, axis=1) / stretch + slope**2  # p''/p
    clear = np.abs(levels[0] - levels[1]) < 0.2
    for side in (1, -1):
        outwards_in = levels[0, ::side]
        clear &= (np.maximum.accumulate(outwards_in) > outwards_in[0] + END_LAYER)[::side]

    def sign_changes(values: Array) -> tuple[Array, Array]:
        """The zeros, and the sign on every side of them."""
        sure = np.flatnonzero(clear & (np.abs(values[0]) > 2 * np.abs(values[0] - values[1])))
        signs = np.sign(values[0, sure])
        flips = np.flatnonzero(np.diff(signs))
        zeros = []
        for flip in flips:
            k = sure[flip] + int(np.argmax(values[0, sure[flip] + 1 :] * signs[flip] <= 0))
            zeros.append(x[k] + (x[k + 1] - x[k]) / (1 - values[0, k + 1] / values[0, k]))
        return np.array(zeros), np.append(signs[flips], signs[-1:])

    turns, signs = sign_changes(slope)
    # A density that climbs towards a finite end of its support has a peak at that end.
    peaks = [
        *[axis.lower] * bool((signs[:1] < 0).any() and math.isfinite(axis.lower)),
        *turns[signs[:-1] > 0],
        *[axis.upper] * bool((signs[-1:] > 0).any() and math.isfinite(axis.upper)),
    ]
    return np.array(peaks or [x[(levels[0] - np.log(stretch)).argmax()]]), sign_changes(bend)[0]


def _expectation(q: Array, values: Array, solution: Solution) -> float:
    """NaN if the part beyond the solved span is not small."""
    profile = solution.profile
    weighted = values * np.exp(profile.level(q))
    outside = (q < profile.span[0]) | (q > profile.span[1])
    if not np.abs(weighted[outside]).sum() <= TAIL_SHARE * np.abs(weighted).sum():
        return math.nan
    return float(np.trapezoid(weighted, q))


def _density(outline: Outline, solution: Solution, slack: float) -> Density:
    problem, axis, profile = outline.equation.problem, outline.equation.axis, solution.profile
    cut, risk_known = _cut_off(outline, profile), solution.errors[1] <= slack * solution.limits[1]
    q = profile.points(outline.q[0], outline.q[-1], GRID_POINTS)
    x, stretch = axis.place(q)
    rising = np.append(True, np.diff(x) > 0)
    mean = axis.centre + _expectation(q, x - axis.centre, solution)
    variance = _expectation(q, (x - mean) ** 2, solution)
    peaks, inflections = _features(outline, solution)
    density = Density(
        problem=problem,
        method="full",
        x=x[rising],
        pdf=(np.exp(profile.level(q)) / (stretch * axis.length))[rising],
        moment=_expectation(q, problem.controlled_terms(x)[2], solution),
        shift=problem.shift,
        iterations=0,
        bracketed=False,
        peaks=peaks,
        peak=float(peaks[np.abs(peaks - problem.model.target).argmin()]),
        inflections=inflections,
        regime=classify(len(peaks), len(inflections)).item(),
        risk=profile.risk if risk_known else math.nan,
        mean=mean,
        variance=variance,
        error=float(solution.errors[0]) + 2 * cut,
        risk_error=float(solution.errors[1]) if risk_known else math.nan,
    )
    if not risk_known:
        density = density.warned(
            f"The risk is too small to resolve: it seems to be under {NEGLIGIBLE_RISK:g}."
        )
    if math.isnan(variance):
        density = density.warned("The tail is so heavy that the variance is infinite or unknown.")
    if cut > CUT_WARNING:
        density = density.warned(f"The domain cuts off about {cut:.0e} of the mass. Widen it.")
    return density


def full_density(
    problem: Problem, tol: float = DEFAULT_TOLERANCE, *, effort: float = 1.0, slack: float = 1.0
) -> Density:
    """Refined until its estimated errors are met. `tol`, which ends Algorithm 1, plays no part.

    A search that needs many densities may spend only a share, `effort`, of the usual work, and
    accept errors `slack` times the usual limits.
    """
    # The far tails of a coarse solution may overflow. They are found, and left out.
    with np.errstate(all="ignore"):
        outline, lag = outline_of(problem), problem.control.gain * problem.control.delay
        if not problem.noise.s_cor and lag < NEGLIGIBLE_DELAY:
            exact = stationary_density(problem, "white")  # the small-delay step is then exact
            error = CLOSED_FORM_ERROR + 2 * lag
            risk_error = exact.risk * error * (1 - math.log(exact.risk or 1))
            return replace(exact, method="full", error=error, risk_error=risk_error)
        best = _best(outline, effort, slack)
        if best is None or best.excess > slack:
            raise _unresolved(outline, best)
        return _density(outline, best, slack)
