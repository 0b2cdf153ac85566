"""Histograms of a transient."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from delaywell.model import checks
from delaywell.model.problem import Problem
from delaywell.montecarlo import estimates
from delaywell.montecarlo.paths.equation import equation_of
from delaywell.montecarlo.paths.steps import steps_in
from delaywell.montecarlo.pilot import Overrides, choose_schedule
from delaywell.montecarlo.sampling import Sampling
from delaywell.results.transient import Snapshots


def take_snapshots(
    problem: Problem,
    times: Sequence[float],
    mean: float,
    std: float,
    edges: Any,
    sampling: Sampling,
) -> Snapshots:
    """From a Gaussian start, held constant before time 0, with the noise already stationary."""
    times = checks.times(times)
    mean, std = checks.finite("mean", mean), checks.non_negative("std", std)
    equation = equation_of(problem)
    stationary = choose_schedule(equation, Overrides(edges=edges))
    reach = np.array([[mean - 4 * std, mean + 4 * std]])
    fastest = float(np.nan_to_num(np.abs(equation.slopes(reach)[0])).max())
    longest = min(stationary.dt / 2, checks.rounded(0.1 / (fastest or 1e-300), 1))
    if edges is None:
        ends = np.append(stationary.edges[0], reach)
        low, high = np.clip([ends.min(), ends.max()], *equation.support)
        stationary = replace(stationary, edges=np.linspace(low, high, stationary.edges.size)[None])
    start = replace(stationary, starts=np.array([[mean]]), start_std=std, samples=1)

    reached, rows = [], []
    for time in times:
        dt = _step_landing_on(time, equation.delay, longest)
        steps = steps_in(time - dt / 2, dt) if time else 0
        pdf, stderr = estimates.densities(
            sampling.tally(equation, replace(start, dt=dt, burn_in_steps=steps))
        )
        reached.append(checks.rounded(steps * dt, 12))
        rows.append((pdf[0], stderr[0]))
    pdf, stderr = np.array(rows).swapaxes(0, 1)
    return Snapshots(
        problem=problem, edges=start.edges[0], times=np.array(reached), pdf=pdf, stderr=stderr
    )


def _step_landing_on(time: float, delay: float, longest: float) -> float:
    """A step that divides the delay, and `time` too as nearly as it can."""
    whole = delay or time or longest
    least = math.ceil(whole / longest)
    steps = (whole / count for count in range(least, least + min(least, 100) + 20))
    return min(steps, key=lambda dt: round(abs(time / dt - round(time / dt)), 6))
