"""Tuning problems whose risk and cost are known exactly, and a cheap stand-in for their simulation.

The roll model is x'' + 0.2 x' + x = -u + σξ, with u = kp x(t - τ) + kd v(t - τ). It is Gaussian,
so the variances of x and u are integrals of their spectra.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from scipy.special import erfc

import delaywell as dw
from delaywell.arrays import Array
from delaywell.control.search import Observation

SIGMA, EDGE, MAX_RISK = 0.15, 0.7, 1e-9
ROLL = dw.System(
    drift=["v", "-0.2*v - x - u"],
    variables=["x", "v"],
    coupling=[[0], [1]],
    target=[0, 0],
    safe=f"abs(x) < {EDGE}",
    definitions={"u": "kp*x(t - tau) + kd*v(t - tau)"},
    parameters={"kp": 0.2, "kd": 0.6, "tau": 0.4},
)
GAINS = {"kp": (-0.5, 1.0), "kd": (0.0, 2.0)}
# The delays, and the least cost at MAX_RISK, from `roll` and a constrained minimiser.
LEAST_COSTS = {(0.0,): 4.677e-3, (0.4,): 8.904e-3, (0.2, 0.45): 9.998e-3, (0.8,): math.nan}
Truth = Callable[[Array], tuple[float, float]]  # the risk, which is NaN if unstable, and the cost

_ANGLES = (np.arange(4000) + 0.5) / 4000 * np.pi / 2  # ω = tan(angle), for the midpoint rule


def roll(gains: Sequence[float] | Array, tau: float) -> tuple[float, float]:
    """The risk and the mean of u². Both are NaN if the feedback is unstable."""
    s = 1j * np.tan(_ANGLES)
    law = (gains[0] + gains[1] * s) * np.exp(-s * tau)
    characteristic = s * s + 0.2 * s + 1 + law
    turn = np.unwrap(np.angle(characteristic / (1 + s) ** 2))
    if abs(turn[-1]) > 1 or gains[0] <= -1:
        return math.nan, math.nan
    spectrum = SIGMA**2 / np.abs(characteristic * np.cos(_ANGLES)) ** 2 / 2
    return erfc(EDGE / math.sqrt(2 * spectrum.mean())), float((spectrum * np.abs(law) ** 2).mean())


def roll_in_box(tau: float, gains: dict[str, tuple[float, float]] = GAINS) -> Truth:
    low, high = np.array(list(gains.values())).T
    return partial(lambda point: roll(low + point * (high - low), tau))


@dataclass
class StandIn:
    """A `search.Experiment` that adds the noise of a simulation to exact values."""

    truths: Sequence[Truth]  # one for each case
    dimension: int
    limit: float
    seed: int
    exact_cost: Callable[[Array], Array] | None = None
    runs: list[tuple[float, bool]] = field(default_factory=list)  # each one's rtol, and if fresh

    @property
    def cases(self) -> int:
        return len(self.truths)

    def worst(self, point: Array) -> tuple[float, float]:
        risk, cost = np.max([truth(point) for truth in self.truths], axis=0)
        return risk, cost

    def admits(self, point: Array) -> bool:
        return not math.isnan(self.worst(point)[0])

    def run(self, point: Array, case: int, rtol: float, fresh: bool) -> Observation:
        self.runs.append((rtol, fresh))
        noise = np.random.default_rng([self.seed, len(self.runs)]).normal(size=2)
        risk, cost = self.truths[case](point)
        cost, cost_error = cost * (1 + 0.005 * noise[0]), 0.005 * abs(cost)
        if risk < 1e-16:  # too rare for anything but a bound
            excess = math.log(1e-16 / self.limit)
            return Observation(point, case, excess, math.nan, cost, cost_error, True)
        risk *= math.exp(rtol * noise[1])
        confirms = risk * (1 + 2 * rtol) <= self.limit
        excess = math.log(risk / self.limit)
        return Observation(point, case, excess, rtol, cost, cost_error, confirms)
