"""Find the region that a transient visits, by following it on a coarse grid.

The grid starts around the first Gaussian. Its ends reflect, so mass that would pass one shows in
the end cell. That end then moves out, and the march starts again. An end that cannot or need not
move any further is final, and drains if the drift carries the state out through it.
"""

import math

import numpy as np

from delaywell.errors import SolverError
from delaywell.theory.transient.scheme import Setup, steps

NEGLECTED_TAIL = 1e-7
CORE_TAIL = 1e-4  # cells are even, in units of the noise, over all but this much of the mass
MAX_ATTEMPTS = 200
NEAREST_END = 1e-30  # of the start's distance from an end of the support


def _follow(setup: Setup, watched: list[bool]) -> tuple[tuple[float, float], int | None]:
    """Where the bulk went, and the side whose end it reached first, if any."""
    model, gain = setup.problem.model, setup.problem.control.gain
    # What only seeps over an end adds up, so a long transient must watch a fainter tail.
    lifetimes = setup.times[-1] * (1 / model.landscape.lyapunov_time + gain)
    tail = max(NEGLECTED_TAIL / max(1, lifetimes), 1e-16)
    lower = upper = setup.mean
    for step in steps(setup, 0):
        below = np.cumsum(step.mass)
        if below[-1] > 10 * CORE_TAIL:
            first, last = np.searchsorted(below, [CORE_TAIL, below[-1] - CORE_TAIL])
            lower, upper = min(lower, step.faces[first]), max(upper, step.faces[last + 1])
        pressure = step.mass[[0, -1]] * watched
        if pressure.max() > tail:
            return (lower, upper), int(pressure.argmax())
    return (lower, upper), None


def _is_past_return(setup: Setup, edge: float) -> bool:
    """Whether the state runs away from here on, too fast or too far to be worth following."""
    problem, way = setup.problem, edge - setup.mean
    drift, coupling, _ = problem.controlled_terms(setup.mean + way * 1.2 ** np.arange(150))
    outwards = drift * way
    beats_noise = outwards[0] > 20 * (problem.noise.sigma * coupling[0]) ** 2
    fast = way / drift[0] < setup.times[-1] / 30
    far = abs(way) > 100 * max(problem.model.landscape.length, setup.std)
    return bool(beats_noise and not (outwards < 0).any() and (fast or far))


def _moved(setup: Setup, side: int) -> float:
    """The next place for this end of the grid. It stays if it is final."""
    landscape, edge = setup.problem.model.landscape, setup.span[side]
    end = (landscape.lower, landscape.upper)[side].position
    if math.isinf(end):
        final = _is_past_return(setup, edge)
    else:
        final = abs(end - edge) < max(NEAREST_END * abs(end - setup.mean), 1e-9 * abs(end))
    stride = min(abs(edge - setup.mean), 0.99 * abs(end - edge))
    return edge if final else edge + math.copysign(stride, end - edge)


def fitted(setup: Setup) -> Setup:
    """With a grid that holds the transient until its last time."""
    start, watched = setup.core, [True, True]
    for _ in range(MAX_ATTEMPTS):
        bulk, side = _follow(setup, watched)
        setup = setup._replace(core=(min(start[0], bulk[0]), max(start[1], bulk[1])))
        if side is None:
            return setup
        span, drains = list(setup.span), list(setup.drains)
        span[side] = _moved(setup, side)
        if span[side] == setup.span[side]:
            watched[side] = False
            drift = setup.problem.controlled_terms(np.array(span[side]))[0]
            drains[side] = bool(drift > 0 if side else drift < 0)
        setup = setup._replace(span=(span[0], span[1]), drains=(drains[0], drains[1]))
    raise SolverError(
        "The density spreads too far for any grid. Ask for earlier times, or use snapshots.",
        "unresolved",
    )
