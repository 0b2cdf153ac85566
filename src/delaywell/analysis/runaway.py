"""Whether the drift alone can carry the state off to infinity, in any number of variables.

A flow that cannot turn is judged along rays from the target: it drains if the force points outwards
for good, and blows up in a finite time if that force grows faster than the distance. A flow that
turns can point outwards along a ray and still come back, as an oscillator's does. So it is
integrated from states far from the target, as a ship's roll is from beyond its angle of vanishing
stability. The rays and the states are a fixed sample, so a narrow way out can be missed.
"""

from collections.abc import Callable

import numpy as np

from delaywell.analysis.equilibria import Field
from delaywell.analysis.stability import fastest_rate
from delaywell.arrays import Array

RAYS, LAST_PROBES = 256, 4  # the last probes of a ray must agree, since a drift can oscillate
STARTS, RADII = 64, (3.0, 100.0)  # in the flow's own lengths
# With this error in a step, a state that blows up grows by about a tenth in each, and an
# oscillation changes its size by under a half in all of them.
TOLERANCE, STEPS = 1e-3, 250
# A state has blown up if its distance has grown by this factor, and its steps have shrunk by the
# root of that. An unstable linear flow grows as far, but keeps its steps.
GROWTH = 1e3


def outward_rates(force: Callable[[Array], Array], centre: Array, rays: Array) -> list[Array]:
    """The outward force over the distance, at the last few probes of each ray (n, rays)."""
    distances = 4.0 ** np.arange(-60, 61)
    away = (rays[:, :, None] * distances).reshape(len(centre), -1)
    with np.errstate(all="ignore"):
        rates = (force(centre[:, None] + away) * away).sum(axis=0) / (away**2).sum(axis=0)
    last = (ray[np.isfinite(ray)][-LAST_PROBES:] for ray in rates.reshape(-1, len(distances)))
    return [values for values in last if len(values)]


def all_rays(size: int) -> Array:
    scattered = np.random.default_rng(0).uniform(-1, 1, (size, RAYS))
    return np.hstack([np.eye(size), -np.eye(size), scattered])


def far_states(centre: Array, lengths: Array) -> Array:
    directions = np.random.default_rng(0).standard_normal((len(centre), STARTS))
    directions *= np.geomspace(*RADII, STARTS) / np.linalg.norm(directions, axis=0)
    return np.asarray(centre[:, None] + lengths[:, None] * directions)


@np.errstate(all="ignore")
def flow_blows_up(field: Field, states: Array, centre: Array, lengths: Array) -> bool:
    """Whether the flow from any of these states (n, points) reaches infinity in a finite time.

    Each has steps of its own, by the embedded pair of Bogacki and Shampine (1989). SciPy's solvers
    would give all states the step of the one that blows up first.
    """

    def sizes(x: Array) -> Array:
        return np.asarray(np.abs(x.T - centre) / lengths + 1).T

    slope, jacobian = field(states)
    h = 0.01 / fastest_rate(np.moveaxis(np.nan_to_num(jacobian, posinf=0, neginf=0), 2, 0))
    first, longest = sizes(states).max(axis=0), np.zeros(len(h))
    for _ in range(STEPS):
        second = field(states + h / 2 * slope)[0]
        third = field(states + 3 / 4 * h * second)[0]
        ahead = states + h * (2 * slope + 3 * second + 4 * third) / 9
        last = field(ahead)[0]
        errors = h * np.abs(6 * second + 8 * third - 5 * slope - 9 * last) / 72
        error = np.nan_to_num((errors / lengths[:, None] / sizes(states)).max(axis=0), nan=np.inf)
        taken = error < TOLERANCE
        states, slope = np.where(taken, ahead, states), np.where(taken, last, slope)
        longest, far = np.maximum(longest, h * taken), sizes(states).max(axis=0)
        if (taken & (far > GROWTH * first) & (h * GROWTH**0.5 < longest)).any():
            return True
        if far.max() < 2:
            break
        h = h * np.clip(0.8 * np.cbrt(TOLERANCE / error), 0.2, 4)
    return False
