"""Paths from a given start, and the step that resolves them.

A transient visits states that a stationary run never does, and its formulas may hold the time. So
a pilot of the transient itself is looked at, at times spread over it, and the step must suit the
states at every one. Paths that are on their way to infinity are left out of that.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from delaywell import checks
from delaywell.arrays import Array
from delaywell.errors import InputError, SolverError
from delaywell.model.dynamics import Dynamics
from delaywell.model.problem import Problem
from delaywell.montecarlo import boundaries
from delaywell.montecarlo.integrator import divergence
from delaywell.montecarlo.pilot import PILOT_SEED, resting_step
from delaywell.montecarlo.plan import SimulationPlan
from delaywell.montecarlo.runner import Runner
from delaywell.montecarlo.sdde import SDDE, sdde_of
from delaywell.montecarlo.timestep.choice import (
    EXTREME_STEP,
    Rates,
    check_steepness,
    step_for,
    step_for_hidden,
    steps_in,
)
from delaywell.montecarlo.timestep.forcing import forcing_step
from delaywell.progress import Advance

LOOKS = 32  # at the pilot's paths. `_filled_in` covers what lies between them
LEAST_STEPS = 16  # to the last time
RETRIES = 6  # each shortens the step by 2 to 16 times
# In a delay, if the past jumps to the start. A nonlinear term then misplaces the jump by a part of
# a step, which is under 1% of the time for which it reads that past.
JUMP_STEPS = 50
FORCED_STATES = 5  # of the pilot's, at which the formulas are followed through time


@dataclass(frozen=True)
class Transient:
    """An equation with a start, and a constant past. Its time is counted from the start."""

    equation: SDDE
    start: SimulationPlan
    blows_up: bool  # the force can carry a path to infinity in a finite time
    may_diverge: bool  # so that a lost path is no error
    advance: Advance

    @classmethod
    def of(
        cls,
        problem: Problem,
        state: Array,
        std: Any,
        end: float,
        advance: Advance,
        history: Any = None,
    ) -> "Transient":
        """For a problem that `from_time` has given. `history` is as the user gave it."""
        _check_start(problem.dynamics, "start", state[0])
        past = None if history is None else np.array(problem.dynamics.point("history", history))
        if past is not None:
            _check_start(problem.dynamics, "history", past[0])
            past = past if np.any(std) or (past != state).any() else None
        equation, ones = sdde_of(problem), np.ones(len(state))
        start = SimulationPlan(
            1.0, 0, 1, 1, state[None], np.outer(ones, [0.0, 1.0]), ones, ones, std, past=past
        )
        blows_up = boundaries.blows_up(equation.boundaries.problem, np.linspace(0, end, LOOKS))
        return cls(equation, start, blows_up, blows_up or bool(equation.boundaries.loss), advance)

    def record(self, plan: SimulationPlan, paths: int, seed: int = PILOT_SEED) -> Array:
        runner = Runner(self.equation, plan, seed, self.may_diverge)
        return runner.record(paths, self.advance)

    def looks(self, dt: float, end: float, paths: int) -> tuple[Array, Array]:
        """Times spread over the transient, and the pilot's states at each."""
        steps = steps_in(end, dt)
        stride = max(1, math.ceil(steps / LOOKS))
        samples = 1 + math.ceil(steps / stride)
        plan = replace(self.start, dt=dt, stride=stride, samples=samples)
        times = stride * dt * np.arange(samples, dtype=np.float64)
        return times, self.record(plan, paths)

    def reach(self, states: Array) -> float:
        """How far from the start to resolve paths, given the pilot's over the whole transient."""
        if not self.blows_up:
            return math.inf
        away = self._distances(states)
        usual = np.sort(away[np.isfinite(away)])
        reach = max(usual[int(0.9 * len(usual))], 4 * np.max(self.start.start_std))
        if (landscape := self.equation.landscape) is not None:
            landmarks = np.array([landscape.well, *landscape.barriers])
            reach = max(reach, np.abs(landmarks - self.start.starts[0, 0]).max())
        if np.isfinite(away).all() and usual[-1] < 10 * reach:
            return math.inf  # none is on its way out
        return 3 * float(reach)

    def _distances(self, states: Array) -> Array:
        away = np.abs(states[: self.equation.size].T - self.start.starts[0]).max(axis=-1).T
        return np.where(away < 1e100, away, np.nan)

    def within(self, states: Array, reach: float) -> NDArray[np.bool_]:
        return np.asarray(self._distances(states) <= reach)

    def _allowed_at(self, points: Array, time: float, dt: float, end: float) -> float:
        equation, rates = self.equation, Rates.at(self.equation, points, time)
        # Brownian motion has no rate, and any step is exact for it.
        plain = rates.white and not (equation.scales.least_rate or equation.dynamics.jumps)
        if plain and not (rates.extreme or rates.spreading or rates.steepest):
            return step_for_hidden(equation, points, dt, time, stable=EXTREME_STEP)
        check_steepness(equation, rates, end / LEAST_STEPS)
        # Where the slope all but vanishes, the rates allow a step far beyond any that is taken.
        allowed = rates.step()
        return min(allowed, step_for_hidden(equation, points, min(allowed, 2 * dt), time))

    def allowed(self, times: Array, states: Array, dt: float, end: float) -> float:
        """Half the step that the rates allow, wherever the transient meets the highest."""
        near = self.within(states, self.reach(states))
        if not near.any():
            return math.inf
        if self.equation.size == 1:
            states = _filled_in(states, near)
        steps = (
            self._allowed_at(states[:, look, near[look]], time, dt, end) / 2
            for look, time in enumerate(times)
            if near[look].any()
        )
        seen = states[: self.equation.size, near]
        ranks = np.linspace(0.02, 0.98, FORCED_STATES) * seen.shape[1]
        probed = np.unique(seen[:, np.argsort(seen[0], kind="stable")[ranks.astype(int)]], axis=1)
        return min(*steps, forcing_step(self.equation, end, probed), self._after_jump)

    @property
    def _after_jump(self) -> float:
        """The step for a past that differs from the start, and so jumps in each delayed term."""
        delays = [it for it in (self.equation.control_delay, *self.equation.delays) if it]
        return math.inf if self.start.past is None else min(delays, default=math.inf) / JUMP_STEPS

    def first_step(self, end: float, paths: int) -> float:
        """From the start alone."""
        equation = self.equation
        usual = resting_step(equation)
        dt = end / LEAST_STEPS or usual
        at_start = self.looks(step_for(equation, usual), 0.0, paths)
        # By stages, since a step that is far too long looks ahead to where no path will go.
        while (allowed := self.allowed(*at_start, dt, end)) < dt / 16:
            dt /= 16
        return step_for(equation, min(dt, allowed))

    def longest_step(self, end: float, paths: int) -> float:
        dt = self.first_step(end, paths)
        for retry in range(RETRIES):
            try:
                better = self.allowed(*self.looks(dt, end, paths), dt, end)
            except SolverError as error:
                # A step that is too long can throw paths to a steep place, but hardly thrice.
                if error.cause == "too_many_steps" and retry >= 2:
                    raise
                dt = step_for(self.equation, dt / 4)
                continue
            if better > dt / 2:
                return step_for(self.equation, min(dt, better))
            dt = step_for(self.equation, max(better, dt / 16))
        raise divergence(self.equation, dt)


