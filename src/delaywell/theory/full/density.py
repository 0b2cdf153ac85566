"""The method `full`: the stationary density of the delay equation

    dx/dt = f(x) - a (x(t - τ) - x̂) + σ g(x) ξ(t),

with no small-delay step and no closure. `full_density` is the entry point.

Two kinds of problem have a closed form: white noise without delay, and a linear drift with additive
noise, whose density is Gaussian. The rest go to `refinement`. Its solution becomes a `Density`
here, with only those peaks, inflections and tails on which the last two stages agree.
"""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from delaywell.analysis.landscape import DRIFT
from delaywell.analysis.stability import feedback, linear_variance
from delaywell.arrays import Array
from delaywell.errors import SolverError
from delaywell.model.problem import Problem
from delaywell.results.density import Density, classify
from delaywell.theory.closure.stationary import GRID_POINTS, cut_warning, stationary_density
from delaywell.theory.closure.sweep import DEFAULT_TOLERANCE
from delaywell.theory.full.existence import as_long_lived, with_walls_on_barriers
from delaywell.theory.full.initial_guess import DEEPEST, InitialGuess, initial_guess
from delaywell.theory.full.profile import POINTS, Profile
from delaywell.theory.full.refinement import (
    AIM,
    LIMIT,
    LONG_FILTER,
    NEGLIGIBLE_DELAY,
    NEGLIGIBLE_RISK,
    Obstacle,
    Solution,
    best_solution,
    first_states,
)
from delaywell.theory.grid import agreed_sign_changes

GRID_ERROR = 1e-5  # in L1, of a closed form drawn on its grid. It also covers the risk's quadrature
DEVIATIONS = 9  # that the grid of a Gaussian spans on either side, which leaves out 2e-19


def _with_errors(density: Density, error: float) -> Density:
    """A rare risk magnifies a relative error by its number of e-folds."""
    risk_error = density.risk * error * (1 - math.log(density.risk or 1))
    return replace(density, method="full", error=error, risk_error=risk_error)


def _without_memory(problem: Problem) -> Density:
    """Under white noise and with next to no delay, the small-delay step is exact."""
    lag = abs(problem.control.gain) * problem.control.delay
    return _with_errors(stationary_density(problem, "white"), GRID_ERROR + 2 * lag)


def is_linear(guess: InitialGuess) -> bool:
    """With additive noise, and on the whole line."""
    model = guess.equation.problem.model
    if model.multiplicative or model.kinked or np.isfinite(model.support).any():
        return False
    return not np.ptp(model.terms(guess.equation.axis.place(guess.q)[0])[DRIFT + 1])


def gaussian(problem: Problem) -> Density:
    """The density of a linear equation, however long its delay."""
    noise, control, target = problem.noise, problem.control, problem.model.target
    drift, coupling, slope = (float(term) for term in problem.controlled_terms(np.array(target)))
    unit = float(linear_variance(-slope - control.gain, control.gain, control.delay, noise.s_cor))
    mean, deviation = target - drift / slope, noise.sigma * coupling * math.sqrt(unit)
    steps = np.linspace(-DEVIATIONS, DEVIATIONS, GRID_POINTS)
    lower, upper = problem.safe
    risk = float(ndtr((lower - mean) / deviation) + ndtr((mean - upper) / deviation))
    density = Density(
        problem=problem,
        method="full",
        x=mean + deviation * steps,
        pdf=np.exp(-(steps**2) / 2) / (deviation * math.sqrt(2 * math.pi)),
        moment=slope,
        shift=problem.shift,
        iterations=0,
        bracketed=False,
        peaks=np.array([mean]),
        peak=mean,
        inflections=mean + deviation * np.array([-1.0, 1.0]),
        regime="unimodal",
        risk=risk,
        mean=mean,
        variance=deviation**2,
    )
    if not risk and np.isfinite(problem.safe).any():
        density = replace(density, risk=math.nan).warned("The risk is under 1e-300.")
    return _with_errors(density, GRID_ERROR)


# These three decide how far the density is drawn, and where features are sought.
STAGE_AGREEMENT = 0.2  # of the last two stages, in the log of the density
END_LAYER = 2.5  # the e-folds of the density over which an end of the grid distorts it
LEFT_OUT = 0.05  # the most mass that the density's grid may omit, as a share of its error


def _agreement(solution: Solution) -> tuple[Array, Array, NDArray[np.bool_]]:
    """Points of the solved span, the last two stages' log densities, and where they agree."""
    q = np.linspace(*solution.profile.span, POINTS)
    log_ps = np.array([profile.log_p(q) for profile in (solution.profile, solution.before)])
    clear = np.abs(log_ps[0] - log_ps[1]) < STAGE_AGREEMENT
    for side, walled in zip((1, -1), solution.profile.walled, strict=True):
        outwards_in = log_ps[0, ::side]
        if not walled:
            clear &= (np.maximum.accumulate(outwards_in) > outwards_in[0] + END_LAYER)[::side]
    return q, log_ps, clear


