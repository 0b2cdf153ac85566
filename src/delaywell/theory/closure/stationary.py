"""The stationary density of one problem, by a closure of the paper (Mamis and Farazmand, 2021).

After the small-delay step, with the controlled drift F and the coupling g, it is their eq. 36:

    p(x) = C / (|g| A) exp(∫ F / (σ² g² A) dx).

The closure decides the diffusion coefficient A(x; R), which `kernel/closure.py` gives. This module
runs `sweep` on a single problem, turns a failure's cause into a message, and draws the density.
"""

import math
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from delaywell.analysis.boundaries import Diffusion, boundary_at
from delaywell.arrays import Array
from delaywell.errors import DelaywellError, InputError, NoStationaryDensity, SolverError
from delaywell.model.forcing import time_factor
from delaywell.model.problem import Problem
from delaywell.model.scalar import Model
from delaywell.results.curves import cumulative
from delaywell.results.density import Density
from delaywell.theory.closure.kernel import layout as at
from delaywell.theory.closure.sweep import (
    CUT_ERROR,
    CUT_TEXT,
    CUT_WARNING,
    DEFAULT_TOLERANCE,
    Sweep,
    sweep,
)
from delaywell.theory.closure.workspace import Workspace, gauss_rule

# These two shape only the drawn density. The risk and the moments come from the quadrature.
GRID_POINTS = 4001
TRIMMED_MASS = 1e-10  # left off each end of the grid

FAILURES: dict[str, tuple[type[DelaywellError], str]] = {
    "cancel_needs_gain": (
        InputError,
        "The shift 'cancel' needs a gain above zero: with none, the shift does nothing. "
        "Give a gain, or the shift 'target'.",
    ),
    "coupling_vanishes": (
        InputError,
        "The coupling vanishes inside the support: the controlled drift carries the state through "
        "its zero. The theory needs noise there. Change the coupling or the shift, or simulate.",
    ),
    "domain_cuts_density": (
        InputError,
        "The density is not small at an end of the domain, or where a formula becomes undefined. "
        "Widen the domain, lower sigma, or make that end a wall with boundary='reflect'.",
    ),
    "infinite_moment": (
        SolverError,
        "The moment R is infinite, since the density has too heavy a tail for this closure, or too "
        "much mass near a zero of the coupling. Lower sigma or s_cor, or simulate.",
    ),
    "unresolved": (
        SolverError,
        "The quadrature cannot resolve the density in double precision. That happens where the "
        "noise is too weak, or the formulas too rough. Raise sigma, or smooth the model.",
    ),
    "no_cancelling_shift": (
        SolverError,
        "No shift puts a peak on the target. Raise the gain, or use the shift 'target'.",
    ),
    "no_fixed_point": (
        SolverError,
        "R = I(R) has no solution with R < 1/s_cor, so the closure has no stationary density. "
        "Lower s_cor or the delay, or simulate.",
    ),
}


def cut_warning(mass: float) -> str | None:
    """For the mass that would lie beyond an end of the domain. Much of it is an error."""
    if mass > CUT_ERROR:
        raise InputError(FAILURES["domain_cuts_density"][1], "domain_cuts_density")
    return CUT_TEXT.format(mass) if mass > CUT_WARNING else None


def _loss(model: Model, solved: Sweep) -> NoStationaryDensity:
    """Why the only problem of this sweep has no stationary density."""
    upper = bool(solved.leaks.argmax())
    sigma, gain, shift, power = solved.problems[0, [at.SIGMA, at.GAIN, at.GIVEN_SHIFT, at.G_POWER]]
    shift = model.target if math.isnan(shift) else shift
    diffusion = Diffusion(model.terms, sigma, power == 2, gain, shift)
    end = boundary_at(diffusion, model.landscape, upper, model.reflecting[upper])
    if not end.keeps:  # endless wells, or a tail that only the closure makes too heavy
        return NoStationaryDensity(
            "The density cannot be normalised: its mass runs off to an end of the support.",
            "Lower sigma, raise the gain, or check that the drift confines the state.",
        )
    cause = f"the state {end.loss('x')}"
    if math.isinf(end.position) and math.isnan(end.barrier):
        cause += ", since the drift is too weak to hold it"
    return NoStationaryDensity(
        f"The density cannot be normalised, so there is no stationary state: {cause}.",
        "Raise the gain, follow the transient with evolve, or simulate the escape rate.",
    )


