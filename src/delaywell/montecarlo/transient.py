"""Paths from a given start. A pilot of the transient itself chooses the step."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from delaywell.errors import InputError, SolverError
from delaywell.model.formulas import Array
from delaywell.model.problem import Problem
from delaywell.model.scalar import Model
from delaywell.montecarlo import fate
from delaywell.montecarlo.paths.equation import Equation, equation_of
from delaywell.montecarlo.paths.runner import Runner, divergence
from delaywell.montecarlo.paths.steps import Rates, forcing_step, step_for, steps_in
from delaywell.montecarlo.paths.tally import Schedule
from delaywell.montecarlo.pilot import PILOT_SEED, resting_step
from delaywell.progress import Advance

LOOKS = 32  # at the pilot's paths, over the whole transient
LEAST_STEPS = 16  # to the last time
RETRIES = 4


@dataclass(frozen=True)
class Transient:
    """An equation with a start, which is also each path's constant past."""

    equation: Equation
    start: Schedule
    blows_up: bool  # the force can carry a path to infinity in a finite time
    may_diverge: bool  # so that a lost path is no error
    advance: Advance

    @classmethod
    def of(
        cls, problem: Problem, state: Array, std: float, end: float, advance: Advance
    ) -> "Transient":
        if isinstance(model := problem.dynamics, Model):
            _check_start(model, state.item())
        equation, ones = equation_of(problem), np.ones(len(state))
        start = Schedule(1.0, 0, 1, 1, state[None], np.outer(ones, [0.0, 1.0]), ones, ones, std)
        blows_up = fate.blows_up(problem, np.linspace(0, end, LOOKS))
        return cls(equation, start, blows_up, blows_up or bool(equation.loss), advance)

    def record(self, schedule: Schedule, paths: int, seed: int = PILOT_SEED) -> Array:
        runner = Runner(self.equation, schedule, seed, self.may_diverge)
        return runner.record(paths, self.advance)

    def looks(self, dt: float, end: float, paths: int) -> tuple[Array, Array]:
        """Times spread over the transient, and the pilot's states at each."""
        steps = steps_in(end, dt)
        stride = max(1, math.ceil(steps / LOOKS))
        samples = 1 + math.ceil(steps / stride)
        schedule = replace(self.start, dt=dt, stride=stride, samples=samples)
        times = stride * dt * np.arange(samples, dtype=np.float64)
        return times, self.record(schedule, paths)

    def reach(self, states: Array) -> float:
        """How far from the start to resolve paths, given the pilot's over the whole transient."""
        if not self.blows_up:
            return math.inf
        away = self._distances(states)
        usual = np.sort(away[np.isfinite(away)])
        reach = max(usual[int(0.9 * len(usual))], 4 * self.start.start_std)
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

    def _allowed(self, times: Array, states: Array) -> float:
        """Half the step that the rates allow, wherever the transient meets the highest."""
        near = self.within(states, self.reach(states))
        found = [
            Rates.at(self.equation, states[:, look, near[look]], time)
            for look, time in enumerate(times)
            if near[look].any()
        ]
        # Brownian motion has no rate, and any step is exact for it.
        plain = not (self.equation.least_rate or self.equation.dynamics.jumps)
        paced = (it for it in found if it.extreme or it.spreading or not (plain and it.white))
        return min((rates.step() / 2 for rates in paced), default=math.inf)

    def first_step(self, end: float, paths: int) -> float:
        """From the start alone."""
        equation = self.equation
        usual = resting_step(equation)
        dt = min(end / LEAST_STEPS or usual, forcing_step(equation, end))
        at_start = self.looks(step_for(equation, usual), 0.0, paths)
        return step_for(equation, min(dt, self._allowed(*at_start)))

    def longest_step(self, end: float, paths: int) -> float:
        dt = self.first_step(end, paths)
        for _ in range(RETRIES):
            try:
                better = self._allowed(*self.looks(dt, end, paths))
            except SolverError:
                dt = step_for(self.equation, dt / 4)
                continue
            if better > dt / 2:
                return step_for(self.equation, min(dt, better))
            dt = step_for(self.equation, max(better, dt / 16))
        raise divergence(self.equation, dt)


def _check_start(model: Model, start: float) -> None:
    lower, upper = model.support
    if not lower <= start <= upper:
        raise InputError(
            f"The start {model.variable} = {start:g} is beyond where the model ends. "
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
