"""What the formulas say about the far ends, which no run of finite length can show.

Near an end of the support, the delay and the noise's colour no longer decide whether paths return.
Without them the density is p = exp(∫ 2F / (σg)² dx) / g, for the controlled drift F. Let r be the
distance from the well, or one over the distance to a finite end. The mass in each unit of log r
goes as a power r^n. If n ≥ 0 the mass has no finite sum: the state drains away, or is absorbed.
Otherwise, at an infinite end, the moments of order -n and above are infinite.
"""

import math

import numpy as np

from delaywell.model.forcing import feedback
from delaywell.model.formulas import Array
from delaywell.model.landscape import COUPLING, DRIFT, End
from delaywell.model.problem import Problem
from delaywell.model.system import System

ROUNDING = 1e-6  # in a power, so that a marginal case counts as infinite
LAST_PROBES = 8  # which must agree, since a drift can oscillate
RAYS = 256


def _powers(problem: Problem, end: End) -> Array:
    """The power n at the last few probes on the way to an end. Empty if that says nothing."""
    model, sigma = problem.model, problem.noise.sigma
    well, outwards = model.landscape.well, math.copysign(1, end.position - model.landscape.well)
    if end.kind == "open":
        r = 2.0 ** np.arange(-150, 151)
        x, stretch = well + outwards * r, 1
    elif end.kind == "zero":
        r = abs(end.position - well) * 2.0 ** -np.arange(1, 31)
        x, stretch = end.position - outwards * r, -1
    else:
        return np.empty(0)
    with np.errstate(all="ignore"):
        terms = model.terms(x)
        drift = terms[DRIFT] + feedback(problem.control.gain, x, problem.shift)
        g, slope = terms[COUPLING], terms[COUPLING + 1]
        powers = outwards * r * (2 * drift / g / (sigma**2 * g) - slope / g) + stretch
    sound = np.isfinite(terms[[DRIFT, DRIFT + 1, COUPLING, COUPLING + 1]]).all(axis=0) & (g != 0)
    return np.asarray(powers[sound & (x != well)][-LAST_PROBES:])


def losses(problem: Problem) -> list[str | None]:
    """How the state of a `Model` is lost below, and above, if it is."""
    landscape, found = problem.model.landscape, []
    for end, barrier in zip((landscape.lower, landscape.upper), landscape.basin, strict=True):
        powers = _powers(problem, end)
        if not len(powers) or powers.min() < -ROUNDING:
            how = None
        elif end.kind == "zero":
            how = f"is absorbed at x = {end.position:g}, where the noise vanishes"
        elif math.isfinite(barrier):
            how = f"leaks over the barrier at x = {barrier:g}, and drains away"
        else:
            how = f"spreads without end towards {end.position:+}"
        found.append(how)
    return found


def drains(system: System, gain: float) -> bool:
    """Whether the force points outwards for good along some ray from the target's well."""
    size, well = len(system.variables), system.wells[0]
    scattered = np.random.default_rng(0).uniform(-1, 1, (size, RAYS))
    rays = np.hstack([np.eye(size), -np.eye(size), scattered])
    away = (rays[:, :, None] * 4.0 ** np.arange(-60, 61)).reshape(size, -1)
    with np.errstate(all="ignore"):
        force = system.linearise(well[:, None] + away)[0] - gain * away
        outward = (force * away).sum(axis=0).reshape(rays.shape[1], -1)
    last = (ray[np.isfinite(ray)][-LAST_PROBES // 2 :] for ray in outward)
    return any(len(values) and values.min() > 0 for values in last)


def loss_of(problem: Problem) -> str | None:
    """Why the problem has no stationary density, if its formulas show that."""
    if isinstance(problem.dynamics, System):
        lost = drains(problem.dynamics, problem.control.gain)
        how = "drains away down an endless slope of the potential" if lost else None
    else:
        how = next(filter(None, losses(problem)), None)
    return how and f"The state {how}, so it has no stationary density."


def finite_moments(problem: Problem) -> float:
    """The order from which the moments of a `Model` are infinite, as far as its formulas show.

    A delay changes the order, and so does colour where the drift grows faster than x.
    """
    model, order = problem.model, math.inf
    if problem.control.gain and problem.control.delay:
        return order
    for end in (model.landscape.lower, model.landscape.upper):
        if end.kind == "open" and len(powers := _powers(problem, end)):
            far = model.landscape.well + math.copysign(2.0**100, end.position)
            drift, slope = model.terms(np.array(far))[DRIFT : DRIFT + 2].tolist()
            if not problem.noise.s_cor or abs(far * slope) < 1.01 * abs(drift):
                order = min(order, -float(powers.min()) - ROUNDING)
    return order