def resolved_span(solution: Solution) -> tuple[float, float]:
    """Where the density is drawn. Further out it may be wrong by powers of ten."""
    q, log_ps, clear = _agreement(solution)
    mass, least = np.exp(log_ps[0]) * (q[1] - q[0]), LEFT_OUT * solution.errors[0] / 2
    needed = (np.cumsum(mass) > least) & (np.cumsum(mass[::-1])[::-1] > least)
    lower, upper = q[clear | needed][[0, -1]]
    return float(lower), float(upper)


def _ringing(solution: Solution, q: Array, curvature: Array) -> Array:
    """p'' is singular at a kink of the model, and a spline rings there, half as much each cell."""
    equation, cell = solution.profile.guess.equation, np.diff(solution.profile.q)[0]
    ringing = np.zeros_like(q)
    for kink in equation.axis.coordinate(equation.problem.model.kinks):
        cells = np.abs(q - kink) / cell
        ringing += np.abs(curvature[cells < 2]).max(initial=0) * 0.5**cells
    return ringing


def features(solution: Solution) -> tuple[Array, Array]:
    """Peaks and inflection points, as sign changes on which the last two stages agree."""
    equation = solution.profile.guess.equation
    q, log_ps, clear = _agreement(solution)
    x, stretch = equation.axis.place(q)
    slope = np.gradient(log_ps - np.log(stretch), q, axis=1) / stretch  # p'/p
    curvature = np.gradient(slope, q, axis=1) / stretch + slope**2  # p''/p
    clear[[0, 1, -2, -1]] = False  # the differences are one-sided

    def zeros(values: Array, ringing: Array | float = 0.0) -> tuple[Array, Array]:
        """The zeros, and the sign on every side of them."""
        starts, _, signs = agreed_sign_changes(values[0], values[1], clear, ringing)
        found = []
        for start, sign in zip(starts, signs, strict=False):
            k = start + int(np.argmax(values[0, start + 1 :] * sign <= 0))
            found.append(x[k] + (x[k + 1] - x[k]) / (1 - values[0, k + 1] / values[0, k]))
        return np.array(found), signs

    turns, signs = zeros(slope)
    # A density that climbs towards a finite end of its support has a peak at that end.
    lower, upper = equation.problem.model.support
    peaks = [
        *[lower] * bool((signs[:1] < 0).any() and math.isfinite(lower)),
        *turns[signs[:-1] > 0],
        *[upper] * bool((signs[-1:] > 0).any() and math.isfinite(upper)),
    ]
    inflections = zeros(curvature, _ringing(solution, q, curvature[0]))[0]
    return np.array(peaks or [x[(log_ps[0] - np.log(stretch)).argmax()]]), inflections


CROSSING = AIM  # a warning is due if the paths that are not followed have this much of the mass
TAIL_SHARE = 2 * AIM  # of a moment, that may lie beyond the grid


OBSTACLES = {
    "tails": "The method 'full' cannot follow it far enough into a tail, or to a remote well.",
    "degree": "The state's velocity and recent past are too far from Gaussian for the expansion of "
    "the method 'full'.",
    "filter": "At this gain the delay is so long that its history needs more variables than the "
    "method 'full' can afford.",
}


def _best(guess: InitialGuess, effort: float, slack: float) -> Solution | None:
    best = best_solution(guess, True, effort)
    if best is None or (best.excess > slack and best.profile.risk < NEGLIGIBLE_RISK):
        # The pursuit of a negligible risk may be all that failed.
        shallow = best_solution(guess, False, effort)
        if best is None or (shallow is not None and shallow.excess <= slack):
            return shallow
    return best


def _crossing(guess: InitialGuess, q: Array, log_p: Array) -> str | None:
    """A warning, if the feedback is often strong enough to reach a zero of the coupling in a delay.

    Such paths are in a tail too remote for the expansion to see.
    """
    problem, axis, mass = guess.equation.problem, guess.equation.axis, np.exp(log_p)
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


def _obstacle(guess: InitialGuess, best: Solution | None) -> Obstacle:
    """What kept the refinement from its limits."""
    bulk = np.flatnonzero(guess.log_p > math.log(AIM))
    if guess.log_p[bulk[0] : bulk[-1]].min(initial=0) < -DEEPEST:  # a barrier between two wells
        return "tails"
    if best is not None:
        # While much mass is missing, stages differ by their spans, and not by their degrees.
        return "tails" if best.profile.tails.sum() > LIMIT else best.obstacle
    # Either the first stages cost too much, or they all broke down.
    long_filter = first_states(guess) >= LONG_FILTER - bool(guess.equation.s_cor)
    return "filter" if long_filter else "degree"


