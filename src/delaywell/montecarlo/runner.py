"""Run the compiled integrator over a range of paths, on threads.

Which paths to run, and the showing of their progress.
"""

import hashlib
import math
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from delaywell import checks
from delaywell.arrays import EVERYWHERE, Array
from delaywell.errors import InputError, SolverError
from delaywell.files import source_digest
from delaywell.montecarlo import coloured_noise
from delaywell.montecarlo.kernel import layout as at
from delaywell.montecarlo.kernel.layout import LANES
from delaywell.montecarlo.plan import Accumulator, SimulationPlan
from delaywell.montecarlo.sdde import SDDE, in_steps
from delaywell.montecarlo.timestep.choice import step_on_grid
from delaywell.native.loader import Kernel, aligned, load_kernel
from delaywell.progress import Advance, is_shown, progress_bar

# In steps of the noise. A wall this far before a pole keeps steps from landing on it or beyond.
POLE_GAP = 0.25
STEPS_PER_CALL = 5e7  # short enough to share out evenly, and for Ctrl-C to be heard


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _kernel(name: str, arguments: str, *spec: Any) -> Kernel:
    def build() -> Callable[..., Any]:
        from delaywell.montecarlo.kernel import driver, safe_set, stepper

        if not spec:
            return driver.run_paths
        generators: dict[str, Callable[..., Callable[..., Any]]] = {
            "stepper": stepper.stepper,
            "descent": safe_set.descent,
            "condition": safe_set.condition,
        }
        return generators[name](*spec)

    sources = source_digest("montecarlo/kernel/*.py", "formulas/parsing.py", "formulas/symbolic.py")
    return load_kernel((name, spec, sources), arguments, build)


def divergence(equation: SDDE, dt: float, cause: str = "diverged") -> SolverError:
    if equation.boundaries.loss:
        remedy = "Model(safe=...) gives an escape rate, and snapshots the transient"
        remedy = remedy if equation.landscape else "A higher gain may hold it"
        return SolverError(
            f"{equation.boundaries.loss} {remedy}.",
            "not_normalisable",
        )
    advice = f"Try a smaller step, such as dt={dt / 4:.3g}."
    if equation.gain * equation.control_delay > math.pi / 2:
        unstable = "With gain × delay above π/2, the feedback may be unstable: lower either."
        if cause == "unbounded":
            return SolverError(f"The paths grow without bound. {unstable}", cause)
        advice += f" {unstable}"
    otherwise = "the drift does not confine the state"
    sides = zip(equation.support, equation.boundaries.reflecting, strict=True)
    ends = [end for end, reflects in sides if math.isfinite(end) and not reflects]
    if equation.control_delay and ends:
        end = f"{equation.states.variables[0]} = {ends[0]:g}"
        otherwise = f"the late feedback may push paths past {end}: shorten the delay"
    return SolverError(
        f"A path diverged, or left the range of the model's formulas, with the step dt={dt:g}. "
        f"{advice} If that fails too, {otherwise}.",
        cause,
    )


