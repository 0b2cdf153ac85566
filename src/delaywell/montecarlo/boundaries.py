"""What the formulas say about the far ends, which no run of finite length can show.

Near an end of the support, the delay and the noise's colour no longer decide whether paths return.
Without them the density is p = exp(∫ 2F / (σg)² dx) / g, for the controlled drift F. Let r be the
distance from the well, or one over the distance to a finite end. The mass in each unit of log r
goes as a power r^n. If n ≥ 0 the mass has no finite sum: the state drains away, or is absorbed.
Otherwise, at an infinite end, the moments of order -n and above are infinite.

Delayed terms count with the past equal to the present. Formulas that hold the time show nothing.

What becomes of a path at an end of a scalar model's support.
"""

import math

import numpy as np
from numpy.typing import NDArray

from delaywell.analysis.landscape import COUPLING, DRIFT, End
from delaywell.analysis.stability import feedback
from delaywell.arrays import Array
from delaywell.model.dynamics import Dynamics
from delaywell.model.forcing import ITO, STRATONOVICH
from delaywell.model.problem import Problem
from delaywell.model.scalar import Model

ROUNDING = 1e-6  # in a power, so that a marginal case counts as infinite
LAST_PROBES = 8  # which must agree, since a drift can oscillate
RAYS = 256
EMPTY = -20  # the log of a well's density over that in the target's
OUT_OF_REACH = -35  # the log of the density on a brink over the highest before it


def _powers(problem: Problem, end: End) -> Array:
    """The power n at the last few probes on the way to an end. Empty if that says nothing."""
    model, sigma = problem.model, problem.noise.sigma
    well, outwards = model.landscape.well, math.copysign(1, end.position - model.landscape.well)
    if model.timed:
        return np.empty(0)
    if end.kind == "open":
        r = 2.0 ** np.arange(-150, 151)
        x, stretch = well + outwards * r, 1
    elif end.kind == "zero":
        x = end.position - (end.position - well) * 2.0 ** -np.arange(1, 31)
        r, stretch = np.abs(x - end.position), -1
    else:
        return np.empty(0)
    with np.errstate(all="ignore"):
        terms = problem.terms_in(STRATONOVICH)(x)
        drift = terms[DRIFT] + feedback(problem.control.gain, x, problem.shift)
        g, slope = terms[COUPLING], terms[COUPLING + 1]
        powers = outwards * r * (2 * drift / g / (sigma**2 * g) - slope / g) + stretch
    sound = np.isfinite(terms[[DRIFT, DRIFT + 1, COUPLING, COUPLING + 1]]).all(axis=0) & (g != 0)
    last = powers[sound & (x != well)][-LAST_PROBES:]
    # Near a finite end the power is off by a multiple of the distance, which halves at each probe.
    return np.asarray(2 * last[1:] - last[:-1] if end.kind == "zero" else last)


def _is_trap(problem: Problem, end: End) -> bool:
    """Whether Itô paths reach a root-like zero of the noise, and nothing then moves them on."""
    model, gain = problem.model, problem.control.gain
    if problem.calculus != ITO or end.kind != "zero" or end.drift or gain or model.timed:
        return False
    step = 1e-7 * (model.target - end.position)
    terms = model.terms(np.array(end.position + step))
    return bool(step and not model.lags and step * terms[COUPLING + 1] / terms[COUPLING] < 0.51)


def _log_density(problem: Problem, x: Array) -> Array:
    """The log of p along the first axis of `x`, less its value at the start."""
    with np.errstate(all="ignore"):
        drift, g, _ = problem.controlled_terms(x)
        slope = 2 * drift / (problem.noise.sigma * g) ** 2
        rise = np.cumsum((slope[1:] + slope[:-1]) / 2 * np.diff(x, axis=0), axis=0)
        return np.asarray(rise + np.log(g[0] / g[1:]))


def _out_of_reach(problem: Problem, brink: float) -> bool:
    """Whether the brink lies behind another well, and so high that no path will ever get there.

    An energy balance that radiates x^4 has such a brink, at a temperature below zero.
    """
    landscape = problem.model.landscape
    if brink in landscape.basin or problem.model.lags:
        return False
    level = _log_density(problem, np.linspace(landscape.well, brink, 2001))
    return bool(level[-1] - level.max() < OUT_OF_REACH)


def losses(problem: Problem) -> list[str | None]:
    """How the state of a `Model` is lost below, and above, if it is."""
    landscape, name, found = problem.model.landscape, problem.model.variable, []
    for end, barrier in zip(
        (landscape.lower, landscape.upper), landscape.last_barriers, strict=True
    ):
        powers = _powers(problem, end)
        if (not len(powers) or powers.min() < -ROUNDING) and not _is_trap(problem, end):
            how = None
        elif end.kind == "zero":
            how = f"is absorbed at {name} = {end.position:g}, where the noise vanishes"
        elif math.isinf(barrier):
            how = f"spreads without end towards {end.position:+}"
        elif _out_of_reach(problem, barrier):
            how = None
        elif problem.control.gain:
            how = f"leaks towards {end.position:+}, where the drift outgrows the control"
        else:
            how = f"leaks over the barrier at {name} = {barrier:g}, and drains away"
        found.append(how)
    return found


