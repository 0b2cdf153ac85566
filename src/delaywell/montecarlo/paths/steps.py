"""The time step that an equation's rates allow."""

import math
from dataclasses import dataclass

import numpy as np

from delaywell.errors import InputError
from delaywell.model.formulas import Array
from delaywell.model.minima import fastest_rate
from delaywell.montecarlo.paths.equation import LONGEST_FOLLOWED, Equation
from delaywell.montecarlo.paths.scales import slopes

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
# The order is 1 where the drift jumps and 1.5 at a wall, so the step is shorter by these factors.
JUMP_SHORTENING, WALL_SHORTENING = 4, 2.5
LEAST_STEPS_WITH_JUMPS = 2000  # in time
LEAST_ON_GRID = 0.7  # of the step; if the grid would shorten it more, the delay is interpolated
MOST_POINTS = 8192  # at which eigenvalues are found
STEP_LADDER = (1, 1.25, 1.6, 2, 2.5, 3.2, 4, 5, 6.25, 8)


def step_on_grid(dt: float, delay: float) -> float:
    """The largest step up to `dt` that divides the delay, or `dt` if that is far shorter."""
    if not delay:
        return dt
    steps = math.ceil(min(delay / dt, 1e18) * (1 - 1e-9))
    if steps > MAX_DELAY_STEPS:
        raise InputError(
            f"The delay {delay:g} is {steps:,} steps of dt={dt:g}, and the limit is "
            f"{MAX_DELAY_STEPS:,}. Give a larger dt or a shorter delay.",
            "delay_too_long",
        )
    return delay / steps if delay / steps >= LEAST_ON_GRID * dt else dt


def step_for(equation: Equation, dt: float) -> float:
    """The step to take, if `dt` is wanted."""
    return step_on_grid(min(dt, equation.longest_step), equation.delay)


def steps_in(time: float, dt: float) -> int:
    if time / dt > MAX_STEPS:
        raise InputError(
            f"A path needs {time / dt:.3g} steps of dt={dt:g}, and the limit is {MAX_STEPS:.0e}. "
            "Give a larger dt or a shorter time.",
            "too_many_steps",
        )
    return math.ceil(time / dt * (1 - 1e-9))


def _round_step(longest: float) -> float:
    """So that every CPU chooses the same."""
    decade = math.floor(math.log10(longest))
    rungs = (float(f"{rung}e{power}") for rung in STEP_LADDER for power in (decade - 1, decade))
    return max(rung for rung in rungs if rung <= longest * (1 + 1e-6))


def forcing_step(equation: Equation, end: float) -> float:
    """The longest step that follows the formulas' own changes, up to the time `end`."""
    if not (equation.timed and end):
        return math.inf
    # Second differences at scattered times, since even ones could keep step with a cycle.
    gap, times = end * 1e-6, end * (np.arange(MOST_POINTS) * (5**0.5 - 1) / 2 % 1)
    home, triples = equation.wells[0, :, None, None], times + gap * np.arange(3)[:, None]
    found = equation.dynamics.partials(home, time=triples)
    values = np.concatenate([part.reshape(-1, *triples.shape) for part in found])
    values = values[np.isfinite(values).all(axis=(1, 2))]
    values = values[np.ptp(values[:, 0], axis=1) > 1e-6 * np.abs(values[:, 0]).max(axis=1)]
    # The third largest, since a triple may straddle a kink.
    bends = np.sort(np.abs(np.diff(values, 2, axis=1)[:, 0]), axis=1)[:, -3] / gap**2
    frequency = np.sqrt(2 * bends / np.ptp(values[:, 0], axis=1)).max(initial=1 / end)
    texts = (entry.text for row in (equation.states.drift, *equation.states.noise) for entry in row)
    jumps = any("sign(" in text for text in texts)
    return _round_step(min(WHITE_STEP / frequency, end / LEAST_STEPS_WITH_JUMPS if jumps else end))