def stationary_density(
    problem: Problem,
    method: str = "m2",
    tol: float = DEFAULT_TOLERANCE,
) -> Density:
    """Eq. 36 of the rescaled equation, with R from Algorithm 1."""
    model, noise, control = problem.model, problem.noise, problem.control
    time_factor(control)
    workspace = Workspace(model)
    parameters = noise.sigma, noise.s_cor, control.gain, control.delay, control.shift
    solved = sweep(model, *parameters, method, tol, workspace, noise.calculus)
    if (cause := solved.status[0]) == "not_normalisable":
        raise _loss(model, solved)
    if cause != "ok":
        error, message = FAILURES[cause]
        raise error(message, cause)

    peaks = workspace.roots[0, : int(solved["peak_count"][0])].copy()
    edges, log_density = workspace.panels()
    x, pdf = _on_grid(edges, log_density - solved["log_mass"][0], peaks)
    names = ("moment", "shift", "peak", "risk", "mean", "variance")
    numbers: dict[str, Any] = {name: float(solved[name][0]) for name in names}
    return Density(
        problem=problem,
        warning=solved.warnings[0],
        method=method,
        x=x,
        pdf=pdf,
        iterations=int(solved["iterations"][0]),
        bracketed=bool(solved["bracketed"][0]),
        peaks=peaks,
        inflections=workspace.roots[1, : int(solved["inflection_count"][0])].copy(),
        regime=solved.regime[0],
        **numbers,
    )


def with_cancelling_shift(problem: Problem, tol: float = DEFAULT_TOLERANCE) -> Problem:
    """With M=2's number in place of "cancel", so that all methods describe one controller."""
    if not problem.cancels:
        return problem
    return problem.with_values({"control.shift": stationary_density(problem, "m2", tol).shift})


def _on_grid(edges: Array, log_density: Array, peaks: Array) -> tuple[Array, Array]:
    """Interpolate the panels onto a grid that makes the trapezium rule accurate."""
    coefficients = np.einsum("mn,pn->mp", gauss_rule()[2], log_density)

    def density(x: Array) -> Array:
        panel = np.clip(np.searchsorted(edges, x) - 1, 0, len(edges) - 2)
        local = 2 * (x - edges[panel]) / (edges[panel + 1] - edges[panel]) - 1
        return np.asarray(np.exp(legendre.legval(local, coefficients[:, panel], tensor=False)))

    # A panel next to an end can be so narrow that rounding makes its points equal.
    fine = np.union1d(np.linspace(edges[:-1], edges[1:], 48, endpoint=False), edges[-1])
    values = density(fine)
    below, above = cumulative(fine, values), cumulative(-fine[::-1], values[::-1])[::-1]
    peaks = peaks[(peaks > edges[0]) & (peaks < edges[-1])]
    keep = np.flatnonzero((below > TRIMMED_MASS) & (above > TRIMMED_MASS))
    keep = np.append(keep, np.searchsorted(fine, peaks))
    inner = slice(max(keep.min() - 2, 0), keep.max() + 3)
    fine, values = fine[inner], values[inner]
    # The rule's error is least with points spaced as |p''| to the power -1/3.
    slope = np.gradient(values, fine)
    bend = np.abs(np.gradient(slope, fine)) + 0.1 * slope**2 / np.maximum(values, 1e-300)
    need = cumulative(fine, np.cbrt(bend))
    need = need / need[-1] + np.linspace(0, 0.25, len(fine))
    x = np.sort(np.append(np.interp(np.linspace(0, need[-1], GRID_POINTS), need, fine), peaks))
    x = x[np.append(True, np.diff(x) > 0)]
    return x, density(x)
