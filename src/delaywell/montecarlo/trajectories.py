"""A few paths to look at, recorded from their start.

They take the step that a pilot of the transient chooses, and are thinned to a number of points that
a plot can show. A path that the drift carries off to infinity is NaN from then on.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from delaywell import checks
from delaywell.errors import InputError, SolverError
from delaywell.model.problem import Problem
from delaywell.montecarlo.pilot import pilot_bar
from delaywell.montecarlo.sdde import SDDE, sdde_of
from delaywell.montecarlo.timestep.choice import relaxation_time, step_for, steps_in
from delaywell.montecarlo.transient import Transient, from_time, start_of, steps_to
from delaywell.progress import progress_bar
from delaywell.results.transient import Trajectories

# These choose what is shown, and change no statistic.
RELAXATION_TIMES = 50  # in the default duration
LEAST_STEPS, MOST_POINTS = 500, 10_000  # of a path
MOST_VALUES = 10**8  # 800 MB
PILOT_PATHS = 128


def follow_paths(
    problem: Problem,
    *,
    duration: float | None,
    paths: int,
    start: Any,
    history: Any,
    start_time: float,
    seed: int,
    dt: float | None,
    progress: bool | None,
) -> Trajectories:
    """Path number n is the same however many are asked for."""
    paths, seed = checks.whole("paths", paths, 1), checks.whole("seed", seed, 0)
    start_time = checks.finite("start_time", start_time)
    if duration is None:
        duration = _default_duration(sdde_of(from_time(problem, start_time, 0.0)))
    duration = checks.positive("duration", duration)
    posed = from_time(problem, start_time, duration)
    with pilot_bar(progress) as advance:
        transient = Transient.of(posed, start_of(problem, start), 0.0, duration, advance, history)
        equation = transient.equation
        longest = checks.positive("dt", dt) if dt is not None else _step(transient, duration)
    longest = step_for(equation, longest)
    stride = math.ceil(steps_in(duration, longest) / MOST_POINTS)
    steps = steps_to(duration, longest, equation.delay, stride)
    points = 1 + steps // stride
    if paths * points * equation.size > MOST_VALUES:
        raise InputError(
            f"{paths:,} paths of {points:,} points are too many to keep. "
            "Give fewer paths, or use snapshots for their density."
        )

    plan = replace(transient.start, dt=duration / steps, stride=stride, samples=points)
    with progress_bar(progress, f"{paths:,} paths of {steps:,} steps", None, "steps") as advance:
        lenient = replace(transient, may_diverge=True, advance=advance)
        x = lenient.record(plan, paths, seed)[: equation.size].T
    lost = np.logical_or.accumulate(~(np.abs(x) < 1e100).all(axis=2), axis=1)
    x[lost] = np.nan
    found = Trajectories(
        problem=problem,
        times=start_time + np.linspace(0, duration, points),
        x=np.ascontiguousarray(x[:, :, 0] if np.isscalar(problem.dynamics.target) else x),
        variables=tuple(problem.dynamics.variables),
        paths=paths,
        duration=duration,
        dt=plan.dt,
    )
    return found.warned(_warning(found, transient))


def _default_duration(equation: SDDE) -> float:
    # Without a well, a system's only known rate is its fastest.
    known = equation.has_well or equation.delay or equation.size == 1
    return checks.rounded(RELAXATION_TIMES * relaxation_time(equation) * (1 if known else 10), 1)


def _step(transient: Transient, duration: float) -> float:
    try:
        dt = transient.longest_step(duration, PILOT_PATHS)
    except SolverError:
        # No step holds these paths, and seeing where they go is the way to learn why.
        dt = transient.first_step(duration, PILOT_PATHS) / 8
    # Where a delayed term jumps, the point at that very step is off by a quarter of the step.
    return min(dt, duration / (LEAST_STEPS if transient.start.past is None else MOST_POINTS / 2))


def _warning(found: Trajectories, transient: Transient) -> str | None:
    x = np.atleast_3d(found.x)[:, :, 0]
    if (lost := np.isnan(x)).any():
        cause = (
            "The drift carries them off to infinity."
            if transient.blows_up
            else "They diverged, or left the range of the formulas. If the equation should hold "
            f"them, try a smaller step, such as dt={found.dt / 4:.3g}."
        )
        return (
            f"{lost[:, -1].sum()} of {found.paths} paths are lost, the first at time "
            f"{found.times[lost.any(axis=0).argmax()]:.3g}, and are NaN from then on. {cause}"
        )
    lower, upper = transient.equation.boundaries.limits
    if ((x < lower) | (x > upper)).mean() > 1e-3:
        return 'Paths pass an end of the domain. To turn them back, give boundary="reflect".'
    return None
