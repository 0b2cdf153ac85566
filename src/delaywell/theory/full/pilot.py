"""Choose the frame and the span of q to solve on, from coarser solutions.

Neither is known at first, so they are found by iteration. The first frame is that of a linear well,
over the bulk of the initial guess. Each solution then gives the conditional mean and covariance for
the next frame, and its tails say how far the next span should reach. A *depth* is a fall of the log
density from its peak, in e-folds.
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import make_interp_spline
from scipy.special import logsumexp

from delaywell.arrays import Array
from delaywell.theory.full.equation import linear_response
from delaywell.theory.full.frame import Breakdown, ConditionalMoments, Frame, FrameFit, fit_frame
from delaywell.theory.full.hermite import Basis
from delaywell.theory.full.initial_guess import DEEPEST, InitialGuess
from delaywell.theory.full.moments import Moments

# These choose the span and the cells. What a poor choice costs is counted in the estimated error.
# Halving or doubling a depth, LEAST_CELLS or a factor moves four risks by at most 1.2 times their
# estimated errors, and 0.02% (benchmarks/constants_theory.py).
FIRST_DEPTH = 6  # at which the first span ends
BULK_DEPTH, RISK_MARGIN = 12, 8  # later ones end this far under the peak, and under the risk
LEAST_CELLS, MOST_PILOT_CELLS = 32, 160
STEEPENING = 1.3  # a tail is taken to fall this much faster than where it was last trusted
ROUGHEST = 1.0  # the largest second difference of a trusted log density, relative to its frame's
FAR_SHARE = 0.75  # of the depth, at an end with no risk: strong feedback overshoots from there
WALL_REACH = 0.1  # a span that ends within this share of its length from a wall is extended to it
# Where nothing is solved yet, the initial guess's rises and falls are multiplied by these, so as
# not to overlook a remote well whose weight the guess understates.
ASCENT, DESCENT = 3.0, 0.8


def run_around_peak(valid: NDArray[np.bool_], log_p: Array) -> NDArray[np.bool_]:
    """The unbroken run of valid cells that holds the highest one."""
    runs = np.cumsum(~valid)
    run = valid & (runs == runs[np.where(valid, log_p, -np.inf).argmax()])
    if run.sum() < 8:
        raise Breakdown
    return np.asarray(run)


def cells_for(
    guess: InitialGuess, span: tuple[float, float], known: ConditionalMoments | None = None
) -> int:
    """Enough cells for two in the standard deviation of the narrowest peak, guessed or solved."""
    q, step = np.linspace(*span, 201, retstep=True)
    log_p = np.interp(q, guess.q, guess.log_p)
    peaks = (log_p[1:-1] > log_p[:-2]) & (log_p[1:-1] >= log_p[2:])
    curvature = -np.diff(log_p, 2)[peaks].min(initial=0) / step**2
    if known is not None:
        solved = known.log_p[known.trusted]
        curvatures = (
            -np.diff(solved, 2)[solved[1:-1] > -FIRST_DEPTH] / (known.q[1] - known.q[0]) ** 2
        )
        curvature = max(curvature, 0.6 * curvatures.max(initial=0))
    return int(
        np.clip(2 * (span[1] - span[0]) * math.sqrt(curvature), LEAST_CELLS, MOST_PILOT_CELLS)
    )


def _linear(guess: InitialGuess, q: Array, states: int) -> tuple[Array, Array]:
    """The mean and covariance of z that a linear well would have."""
    equation = guess.equation
    response = linear_response(1.0, equation.gain, equation.delay, equation.s_cor, states)
    weight = np.exp(np.interp(q, guess.q, guess.log_p))
    x, noise = equation.axis.place(q)[0] / equation.axis.length, equation.terms(q).noise
    if equation.lamperti:
        x, noise = equation.lamperti_map((q[0], q[-1]))[0](q), np.ones(len(q))
    strength = np.maximum(noise**2, np.average(noise**2, weights=weight) if states else 0)
    mean = np.outer(x - np.average(x, weights=weight), response.slope)
    return mean, response.covariance * strength[:, None, None]


def _snapped(guess: InitialGuess, lower: float, upper: float) -> tuple[float, float]:
    """A span that comes near to a wall ends on it."""
    walls, near = guess.equation.walls, WALL_REACH * (upper - lower)
    return (
        walls[0] if lower - walls[0] < near else lower,
        walls[1] if walls[1] - upper < near else upper,
    )


def first_frame(guess: InitialGuess, states: int, widening: float = 1.0) -> Frame:
    ends = guess.q[run_around_peak(guess.log_p > -FIRST_DEPTH, guess.log_p)][[0, -1]]
    span = _snapped(guess, float(ends[0]), float(ends[1]))
    cells = cells_for(guess, span)
    q = np.linspace(*span, cells)
    mean, covariance = _linear(guess, q, states)
    log_p = np.interp(q, guess.q, guess.log_p)
    known = ConditionalMoments(q, log_p, mean, widening**2 * covariance, np.ones(cells, dtype=bool))
    return fit_frame(guess.equation, known, span, cells, FrameFit(adaptivity=0))


def conditional_moments(moments: Moments, basis: Basis) -> ConditionalMoments:
    """A solution's own mean and covariance of z, held within reach of those of its frame."""
    mass, unit = moments.values[:, 0], np.eye(basis.dimensions)
    relative = np.nan_to_num(moments.values / mass[:, None], posinf=0, neginf=0)
    mean = relative[:, basis.linear]
    second = relative[:, basis.quadratic] * np.sqrt(1 + unit) + unit
    variances, axes = np.linalg.eigh(second - mean[:, :, None] * mean[:, None, :])
    roughness = np.pad(np.diff(np.log(mass), 2), 1)
    valid = np.abs(roughness) < ROUGHEST
    valid[[0, -1]] = False  # the ends distort them
    trusted = run_around_peak(valid, moments.frame.log_p)

    variances = np.where(trusted[:, None], np.clip(variances, 0.5, 9), 1)
    mean *= (trusted / np.maximum(1, np.linalg.norm(mean, axis=1) / 1.5))[:, None]
    centre, root = moments.frame.matrix[:, :, 0], moments.frame.matrix[:, :, 1:]
    spread = root @ (axes * np.sqrt(variances)[:, None, :])
    log_p = moments.frame.log_p + np.interp(moments.q, moments.q[trusted], np.log(mass[trusted]))
    return ConditionalMoments(
        moments.q,
        log_p - log_p[trusted].max(),
        centre + np.einsum("pjl,pl->pj", root, mean),
        spread @ spread.swapaxes(1, 2),
        trusted,
    )


