"""A rough density over the whole support. It says where to solve, or why there is no answer.

It is the density under white noise and without delay, with the noise's strength set so that a
linear well would have its true variance. No number of the result comes from it.
"""

import math
from dataclasses import dataclass

import numpy as np

from delaywell.errors import InputError, SolverError
from delaywell.model.formulas import Array
from delaywell.model.landscape import DRIFT, End, controlled_wells
from delaywell.model.linear import critical_gain, linear_variance
from delaywell.model.problem import Problem
from delaywell.results.curves import cumulative
from delaywell.theory.full.scaled import Axis, Equation

NEAREST = 1e-11  # to a finite end, as a share of the way there or of the end's own size
FARTHEST = 1e8  # in lengths of the landscape, or widths of the well
DEEPEST = 125  # the solver follows the density down to exp(-DEEPEST) of its peak


@dataclass(frozen=True)
class Outline:
    equation: Equation
    q: Array
    level: Array  # the log of the mass per unit of q, with 0 at the highest peak


def _probes(problem: Problem, wells: Array) -> Array:
    """Points that crowd geometrically towards every well and every finite end."""
    landscape = problem.model.landscape
    lower, upper = landscape.lower.position, landscape.upper.position
    rate = np.abs(problem.controlled_terms(wells)[2]).max() or 1.0
    width = float(problem.noise.sigma * problem.controlled_terms(wells)[1].max() / np.sqrt(rate))
    sizes = sorted([width, landscape.length])
    steps = np.geomspace(1e-4 * sizes[0], FARTHEST * sizes[1], 2400 // min(len(wells), 4))
    parts = [(wells[:, None] + sign * steps).ravel() for sign in (-1, 1)]
    inner = []
    for end, well in ((lower, wells[0]), (upper, wells[-1])):
        if math.isfinite(end):
            nearest = NEAREST * max(1.0, abs(end / (well - end)))
            parts.append(end + (well - end) * np.geomspace(min(nearest, 1e-3), 1, 1000))
        inner.append(parts[-1][0] if math.isfinite(end) else end)
    x = np.unique(np.concatenate(parts))
    return x[(x >= inner[0]) & (x <= inner[1])]


def _check_end(problem: Problem, end: End, side: int, x: Array, level: Array) -> None:
    """Refuse a problem whose mass collects at this end. `level` is per unit of log distance."""
    outermost = slice(-1, -12, -10) if side > 0 else slice(0, 11, 10)
    last, before = level[outermost]
    if end.kind == "zero" and side * (end.drift + _push(problem, end.position)) > 0:
        raise InputError(
            f"The controlled drift carries the state through x = {end.position:g}, where the "
            "coupling vanishes. Change the coupling or the shift, or simulate.",
            "coupling_vanishes",
        )
    if end.kind == "wall" or (last < before - 1e-4 and end.kind != "horizon"):
        return
    if end.kind == "horizon" and last < level.max() - 25:
        return
    barriers = [
        b for b in problem.model.landscape.barriers if side * (b - problem.model.target) > 0
    ]
    if end.kind == "zero":
        fate = f"the state is absorbed at x = {end.position:g}, where the noise vanishes"
    elif barriers and end.kind == "open":
        fate = "the mass leaks over the barrier, and never returns"
    else:
        fate = "the drift does not confine the state, which spreads without end"
    raise SolverError(
        f"There is no stationary density: {fate}. Raise the gain, or ask simulate_rare for the "
        "rate of escape.",
        "not_normalisable",
    )


def _push(problem: Problem, x: float) -> float:
    """What the feedback adds to the drift."""
    return problem.control.gain * (problem.shift - x)


def _check_stable(problem: Problem, well: float) -> None:
    gain, delay = problem.control.gain, problem.control.delay
    limit = float(critical_gain(-problem.model.terms(well)[DRIFT + 1], delay))
    if gain * delay > 0 and not gain < limit:
        remedy = "Shorten the delay" if math.isnan(limit) else f"Keep the gain under {limit:.4g}"
        raise InputError(
            f"The feedback is unstable: with a gain of {gain:g} and a delay of {delay:g}, swings "
            f"about the well at {well:.4g} grow. {remedy}, or simulate.",
            "unstable_feedback",
        )


def _variance_ratio(problem: Problem, rate: float) -> float:
    """Of a linear well of this rate: its true variance, over that with no delay and no memory."""
    gain, delay = problem.control.gain, problem.control.delay
    return min(
        1e3, 2 * rate * float(linear_variance(rate - gain, gain, delay, problem.noise.s_cor))
    )


def outline_of(problem: Problem) -> Outline:
    model, landscape = problem.model, problem.model.landscape
    wells = controlled_wells(model.terms, landscape, problem.control.gain, problem.shift)
    if len(wells):
        well = float(wells[np.abs(wells - model.target).argmin()])
        _check_stable(problem, well)
    else:
        wells = np.array([well := landscape.well])

    x = _probes(problem, wells)
    drift, coupling, _ = problem.controlled_terms(x)
    pull = drift / (problem.noise.sigma * coupling)
    x, pull, coupling = (part[np.abs(pull) < 1e100] for part in (x, pull, coupling))
    # Summed outwards from the well, since the far ends are so deep that they swamp it.
    force, home = 2 * pull / (problem.noise.sigma * coupling), int(np.searchsorted(x, well))
    potential = np.append(
        cumulative(x[home::-1], force[home::-1])[:0:-1], cumulative(x[home:], force[home:])
    )
    for end, side in ((landscape.lower, -1), (landscape.upper, 1)):
        distance = np.abs(x - (end.position if end.kind == "zero" else well))
        level = potential - np.log(coupling / distance) * (end.kind != "horizon")
        _check_end(problem, end, side, x, level)

    well_rate = -float(problem.controlled_terms(np.array([well]))[2][0])
    ratio = 1.0
    for damping in (1.0, 0.5, 0.5):
        log_pdf = potential / ratio - np.log(coupling)
        pdf = np.exp(log_pdf - log_pdf.max())
        # The mean of -ζ, integrated by parts. It is positive even where there are two wells.
        rate = max(
            2 / ratio * float(np.trapezoid(pull**2 * pdf, x) / np.trapezoid(pdf, x)), well_rate
        )
        ratio *= (_variance_ratio(problem, rate) / ratio) ** damping
    log_pdf = potential / ratio - np.log(coupling)
    axis = _axis(problem, x, log_pdf - log_pdf.max(), wells)
    q = axis.coordinate(x)
    level = log_pdf + np.log(axis.place(q)[1])
    rising = np.append(True, np.diff(q) > 0) & np.isfinite(level)
    return Outline(Equation(problem, axis, rate), q[rising], level[rising] - level[rising].max())


def _axis(problem: Problem, x: Array, log_pdf: Array, wells: Array) -> Axis:
    """Even cells over the bulk, and out to the wells and safe edges that the solver can reach."""
    landscape = problem.model.landscape
    lower, upper = landscape.lower.position, landscape.upper.position
    mass = cumulative(x, np.exp(log_pdf))
    low, centre, high = np.interp([0.1, 0.5, 0.9], mass / mass[-1], x).tolist()
    marks = np.append(wells, [edge for edge in problem.safe if lower < edge < upper])
    marks = marks[np.interp(marks, x, log_pdf) > -DEEPEST]
    length = max(1.6 * (high - low), np.abs(marks - centre).max(initial=0))
    length = min(length, 2 * (centre - lower), 2 * (upper - centre))
    heavy = np.abs(x[log_pdf > -16] - centre).max() > 20 * length
    return Axis(centre, length, lower, upper, bool(heavy))
