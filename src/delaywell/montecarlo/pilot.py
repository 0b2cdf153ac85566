"""Choose the step, the burn-in and the bins from short pilot runs.

The pilots have a fixed seed and their findings are rounded, so the schedule depends on the
equation alone: not on the seed, the number of paths or the CPU.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from delaywell.errors import DelaywellError, InputError, SolverError
from delaywell.model import checks
from delaywell.model.formulas import Array
from delaywell.montecarlo.bins import BINS, edges_for, quantiles, tidy
from delaywell.montecarlo.paths.equation import Equation
from delaywell.montecarlo.paths.layout import LANES
from delaywell.montecarlo.paths.runner import Runner, divergence
from delaywell.montecarlo.paths.steps import Rates, step_on_grid, steps_in
from delaywell.montecarlo.paths.tally import Schedule

MAX_BINS = 10_000
MAX_STARTS = 8
PILOT_PATHS, PILOT_SAMPLES, PILOT_SEED = 4096, 64, -1
PILOT_STEP_LIMIT = 2**16
# Paths forget nine tenths of their start in one mixing time, and all but 1e-5 in five.
MIXING_TIMES = 5
SAMPLING_BURN_INS = 3  # so that the burn-in is a quarter of the cost
STRIDE, STRIDE_WITH_DESCENT = 32, 128
LEAST_DESCENT = 1e-3  # of the way to the well, in one step along the slowest direction
MOST_BEYOND_WALL = 1e-3
LEAST_AT_HOME = 0.02  # of the paths; with fewer, escapes are counted in a run of their own
LEAST_KICK = 1e3  # what the noise adds in a step, in gaps between doubles


@dataclass(frozen=True)
class Overrides:
    """What the user fixed. The rest is chosen."""

    dt: float | None = None
    burn_in: float | None = None
    duration: float | None = None
    edges: Any = None

    def __post_init__(self) -> None:
        if self.dt is not None:
            checks.positive("dt", self.dt)
        for name in ("burn_in", "duration"):
            if (value := getattr(self, name)) is not None:
                checks.non_negative(name, value)
        if self.edges is not None:
            edges = [checks.finite("an edge", x) for x in checks.sequence("edges", self.edges)]
            if not 2 <= len(edges) <= MAX_BINS + 1 or min(np.diff(edges)) <= 0:
                raise InputError(f"edges must rise, and make from 1 to {MAX_BINS} bins.")
            object.__setattr__(self, "edges", tuple(edges))


def _record(
    equation: Equation, dt: float, starts: Array, horizon: float, paths: int, restarts: bool
) -> tuple[Array, float]:
    """Pilot samples by variable, sample and path, and the time between samples."""
    stride = max(1, math.ceil(steps_in(horizon, dt) / PILOT_SAMPLES))
    ones = np.ones(equation.size)
    edges = np.outer(ones, [0.0, 1.0])
    schedule = Schedule(
        dt, stride, stride, PILOT_SAMPLES, starts, edges, ones, ones, restarts=restarts
    )
    return Runner(equation, schedule, PILOT_SEED).record(paths), stride * dt


def _late(samples: Array) -> Array:
    """The later half of the samples, thinned, by variable."""
    return samples[:, PILOT_SAMPLES // 2 :: 4].reshape(len(samples), -1)


def _mixing_samples(states: Array, starts: Array) -> int:
    """How many samples pass until paths from different starts have the same mean rank for good.

    Ranks, because a heavy tail would drown the difference between plain means.
    """
    scales = np.sort(states[:, -1])

    def ranks(values: Array) -> Array:
        found = [np.searchsorted(*pair) for pair in zip(scales, values, strict=True)]
        return np.asarray(np.array(found) / states.shape[2])

    ranked, origins = ranks(states), ranks(starts.T).T
    label = np.arange(states.shape[2]) % LANES % len(starts)
    by_start = [ranked[:, :, label == k] for k in range(len(starts))]
    gap = np.sqrt((np.ptp([r.mean(axis=2) for r in by_start], axis=0) ** 2).sum(axis=0))
    apart = np.sqrt(((origins[:, None] - origins[None]) ** 2).sum(axis=2))
    nearest = apart[apart > 0].min(initial=1.0)
    within = max(r[:, -1].var(axis=1).sum() for r in by_start)
    noise = math.sqrt(2 * within * len(starts) / states.shape[2])
    remembered = np.flatnonzero(gap > max(0.1 * nearest, 5 * noise))
    return int(remembered.max(initial=-1)) + 2


def _explodes(states: Array) -> bool:
    """Whether the paths' spread grew a hundredfold in the later half, without yet overflowing."""
    spread = np.ptp(states, axis=2)
    return bool((spread[:, -1] > 100 * spread[:, : PILOT_SAMPLES // 2].max(axis=1)).any())


def check_walls(equation: Equation, x: Array) -> None:
    for wall, beyond in zip(equation.walls, (np.less, np.greater), strict=True):
        if (share := beyond(x, wall).sum() / max(x.size, 1)) > MOST_BEYOND_WALL:
            raise InputError(
                f"Paths spend {share:.1%} of their time beyond x = {wall:g}, where the model ends. "
                "A domain does not reflect them: widen it, or lower sigma.",
                "domain_cuts_density",
            )


def _check_precision(equation: Equation, dt: float) -> None:
    well = equation.wells[0, 0]
    if equation.spread(dt) < LEAST_KICK * np.spacing(abs(well)):
        raise InputError(
            f"The noise is too weak to move x = {well:g} in double precision. "
            "Write the model in the distance from the target.",
            "noise_too_weak",
        )


def _one_basin(equation: Equation, states: Array) -> bool:
    """Whether the force points back at the only well, from the states and from well beyond them."""
    well = equation.wells[0, :, None]
    away = np.hstack([stretch * (states[:, ::8] - well) for stretch in (0.5, 1, 2, 4)])
    with np.errstate(all="ignore"):
        outward = (equation.drift(well + away) * away).sum(axis=0) > 0
    return len(equation.wells) == 1 and not outward.any()


def _local_time(equation: Equation) -> float:
    return checks.rounded(max(1 / (equation.recovery + equation.gain), equation.delay), 3)


def _explore(equation: Equation, dt: float, fixed: bool, restarts: bool) -> Schedule | float:
    """A schedule, or a shorter step to try again with."""
    starts = equation.wells[:1] if restarts else equation.starts[:MAX_STARTS]
    local_time = _local_time(equation)
    samples, _ = _record(equation, dt, starts, 8 * local_time, PILOT_PATHS // 8, restarts)
    rates = Rates.at(equation, _late(samples))
    if not fixed and (better := step_on_grid(rates.step(), equation.delay)) < dt / 2:
        return better
    if len(starts) == 1:
        starts = quantiles(_late(samples)[: equation.size], 0.1)
        starts = tidy(starts, starts[1] - starts[0])
    if rates.filter_slow > 0:
        local_time = max(local_time, checks.rounded(1 / rates.filter_slow, 2))

    horizon = 16 * local_time
    while True:
        samples, spacing = _record(equation, dt, starts, horizon, PILOT_PATHS, restarts)
        needed = _mixing_samples(samples[: equation.size], starts)
        mixes = needed <= PILOT_SAMPLES // 2
        if mixes or (horizon > 100 * local_time and 4 * horizon > PILOT_STEP_LIMIT * dt):
            break
        horizon *= 4
    if not mixes and _explodes(samples[: equation.size]):
        raise divergence(equation, dt, "unbounded")
    # Where the wells do not mix, no affordable burn-in helps. Settle within each, and say so.
    burn_in = max(MIXING_TIMES * needed * spacing, 8 * local_time) if mixes else 20 * local_time

    late = _late(samples)
    check_walls(equation, late[0])
    rates = Rates.at(equation, late)
    if not fixed:
        dt = step_on_grid(rates.step(), equation.delay)
    edges = edges_for(late[: equation.size], equation.support)
    steps, descent_step, too_stiff = steps_in(burn_in, dt), 0.0, False
    if equation.landscape is None and not _one_basin(equation, late[: equation.size]):
        step = checks.rounded(0.5 / rates.extreme, 1)
        too_stiff = step * equation.recovery <= LEAST_DESCENT
        descent_step = 0.0 if too_stiff else step
    at_home = ((late[0] > equation.safe[0]) & (late[0] < equation.safe[1])).mean()
    stride = STRIDE_WITH_DESCENT if descent_step else STRIDE
    centre, width = edges[:, BINS // 2], edges[:, 3 * BINS // 4] - edges[:, BINS // 4]
    return Schedule(
        dt=dt,
        burn_in_steps=steps,
        stride=stride,
        samples=1 + math.ceil(SAMPLING_BURN_INS * steps / stride),
        starts=starts,
        edges=edges,
        centre=centre,
        # If the pilots collapsed onto a point, a path still at its start is no runaway.
        scale=np.maximum(width / 4, np.abs(starts - centre).max(axis=0) / 1000),
        descent_step=descent_step,
        too_stiff=too_stiff,
        restarts=restarts,
        passages=bool(at_home < LEAST_AT_HOME and np.isfinite(equation.exits).any()),
    )


def _piloted(equation: Equation, fixed_dt: float | None, restarts: bool) -> Schedule:
    filters = len(equation.filter.drift) if equation.filter else 0
    wells = equation.wells[:MAX_STARTS].T
    at_rest = Rates.at(equation, np.vstack([wells, np.zeros((filters, wells.shape[1]))]))
    at_rest = replace(at_rest, typical=max(at_rest.typical, equation.recovery))
    found: Schedule | float = step_on_grid(fixed_dt or at_rest.step(), equation.delay)
    failures = 0
    while not isinstance(found, Schedule):
        dt = found
        _check_precision(equation, dt)
        try:
            found = _explore(equation, dt, fixed_dt is not None, restarts)
        except SolverError as error:
            failures += 1
            if fixed_dt or failures > (1 if equation.loss else 3) or error.cause == "unbounded":
                raise
            found = step_on_grid(dt / 4, equation.delay)
    return found


def choose_schedule(equation: Equation, overrides: Overrides) -> Schedule:
    """A schedule that keeps what the user fixed."""
    restarts = bool(equation.loss) and equation.shielded
    try:
        found = _piloted(equation, overrides.dt, restarts)
    except DelaywellError as error:
        # What goes wrong beyond a safe edge need not spoil the rate of reaching it.
        has_edge = equation.exits == equation.safe and np.isfinite(equation.exits).any()
        if (
            restarts
            or not has_edge
            or error.cause not in ("unbounded", "diverged", "domain_cuts_density")
        ):
            raise
        found = _piloted(equation, overrides.dt, restarts=True)

    if overrides.burn_in is not None:
        settled = overrides.burn_in >= min(
            found.burn_in_steps * found.dt, 8 * _local_time(equation)
        )
        found = replace(found, burn_in_steps=steps_in(overrides.burn_in, found.dt), settled=settled)
    if overrides.duration is not None:
        steps = steps_in(overrides.duration, found.dt)
        stride = max(1, min(found.stride, steps))
        found = replace(found, stride=stride, samples=1 + steps // stride)
    if overrides.edges is not None:
        found = replace(found, edges=np.array([overrides.edges] * equation.size))
    return found