class Runner:
    """One equation on one plan. Path number n is the same however it is asked for."""

    def __init__(
        self, equation: SDDE, plan: SimulationPlan, seed: int, may_diverge: bool = False
    ) -> None:
        self.equation, self.plan, self.may_diverge = equation, plan, may_diverge
        states, dt = equation.size, plan.dt
        step_on_grid(dt, equation.delay)  # which refuses a history that is too long
        if plan.steps and dt > equation.longest_step * (1 + 1e-9):
            raise InputError(
                f"The step dt={dt:g} is too long for a jump or a delay in the coupling. "
                f"Give dt={equation.longest_step:g} or less."
            )
        self.spec, self.ring = equation.spec(dt), equation.ring(dt)
        self.size = states + (len(equation.filter.drift) if equation.filter else 0)
        stepper = _kernel("stepper", "int int real* int* real* real*", self.spec)

        edges = plan.edges
        even = np.abs(edges - np.linspace(edges[:, 0], edges[:, -1], edges.shape[1]).T)
        self.settings = np.zeros(at.SETTINGS, np.int64)
        for index, value in {
            at.KEY: int.from_bytes(hashlib.sha256(str(seed).encode()).digest()[:8], signed=True),
            at.STATES: states,
            at.FILTERS: self.size - states,
            at.DELAY_STEPS: self.ring,
            at.PUSHES: self.spec.pushes,
            at.STAGGER: plan.stagger,
            at.BURN_IN_STEPS: plan.burn_in_steps,
            at.STRIDE: plan.stride,
            at.SAMPLES: plan.samples,
            at.BINS: edges.shape[1] - 1,
            at.EVEN_BINS: (even < 1e-9 * np.diff(edges).min(axis=1, keepdims=True)).all(),
            at.STEPPER: stepper.address,
            at.RESTARTS: plan.restarts,
            at.PASSAGES: plan.passages,
        }.items():
            self.settings[index] = value

        starts, spread = np.zeros((2 * self.size, at.LANES)), np.zeros((self.size, self.size))
        starts[:states] = plan.starts[plan.start_of_group].T
        starts[self.size :][:states] = equation.wells[0, :, None]
        spread[:states, :states] = plan.start_std * np.eye(states)
        if self.spec.averaged:
            spread[states:, states:] = self._averaging().spread * np.eye(self.size - states)
        elif equation.filter:
            spread[states:, states:] = equation.filter.initial_factor()
        frame = np.concatenate([equation.wells[0], plan.centre, 1 / plan.scale])
        frame = np.append(frame, equation.wells)
        self.inputs = self._constants(), starts, spread, frame, np.ascontiguousarray(edges)

    @cached_property
    def driver(self) -> Kernel:
        return _kernel(
            "driver", "int int int* " + "real* " * 6 + "int* real* real* int* int* real*"
        )

    @cached_property
    def _judge(self) -> int:
        """The address of the kernel that finds a system's unsafe states, or else 0."""
        dynamics, arguments = self.equation.dynamics, "real* real* real*"
        if dynamics.landscape is None and dynamics.safe_set.coordinate:
            return _kernel("condition", arguments, self.spec, dynamics.safe_set.coordinate).address
        if self.plan.descent_step:
            return _kernel("descent", arguments, self.spec).address
        return 0

    def _averaging(self) -> coloured_noise.Averaging:
        time = self.plan.dt / (2 if self.equation.states.halved else 1)
        return coloured_noise.Averaging.over(time, self.equation.s_cor)

    def _constants(self) -> Array:
        equation, plan, dt = self.equation, self.plan, self.plan.dt
        constants = np.zeros(at.SHIFT)
        constants[[at.DT, at.ROOT_DT]] = dt, math.sqrt(dt)
        constants[[at.SIGMA, at.GAIN]] = equation.sigma, equation.gain
        constants[at.HOME] = equation.wells[0, 0]
        constants[[at.LOWER_EXIT, at.UPPER_EXIT]] = equation.exits
        constants[[at.SAFE_LOWER, at.SAFE_UPPER]] = equation.safe
        constants[at.CONTROL_DELAY] = in_steps(equation.control_delay, dt)
        for place, delay in enumerate(equation.delays, at.DELAYS):
            constants[place] = in_steps(delay, dt)

        gaps = (np.abs(equation.wells[1:] - equation.wells[0]) / plan.scale).sum(axis=1)
        radius = 0.05 * gaps.min(initial=equation.size)
        constants[[at.DESCENT_STEP, at.CAPTURE_RADIUS]] = plan.descent_step, radius
        constants[[at.REST_DISTANCE, at.WELLS]] = 1e-4 * radius, len(equation.wells)

        constants[[at.LOWER_WALL, at.UPPER_WALL, at.LOWER_TRAP, at.UPPER_TRAP]] = EVERYWHERE * 2
        for side, wall in enumerate(equation.support):
            if equation.boundaries.absorbing[side]:
                constants[[at.LOWER_WALL + side, at.LOWER_TRAP + side]] = wall
            elif equation.boundaries.reflecting[side] or equation.boundaries.repelling[side]:
                if equation.boundaries.repelling[side]:
                    wall += (1, -1)[side] * POLE_GAP * equation.spread(dt)
                # Where the noise vanishes, only the drift can carry a path to the wall.
                noisy = equation.dynamics.partials(np.array([wall])).coupling.item() != 0
                constants[at.LOWER_WALL + side] = wall
                constants[at.LOWER_VARIANCE + side] = noisy * equation.sigma * equation.sigma * dt
        if self.spec.averaged:
            constants[[at.CARRY, at.FRESH, at.DECAY, at.LEARN]] = self._averaging()
            margins = [coloured_noise.margin(steps * dt, equation.s_cor) for steps in (1, 2)]
            constants[[at.MARGIN_OF_ONE, at.MARGIN_OF_TWO]] = margins
        parts = equation.dynamics, equation.filter
        parameters = (value for part in parts if part for value in (part.parameters or {}).values())
        return np.array([*constants, *equation.shift, *parameters])

    def memory(self) -> tuple[NDArray[Any], ...]:
        """What one block works in: its reals, integers, history and sums."""
        states = self.equation.size
        memory = (
            aligned((at.STATE + self.size) * at.LANES),
            aligned(at.INTEGER_ROWS * at.LANES, np.int64),
            aligned(self.settings[at.DELAY_STEPS] * states * at.LANES),
            aligned((at.MOMENTS + states * (states + 3)) * at.LANES),
        )
        memory[0][:] = 0
        return memory

    def _run(self, first: int, last: int, record: Array | None = None) -> Accumulator:
        memory, states = self.memory(), self.equation.size
        by_bin = states, at.LANES, int(self.settings[at.BINS]) + 2
        by_pair = math.comb(states, 2), at.PAIR_CELLS, at.PAIR_CELLS
        counts = np.zeros(math.prod(by_bin) + math.prod(by_pair), np.int64)
        sums = np.zeros(len(memory[-1]), np.int64).reshape(-1, at.LANES)
        settings = self.settings.copy()
        settings[at.RECORDING] = record is not None
        settings[at.DESCENT] = self._judge if record is None else 0
        outputs = counts, sums, np.empty(0) if record is None else record
        self.driver(first, last, settings, *self.inputs, *memory, *outputs)
        if sums[at.DIVERGED].any() and not self.may_diverge:
            raise divergence(self.equation, self.plan.dt)
        counts, pairs = np.split(counts, [math.prod(by_bin)])
        return Accumulator(self.plan, counts.reshape(by_bin), sums, pairs.reshape(by_pair))

    def record(self, paths: int, progress: Advance | None = None) -> Array:
        """The samples themselves, by variable (the filter's too), sample and path."""
        samples, blocks = self.plan.samples, math.ceil(paths / at.LANES)
        record = np.empty((blocks, samples, self.size, at.LANES))
        batch = math.ceil(STEPS_PER_CALL / (self.plan.steps + 100) / at.LANES)
        for block in range(0, blocks, batch):
            first, last = block * at.LANES, min((block + batch) * at.LANES, paths)
            self._run(first, last, record[block:])
            if progress:
                progress((last - first) * self.plan.cost)
        record = record.transpose(2, 1, 0, 3).reshape(self.size, samples, -1)[:, :, :paths]
        if not (self.may_diverge or (np.abs(record) < 1e100).all()):
            raise divergence(self.equation, self.plan.dt)
        return record

    def accumulate(
        self, first: int, last: int, threads: int, progress: Advance | None = None
    ) -> Accumulator:
        """The tally of the paths numbered from `first` to before `last`."""
        batch = min(STEPS_PER_CALL / (self.plan.steps + 100), (last - first) / (4 * threads))
        batch = at.LANES * math.ceil(batch / at.LANES)
        begins = iter(range(first, last, batch))  # shared: taking the next is atomic

        def drain() -> None:
            for _ in begins:
                pass

        def work() -> Accumulator:
            totals = self._run(0, 0)
            try:
                for begin in begins:
                    totals += self._run(begin, end := min(begin + batch, last))
                    if progress:
                        progress((end - begin) * self.plan.cost)
            finally:
                drain()  # so that the other threads stop after a failure or Ctrl-C
            return totals

        with ThreadPoolExecutor(threads) as pool:
            helpers = [pool.submit(work) for _ in range(threads - 1)]
            own = work()
            return sum((helper.result() for helper in helpers), own)


