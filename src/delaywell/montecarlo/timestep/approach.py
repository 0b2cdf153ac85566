"""What the way to a safe edge asks of the step, in one variable. No pilot path may get there.

In the coordinate ∫dx/g the noise is additive, and the drift's slope is ζ (eq. 26). A step misjudges
the density's decay by a share of the order of (ζ dt)². So over a climb of B e-folds, the logarithm
of a risk is off by about dt² ∫ζ² dB, and √∫ζ² dB is the rate that the step must resolve. It is
large where the drift stiffens, and where the edge lies close to a zero of the coupling.
"""

import math

import numpy as np

from delaywell.analysis.landscape import COUPLING
from delaywell.arrays import Array
from delaywell.model.problem import Problem

# How far plain paths can go, and how far split ones, as the logarithm of the mean time to get there
# in relaxation times. e¹⁶ = 9e6 is about a long run's total, and e⁻⁴⁰ = 4e-18 is below any risk
# that splitting is asked for.
PLAIN_DEPTH, RARE_DEPTH = 16, 40
BEYOND = 2  # e-folds of the density past the edge, which hold 86% of the risk
# Places on the way, as shares of it. They crowd towards the edge, where a coupling may vanish.
SHARES = np.union1d(np.linspace(0, 1, 1001)[1:], np.geomspace(1e-15, 1, 1000))


def _climb(problem: Problem, x: Array) -> tuple[Array, Array]:
    """The e-folds by which the density falls from each point to the next, and the rate there."""
    middle, noise = (x[1:] + x[:-1]) / 2, problem.noise
    force, coupling, zeta = problem.controlled_terms(middle)
    memory = 1 + noise.s_cor * np.maximum(-zeta, 0)
    falls = -2 * force * memory * np.diff(x) / (noise.sigma * coupling) ** 2
    spreading = (noise.sigma * problem.model.terms(middle)[COUPLING + 1]) ** 2
    rates = np.maximum(np.abs(zeta), spreading / memory)
    return np.nan_to_num(falls, posinf=0, neginf=0), np.nan_to_num(rates, posinf=0)


def _rate_towards(problem: Problem, edge: float, end: float, width: float, rare: bool) -> float:
    way = edge - problem.model.landscape.well
    x = np.append(edge - way * SHARES[::-1], edge)
    falls, rates = _climb(problem, x)
    height = np.cumsum(falls)
    height -= np.minimum.accumulate(np.minimum(height, 0))
    depth = np.logaddexp.accumulate(height + np.log(np.abs(np.diff(x)) / width))
    reached = depth < (RARE_DEPTH if rare else PLAIN_DEPTH)
    total = (np.maximum(falls, 0) * rates**2)[reached].sum()
    if not reached[-1]:
        return math.sqrt(total) if rare else 0.0
    room = math.copysign(min(abs(way), abs(end - edge) / 2), way)
    falls, rates = _climb(problem, edge + room * SHARES)
    # Each part of the tail counts by the share of the risk that lies there.
    tail = np.logical_and.accumulate((falls >= 0) & (np.cumsum(falls) < BEYOND))
    return math.sqrt(total + (falls * rates**2 * np.exp(-np.cumsum(falls)))[tail].sum())


def approach_rate(problem: Problem, width: float, rare: bool = False) -> float:
    """Over both edges. `width` is that of the target's well.

    An edge that plain paths never reach asks nothing of them. Split paths climb as far as they can.
    """
    if problem.model.timed or not 0 < width < math.inf:
        return 0.0
    lower, upper = ends = problem.model.support
    with np.errstate(all="ignore"):
        rates = [
            _rate_towards(problem, edge, end, width, rare)
            for edge, end in zip(problem.safe, ends, strict=True)
            if lower < edge < upper
        ]
    return max(filter(math.isfinite, rates), default=0.0)
