"""Where the state of a scalar model can live."""

import math

import numpy as np

from delaywell.errors import InputError
from delaywell.model.dynamics import Dynamics
from delaywell.model.formulas import Array
from delaywell.model.landscape import COUPLING, DRIFT, End, Terms, ends_of


def support_of(
    model: Dynamics, terms: Terms, target: float, domain: tuple[float, float]
) -> tuple[End, End]:
    at_target, moving = terms(np.array(target)), bool(model.lags or model.timed)
    lenient = moving or model.kinked or target in domain
    if not np.isfinite(at_target[[DRIFT, COUPLING]] if lenient else at_target).all():
        raise InputError(
            f"The drift or the coupling is undefined or not smooth at the target {target:g}. "
            "Check the formulas and the target."
        )
    if moving:
        return _moving_support(model, terms, target, domain)
    if at_target[COUPLING] == 0 and target not in domain:
        raise InputError(
            f"The coupling vanishes at the target {target:g}, inside the support. "
            "The method needs noise there: change the coupling or the target.",
            "coupling_vanishes",
        )
    ends = ends_of(terms, target, domain)
    for end, bound in zip(ends, domain, strict=True):
        if end.kind == "zero" and math.isfinite(bound) and end.position != bound:
            raise InputError(
                f"The coupling vanishes at {model.variables[0]} = {end.position:g}, inside the "
                f"domain ({domain[0]:g}, {domain[1]:g}). End the domain there, or leave it out.",
                "coupling_vanishes",
            )
        if model.kinked and end.kind == "wall" and end.position != bound:
            _refuse_a_gap(terms, end.position, target)
    return ends


def _either_side(terms: Terms, x: float, length: float) -> tuple[Array, Array]:
    """The drift and the coupling below and above x: near it, and a thousand times nearer."""
    gap = max(1e-6 * length, 1e-8 * abs(x))
    near, nearer = (terms(x + d * np.array([-1, 1]))[[DRIFT, COUPLING]] for d in (gap, gap / 1000))
    return near, nearer


def steps_at(terms: Terms, x: float, length: float) -> tuple[bool, bool]:
    """Whether the drift, and the coupling, change across x by more than they do on either side."""
    near, nearer = _either_side(terms, x, length)
    beside = np.abs(near - nearer) + 1e-9 * np.abs(nearer)
    drift, coupling = np.abs(nearer[:, 1] - nearer[:, 0]) > beside.max(axis=1)
    return bool(drift), bool(coupling)


def _refuse_a_gap(terms: Terms, x: float, target: float) -> None:
    """x/abs(x) lacks a value at one point alone, which must not pass for a wall."""
    near, nearer = _either_side(terms, x, abs(target - x))
    if np.allclose(near, nearer, rtol=1e-3, atol=0):
        raise InputError(
            f"The drift or the coupling is 0/0 at {x:g}. Write sign(x) in place of x/abs(x), "
            "or end the domain there."
        )


def _moving_support(
    model: Dynamics, terms: Terms, target: float, domain: tuple[float, float]
) -> tuple[End, End]:
    """A zero of the coupling is an end only if no past and no time can carry paths across it."""

    def never_silent(x: Array) -> Array:
        values = terms(x)
        values[COUPLING] = np.where(np.isfinite(values[COUPLING]), 1.0, np.nan)
        values[COUPLING + 1 :] = 0.0
        return values

    widest = ends_of(never_silent, target, domain)
    if terms(np.array(target))[COUPLING] == 0 and target not in domain:
        return widest
    lower, upper = (
        end if end.kind != "zero" or _holds(model, end, target) else wide
        for end, wide in zip(ends_of(terms, target, domain), widest, strict=True)
    )
    return lower, upper


def _holds(model: Dynamics, end: End, target: float) -> bool:
    """Whether, at the end, the noise vanishes and the drift never points out. It is sampled."""
    way = target - end.position or 1.0
    shares = np.random.default_rng(0).uniform(-1, 1, (len(model.lags) + 1, 256))
    lagged, times = end.position + way * 2.0 ** (12 * shares[1:]), 2.0 ** (24 * shares[0])
    with np.errstate(all="ignore"):
        near, nearer = (
            model.partials(np.full((1, 256), end.position + way * share), lagged, times)
            for share in (1e-6, 1e-12)
        )
    noisy = np.abs(nearer.coupling) > 0.5 * np.abs(near.coupling)
    leaves = (nearer.drift * way < 0) & (np.abs(nearer.drift) > 0.5 * np.abs(near.drift))
    return not (noisy.any() or leaves.any())