def _unresolved(guess: InitialGuess, best: Solution | None) -> SolverError:
    reached = "The density did not converge"
    if best is not None and best.errors[0] <= LIMIT:
        reached = "The density converged, but its risk did not"
    elif best is not None:
        cut_warning(_cut_off(guess, best.profile))  # raises if the domain is to blame
    cause = _crossing(guess, guess.q, guess.log_p) or OBSTACLES[_obstacle(guess, best)]
    return SolverError(f"{reached}. {cause} Use simulate_rare, or simulate.", "unresolved")


def _cut_off(guess: InitialGuess, profile: Profile) -> float:
    """Roughly the mass that would lie beyond the ends of the domain."""
    equation = guess.equation
    model, cut = equation.problem.model, 0.0
    ends = model.landscape.lower, model.landscape.upper
    for end, reflects, q in zip(ends, model.reflecting, profile.span, strict=True):
        x = equation.axis.place(q)[0]
        near = abs(x - end.position) < 0.05 * abs(x - equation.axis.centre)
        if end.kind == "wall" and near and not reflects:
            at = np.array([q])
            terms = equation.terms(at)
            reach = np.minimum(terms.noise**2 / (2 * np.abs(terms.drift)), 0.25)
            cut += float((np.exp(profile.log_p(at)) / terms.stretch * reach)[0])
    return cut


def _expectation(q: Array, values: Array, solution: Solution) -> float:
    """NaN if the part beyond the solved span is not small."""
    profile = solution.profile
    weighted = values * np.exp(profile.log_p(q))
    outside = (q < profile.span[0]) | (q > profile.span[1])
    if not np.abs(weighted[outside]).sum() <= TAIL_SHARE * np.abs(weighted).sum():
        return math.nan
    return float(np.trapezoid(weighted, q))


def _on_grid(guess: InitialGuess, solution: Solution) -> tuple[Array, Array]:
    q = np.linspace(*resolved_span(solution), GRID_POINTS)
    x, stretch = guess.equation.axis.place(q)
    x = np.clip(x, *guess.equation.problem.model.support)
    rising = np.append(True, np.diff(x) > 0)
    x, pdf = x[rising], (np.exp(solution.profile.log_p(q)) / stretch)[rising]
    return x, pdf / np.trapezoid(pdf, x)


def _density(guess: InitialGuess, solution: Solution, slack: float) -> Density:
    problem, axis, profile = guess.equation.problem, guess.equation.axis, solution.profile
    cut, risk_known = _cut_off(guess, profile), solution.errors[1] <= slack * solution.limits[1]
    q = profile.points(guess.q[0], guess.q[-1], GRID_POINTS)
    x = axis.place(q)[0]
    mean = axis.centre + _expectation(q, x - axis.centre, solution)
    variance = _expectation(q, (x - mean) ** 2, solution)
    moment = _expectation(q, guess.equation.terms(q).zeta, solution) * guess.equation.rate
    x, pdf = _on_grid(guess, solution)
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
    density = density.warned(cut_warning(cut))
    return density.warned(_crossing(guess, q, profile.log_p(q)))


def expanded_density(guess: InitialGuess, effort: float = 1.0, slack: float = 1.0) -> Density:
    """By the expansion in polynomials, even if there is a closed form."""
    # The far tails of a coarse solution may overflow. They are found, and left out.
    with np.errstate(all="ignore"):
        best = _best(guess, effort, slack)
        if best is None or best.excess > slack:
            raise _unresolved(guess, best)
        return _density(guess, best, slack)


def full_density(
    problem: Problem, tol: float = DEFAULT_TOLERANCE, *, effort: float = 1.0, slack: float = 1.0
) -> Density:
    """Refined until its estimated errors are met. `tol`, which ends Algorithm 1, plays no part.

    A search that needs many densities may spend only a share, `effort`, of the usual work, and
    accept errors `slack` times the usual limits.
    """
    control = problem.control
    if walled := with_walls_on_barriers(problem):
        density = as_long_lived(problem, full_density(walled, effort=effort, slack=slack))
    elif not problem.noise.s_cor and abs(control.gain) * control.delay < NEGLIGIBLE_DELAY:
        return _without_memory(problem)
    else:
        guess = initial_guess(problem)
        density = gaussian(problem) if is_linear(guess) else expanded_density(guess, effort, slack)
    if problem.has_risk:
        return density
    unknown = replace(density, risk=math.nan, risk_error=math.nan)
    return unknown.warned(f"{problem.model.no_well}, so the risk is undefined. Give safe.")
