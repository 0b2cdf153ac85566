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
# Each Runge-Kutta step is this share of the local time scale, well within its stability limit of
# 2.8. A state that blows up then grows by a good part of an e-fold at every step.
STEP, STEPS = 0.7, 120
# A state has blown up if its distance has grown by this factor, and its rates by the root of that.
# An unstable linear flow grows as far, but keeps its rates.
GROWTH = 1e4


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
    """Whether the flow from any of these states (n, points) reaches infinity in a finite time."""
    first_rate = None
    for _ in range(STEPS):
        slope, jacobian = field(states)
        rate = fastest_rate(np.moveaxis(np.nan_to_num(jacobian, posinf=0, neginf=0), 2, 0))
        first_rate = rate if first_rate is None else first_rate
        distance = np.abs((states.T - centre) / lengths).max(axis=1)
        far = (distance > GROWTH * RADII[1]) | (
            (distance > RADII[1]) & (rate > GROWTH * first_rate)
        )
        if (far & (rate > GROWTH**0.5 * first_rate)).any():
            return True
        h, total = STEP / rate, slope
        for share, weight in ((0.5, 2), (0.5, 2), (1.0, 1)):
            slope = field(states + share * h * slope)[0]
            total = total + weight * slope
        states = states + h * total / 6
    return False
