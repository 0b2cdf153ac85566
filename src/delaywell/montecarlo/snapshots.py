"""Histograms of a transient. A pilot of the transient itself chooses the step and the bins."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from delaywell.errors import InputError, SolverError
from delaywell.model import checks
from delaywell.model.formulas import Array
from delaywell.model.problem import Problem
from delaywell.montecarlo import estimates
from delaywell.montecarlo.bins import edges_for
from delaywell.montecarlo.paths.equation import Equation, equation_of
from delaywell.montecarlo.paths.runner import Runner, divergence
from delaywell.montecarlo.paths.steps import Rates, step_on_grid, steps_in
from delaywell.montecarlo.paths.tally import Schedule
from delaywell.montecarlo.pilot import PILOT_PATHS, PILOT_SEED, Overrides, check_walls
from delaywell.montecarlo.sampling import Sampling
from delaywell.results.transient import Snapshots

LOOKS = 32  # at the pilot's paths, over the whole transient
LEAST_STEPS = 16  # to the last time
MOST_OUTSIDE = 1e-3
RETRIES = 4


def take_snapshots(
    problem: Problem,
    times: Sequence[float],
    mean: float,
    std: float,
    sampling: Sampling,
    overrides: Overrides,
) -> Snapshots:
    """From a Gaussian start, held constant before time 0, with the noise already stationary."""
    times = checks.times(times)
    mean, std = checks.finite("mean", mean), checks.non_negative("std", std)
    equation = equation_of(problem)
    if not equation.walls[0] <= mean <= equation.walls[1]:
        raise InputError(
            f"mean is {mean:g}, beyond where the model ends. Start in {equation.walls}."
        )
    one = np.ones(1)
    start = Schedule(1.0, 0, 1, 1, mean * one[None], np.array([[0.0, 1.0]]), one, one, std)
    longest = overrides.dt or _longest_step(equation, start, max(times))
    schedules = [_until(start, time, equation.delay, longest) for time in times]

    pilots = [_pilot(equation, s)[0, 0] for s in _spread_over(schedules)]
    states = np.concatenate([x[_near(equation, start, x)] for x in pilots])
    check_walls(equation, states)
    if overrides.edges is not None:
        edges = np.array([overrides.edges])
    else:
        # At a point start with nothing else to show, the noise of one step gives the width.
        around = mean + equation.spread(longest) * np.linspace(-1, 1, 8)
        shown = states if len(states) > 8 and np.ptp(states) else around
        edges = edges_for(shown[None], equation.support, tail=0.0)
    frame = {"edges": edges, "centre": edges[:, 0], "scale": np.ptp(edges, axis=1)}
    schedules = [replace(schedule, **frame) for schedule in schedules]

    tallies = sampling.tallies(equation, schedules, may_diverge=bool(equation.loss))
    pdf, stderr = np.array([estimates.densities(tally) for tally in tallies])[:, :, 0].swapaxes(
        0, 1
    )
    reached = np.array([checks.rounded(s.burn_in_steps * s.dt, 12) for s in schedules])
    taken = Snapshots(problem=problem, edges=edges[0], times=reached, pdf=pdf, stderr=stderr)
    outside = 1 - pdf @ np.diff(edges[0])
    if outside.max() <= MOST_OUTSIDE:
        return taken
    return taken.warned(
        f"At time {reached[outside.argmax()]:g}, {outside.max():.1%} of the mass lies outside the "
        f"bins. {equation.loss or 'Give wider edges to see it.'}"
    )


def _spread_over(schedules: list[Schedule]) -> list[Schedule]:
    """Few enough for a pilot each, from the earliest to the latest."""
    ordered = sorted(schedules, key=lambda schedule: schedule.burn_in_steps * schedule.dt)
    return [ordered[i] for i in np.unique(np.linspace(0, len(ordered) - 1, LOOKS).astype(int))]


def _pilot(equation: Equation, schedule: Schedule) -> Array:
    return Runner(equation, schedule, PILOT_SEED, bool(equation.loss)).record(PILOT_PATHS)


def _near(equation: Equation, start: Schedule, x: Array) -> NDArray[np.bool_]:
    """Which states to resolve. Where paths drain away, some run off to infinity."""
    assert equation.landscape is not None
    well, barriers = equation.wells[0, 0], np.array(equation.landscape.barriers)
    if not (equation.loss and len(barriers)):
        return np.asarray(np.isfinite(x))
    reach = max(np.abs(barriers - well).max(), abs(start.starts[0, 0] - well) + 4 * start.start_std)
    return np.asarray(np.abs(x - well) < 3 * reach)


def _longest_step(equation: Equation, start: Schedule, end: float) -> float:
    """Half the step that the rates allow, wherever the transient meets the highest."""

    def allowed(points: Array) -> float:
        points = points[:, _near(equation, start, points[0])]
        return Rates.at(equation, points).step() / 2 if points.size else math.inf

    dt = min(
        allowed(_pilot(equation, replace(start, dt=equation.delay or 1.0))[:, 0]),
        end / LEAST_STEPS or math.inf,
    )
    for _ in range(RETRIES):
        dt = step_on_grid(dt, equation.delay)
        steps = steps_in(end, dt)
        stride = max(1, steps // LOOKS)
        try:
            looks = _pilot(
                equation, replace(start, dt=dt, stride=stride, samples=1 + steps // stride)
            )
        except SolverError:
            dt /= 4
            continue
        better = min(map(allowed, looks.swapaxes(0, 1)))
        if better > dt / 2:
            return min(dt, better)
        dt = max(better, dt / 16)
    raise divergence(equation, dt)


def _until(start: Schedule, time: float, delay: float, longest: float) -> Schedule:
    """With a step that divides the delay, and `time` too as nearly as it can."""
    whole = delay or time or longest
    least = steps_in(whole, step_on_grid(longest, delay))
    steps = (whole / count for count in range(least, least + min(least, 100) + 20))
    dt = min(steps, key=lambda dt: round(abs(time / dt - round(time / dt)), 6))
    return replace(start, dt=dt, burn_in_steps=max(0, steps_in(time - dt / 2, dt)))
