"""The slopes of the formulas at and around a set of states, from which a step is chosen.

States have the shape (n, points), for n variables, and the noise has m components. A slope that is
infinite or undefined counts as zero here, since such a point says nothing about the step.
"""

import numpy as np

from delaywell.arrays import Array
from delaywell.model.dynamics import Dynamics

# A path's next state is looked for within this many standard deviations of a step's noise, which
# covers 99.7% of steps.
KICKS = 3


def _values(dynamics: Dynamics, states: Array, time: float) -> list[Array]:
    """The drift (n, points) and the coupling (n, m, points)."""
    found = dynamics.partials(states, time=time)[:2]
    return [np.nan_to_num(each, posinf=0, neginf=0) for each in found]


def signed_slopes(dynamics: Dynamics, states: Array, time: float = 0.0) -> list[Array]:
    """The drift's and the coupling's, by the variables and then the lags."""
    found = dynamics.partials(states, time=time)[2:]
    return [np.nan_to_num(each, posinf=0, neginf=0) for each in found]


def slopes(dynamics: Dynamics, states: Array, time: float = 0.0) -> tuple[Array, Array]:
    """Sizes of the drift's slopes (n, n, points) and the coupling's (n, m, n, points).

    The past is taken at the present's value, and the size of a slope by it is added on.
    """
    drift, coupling = map(np.abs, signed_slopes(dynamics, states, time))
    size = len(states)
    for place, lag in enumerate(dynamics.lags, size):
        drift[:, lag.variable] += drift[:, place]
        coupling[:, :, lag.variable] += coupling[:, :, place]
    return drift[:, :size], coupling[:, :, :size]


def steepest_secant(dynamics: Dynamics, states: Array, time: float) -> float:
    """Of the coupling of one variable. It shows a change so narrow that no state lies in it."""
    x = np.unique(states[0])
    gaps, changes = np.diff(x), np.abs(np.diff(_values(dynamics, x[None], time)[1][0]))
    apart = gaps > 1e-9 * np.abs(x[1:])
    return float((changes[:, apart] / gaps[apart]).max(initial=0.0))


def induced_slopes(dynamics: Dynamics, states: Array, way: float, time: float) -> Array:
    """Sizes of g g″ / 2, which is part of the slope of the drift between the two calculi.

    It is a difference over `way` times each column: the lesser of two, since one may span a kink.
    """
    size, couplings = len(states), _values(dynamics, states, time)[1]
    here, total = signed_slopes(dynamics, states, time)[1], np.zeros((size, *states.shape))
    for column in range(couplings.shape[1]):
        moved = (states + side * way * couplings[:, column] for side in (-1, 1))
        changes = (signed_slopes(dynamics, it, time)[1] - here for it in moved)
        total += np.minimum(*(np.abs(change[:, column, :size]) for change in changes))
    return total / (2 * way)


def states_ahead(dynamics: Dynamics, states: Array, dt: float, kick: float, time: float) -> Array:
    """Where a step from the states may end."""
    drift, coupling = _values(dynamics, states, time)
    spread = KICKS * kick * np.abs(coupling).sum(axis=1)
    ends = np.hstack([states + dt * drift + side * spread for side in (-1, 1)])
    # A formula may have a pole at an end of the support.
    return np.asarray(np.clip(ends, *((np.tile(states, 2) + end) / 2 for end in dynamics.support)))
