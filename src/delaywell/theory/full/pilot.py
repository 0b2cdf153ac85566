"""Find the frame and the span, by letting each coarse solution correct those of the one before."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import make_interp_spline
from scipy.special import logsumexp

from delaywell.arrays import Array
from delaywell.theory.full.frame import Frame, LostTrack, Samples, fit_frame
from delaywell.theory.full.hermite import Basis
from delaywell.theory.full.history import linear_response
from delaywell.theory.full.moments import Moments
from delaywell.theory.full.outline import DEEPEST, Outline

FIRST_DEPTH = 6  # the first span ends where the outline has fallen by so many e-folds
BULK_DEPTH, RISK_MARGIN = 12, 8  # later ones end this far under the peak, and under the risk
LEAST_CELLS, MOST_CELLS = 32, 160
STEEPENING = 1.3  # a tail is taken to fall this much faster than where it was last trusted
ROUGHEST = 1.0  # second difference of the log of a trusted solution, over its frame's guess
FAR_SHARE = 0.75  # of the depth, at an end with no risk: strong feedback swings that way first
WALL_REACH = 0.1  # of the span
ASCENT, DESCENT = 3.0, 0.8  # where nothing is solved yet, the outline's slopes count so many times


def run_around(sound: NDArray[np.bool_], level: Array) -> NDArray[np.bool_]:
    """The unbroken run of sound cells that holds the highest one."""
    runs = np.cumsum(~sound)
    run = sound & (runs == runs[np.where(sound, level, -np.inf).argmax()])
    if run.sum() < 8:
        raise LostTrack
    return np.asarray(run)


def cells_for(outline: Outline, span: tuple[float, float], samples: Samples | None = None) -> int:
    """Two in the width of the outline's narrowest peak, or of the sharpest bend of a solution."""
    q, step = np.linspace(*span, 201, retstep=True)
    level = np.interp(q, outline.q, outline.level)
    peaks = (level[1:-1] > level[:-2]) & (level[1:-1] >= level[2:])
    bend = -np.diff(level, 2)[peaks].min(initial=0) / step**2
    if samples is not None:
        solved = samples.level[samples.trusted]
        bends = (
            -np.diff(solved, 2)[solved[1:-1] > -FIRST_DEPTH] / (samples.q[1] - samples.q[0]) ** 2
        )
        bend = max(bend, 0.6 * bends.max(initial=0))
    return int(np.clip(2 * (span[1] - span[0]) * math.sqrt(bend), LEAST_CELLS, MOST_CELLS))


def _linear(outline: Outline, q: Array, states: int) -> tuple[Array, Array]:
    """The mean and covariance of z that a linear well would have."""
    equation = outline.equation
    response = linear_response(1.0, equation.gain, equation.delay, equation.s_cor, states)
    weight = np.exp(np.interp(q, outline.q, outline.level))
    x, noise = equation.axis.place(q)[0] / equation.axis.length, equation.terms(q).noise
    strength = np.maximum(noise**2, np.average(noise**2, weights=weight) if states else 0)
    mean = np.outer(x - np.average(x, weights=weight), response.slope)
    return mean, response.covariance * strength[:, None, None]


def _snapped(outline: Outline, lower: float, upper: float) -> tuple[float, float]:
    """A span that comes near to a wall ends on it."""
    walls, near = outline.equation.walls, WALL_REACH * (upper - lower)
    return (
        walls[0] if lower - walls[0] < near else lower,
        walls[1] if walls[1] - upper < near else upper,
    )


def first_frame(outline: Outline, states: int, widening: float = 1.0) -> Frame:
    ends = outline.q[run_around(outline.level > -FIRST_DEPTH, outline.level)][[0, -1]]
    span = _snapped(outline, float(ends[0]), float(ends[1]))
    cells = cells_for(outline, span)
    q = np.linspace(*span, cells)
    mean, covariance = _linear(outline, q, states)
    level = np.interp(q, outline.q, outline.level)
    samples = Samples(q, level, mean, widening**2 * covariance, np.ones(cells, dtype=bool))
    return fit_frame(outline.equation, samples, span, cells, freedom=0)


def measured(moments: Moments, basis: Basis) -> Samples:
    """A solution's own mean and covariance of z, held within reach of those of its frame."""
    mass, unit = moments.values[:, 0], np.eye(basis.dimensions)
    relative = np.nan_to_num(moments.values / mass[:, None], posinf=0, neginf=0)
    mean = relative[:, basis.linear]
    second = relative[:, basis.quadratic] * np.sqrt(1 + unit) + unit
    variances, axes = np.linalg.eigh(second - mean[:, :, None] * mean[:, None, :])
    roughness = np.pad(np.diff(np.log(mass), 2), 1)
    sound = np.abs(roughness) < ROUGHEST
    sound[[0, -1]] = False  # the ends distort them
    trusted = run_around(sound, moments.frame.level)

    variances = np.where(trusted[:, None], np.clip(variances, 0.5, 9), 1)
    mean *= (trusted / np.maximum(1, np.linalg.norm(mean, axis=1) / 1.5))[:, None]
    centre, root = moments.frame.matrix[:, :, 0], moments.frame.matrix[:, :, 1:]
    spread = root @ (axes * np.sqrt(variances)[:, None, :])
    level = moments.frame.level + np.interp(moments.q, moments.q[trusted], np.log(mass[trusted]))
    return Samples(
        moments.q,
        level - level[trusted].max(),
        centre + np.einsum("pjl,pl->pj", root, mean),
        spread @ spread.swapaxes(1, 2),
        trusted,
    )