def _rates_of(equation: Equation, matrices: Array) -> Array:
    """A bound on the eigenvalues of each matrix (n, n, points), whose entries are sizes."""
    if equation.size == 1 or equation.states.gradient:
        return np.asarray(matrices.sum(axis=1).max(axis=0))
    # The variables of a vector field may have unlike units, which a row's sum would mix.
    thinned = matrices[:, :, :: math.ceil(matrices.shape[2] / MOST_POINTS)]
    return fastest_rate(np.moveaxis(thinned, 2, 0))


def _spreading(equation: Equation, coupling: Array) -> float:
    squares = (coupling**2).sum(axis=1)
    rates = squares.sum(axis=(0, 1)) if equation.states.gradient else _rates_of(equation, squares)
    # The slope of a root has no bound at its zero, but the scheme is at ease there.
    most = 10 * np.quantile(rates, 0.9) if equation.states.has_root else math.inf
    return float(np.minimum(rates, most).mean())


def _across_jumps(equation: Equation, states: Array) -> float:
    """A jump has no slope, but the drift's spread over the state's shows it."""
    drift = np.nan_to_num(equation.drift(states), posinf=0, neginf=0)
    spreads = states.std(axis=1)
    secants = np.divide(drift.std(axis=1), spreads, out=np.zeros(len(states)), where=spreads > 0)
    return float(secants.max())


@dataclass(frozen=True)
class Rates:
    """How fast things happen at a set of states."""

    typical: float
    extreme: float
    spreading: float  # by noise that multiplies a variable
    white: bool  # the noise is
    time_to_exit: float = math.inf
    filter_slow: float = math.inf
    filter_fast: float = 0.0
    averaged: "Rates | None" = None  # if a step may outlast the noise's correlation

    @classmethod
    def at(cls, equation: Equation, points: Array, time: float = 0.0) -> "Rates":
        states, noise = np.split(points, [equation.size])
        jacobian, coupling = slopes(equation.dynamics, states, time)
        coupling = equation.sigma * coupling
        spreading, jumps = _spreading(equation, coupling), equation.dynamics.jumps
        least = max(equation.least_rate, _across_jumps(equation, states) if jumps else 0.0)
        shortening = (
            JUMP_SHORTENING if jumps else WALL_SHORTENING if any(equation.reflecting) else 1
        )

        def rates(matrices: Array) -> tuple[float, float]:
            rate = _rates_of(equation, matrices) + abs(equation.gain)
            typical = max(math.sqrt((rate**2).mean()), least) or equation.recovery
            return typical * shortening, float(rate.max())

        white = cls(*rates(jacobian), spreading, True, equation.time_to_exit)
        if equation.filter is None:
            return white
        slow, fast, of_filter = equation.filter.rates(noise[:, :: max(1, noise.shape[1] // 512)])
        return cls(
            *rates(jacobian + (coupling * np.abs(noise)[:, None]).sum(axis=1)),
            spreading=spreading + of_filter,
            white=False,
            filter_slow=slow,
            filter_fast=fast,
            averaged=white if equation.s_cor else None,
        )

    def step(self) -> float:
        # With room to spare, since a delay's grid may shorten the step.
        if (
            self.averaged
            and (step := self.averaged.step()) * self.filter_fast > 2 * LONGEST_FOLLOWED
        ):
            return step
        # A fast filter matters only as far as the state can follow it.
        typical = max(self.typical, math.sqrt(self.typical * self.filter_fast))
        limit = max(
            typical / (WHITE_STEP if self.white else TYPICAL_STEP),
            self.extreme / EXTREME_STEP,
            self.filter_fast * 4,
            self.filter_fast**2 / self.filter_slow * 4 if self.filter_slow > 0 else 0.0,
            self.spreading / (WHITE_SPREAD if self.white else COLOURED_SPREAD),
        )
        to_exit = max(BRIDGE_SHARE * self.time_to_exit, 1 / limit / MOST_SHORTENING)
        return _round_step(min(1 / limit, to_exit))