def with_another_state(
    guess: InitialGuess, known: ConditionalMoments, states: int
) -> ConditionalMoments:
    """For a filter of this many states. The new one gets the share that it has in a linear well."""
    mean, covariance = _linear(guess, known.q, states)
    old_root, root = np.linalg.cholesky(known.covariance), np.linalg.cholesky(covariance)
    root *= (old_root[:, -1, -1] / root[:, -2, -2])[:, None, None]
    root[:, :-1, :-1], mean[:, :-1] = old_root, known.mean
    return known._replace(mean=mean, covariance=root @ root.swapaxes(1, 2))


def remeasured(known: ConditionalMoments, newer: ConditionalMoments) -> ConditionalMoments:
    """With the newer mean and covariance wherever those are trusted, and the same density."""
    q = newer.q[newer.trusted]
    inside = (known.q >= q[0]) & (known.q <= q[-1])
    mean, covariance = known.mean.copy(), known.covariance.copy()
    for ours, theirs in ((mean, newer.mean), (covariance, newer.covariance)):
        ours[inside] = make_interp_spline(q, theirs[newer.trusted], 1)(known.q[inside])
    return known._replace(mean=mean, covariance=covariance)


def _climb(log_p: Array) -> Array:
    """The guess's log density along a way outwards, as high as the truth could plausibly be."""
    steps = np.diff(np.maximum(log_p, -1e6))
    return np.append(0.0, np.cumsum(np.where(steps > 0, ASCENT, DESCENT) * steps))


def possible_rise(guess: InitialGuess, side: int) -> Array:
    """How much higher than at each point the density could be further out, in another well."""
    climb = _climb(guess.log_p[::side])
    return np.asarray((np.maximum.accumulate(climb[::-1])[::-1] - climb)[::side])


def _continued(guess: InitialGuess, known: ConditionalMoments) -> Array:
    """The solution at the guess's points, continued past its trusted cells by the guess."""
    q, log_p = known.q[known.trusted], known.log_p[known.trusted]
    nearest = np.clip(guess.q, q[0], q[-1])
    beyond = guess.log_p - np.interp(nearest, guess.q, guess.log_p)
    continued = np.interp(nearest, q, log_p) + beyond
    return np.asarray(continued - continued.max())


def log_risk(guess: InitialGuess, known: ConditionalMoments) -> float:
    """The logarithm of a rough risk, by which to choose the depth."""
    equation = guess.equation
    x, (lower, upper) = equation.axis.place(guess.q)[0], equation.problem.safe
    mass = _continued(guess, known) + np.log(np.gradient(guess.q))
    return float(logsumexp(np.append(mass[(x < lower) | (x > upper)], -np.inf)) - logsumexp(mass))


def depth_for(log_of_risk: float) -> float:
    """A risk too small to reach is given up, and only the bulk is solved."""
    depth = RISK_MARGIN - log_of_risk
    return max(BULK_DEPTH, depth) if depth < DEEPEST else BULK_DEPTH


def next_span(
    guess: InitialGuess, known: ConditionalMoments, depth: float, growth: float
) -> tuple[float, float]:
    """Towards the span that holds all that is less than `depth` under the peak.

    An end moves past the trusted cells by at most the share `growth` of their span.
    """
    q, solved = known.q[known.trusted], known.log_p[known.trusted]
    axis = guess.equation.axis
    distance = (axis.place(guess.q)[0] - axis.centre) / axis.length
    unsafe, ends = guess.equation.unsafe, []
    for end, side in enumerate((-1, 1)):
        # The guess may fall too fast, so the solution's own slope is continued as well.
        last, inner = (0, 2) if side < 0 else (-1, -3)
        past = side * (guess.q - q[last])
        fall = max(0.0, (solved[inner] - solved[last]) / abs(q[inner] - q[last]))
        own = np.where(past > 0, solved[last] - STEEPENING * fall * past, -np.inf)
        log_p = np.maximum(_continued(guess, known) + possible_rise(guess, side), own)
        # A heavy tail is followed further, for the variance's sake.
        log_p += np.clip(np.log(distance**2), 0, 14)
        floor = -depth if end in unsafe else -max(BULK_DEPTH, FAR_SHARE * depth)
        wanted = (side * guess.q[log_p > floor]).max()
        ends.append(side * float(min(wanted, side * q[last] + growth * (q[-1] - q[0]))))
    return _snapped(guess, *ends)
