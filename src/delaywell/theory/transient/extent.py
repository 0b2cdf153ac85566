"""Find the region that a transient visits, by following it on a coarse grid.

The grid starts around the first Gaussian. Its ends reflect, so mass that would pass one shows in
the end cell. That end then moves out, and the march starts again. An end that cannot or need not
move any further is final, and drains if the drift carries the state out through it.
"""

import math

import numpy as np

from delaywell.errors import SolverError
from delaywell.theory.boundaries import absorbs_in_ito, reflecting_walls
from delaywell.theory.transient.scheme import steps
from delaywell.theory.transient.setup import Setup, coefficients

NEGLECTED_TAIL = 1e-7
CORE_TAIL = 1e-4  # cells are even, in units of the noise, over all but this much of the mass
MAX_ATTEMPTS = 200
NEAREST_END = 1e-30  # of the start's distance from an end of the support


def _follow(setup: Setup, watched: list[bool]) -> tuple[tuple[float, float], int | None, float]:
    """Where the bulk went, the side whose end it reached first, if any, and when."""
    lower = upper = setup.mean
    fastest = 1 / setup.problem.model.landscape.lyapunov_time + abs(setup.problem.control.gain)
    for step in steps(setup, 0):
        below = np.cumsum(step.mass)
        if below[-1] > 10 * CORE_TAIL:
            first, last = np.searchsorted(below, [CORE_TAIL, below[-1] - CORE_TAIL])
            lower, upper = min(lower, step.faces[first]), max(upper, step.faces[last + 1])
        if not setup.problem.model.has_well:
            fastest = max(fastest, abs(step.moment))
        # What only seeps over an end adds up, so a long transient must watch a fainter tail.
        tail = max(NEGLECTED_TAIL / max(1, setup.times[-1] * fastest), 1e-16)
        pressure = step.mass[[0, -1]] * watched
        if pressure.max() > tail:
            return (lower, upper), int(pressure.argmax()), step.time
    return (lower, upper), None, math.inf


def _is_past_return(setup: Setup, edge: float, time: float) -> bool:
    """Whether the state runs away from here on, too fast or too far to be worth following."""
    problem, way = setup.problem, edge - setup.mean
    drift, coupling, _ = coefficients(problem, setup.mean + way * 1.2 ** np.arange(150), time)
    outwards = drift * way
    beats_noise = outwards[0] > 20 * (problem.noise.sigma * coupling[0]) ** 2
    fast = way / drift[0] < setup.times[-1] / 30
    if problem.model.has_well:
        leaves = fast or abs(way) > 100 * max(problem.model.landscape.length, setup.std)
    else:  # a steady flow is then the answer itself, not a leak from it
        leaves = fast and (outwards > 100 * outwards[0]).any()
    return bool(beats_noise and not (outwards < 0).any() and leaves)


def _moved(setup: Setup, side: int, time: float) -> float:
    """The next place for this end of the grid. It stays if it is final."""
    model, edge = setup.problem.model, setup.span[side]
    end = (model.landscape.lower, model.landscape.upper)[side].position
    stride = abs(edge - setup.mean)
    if reflecting_walls(model)[side] and abs(end - edge) <= 1.1 * stride:
        return end
    if math.isinf(end):
        final = all(_is_past_return(setup, edge, later) for later in setup.glances(time))
    else:
        final = abs(end - edge) < max(NEAREST_END * abs(end - setup.mean), 1e-9 * abs(end))
    return edge if final else edge + math.copysign(min(stride, 0.99 * abs(end - edge)), end - edge)


def _losses(setup: Setup, side: int, time: float) -> tuple[bool, bool]:
    """Whether a final end drains, and whether it absorbs."""
    problem, edge = setup.problem, np.array(setup.span[side])
    if reflecting_walls(problem.model)[side]:
        return False, False
    drifts = np.array([coefficients(problem, edge, later)[0] for later in setup.glances(time)])
    # Feedback, or a drift that changes with time, moves the state off the end again.
    held = problem.calculus == "ito" and problem.control.gain == 0
    held = held and absorbs_in_ito(problem.model, bool(side))
    if held and problem.model.timed:
        inner = [coefficients(problem, np.array(setup.mean), t)[0] for t in setup.glances()]
        held = bool(np.abs(drifts).max() <= 1e-6 * np.abs(inner).max())
    return bool((drifts * (edge - setup.mean) > 0).any()), held


def fitted(setup: Setup) -> Setup:
    """With a grid that holds the transient until its last time."""
    start, watched = setup.core, [True, True]
    for _ in range(MAX_ATTEMPTS):
        bulk, side, time = _follow(setup, watched)
        setup = setup._replace(core=(min(start[0], bulk[0]), max(start[1], bulk[1])))
        if side is None:
            return setup
        span, drains, absorbs = list(setup.span), list(setup.drains), list(setup.absorbs)
        span[side] = _moved(setup, side, time)
        if span[side] == setup.span[side]:
            watched[side] = False
            drains[side], absorbs[side] = _losses(setup, side, time)
        setup = setup._replace(
            span=(span[0], span[1]), drains=(drains[0], drains[1]), absorbs=(absorbs[0], absorbs[1])
        )
    raise SolverError(
        "The density spreads too far for any grid. Ask for earlier times, or use snapshots.",
        "unresolved",
    )
