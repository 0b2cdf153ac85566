"""What the formulas alone say: where paths may dwell, and where they are lost."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from delaywell.analysis.landscape import End, controlled_wells
from delaywell.arrays import EVERYWHERE, Interval
from delaywell.model.forcing import STRATONOVICH
from delaywell.model.problem import Problem
from delaywell.montecarlo.sdde import SDDE

MOST_WELLS = 12
NO_RETURN = 14.0  # a lost path comes back with a probability below exp(-NO_RETURN)
# Where the past can call a path back, it is lost only this many times further from the well, or
# the square of that nearer to a finite end.
CAUTION = 4


class MetastableSet(NamedTuple):
    """Where paths dwell for long enough to forget how they came."""

    well: float
    basin: Interval
    bulk: Interval  # the middle half of its density
    label: int  # whether the target's well is the last one visited: HOME, AWAY or EITHER
    settling: float  # the time in which a path forgets


@dataclass(frozen=True, eq=False)
class StateSpace:
    """What all walkers of one problem share."""

    equation: SDDE
    wells: tuple[float, ...]  # of the controlled drift, in rising order
    walls: Interval  # that reflect
    safe: Interval
    exits: Interval
    lost: Interval  # a path beyond these never comes back
    brink: Interval  # the barriers in front of them
    loss: str | None  # why there is no stationary density
    restarts: bool  # a path is lost as soon as it escapes
    # Pilots decide the rest.
    dt: float = math.nan
    taps: tuple[int, ...] = ()  # the rows of the history that a score may read
    regions: tuple[MetastableSet, ...] = ()

    @property
    def home(self) -> float:
        return float(self.equation.wells[0, 0])

    @property
    def drains(self) -> bool:
        return self.lost != EVERYWHERE


def _wells(problem: Problem, walls: Interval) -> list[float]:
    """A wall is one if the drift presses paths against it."""
    landscape, terms = problem.model.landscape, problem.terms_in(STRATONOVICH)
    wells = set(controlled_wells(terms, landscape, problem.control.gain, problem.shift).tolist())
    for wall, outwards in zip(walls, (-1, 1), strict=True):
        if math.isfinite(wall):
            beside = np.array([wall - outwards * 1e-9 * landscape.length])
            if outwards * problem.controlled_terms(beside)[0][0] > 0:
                wells.add(wall)
    return sorted(wells) or [landscape.well]


def _drain(problem: Problem, well: float, end: End, side: int) -> tuple[float, float]:
    """The barrier between the last well and an end, and the point of no return behind it.

    Both are infinite if paths come back. By Feller's test for white noise, the chance of a return
    from x is in proportion to the integral from x to the end of exp(-∫ 2F/(σg)²) / g. Coloured
    noise of the same intensity is weaker, so it needs no more, and a late restoring force lags
    behind a path that runs outwards.
    """
    sign, never = (-1, 1)[side], (EVERYWHERE[side], EVERYWHERE[side])
    if problem.model.reflecting[side]:
        return never
    if math.isinf(end.position):
        x = well + sign * problem.model.landscape.length * 1e-4 * np.cumprod(np.full(6000, 1.005))
    else:
        left = np.append(np.linspace(1, 0.1, 2000), 0.1 * np.cumprod(np.full(5000, 0.995)))
        x = end.position + (well - end.position) * left[1:]
        x = x[np.abs(x - end.position) > 1e-9 * abs(end.position)]  # the end itself is rounded
    with np.errstate(all="ignore"):
        force, coupling, _ = problem.controlled_terms(x)
        width, noise = np.abs(np.diff(x, prepend=well)), problem.noise.sigma * coupling
        climb = np.cumsum(-2 * sign * (force / noise) * (width / noise))
        cells = climb + np.log(width / noise)
    known = np.isfinite(cells)
    x, cells, outwards = x[known], cells[known], (sign * force)[known] > 0
    if not outwards[-1:].any():
        return never
    brink = int(np.flatnonzero(~outwards).max(initial=0))
    beyond = np.logaddexp.accumulate(cells[::-1])[::-1]
    if cells[-1] > beyond[brink] - NO_RETURN - 5:  # the integral has not converged
        return never
    point = float(x[(beyond < beyond[brink] - NO_RETURN).argmax()])
    if problem.model.lags or (problem.control.gain < 0 < problem.control.delay):
        if math.isinf(end.position):
            point = well + CAUTION * (point - well)
        else:
            point = end.position + (point - end.position) / CAUTION**2
    return float(x[brink]), point


def _pair(values: object) -> Interval:
    lower, upper = np.asarray(values, float).tolist()
    return lower, upper


def state_space_of(problem: Problem, equation: SDDE, loss: str | None = None) -> StateSpace:
    """`loss` is a reason, found by pilots, to follow paths only until they escape."""
    model, outwards = problem.model, np.array([-1, 1])
    walls = _pair(np.where(model.reflecting, model.support, EVERYWHERE))
    safe = _pair(np.where(outwards * problem.safe < outwards * walls, problem.safe, EVERYWHERE))
    exits = _pair(np.where(outwards * problem.exits <= outwards * walls, problem.exits, EVERYWHERE))
    wells, has_exit = _wells(problem, walls), np.isfinite(exits)
    ends = model.landscape.lower, model.landscape.upper
    brink, lost = np.array([_drain(problem, wells[-side], ends[side], side) for side in (0, 1)]).T
    drains = np.isfinite(lost)

    if len(wells) > MOST_WELLS:
        loss = f"The drift has more than {MOST_WELLS} wells, too many to weigh"
    elif equation.boundaries.loss and not drains.any():
        loss = loss or equation.boundaries.loss
    restarts = bool(has_exit.any() and (loss or (drains.any() and has_exit[drains].all())))
    if drains.any():
        nearest = min(brink, key=lambda x: abs(x - model.landscape.well))
        place = f"the barrier near {model.variable} = {nearest:.3g}"
        loss = loss or f"Paths that cross {place} never come back"
    if restarts:
        # The time that a doomed path takes to reach an exit is part of the time to tip.
        wells = [well for well in wells if exits[0] < well < exits[1]] or [model.landscape.well]
        lost = np.where(has_exit, exits, lost)
        brink = outwards * np.minimum(outwards * brink, outwards * lost)
    return StateSpace(
        equation=equation,
        wells=tuple(wells),
        walls=walls,
        safe=safe,
        exits=exits,
        lost=_pair(lost),
        brink=_pair(brink),
        loss=loss,
        restarts=restarts,
    )
