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
WHITE_STEP = 0.04  # in place of the typical one: white noise reaches further into the tails
# The step times the rate at which multiplying noise spreads paths, if it is coloured or white.
COLOURED_SPREAD, WHITE_SPREAD = 0.01, 0.04
# Of the time in which white noise covers the way to an exit, so that two steps never hold both an
# escape and a return. For an exit that is very near, the step gives way only so far.
BRIDGE_SHARE, MOST_SHORTENING = 0.02, 16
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
    spreading: float  # by noise that multiplies a variable
    white: bool  # the noise is
    time_to_exit: float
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
        typical = math.sqrt((rate**2).mean()) or equation.recovery
        white, to_exit = equation.filter is None, equation.time_to_exit
        return cls(
            typical, float(rate.max()), spreading + filter_spreading, white, to_exit, slow, fast
        )

    def step(self) -> float:
        """A round number, so that every CPU chooses the same."""
        # A fast filter matters only as far as the state can follow it.
        typical = max(self.typical, math.sqrt(self.typical * self.filter_fast))
        limit = max(
            typical / (WHITE_STEP if self.white else TYPICAL_STEP),
            self.extreme / EXTREME_STEP,
            self.filter_fast * 4,
            self.filter_fast**2 / self.filter_slow * 4 if self.filter_slow > 0 else 0.0,
            self.spreading / (WHITE_SPREAD if self.white else COLOURED_SPREAD),
        )
        longest = min(1 / limit, max(BRIDGE_SHARE * self.time_to_exit, 1 / limit / MOST_SHORTENING))
        decade = math.floor(math.log10(longest))
        rungs = (float(f"{rung}e{power}") for rung in STEP_LADDER for power in (decade - 1, decade))
        return max(rung for rung in rungs if rung <= longest * (1 + 1e-6))