def all_but_empty(problem: Problem, wells: Array) -> NDArray[np.bool_]:
    """Which wells hold next to no mass beside the target's, where the density above is exact."""
    model, control, empty = problem.dynamics, problem.control, np.zeros(len(wells), bool)
    if model.landscape is None or problem.noise.s_cor or model.lags:
        return empty
    if control.gain and control.delay:
        return empty
    x = np.linspace(model.landscape.well, wells[:, 0], 2001)
    return np.asarray(_log_density(problem, x)[-1] < EMPTY)


def _outward_rates(dynamics: Dynamics, gain: float, time: float) -> list[Array]:
    """The outward force over the distance, at the last few probes of each ray that has no end."""
    size, rays = len(dynamics.variables), np.array([[-1.0, 1.0]])
    if size == 1:
        rays = rays[:, np.isinf(dynamics.support)]
    else:
        scattered = np.random.default_rng(0).uniform(-1, 1, (size, RAYS))
        rays = np.hstack([np.eye(size), -np.eye(size), scattered])
    distances = 4.0 ** np.arange(-60, 61)
    away = (rays[:, :, None] * distances).reshape(size, -1)
    with np.errstate(all="ignore"):
        states = np.reshape(dynamics.target, (size, 1)) + away
        force = dynamics.partials(states, time=time).drift - gain * away
        rates = (force * away).sum(axis=0) / (away**2).sum(axis=0)
    last = (ray[np.isfinite(ray)][-LAST_PROBES // 2 :] for ray in rates.reshape(-1, len(distances)))
    return [values for values in last if len(values)]


def drains(system: Dynamics, gain: float) -> bool:
    """Whether the force points outwards for good along some ray from the target."""
    if system.timed or system.rotates:
        return False
    return any(rates.min() > 0 for rates in _outward_rates(system, gain, 0.0))


def blows_up(problem: Problem, times: Array) -> bool:
    """Whether, at any of these times, an outward force grows faster than the distance."""
    dynamics = problem.dynamics
    return not dynamics.rotates and any(
        rates.min() > 0 and rates[-1] > 2 * rates[0]
        for time in (times if dynamics.timed else [0.0])
        for rates in _outward_rates(dynamics, problem.control.gain, time)
    )


def loss_of(problem: Problem) -> str | None:
    """Why the problem has no stationary density, if its formulas show that."""
    if problem.dynamics.landscape is None:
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
    if model.lags or (problem.control.gain and problem.control.delay):
        return order
    ends = model.landscape.lower, model.landscape.upper
    for end, barrier in zip(ends, model.landscape.last_barriers, strict=True):
        powers = _powers(problem, end) if end.kind == "open" else np.empty(0)
        if len(powers) and not (powers.min() >= -ROUNDING and _out_of_reach(problem, barrier)):
            far = model.landscape.well + math.copysign(2.0**100, end.position)
            drift, slope = model.terms(np.array(far))[DRIFT : DRIFT + 2].tolist()
            if not problem.noise.s_cor or abs(far * slope) < 1.01 * abs(drift):
                order = min(order, -float(powers.min()) - ROUNDING)
    return order


def _is_root(model: Model, end: End) -> bool:
    """Whether the coupling is undefined beyond this zero of it."""
    if end.kind != "zero":
        return False
    beyond = np.array(end.position + (end.position - model.target) / 1e6)
    return not np.isfinite(model.terms(beyond)[COUPLING])


def limit(model: Model, end: End, side: int) -> float:
    """Beyond which the model means nothing, and which nothing keeps paths from passing."""
    ends = (end.kind == "wall" or _is_root(model, end)) and not model.reflecting[side]
    return end.position if ends else (-math.inf, math.inf)[side]


def absorbs(problem: Problem, end: End) -> bool:
    """Whether Itô's paths die there: at the zero of a root, where no drift acts either."""
    model = problem.model
    if problem.calculus != ITO or problem.control.gain or model.lags or model.timed:
        return False
    if not _is_root(model, end):
        return False
    terms = model.terms(np.array(end.position + (model.target - end.position) / 1e9))
    induced = problem.noise.sigma**2 * terms[COUPLING] * terms[COUPLING + 1]
    return bool(abs(terms[DRIFT]) < 1e-6 * abs(induced))


def repels(problem: Problem, end: End) -> bool:
    """Whether the drift has a pole there that white noise never reaches, as 1/x has for weak noise.

    Only a step can cross it. With the drift c/x, that takes c ≥ σ²g²/2.
    """
    model = problem.model
    if end.kind != "wall" or problem.noise.s_cor or model.lags or model.timed:
        return False
    gap = (model.target - end.position) / 1e9
    terms = model.terms(np.array(end.position + gap))
    return bool(terms[DRIFT] * gap > 0.499 * (problem.noise.sigma * terms[COUPLING]) ** 2)
