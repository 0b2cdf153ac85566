"""The stationary density of the delay equation, with no small-delay step and no closure."""

import math
from dataclasses import replace

import numpy as np

from delaywell.analysis.stability import feedback
from delaywell.arrays import Array
from delaywell.errors import InputError, SolverError
from delaywell.model.problem import Problem
from delaywell.results.density import Density, classify
from delaywell.theory.closure.stationary import FAILURES, GRID_POINTS
from delaywell.theory.closure.sweep import CUT_ERROR, CUT_WARNING, DEFAULT_TOLERANCE
from delaywell.theory.full import exact
from delaywell.theory.full.features import features, resolved_span
from delaywell.theory.full.outline import Outline, outline_of
from delaywell.theory.full.profile import Profile
from delaywell.theory.full.refine import LIMIT, NEGLIGIBLE_DELAY, Solution, best_solution
from delaywell.theory.full.stages import NEGLIGIBLE_RISK

CROSSING = 1e-3  # the share of the time that makes a strong push frequent
TAIL_SHARE = 2e-3  # of a moment, that may lie beyond the grid


def _best(outline: Outline, effort: float, slack: float) -> Solution | None:
    best = best_solution(outline, True, effort)
    if best is None or (best.excess > slack and best.profile.risk < NEGLIGIBLE_RISK):
        # The pursuit of a negligible risk may be all that failed.
        shallow = best_solution(outline, False, effort)
        if best is None or (shallow is not None and shallow.excess <= slack):
            return shallow
    return best


def _crossing(outline: Outline, q: Array, level: Array) -> str | None:
    """A warning, if the feedback is often strong enough to reach a zero of the coupling in a delay.

    Such paths are in a tail too remote for the expansion to see.
    """
    problem, axis, mass = outline.equation.problem, outline.equation.axis, np.exp(level)
    landscape, control = problem.model.landscape, problem.control
    push = feedback(control.gain, axis.place(q)[0], problem.shift)
    total = np.trapezoid(mass, q)
    for end in (landscape.lower, landscape.upper):
        reaches = control.delay * (end.drift + push) / (end.position - axis.centre) > 1
        if end.kind == "zero" and np.trapezoid(reaches * mass, q) > CROSSING * total:
            return (
                f"The delayed feedback can carry paths through x = {end.position:g}, where the "
                "coupling vanishes, and this method does not follow them."
            )
    return None


def _unresolved(outline: Outline, best: Solution | None) -> SolverError:
    reached = "The density did not converge"
    if best is not None and best.errors[0] <= LIMIT:
        reached = "The density converged, but its risk did not"
    elif best is not None:
        _cut_off(outline, best.profile)
    cause = _crossing(outline, outline.q, outline.level) or (
        "For the method 'full' the feedback is too near to instability, the delay or the noise's "
        "memory too long, or a tail or a second well too remote."
    )
    return SolverError(f"{reached}. {cause} Use simulate_rare, or simulate.", "unresolved")


def _cut_off(outline: Outline, profile: Profile) -> float:
    """Roughly the mass that would lie beyond the ends of the domain. Much of it is an error."""
    equation = outline.equation
    model, cut = equation.problem.model, 0.0
    ends = model.landscape.lower, model.landscape.upper
    for end, reflects, q in zip(ends, model.reflecting, profile.span, strict=True):
        x = equation.axis.place(q)[0]
        near = abs(x - end.position) < 0.05 * abs(x - equation.axis.centre)
        if end.kind == "wall" and near and not reflects:
            at = np.array([q])
            terms = equation.terms(at)
            reach = np.minimum(terms.noise**2 / (2 * np.abs(terms.drift)), 0.25)
            cut += float((np.exp(profile.level(at)) / terms.stretch * reach)[0])
    if cut > CUT_ERROR:
        raise InputError(FAILURES["domain_cuts_density"][1], "domain_cuts_density")
    return cut


def _expectation(q: Array, values: Array, solution: Solution) -> float:
    """NaN if the part beyond the solved span is not small."""
    profile = solution.profile
    weighted = values * np.exp(profile.level(q))
    outside = (q < profile.span[0]) | (q > profile.span[1])
    if not np.abs(weighted[outside]).sum() <= TAIL_SHARE * np.abs(weighted).sum():
        return math.nan
    return float(np.trapezoid(weighted, q))


def _on_grid(outline: Outline, solution: Solution) -> tuple[Array, Array]:
    q = np.linspace(*resolved_span(solution), GRID_POINTS)
    x, stretch = outline.equation.axis.place(q)
    x = np.clip(x, *outline.equation.problem.model.support)
    rising = np.append(True, np.diff(x) > 0)
    x, pdf = x[rising], (np.exp(solution.profile.level(q)) / stretch)[rising]
    return x, pdf / np.trapezoid(pdf, x)


def _density(outline: Outline, solution: Solution, slack: float) -> Density:
    problem, axis, profile = outline.equation.problem, outline.equation.axis, solution.profile
    cut, risk_known = _cut_off(outline, profile), solution.errors[1] <= slack * solution.limits[1]
    q = profile.points(outline.q[0], outline.q[-1], GRID_POINTS)
    x = axis.place(q)[0]
    mean = axis.centre + _expectation(q, x - axis.centre, solution)
    variance = _expectation(q, (x - mean) ** 2, solution)
    moment = _expectation(q, outline.equation.terms(q).zeta, solution) * outline.equation.rate
    x, pdf = _on_grid(outline, solution)
    peaks, inflections = features(solution)
    density = Density(
        problem=problem,
        method="full",
        x=x,
        pdf=pdf,
        moment=moment,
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
    return density.warned(_crossing(outline, q, profile.level(q)))


def expanded_density(outline: Outline, effort: float = 1.0, slack: float = 1.0) -> Density:
    """By the expansion in polynomials, even if there is a closed form."""
    # The far tails of a coarse solution may overflow. They are found, and left out.
    with np.errstate(all="ignore"):
        best = _best(outline, effort, slack)
        if best is None or best.excess > slack:
            raise _unresolved(outline, best)
        return _density(outline, best, slack)


def full_density(
    problem: Problem, tol: float = DEFAULT_TOLERANCE, *, effort: float = 1.0, slack: float = 1.0
) -> Density:
    """Refined until its estimated errors are met. `tol`, which ends Algorithm 1, plays no part.

    A search that needs many densities may spend only a share, `effort`, of the usual work, and
    accept errors `slack` times the usual limits.
    """
    control = problem.control
    if not problem.noise.s_cor and abs(control.gain) * control.delay < NEGLIGIBLE_DELAY:
        return exact.without_memory(problem)
    outline = outline_of(problem)
    linear = exact.is_linear(outline)
    density = exact.gaussian(problem) if linear else expanded_density(outline, effort, slack)
    if problem.has_risk:
        return density
    unknown = replace(density, risk=math.nan, risk_error=math.nan)
    return unknown.warned(f"{problem.model.no_well}, so the risk is undefined. Give safe.")