def with_another_state(outline: Outline, samples: Samples, states: int) -> Samples:
    """For a filter of this many states. The new one gets the share that it has in a linear well."""
    mean, covariance = _linear(outline, samples.q, states)
    known, root = np.linalg.cholesky(samples.covariance), np.linalg.cholesky(covariance)
    root *= (known[:, -1, -1] / root[:, -2, -2])[:, None, None]
    root[:, :-1, :-1], mean[:, :-1] = known, samples.mean
    return samples._replace(mean=mean, covariance=root @ root.swapaxes(1, 2))


def remeasured(samples: Samples, newer: Samples) -> Samples:
    """With the newer mean and covariance wherever those are trusted, and the same density."""
    q = newer.q[newer.trusted]
    inside = (samples.q >= q[0]) & (samples.q <= q[-1])
    mean, covariance = samples.mean.copy(), samples.covariance.copy()
    for ours, theirs in ((mean, newer.mean), (covariance, newer.covariance)):
        ours[inside] = make_interp_spline(q, theirs[newer.trusted], 1)(samples.q[inside])
    return samples._replace(mean=mean, covariance=covariance)


def _climb(level: Array) -> Array:
    """The outline along a way out, as high as the truth could plausibly be."""
    steps = np.diff(np.maximum(level, -1e6))
    return np.append(0.0, np.cumsum(np.where(steps > 0, ASCENT, DESCENT) * steps))


def hidden_rise(outline: Outline, side: int) -> Array:
    """How much higher than at each point the density could be further out, in another well."""
    climb = _climb(outline.level[::side])
    return np.asarray((np.maximum.accumulate(climb[::-1])[::-1] - climb)[::side])


def _continued(outline: Outline, samples: Samples) -> Array:
    """The solution at the outline's points, continued past its trusted cells by the outline."""
    q, level = samples.q[samples.trusted], samples.level[samples.trusted]
    nearest = np.clip(outline.q, q[0], q[-1])
    beyond = outline.level - np.interp(nearest, outline.q, outline.level)
    continued = np.interp(nearest, q, level) + beyond
    return np.asarray(continued - continued.max())


def log_risk(outline: Outline, samples: Samples) -> float:
    """A rough one, to choose the depth by."""
    equation = outline.equation
    x, (lower, upper) = equation.axis.place(outline.q)[0], equation.problem.safe
    mass = _continued(outline, samples) + np.log(np.gradient(outline.q))
    return float(logsumexp(np.append(mass[(x < lower) | (x > upper)], -np.inf)) - logsumexp(mass))


def depth_for(log_of_risk: float) -> float:
    """A risk too small to reach is given up, and only the bulk is solved."""
    depth = RISK_MARGIN - log_of_risk
    return max(BULK_DEPTH, depth) if depth < DEEPEST else BULK_DEPTH


def next_span(
    outline: Outline, samples: Samples, depth: float, growth: float
) -> tuple[float, float]:
    """Towards the span that holds all that is less than `depth` under the peak.

    An end moves past the trusted cells by at most the share `growth` of their span.
    """
    q, solved = samples.q[samples.trusted], samples.level[samples.trusted]
    axis = outline.equation.axis
    distance = (axis.place(outline.q)[0] - axis.centre) / axis.length
    unsafe, ends = outline.equation.unsafe, []
    for end, side in enumerate((-1, 1)):
        # The outline may fall too fast, so the solution's own slope is continued as well.
        last, inner = (0, 2) if side < 0 else (-1, -3)
        past = side * (outline.q - q[last])
        fall = max(0.0, (solved[inner] - solved[last]) / abs(q[inner] - q[last]))
        own = np.where(past > 0, solved[last] - STEEPENING * fall * past, -np.inf)
        level = np.maximum(_continued(outline, samples) + hidden_rise(outline, side), own)
        # A heavy tail is followed further, for the variance's sake.
        level += np.clip(np.log(distance**2), 0, 14)
        floor = -depth if end in unsafe else -max(BULK_DEPTH, FAR_SHARE * depth)
        wanted = (side * outline.q[level > floor]).max()
        ends.append(side * float(min(wanted, side * q[last] + growth * (q[-1] - q[0]))))
    return _snapped(outline, *ends)
