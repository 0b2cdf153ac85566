"""A rough density over the whole support. It says where to solve, or why there is no answer.

It is the exact density under white noise and without delay,

    p ∝ exp(∫ 2 F / (r σ² g²) dx) / |g|,

with the noise's strength scaled by r so that a linear well would have its true variance under the
delay and the noise's memory. No number of the result comes from it.
"""

import math
from dataclasses import dataclass

import numpy as np

from delaywell.analysis.landscape import DRIFT, controlled_wells
from delaywell.analysis.stability import linear_variance
from delaywell.arrays import Array
from delaywell.model.problem import Problem
from delaywell.results.curves import cumulative
from delaywell.theory.full.equation import Axis, ScaledEquation, plain_walls
from delaywell.theory.full.existence import (
    check_confined,
    check_history_has_variance,
    check_large_swings,
    check_not_lost,
    check_stable,
)

# How far the support is probed. Nearer to an end, x has under five digits left for the distance.
NEAREST = 1e-11  # to a finite end, as a share of the way there or of the end's own size
FARTHEST = 1e8  # in lengths of the landscape, or widths of the well
DEEPEST = 125  # the solver follows the density down to exp(-DEEPEST) of its peak


@dataclass(frozen=True)
class InitialGuess:
    equation: ScaledEquation
    q: Array
    log_p: Array  # with 0 at the highest peak


def _probes(problem: Problem, wells: Array) -> Array:
    """Points that crowd geometrically towards every well and every finite end."""
    landscape = problem.model.landscape
    lower, upper = landscape.lower.position, landscape.upper.position
    _, coupling, zeta = problem.controlled_terms(wells)
    width = float(problem.noise.sigma * coupling.max() / np.sqrt(np.abs(zeta).max()))
    sizes = sorted([width if 0 < width < math.inf else landscape.length, landscape.length])
    steps = np.geomspace(1e-4 * sizes[0], FARTHEST * sizes[1], 2400 // min(len(wells), 4))
    parts = [(wells[:, None] + sign * steps).ravel() for sign in (-1, 1)]
    inner = []
    for end, well, side in ((lower, wells[0], 1), (upper, wells[-1], -1)):
        if math.isfinite(end):
            way = well - end or side * sizes[0]  # a well may lie on a wall
            nearest = NEAREST * max(1.0, abs(end / way))
            parts.append(end + way * np.geomspace(min(nearest, 1e-3), 1, 1000))
        inner.append(parts[-1][0] if math.isfinite(end) else end)
    x = np.unique(np.concatenate(parts))
    return x[(x >= inner[0]) & (x <= inner[1])]


def _variance_ratio(problem: Problem, rate: float) -> float:
    """Of a linear well of this rate: its true variance, over that with no delay and no memory."""
    gain, delay = problem.control.gain, problem.control.delay
    return min(
        1e3, 2 * rate * float(linear_variance(rate - gain, gain, delay, problem.noise.s_cor))
    )


@np.errstate(all="ignore")  # formulas overflow far out, and those points are dropped
def initial_guess(problem: Problem) -> InitialGuess:
    model, landscape = problem.model, problem.model.landscape
    wells = controlled_wells(model.terms, landscape, problem.control.gain, problem.shift)
    if len(wells):
        well = float(wells[np.abs(wells - model.target).argmin()])
        rate = -float(model.terms(well)[DRIFT + 1])
        check_stable(problem, rate, f"swings about the well at {well:.4g}")
    else:
        wells = np.array([well := landscape.well])
    check_not_lost(problem)
    check_history_has_variance(problem)

    x = _probes(problem, wells)
    drift, coupling, _ = problem.controlled_terms(x)
    scaled_drift = drift / (problem.noise.sigma * coupling)
    x, scaled_drift, coupling = (
        part[np.abs(scaled_drift) < 1e100] for part in (x, scaled_drift, coupling)
    )
    # Summed outwards from the well, since the far ends are so deep that they swamp it.
    force, origin = (
        2 * scaled_drift / (problem.noise.sigma * coupling),
        int(np.abs(x - well).argmin()),
    )
    potential = np.append(
        cumulative(x[origin::-1], force[origin::-1])[:0:-1], cumulative(x[origin:], force[origin:])
    )
    check_confined(problem, potential)
    check_large_swings(problem, x, well)

    well_rate = -float(problem.controlled_terms(np.array([well]))[2][0])
    ratio = 1.0
    for damping in (1.0, 0.5, 0.5):
        log_pdf = potential / ratio - np.log(coupling)
        pdf = np.exp(log_pdf - log_pdf.max())
        # The mean of -ζ, integrated by parts. It is positive even where there are two wells.
        rate = max(
            2 / ratio * float(np.trapezoid(scaled_drift**2 * pdf, x) / np.trapezoid(pdf, x)),
            well_rate,
        )
        ratio *= (_variance_ratio(problem, rate) / ratio) ** damping
    log_pdf = potential / ratio - np.log(coupling)
    axis = _axis(problem, x, log_pdf - log_pdf.max(), wells)
    q = axis.coordinate(x)
    log_p = log_pdf + np.log(axis.place(q)[1])
    rising = np.append(True, np.diff(q) > 0) & np.isfinite(log_p)
    return InitialGuess(
        ScaledEquation(problem, axis, rate), q[rising], log_p[rising] - log_p[rising].max()
    )


def _axis(problem: Problem, x: Array, log_pdf: Array, wells: Array) -> Axis:
    """Even cells over the bulk, and out to the wells and safe edges that the solver can reach."""
    landscape = problem.model.landscape
    lower, upper = landscape.lower.position, landscape.upper.position
    mass = cumulative(x, np.exp(log_pdf))
    low, centre, high = np.interp([0.1, 0.5, 0.9], mass / mass[-1], x).tolist()
    landmarks = np.append(wells, [edge for edge in problem.safe if lower < edge < upper])
    landmarks = landmarks[np.interp(landmarks, x, log_pdf) > -DEEPEST]
    length = max(1.6 * (high - low), np.abs(landmarks - centre).max(initial=0))
    # Cells shrink towards a finite end, unless it is a wall at which the density is smooth.
    lower, upper = np.where(plain_walls(problem), [-math.inf, math.inf], [lower, upper]).tolist()
    length = min(length, 2 * (centre - lower), 2 * (upper - centre))
    heavy = np.abs(x[log_pdf > -16] - centre).max() > 20 * length
    return Axis(centre, length, lower, upper, bool(heavy))
