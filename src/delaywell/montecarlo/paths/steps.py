"""The time step that an equation's rates allow, with the delay on the grid."""

import math
from dataclasses import dataclass

import numpy as np

from delaywell.errors import InputError
from delaywell.model.formulas import Array
from delaywell.montecarlo.paths.equation import Equation

MAX_DELAY_STEPS = 100_000
MAX_STEPS = 10**8
# The step times the typical rate, and times the highest rate that a pilot path met.
TYPICAL_STEP, EXTREME_STEP = 0.06, 0.4
FIRST_ORDER_STEP = 0.0125  # in place of the typical one, for about the same error
STEP_LADDER = (1, 1.25, 1.6, 2, 2.5, 3.2, 4, 5, 6.25, 8)


def step_on_grid(dt: float, delay: float) -> float:
    """The largest step up to `dt` that divides the delay."""
    if not delay:
        return dt
    steps = math.ceil(min(delay / dt, 1e18) * (1 - 1e-9))
    if steps > MAX_DELAY_STEPS:
        raise InputError(
            f"The delay {delay:g} is {steps:,} steps of dt={dt:g}, and the limit is "
            f"{MAX_DELAY_STEPS:,}. Give a larger dt or a shorter delay.",
            "delay_too_long",
        )
    return delay / steps


def steps_in(time: float, dt: float) -> int:
    if time / dt > MAX_STEPS:
        raise InputError(
            f"A path needs {time / dt:.3g} steps of dt={dt:g}, and the limit is {MAX_STEPS:.0e}. "
            "Give a larger dt or a shorter time, or make a tiny delay or s_cor zero.",
            "too_many_steps",
        )
    return math.ceil(time / dt * (1 - 1e-9))


@dataclass(frozen=True)
class Rates:
    """How fast things happen at a set of states."""

    typical: float
    extreme: float
    spreading: float  # by noise that multiplies the state
    first_order: bool  # the scheme is, where that noise is white
    filter_slow: float = math.inf
    filter_fast: float = 0.0

    @classmethod
    def at(cls, equation: Equation, points: Array) -> "Rates":
        states, noise = np.split(points, [equation.size])
        jacobian, coupling = (np.abs(np.nan_to_num(s)) for s in equation.slopes(states))
        coupling = equation.sigma * coupling.sum(axis=2)
        rate = jacobian.sum(axis=1) + equation.gain
        spreading, of_filter = float((coupling**2).sum(axis=(0, 1)).mean()), (math.inf, 0.0, 0.0)
        if equation.filter:
            rate = rate + (coupling * np.abs(noise)).sum(axis=1)
            of_filter = equation.filter.rates(noise[:, :: max(1, noise.shape[1] // 512)])
        rate = rate.max(axis=0)
        slow, fast, filter_spreading = of_filter
        typical = math.sqrt((rate**2).mean())
        white = filter_spreading if equation.filter else spreading
        return cls(typical, float(rate.max()), spreading + filter_spreading, white > 0, slow, fast)

    def step(self) -> float:
        # A fast filter matters only as far as the state can follow it.
        typical = max(self.typical, math.sqrt(self.typical * self.filter_fast))
        limit = max(
            typical / TYPICAL_STEP,
            self.extreme / EXTREME_STEP,
            self.filter_fast * 4,
            self.filter_fast**2 / self.filter_slow * 4 if self.filter_slow > 0 else 0.0,
            self.spreading * 100,
            typical / FIRST_ORDER_STEP * self.first_order,
        )
        longest = 1 / (limit or 1.0)
        decade = math.floor(math.log10(longest))
        rungs = (float(f"{rung}e{power}") for rung in STEP_LADDER for power in (decade - 1, decade))
        return max(rung for rung in rungs if rung <= longest * (1 + 1e-6))
