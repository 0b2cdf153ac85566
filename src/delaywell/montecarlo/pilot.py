"""Choose the step, the burn-in and the bins from short pilot runs.

The pilots have a fixed seed and their findings are rounded, so the schedule depends on the
equation alone: not on the seed, the number of paths or the CPU.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from delaywell.errors import InputError, SolverError
from delaywell.model import checks
from delaywell.model.formulas import Array
from delaywell.montecarlo.equation import Equation
from delaywell.montecarlo.kernel.layout import LANES
from delaywell.montecarlo.runner import Runner, divergence
from delaywell.montecarlo.tally import Schedule

BINS = 120
BULK_BINS = 3  # at least, across the densest quarter of the mass
MAX_BINS = 10_000
MAX_DELAY_STEPS = 100_000
MAX_STEPS = 10**8
MAX_STARTS = 8
PILOT_PATHS, PILOT_SAMPLES, PILOT_SEED = 4096, 64, -1
PILOT_STEP_LIMIT = 2**16
# The step times the typical rate, and times the highest rate that a pilot path met.
TYPICAL_STEP, EXTREME_STEP = 0.06, 0.4
FIRST_ORDER_STEP = 0.0125  # in place of the typical one, for about the same error
# Paths forget nine tenths of their start in one mixing time, and all but 1e-5 in five.
MIXING_TIMES = 5
SAMPLING_BURN_INS = 3  # so that the burn-in is a quarter of the cost
STRIDE, STRIDE_WITH_DESCENT = 32, 128
LEAST_DESCENT = 1e-3  # of the way to the well, in one step along the slowest direction
MOST_BEYOND_WALL = 1e-3
STEP_LADDER = (1, 1.25, 1.6, 2, 2.5, 3.2, 4, 5, 6.25, 8)


@dataclass(frozen=True)
class Request:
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


def _record(
    equation: Equation, dt: float, starts: Array, horizon: float, paths: int
) -> tuple[Array, float]:
    """Pilot samples by variable, sample and path, and the time between samples."""
    stride = max(1, math.ceil(steps_in(horizon, dt) / PILOT_SAMPLES))
    ones = np.ones(equation.size)
    edges = np.outer(ones, [0.0, 1.0])
    schedule = Schedule(dt, stride, stride, PILOT_SAMPLES, starts, edges, ones, ones)
    return Runner(equation, schedule, PILOT_SEED).record(paths), stride * dt


def _late(samples: Array) -> Array:
    """The later half of the samples, thinned, by variable."""
    return samples[:, PILOT_SAMPLES // 2 :: 4].reshape(len(samples), -1)


def _quantiles(values: Array, tail: float) -> Array:
    ordered, skip = np.sort(values), int(tail * values.shape[1])
    return ordered[:, [skip, -1 - skip]].T


def _tidy(values: Array, widths: Array) -> Array:
    """Round each variable to about a thousandth of its width."""
    digits = [2 - math.floor(math.log10(width or 1.0)) for width in widths]
    return np.array(
        [[round(x, d) for x, d in zip(row, digits, strict=True)] for row in values.tolist()]
    )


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


def _check_walls(equation: Equation, x: Array) -> None:
    for wall, beyond in zip(equation.walls, (np.less, np.greater), strict=True):
        if (share := beyond(x, wall).mean()) > MOST_BEYOND_WALL:
            raise InputError(
                f"Paths spend {share:.1%} of their time beyond x = {wall:g}, where the model ends. "
                "A domain does not reflect them: widen it, or lower sigma.",
                "domain_cuts_density",
            )


def _descent_step(equation: Equation, rates: Rates) -> float:
    """Zero where no descent is needed, or where it would be too stiff to finish."""
    if equation.landscape is not None or len(equation.wells) == 1:
        return 0.0
    step = checks.rounded(0.5 / rates.extreme, 1)
    return step if step * _slowest_rate(equation) > LEAST_DESCENT else 0.0


def _edges(states: Array, support: tuple[float, float]) -> Array:
    """Even bins over all that the pilot saw. If they would miss the bulk, they widen outwards."""
    low, high = _quantiles(states, 5e-4)
    widths = np.where(high > low, high - low, 1.0)
    low, high = np.clip(
        _tidy(np.array([low - 0.15 * widths, high + 0.15 * widths]), widths), *support
    )
    edges = np.linspace(low, high, BINS + 1).T
    quarter = states.shape[1] // 4
    for row, ordered in zip(edges, np.sort(states), strict=True):
        first = (ordered[quarter:] - ordered[:-quarter]).argmin()
        middle, reach = ordered[first + quarter // 2], ordered[first + quarter] - ordered[first]
        if 0 < reach < BULK_BINS * (row[1] - row[0]):
            start, stop = np.arcsinh((row[[0, -1]] - middle) / reach)
            inner = middle + reach * np.sinh(np.linspace(start, stop, BINS + 1)[1:-1, None])
            row[1:-1] = _tidy(inner, np.array([reach / 10]))[:, 0]
    return np.asarray(edges)


def _slowest_rate(equation: Equation) -> float:
    """In the target's well, without control."""
    jacobian = np.nan_to_num(equation.slopes(equation.wells[:1].T)[0][:, :, 0])
    return float(np.linalg.eigvalsh(-jacobian)[0])