MAX_PATHS = 10**11
MAX_THREADS = 1024


@dataclass(frozen=True)
class Sampling:
    """Which paths to run, and on how many threads. The threads do not affect the result."""

    paths: int
    seed: int
    threads: int | None = None
    progress: bool | None = False
    first: int = 0

    def __post_init__(self) -> None:
        least = 1 if self.first else LANES
        object.__setattr__(self, "paths", checks.whole("paths", self.paths, least, MAX_PATHS))
        object.__setattr__(self, "seed", checks.whole("seed", self.seed, 0))
        object.__setattr__(self, "progress", is_shown(self.progress))
        if self.threads is not None:
            object.__setattr__(
                self, "threads", checks.whole("threads", self.threads, 1, MAX_THREADS)
            )

    def accumulate(self, equation: SDDE, plan: SimulationPlan) -> Accumulator:
        return self.accumulate_each(equation, [plan])[0]

    def accumulate_each(
        self, equation: SDDE, plans: list[SimulationPlan], may_diverge: bool = False
    ) -> list[Accumulator]:
        """The same paths on each plan, under one bar."""
        threads, last = self.threads or available_cores(), self.first + self.paths
        steps = sum(plan.cost for plan in plans)
        cost = f"{self.paths:,} paths of {steps:,} steps"
        with progress_bar(self.progress, cost, self.paths * steps, "steps") as advance:
            return [
                Runner(equation, plan, self.seed, may_diverge).accumulate(
                    self.first, last, threads, advance
                )
                for plan in plans
            ]
