"""Where a solution can be believed point by point, and its peaks and inflections there."""

import math

import numpy as np
from numpy.typing import NDArray

from delaywell.arrays import Array
from delaywell.theory.full.profile import POINTS
from delaywell.theory.full.refine import Solution

AGREEMENT = 0.2  # of the last two stages, in the log of the density
END_LAYER = 2.5  # the e-folds of the density over which an end of the grid distorts it
LEFT_OUT = 0.05  # the most mass that the density's grid may omit, as a share of its error


def _survey(solution: Solution) -> tuple[Array, Array, NDArray[np.bool_]]:
    """Points of the solved span, the last two stages' levels there, and where they are clear."""
    q = np.linspace(*solution.profile.span, POINTS)
    levels = np.array([profile.level(q) for profile in (solution.profile, solution.before)])
    clear = np.abs(levels[0] - levels[1]) < AGREEMENT
    for side, walled in zip((1, -1), solution.profile.walled, strict=True):
        outwards_in = levels[0, ::side]
        if not walled:
            clear &= (np.maximum.accumulate(outwards_in) > outwards_in[0] + END_LAYER)[::side]
    return q, levels, clear


def resolved_span(solution: Solution) -> tuple[float, float]:
    """Further out the density is only a guess, which may be wrong by powers of ten."""
    q, levels, clear = _survey(solution)
    mass, least = np.exp(levels[0]) * (q[1] - q[0]), LEFT_OUT * solution.errors[0] / 2
    needed = (np.cumsum(mass) > least) & (np.cumsum(mass[::-1])[::-1] > least)
    lower, upper = q[clear | needed][[0, -1]]
    return float(lower), float(upper)


def _ripples(solution: Solution, q: Array, bend: Array) -> Array:
    """p'' is singular at a kink of the model, and a spline rings there, half as much each cell."""
    equation, cell = solution.profile.outline.equation, np.diff(solution.profile.q)[0]
    ripples = np.zeros_like(q)
    for kink in equation.axis.coordinate(equation.problem.model.kinks):
        cells = np.abs(q - kink) / cell
        ripples += np.abs(bend[cells < 2]).max(initial=0) * 0.5**cells
    return ripples


def features(solution: Solution) -> tuple[Array, Array]:
    """Peaks and inflection points, as sign changes on which the last two stages agree."""
    equation = solution.profile.outline.equation
    q, levels, clear = _survey(solution)
    x, stretch = equation.axis.place(q)
    slope = np.gradient(levels - np.log(stretch), q, axis=1) / stretch  # p'/p
    bend = np.gradient(slope, q, axis=1) / stretch + slope**2  # p''/p
    clear[[0, 1, -2, -1]] = False  # the differences are one-sided

    def sign_changes(values: Array, ripples: Array | float = 0.0) -> tuple[Array, Array]:
        """The zeros, and the sign on every side of them."""
        doubt = 2 * np.abs(values[0] - values[1]) + ripples
        sure = np.flatnonzero(clear & (np.abs(values[0]) > doubt))
        signs = np.sign(values[0, sure])
        flips = np.flatnonzero(np.diff(signs))
        zeros = []
        for flip in flips:
            k = sure[flip] + int(np.argmax(values[0, sure[flip] + 1 :] * signs[flip] <= 0))
            zeros.append(x[k] + (x[k + 1] - x[k]) / (1 - values[0, k + 1] / values[0, k]))
        return np.array(zeros), np.append(signs[flips], signs[-1:])

    turns, signs = sign_changes(slope)
    # A density that climbs towards a finite end of its support has a peak at that end.
    lower, upper = equation.problem.model.support
    peaks = [
        *[lower] * bool((signs[:1] < 0).any() and math.isfinite(lower)),
        *turns[signs[:-1] > 0],
        *[upper] * bool((signs[-1:] > 0).any() and math.isfinite(upper)),
    ]
    inflections = sign_changes(bend, _ripples(solution, q, bend[0]))[0]
    return np.array(peaks or [x[(levels[0] - np.log(stretch)).argmax()]]), inflections
