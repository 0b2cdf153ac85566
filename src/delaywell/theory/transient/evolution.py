"""Follow a transient, halving cells and steps until the estimated error is met.

The scheme is of second order, so two levels give a better density than either (Richardson
extrapolation). Where the drift dominates the noise across a cell, or the density is singular, the
order falls towards 1 and extrapolation may not help. So both sequences are kept, and the one that
changes less is taken.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from delaywell import checks
from delaywell.arrays import Array
from delaywell.errors import SolverError
from delaywell.model.problem import Problem
from delaywell.progress import progress_bar
from delaywell.results.transient import Evolution
from delaywell.theory.closure.stationary import cut_warning
from delaywell.theory.closure.sweep import CUT_WARNING
from delaywell.theory.transient.delay_error import delay_warning
from delaywell.theory.transient.equation import TransientProblem
from delaywell.theory.transient.scheme import FIRST_CELLS, march, step_times
from delaywell.theory.transient.setup import set_up
from delaywell.theory.validity import kink_warning, theory_warning

TOLERANCE = 1e-4  # in L1, at every requested time
LEVELS = 7  # so at most 12,800 cells
# No level may take more than so many steps of one cell, which is some tens of seconds.
MAX_WORK, STEP_OVERHEAD = 3e8, 2000


class GridSolution(NamedTuple):
    faces: Array
    masses: Array  # by time and cell
    moments: Array
    lost: Array  # by time and end
    change: float = math.inf  # in L1, from the level before
    error: float = math.inf


def _in_pairs(masses: Array) -> Array:
    return np.asarray(masses[:, ::2] + masses[:, 1::2])


def _compared(fine: GridSolution, coarse: GridSolution) -> GridSolution:
    """With its error. If changes shrink by a factor r, their remaining sum is change / (r - 1).

    r is held between the 2 of first order and the 4 of second order.
    """
    change = float(np.abs(_in_pairs(fine.masses) - coarse.masses).sum(axis=1).max())
    shrinkage = min(max(coarse.change / (change or 1e-300), 2), 4)
    return fine._replace(change=change, error=change / (shrinkage - 1))


def _extrapolated(fine: GridSolution, coarse: GridSolution) -> GridSolution:
    """By a factor, not by a sum, so that the tails stay positive."""
    ratios = np.clip((_in_pairs(fine.masses) + 1e-300) / (coarse.masses + 1e-300), 1 / 8, 8)
    cells = np.arange(fine.masses.shape[1])
    masses = fine.masses * [np.interp(cells, cells[::2] + 0.5, np.cbrt(row)) for row in ratios]
    totals = np.maximum(4 * fine.masses.sum(axis=1) - coarse.masses.sum(axis=1), 0) / 3
    masses *= (totals / (masses.sum(axis=1) + 1e-300))[:, None]
    lost = np.maximum(4 * fine.lost - coarse.lost, 0) / 3
    return GridSolution(fine.faces, masses, (4 * fine.moments - coarse.moments) / 3, lost)


def _refined(transient: TransientProblem, progress: bool | None) -> GridSolution:
    """The first level that meets the tolerance, or else the best that can be afforded."""
    best = plain = GridSolution(*march(transient, 0))
    improved = None
    for level in range(1, LEVELS):
        cells, steps = FIRST_CELLS * 2**level, len(step_times(transient, level)[0])
        if level > 1 and (cells + STEP_OVERHEAD) * steps > MAX_WORK:
            break
        with progress_bar(progress, f"Evolving on {cells:,} cells", steps, "steps") as advance:
            coarse, plain = plain, _compared(GridSolution(*march(transient, level, advance)), plain)
        earlier, improved = improved, _extrapolated(plain, coarse)
        improved = _compared(improved, earlier) if earlier else improved
        best = improved if improved.error < plain.error else plain
        # A cell's mean is given as the density at its centre. A point has none at time 0.
        drawn = best.masses[(transient.times > 0) | (transient.std >= transient.first_width)]
        bend = np.abs(np.diff(drawn, 2)).sum(axis=1).max()
        best = best._replace(error=float(best.error + bend / 24))
        if best.error < TOLERANCE:
            break
    return best


WORST_ERROR = 1e-2  # in L1. An error between the tolerance and this is only a warning
NARROW = (
    "The density is narrow beside the way that it travels: widen the start, raise sigma, "
    "or use snapshots."
)


def _loss_warning(transient: TransientProblem, faces: Array, masses: Array) -> str | None:
    """About mass that has left the grid, or that presses on an end of the domain."""
    landscape, x = transient.problem.model.landscape, (faces[1:] + faces[:-1]) / 2
    spread = np.sqrt((masses * (x - (masses @ x)[:, None]) ** 2).sum(axis=1))
    cuts = (masses / np.diff(faces) * spread[:, None]).max(axis=0)[[0, -1]]
    walls = np.array([end.kind == "wall" for end in (landscape.lower, landscape.upper)])
    cut = cuts[walls & ~np.array(transient.problem.model.noisy_walls)].sum()
    about_cut = cut_warning(cut)
    if (lost := 1 - masses[-1].sum()) > CUT_WARNING:
        losses = [f"passed x = {x:.3g}" for x in np.compress(transient.drains, transient.span)]
        if any(transient.absorbs):
            ends = np.compress(transient.absorbs, transient.problem.model.support)
            losses = [f"been absorbed at x = {x:g}" for x in ends]
        return (
            f"By t = {transient.times[-1]:g}, {lost:.3g} of the mass has {' or '.join(losses)} "
            "for good. The density is of what remains."
        )
    return about_cut


def _risk(
    transient: TransientProblem, faces: Array, time: float, mass: Array, lost: Array
) -> float:
    """The probability of not being safe at this time.

    A cell that an edge cuts is divided as if its density were exponential, which suits a tail.
    Mass that ran away is not safe. Mass that was absorbed is as safe as the end that holds it.
    """
    model = transient.problem.model
    if not transient.problem.has_risk:
        return math.nan
    x, (lower, upper) = np.append(faces, model.support), model.safe_interval
    margins = model.margin(x[None], time) if model.edge_moves else np.minimum(x - lower, upper - x)
    margins, at_ends = np.split(np.nan_to_num(margins, nan=-1, posinf=1, neginf=-1), [len(faces)])
    left, right, widths = margins[:-1], margins[1:], np.diff(faces)
    slopes = np.gradient(np.log(mass / widths + 1e-300), faces[:-1] + widths / 2)
    growth = np.clip(slopes * widths, -30, 30)  # of the log density, across each cell
    cut = left / (left - right)
    before = np.where(growth == 0, cut, np.expm1(growth * cut) / np.expm1(growth))
    unsafe = np.where((left > 0) == (right > 0), left <= 0, np.where(left > 0, 1 - before, before))
    held_safely = np.array(transient.absorbs) & (at_ends > 0)
    return min(float(mass @ unsafe + lost[~held_safely].sum()), 1.0)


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
        transient = set_up(problem, distinct, *start, method, autocorrelation)
        faces, masses, moments, lost, _, error = _refined(transient, progress)
        if not error < WORST_ERROR:
            raise SolverError(
                f"The evolution's error is still {error:.1e} in L1 on {len(faces) - 1} cells. "
                + NARROW,
                "unresolved",
            )
        risk = [_risk(transient, faces, *each) for each in zip(distinct, masses, lost, strict=True)]
        warning = delay_warning(transient, moments) or theory_warning(problem, tails=False)
        if transient.coloured and transient.order:
            warning = warning or kink_warning(problem.model)
    evolution = Evolution(
        problem=problem,
        warning=warning,
        method=method,
        x=(faces[1:] + faces[:-1]) / 2,
        times=np.array(asked),
        pdf=masses[rows] / np.diff(faces),
        risk=np.array(risk)[rows],
        moments=moments[rows],
        shift=transient.problem.shift,
        error=math.nan if warning else error,
        grid_error=error,
    )
    if error >= TOLERANCE:
        evolution = evolution.warned(f"The grid's error is {error:.1g} in L1. {NARROW}")
    return evolution.warned(_loss_warning(transient, faces, masses))
