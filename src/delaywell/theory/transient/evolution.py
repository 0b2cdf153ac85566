"""A transient: pose it, find the region that it visits, and refine until the error is met."""

import math
from collections.abc import Sequence

import numpy as np

from delaywell.errors import InputError, SolverError
from delaywell.model import checks
from delaywell.model.forcing import time_factor
from delaywell.model.formulas import Array
from delaywell.model.problem import Problem
from delaywell.model.validity import check_start, theory_warning
from delaywell.results.transient import Evolution
from delaywell.theory.closure.stationary import FAILURES, with_cancelling_shift
from delaywell.theory.closure.sweep import CUT_ERROR, CUT_WARNING
from delaywell.theory.transient.extent import fitted
from delaywell.theory.transient.lag import lag_warning
from delaywell.theory.transient.memory import ExponentialMemory, HistoryMemory, Memory, white_memory
from delaywell.theory.transient.scheme import Setup, march

TOLERANCE = 1e-4  # in L1, at every requested time
LEVELS, WORST_ERROR = 7, 1e-2  # on the finest level, an error up to this is only a warning
NARROW = (
    "The density is narrow beside the way that it travels: widen the start, raise sigma, "
    "or use snapshots."
)


def pose(
    problem: Problem,
    times: Array,
    mean: float,
    std: float,
    method: str,
    autocorrelation: str | None,
) -> Setup:
    model, noise, control = problem.model, problem.noise, problem.control
    factor, landscape = time_factor(control), model.landscape
    memory: Memory = ExponentialMemory(noise.s_cor) if noise.s_cor else white_memory
    strength, s_cor = noise.sigma, noise.s_cor
    if autocorrelation is not None:
        if control.shift == "cancel":
            raise InputError("'cancel' is solved for exponential memory only. Give a number.")
        memory = history = HistoryMemory(autocorrelation, noise.s_cor)
        # White noise of about the same power, to choose the first step.
        weight = 3 * history.correlation(0.0)[0] * min(history.half_life, landscape.lyapunov_time)
        strength, s_cor = noise.sigma * math.sqrt(weight), 0.0
    problem = with_cancelling_shift(problem)
    check_start(model, mean, std)
    if std < 1e-10 * abs(mean):
        raise InputError(f"std is {std:g}, which rounding loses beside the mean. Widen the start.")

    lower, upper = landscape.lower.position, landscape.upper.position
    start = max(mean - 6 * std, lower + 1e-3 * std), min(mean + 6 * std, upper - 1e-3 * std)
    _, coupling, zeta = problem.controlled_terms(np.array([*start, mean]))
    spreading_time = (factor * std / (strength * coupling[2])) ** 2
    spreading_time = max(spreading_time, math.sqrt(spreading_time * s_cor))
    setup = Setup(
        problem=problem,
        factor=factor,
        order=2 if method == "m2" else 0,
        memory=memory,
        mean=mean,
        std=std,
        times=times,
        onset=1 / max(np.abs(zeta).max() / factor, 1 / spreading_time),
        core=start,
        span=start,
    )
    return fitted(setup)


def _refined(setup: Setup) -> tuple[Array, Array, Array, float]:
    """What `march` gives once halving cells and steps changes little, and that error."""
    coarse, last_change = march(setup, 0)[1], math.inf
    for level in range(1, LEVELS):
        faces, masses, moments = march(setup, level)
        change = float(np.abs(masses[:, ::2] + masses[:, 1::2] - coarse).sum(axis=1).max())
        # Where the drift beats the noise across a cell, the order falls from 2 towards 1.
        error = change / (min(max(last_change / (change or 1e-300), 2), 4) - 1)
        if error < TOLERANCE:
            break
        coarse, last_change = masses, change
    if not error < WORST_ERROR:
        raise SolverError(
            f"The evolution's error is still {error:.1e} in L1 on {len(faces) - 1} cells. {NARROW}",
            "unresolved",
        )
    return faces, masses, moments, error


def _loss_warning(setup: Setup, faces: Array, masses: Array) -> str | None:
    """About mass that has left the grid, or that presses on an end of the domain."""
    landscape, x = setup.problem.model.landscape, (faces[1:] + faces[:-1]) / 2
    spread = np.sqrt((masses * (x - (masses @ x)[:, None]) ** 2).sum(axis=1))
    cuts = (masses / np.diff(faces) * spread[:, None]).max(axis=0)[[0, -1]]
    cut = cuts[[end.kind == "wall" for end in (landscape.lower, landscape.upper)]].sum()
    if cut > CUT_ERROR:
        raise InputError(FAILURES["domain_cuts_density"][1], "domain_cuts_density")
    if (lost := 1 - masses[-1].sum()) > CUT_WARNING:
        ends = " or ".join(f"{x:.3g}" for x in np.compress(setup.drains, setup.span))
        return (
            f"By t = {setup.times[-1]:g}, {lost:.3g} of the mass has passed x = {ends} for good. "
            "The density is of what remains."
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
) -> Evolution:
    """Eq. 24 from a Gaussian start. It needs no stationary density."""
    asked = checks.times(times)
    distinct, rows = np.unique(asked, return_inverse=True)
    start = checks.finite("mean", mean), checks.positive("std", std)
    method = checks.choice("method", method, ("m2", "m0"))
    with np.errstate(all="ignore"):  # the scheme checks what it computes
        setup = pose(problem, distinct, *start, method, autocorrelation)
        faces, masses, moments, error = _refined(setup)
        doubts = lag_warning(setup) or theory_warning(problem, tails=False)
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
