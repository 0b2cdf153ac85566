"""A transient: pose it, find the region that it visits, and refine until the error is met."""

import math
from collections.abc import Sequence

import numpy as np

from delaywell import checks
from delaywell.arrays import Array
from delaywell.errors import InputError, SolverError
from delaywell.model.problem import Problem
from delaywell.results.transient import Evolution
from delaywell.theory.boundaries import reflecting_walls
from delaywell.theory.closure.stationary import FAILURES
from delaywell.theory.closure.sweep import CUT_ERROR, CUT_WARNING
from delaywell.theory.transient.lag import lag_warning
from delaywell.theory.transient.posing import pose
from delaywell.theory.transient.refine import TOLERANCE, refined
from delaywell.theory.transient.setup import Setup
from delaywell.theory.validity import kink_warning, theory_warning

WORST_ERROR = 1e-2  # in L1. An error between the tolerance and this is only a warning
NARROW = (
    "The density is narrow beside the way that it travels: widen the start, raise sigma, "
    "or use snapshots."
)


def _loss_warning(setup: Setup, faces: Array, masses: Array) -> str | None:
    """About mass that has left the grid, or that presses on an end of the domain."""
    landscape, x = setup.problem.model.landscape, (faces[1:] + faces[:-1]) / 2
    spread = np.sqrt((masses * (x - (masses @ x)[:, None]) ** 2).sum(axis=1))
    cuts = (masses / np.diff(faces) * spread[:, None]).max(axis=0)[[0, -1]]
    walls = np.array([end.kind == "wall" for end in (landscape.lower, landscape.upper)])
    cut = cuts[walls & ~np.array(reflecting_walls(setup.problem.model))].sum()
    if cut > CUT_ERROR:
        raise InputError(FAILURES["domain_cuts_density"][1], "domain_cuts_density")
    if (lost := 1 - masses[-1].sum()) > CUT_WARNING:
        fates = [f"passed x = {x:.3g}" for x in np.compress(setup.drains, setup.span)]
        if any(setup.absorbs):
            ends = np.compress(setup.absorbs, setup.problem.model.support)
            fates = [f"been absorbed at x = {x:g}" for x in ends]
        return (
            f"By t = {setup.times[-1]:g}, {lost:.3g} of the mass has {' or '.join(fates)} "
            "for good. The density is of what remains."
        )
    if cut > CUT_WARNING:
        return f"The domain cuts off about {cut:.0e} of the mass. Widen it."
    return None


def evolve(
    problem: Problem,
    times: Sequence[float],
    mean: float,
    std: float,
    method: str = "m2",
    autocorrelation: str | None = None,
    progress: bool | None = None,
) -> Evolution:
    """Eq. 24 from a Gaussian start. It needs no stationary density."""
    asked = checks.times(times)
    distinct, rows = np.unique(asked, return_inverse=True)
    start = checks.finite("mean", mean), checks.non_negative("std", std)
    method = checks.choice("method", method, ("m2", "m0"))
    with np.errstate(all="ignore"):  # the scheme checks what it computes
        setup = pose(problem, distinct, *start, method, autocorrelation)
        faces, masses, moments, _, error = refined(setup, progress)
        if not error < WORST_ERROR:
            raise SolverError(
                f"The evolution's error is still {error:.1e} in L1 on {len(faces) - 1} cells. "
                + NARROW,
                "unresolved",
            )
        doubts = lag_warning(setup, moments) or theory_warning(problem, tails=False)
        if setup.coloured and setup.order:
            doubts = doubts or kink_warning(problem.model)
    evolution = Evolution(
        problem=problem,
        warning=doubts,
        method=method,
        x=(faces[1:] + faces[:-1]) / 2,
        times=np.array(asked),
        pdf=masses[rows] / np.diff(faces),
        moments=moments[rows],
        shift=setup.problem.shift,
        error=math.nan if doubts else error,
        grid_error=error,
    )
    if error >= TOLERANCE:
        evolution = evolution.warned(f"The grid's error is {error:.1g} in L1. {NARROW}")
    return evolution.warned(_loss_warning(setup, faces, masses))