def _filled_in(states: Array, near: NDArray[np.bool_]) -> Array:
    """With every other path put back part of the way to its last look, which it had to cover.

    Weak noise keeps paths so close together that all could pass a narrow place between two looks.
    """
    filled, paths = states.copy(), np.arange(states.shape[2])
    shares = np.where(near[1:] & near[:-1], paths % 2 * paths / len(paths), 0.0)
    with np.errstate(invalid="ignore", over="ignore"):
        filled[0, 1:] -= np.where(shares > 0, shares * np.diff(states[0], axis=0), 0.0)
    return filled


def start_of(problem: Problem, start: Any) -> Array:
    dynamics = problem.dynamics
    return dynamics.target_state if start is None else np.array(dynamics.point("start", start))


def elapsed(times: Any, start_time: float) -> list[float]:
    """The user's times, checked, and counted from the start."""
    given = [checks.finite("a time", time) for time in checks.sequence("times", times)]
    if given and min(given) < start_time:
        raise InputError(
            f"A time is {min(given):.12g}, before the start at {start_time:.12g}. "
            "Give times on the clock of start_time, and none before it."
        )
    return checks.times([time - start_time for time in given])


def from_time(problem: Problem, start_time: float, duration: float) -> Problem:
    """The problem on a clock that reads 0 at the start, so that it is examined as it is then."""
    problem.dynamics.check_times(start_time, start_time + duration)
    return replace(problem, dynamics=problem.dynamics.started_at(start_time))


def _check_start(model: Dynamics, name: str, start: float) -> None:
    lower, upper = model.support
    if not lower <= start <= upper:
        raise InputError(
            f"The {name} {model.variables[0]} = {start:g} is beyond where the model ends. "
            f"Start between {lower:g} and {upper:g}."
        )


def steps_to(time: float, longest: float, delay: float, multiple: int = 1) -> int:
    """A multiple of steps that lands on `time`. They divide the delay too, if that costs little."""
    least = max(1, math.ceil(steps_in(time, longest) / multiple))
    for count in range(least, min(2 * least + 8, least + 10_000)):
        share = delay * count * multiple / time
        if abs(share - round(share)) < 1e-9 * share:
            return count * multiple
    return least * multiple
