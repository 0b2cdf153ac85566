"""The scheme for the time-dependent nonlinear Fokker-Planck equation (eq. 24), in physical time.

With control it is the equation of eq. 21: drift and noise are divided by 1 - aτ, and the noise
keeps its own autocorrelation. `cells` turns it into rates of transfer between neighbours, and time
advances by a modified Patankar-Heun step. The scheme conserves mass, keeps the density positive for
any step, and is of second order.

A step is two implicit transfers. The first predicts the masses, with the closure of the step's
start. The second uses the mean of the rates at both ends, as Heun's method does. Patankar's trick
is to weigh the old rates by mass / predicted: every loss is then in proportion to the new mass, so
no cell can give more than it has.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgtsv

from delaywell.arrays import Array
from delaywell.errors import SolverError
from delaywell.progress import Advance
from delaywell.theory.transient.cells import CENTRE, Cells, Field
from delaywell.theory.transient.clock import clock
from delaywell.theory.transient.setup import Setup


class Step(NamedTuple):
    time: float
    faces: Array
    mass: Array  # in each cell
    moment: float
    asked: int  # how many of the setup's times it ends at


def _transfer(rightwards: Array, leftwards: Array, step: float, mass: Array) -> Array:
    """An implicit step, in which each cell gives to its neighbours at these rates."""
    diagonal = 1 + step * (rightwards + leftwards)
    moved = np.asarray(dgtsv(-step * rightwards[:-1], diagonal, -step * leftwards[1:], mass)[3])
    # A very long step is ill-conditioned, but only in the total, which is known.
    drained = step * (leftwards[0] * moved[0] + rightwards[-1] * moved[-1])
    moved *= (mass.sum() + 1e-300) / (moved.sum() + drained + 1e-300)
    if not moved.min() > -1e-9:
        raise SolverError(
            "The time is too long beside the model's rates for double precision. "
            "Ask for earlier times, or use solve for the stationary density.",
            "unresolved",
        )
    return np.asarray(np.maximum(moved, 0))


def _moment(field: Field, mass: Array) -> float:
    """R = E[ζ], over the mass that remains."""
    return float((mass * field.zeta[CENTRE]).sum() / (mass.sum() + 1e-300))


def steps(setup: Setup, level: int) -> Iterator[Step]:
    """The start, and the state after each step. A level halves cells and steps."""
    cells, (times, stops) = Cells(setup, level), clock(setup, level)
    field, mass = cells.field(0.0), cells.start()
    moments = np.full(len(times), _moment(field, mass))
    memory = setup.memory(times[:1], moments[:1], np.zeros(3))
    yield Step(0.0, cells.faces, mass, moments[0], int((stops == 0).sum()))
    old = cells.rates(field, moments[0], memory)
    for k, step in enumerate(np.diff(times), start=1):
        new = old
        if setup.problem.model.timed:
            # With the formulas of the step's end, a long step does not lag behind a slow ramp.
            field = cells.field(times[k])
            new = cells.rates(field, moments[k - 1], memory)
        predicted = _transfer(*new, step, mass)
        if setup.coloured:  # the rates of white noise do not depend on the density
            moments[k] = _moment(field, predicted)
            foreseen = setup.memory(times[: k + 1], moments[: k + 1], memory)
            new = cells.rates(field, moments[k], foreseen)
        weight = mass / np.maximum(predicted, 1e-300)
        mass = _transfer(old[0] * weight + new[0], old[1] * weight + new[1], step / 2, mass)
        moments[k] = _moment(field, mass)
        memory = setup.memory(times[: k + 1], moments[: k + 1], memory)
        old = cells.rates(field, moments[k], memory) if setup.coloured else new
        yield Step(times[k], cells.faces, mass, moments[k], int((stops == k).sum()))


def march(setup: Setup, level: int, advance: Advance = float) -> tuple[Array, Array, Array]:
    """Cell faces, and the cells' masses and R at each of the setup's times."""
    kept = []
    for step in steps(setup, level):
        kept += [step] * step.asked
        advance(1)
    moments = np.array([step.moment for step in kept]) * setup.factor
    return kept[0].faces, np.array([step.mass for step in kept]), moments