def _local_time(equation: Equation) -> float:
    rate = _slowest_rate(equation) + equation.gain
    return checks.rounded(max(1 / rate if rate > 1e-300 else 1.0, equation.delay), 3)


def _explore(equation: Equation, dt: float, fixed: bool, local_time: float) -> Schedule | float:
    """A schedule, or a shorter step to try again with."""
    starts = equation.starts[:MAX_STARTS]
    samples, _ = _record(equation, dt, starts, 8 * local_time, PILOT_PATHS // 8)
    rates = Rates.at(equation, _late(samples))
    if not fixed and (better := step_on_grid(rates.step(), equation.delay)) < dt / 2:
        return better
    if len(starts) == 1:
        starts = _quantiles(_late(samples)[: equation.size], 0.1)
        starts = _tidy(starts, starts[1] - starts[0])
    if rates.filter_slow > 0:
        local_time = max(local_time, checks.rounded(1 / rates.filter_slow, 2))

    horizon = 16 * local_time
    while True:
        samples, spacing = _record(equation, dt, starts, horizon, PILOT_PATHS)
        needed = _mixing_samples(samples[: equation.size], starts)
        mixes = needed <= PILOT_SAMPLES // 2
        if mixes or (horizon > 100 * local_time and 4 * horizon > PILOT_STEP_LIMIT * dt):
            break
        horizon *= 4
    if not mixes and _explodes(samples[: equation.size]):
        raise divergence(equation, dt, "unbounded")
    # Where the wells do not mix, no affordable burn-in helps. Settle within each, and say so.
    burn_in = max(MIXING_TIMES * needed * spacing, 8 * local_time) if mixes else 20 * local_time

    _check_walls(equation, _late(samples)[0])
    rates = Rates.at(equation, _late(samples))
    if not fixed:
        dt = step_on_grid(rates.step(), equation.delay)
    edges = _edges(_late(samples)[: equation.size], equation.support)
    steps, descent_step = steps_in(burn_in, dt), _descent_step(equation, rates)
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
    )


def plan(equation: Equation, request: Request) -> Schedule:
    """A schedule that keeps what the request fixes."""
    filters = len(equation.filter.drift) if equation.filter else 0
    wells = equation.wells[:MAX_STARTS].T
    at_rest = Rates.at(equation, np.vstack([wells, np.zeros((filters, wells.shape[1]))]))
    local_time, failures = _local_time(equation), 0
    found: Schedule | float = step_on_grid(request.dt or at_rest.step(), equation.delay)
    while not isinstance(found, Schedule):
        dt = found
        try:
            found = _explore(equation, dt, request.dt is not None, local_time)
        except SolverError as error:
            failures += 1
            if request.dt or failures > 3 or error.cause == "unbounded":
                raise
            found = step_on_grid(dt / 4, equation.delay)

    if request.burn_in is not None:
        found = replace(found, burn_in_steps=steps_in(request.burn_in, found.dt))
    if request.duration is not None:
        steps = steps_in(request.duration, found.dt)
        stride = max(1, min(found.stride, steps))
        found = replace(found, stride=stride, samples=1 + steps // stride)
    if request.edges is not None:
        found = replace(found, edges=np.array([request.edges] * equation.size))
    return found
