"""Where the steps of a transient fall.

A density relaxes ever more slowly, so steps grow in proportion to the time. Formulas that hold the
time add steps of their own: some spread evenly, and more wherever the formulas change fast.
"""

import numpy as np

from delaywell.arrays import Array
from delaywell.errors import SolverError
from delaywell.model.dynamics import switching_times
from delaywell.model.scalar import Model
from delaywell.theory.transient.setup import Setup

LOG_STEP = 0.1
EVEN_STEPS, STEPS_PER_SWING = 30, 10
SAMPLES = 2**14  # a smooth pulse that is shorter than the last time over this can go unseen
MAX_STEPS = 20_000  # on the coarsest level


def _swings(model: Model, x: Array, times: Array) -> Array:
    """How often the drift or the coupling has crossed its whole range, by each time."""
    at_x, at_time = (grid.ravel() for grid in np.meshgrid(x, times, indexing="ij"))
    partials = model.partials(at_x[None], time=at_time)
    values = np.reshape([partials.drift[0], partials.coupling[0, 0]], (-1, len(times)))
    changes = np.nan_to_num(np.abs(np.diff(values)) / np.ptp(values, axis=1, keepdims=True))
    return np.append(0.0, np.cumsum(changes.max(axis=0)))


def _around_switches(model: Model, x: Array, last: float) -> Array:
    """Times on both sides of each jump, and between each two switches, however close they are."""
    switches = np.unique(np.concatenate([switching_times(model, [it], last) for it in x[[0, -1]]]))
    gaps = np.diff(switches, prepend=0.0, append=last)
    beside = 1e-6 * np.minimum(gaps[:-1], gaps[1:])
    return np.concatenate([switches - beside, switches + beside, switches + gaps[1:] / 2])


def pace(model: Model, x: Array, onset: float, last: float) -> Array:
    """`Setup.pace`, up to the time `last`. The formulas are watched at the points x."""
    if not (decades := np.log1p(last / onset)) < 100:
        raise SolverError(
            "The start is too narrow, or the time too long, to follow in steps. Widen the start, "
            "or use solve for the stationary density.",
            "unresolved",
        )
    times = np.append(onset * np.expm1(np.linspace(0, decades, SAMPLES)[:-1]), last)
    if not (model.timed and last):
        return np.array([times, np.log1p(times / onset) / LOG_STEP])
    times = np.union1d(times, np.linspace(0, last, SAMPLES))
    times = np.union1d(times, _around_switches(model, x, last))
    counts = np.log1p(times / onset) / LOG_STEP + EVEN_STEPS * times / last
    counts += STEPS_PER_SWING * _swings(model, x, times)
    if not counts[-1] < MAX_STEPS:
        raise SolverError(
            f"The formulas swing back and forth too often before t = {last:g} to follow them. "
            "Ask for earlier times, or use snapshots.",
            "unresolved",
        )
    return np.array([times, counts])


def clock(setup: Setup, level: int) -> tuple[Array, Array]:
    """The time at which each step ends, from 0 on, and which of them were asked for."""
    times, counts = setup.pace
    marks = np.append(0.0, np.interp(setup.times, times, counts))
    stops = np.append(0, np.cumsum(np.ceil(np.diff(marks)).astype(int) * 2**level))
    return np.interp(np.interp(np.arange(stops[-1] + 1), stops, marks), counts, times), stops[1:]
