"""Run the compiled integrator over a range of paths, on threads."""

import hashlib
import math
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from numpy.typing import NDArray

from delaywell.errors import SolverError
from delaywell.files import source_digest
from delaywell.model.formulas import Array
from delaywell.montecarlo.paths import layout as at
from delaywell.montecarlo.paths.equation import Equation
from delaywell.montecarlo.paths.tally import Schedule, Tally
from delaywell.native.loader import Kernel, aligned, load_kernel
from delaywell.progress import Advance

STEPS_PER_CALL = 5e7  # short enough to share out evenly, and for Ctrl-C to be heard


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _kernel(name: str, arguments: str, *structure: Any) -> Kernel:
    def build() -> Callable[..., Any]:
        from delaywell.montecarlo.paths import driver, stepper

        return getattr(stepper, name)(*structure) if structure else driver.run_paths

    sources = source_digest("montecarlo/paths/*.py", "model/expression.py", "model/symbolic.py")
    return load_kernel((name, structure, sources), arguments, build)


def divergence(equation: Equation, dt: float, cause: str = "diverged") -> SolverError:
    if equation.loss:
        remedy = "Model(safe=...) gives an escape rate, and snapshots the transient"
        return SolverError(
            f"{equation.loss} {remedy if equation.landscape else 'A higher gain may hold it'}.",
            "not_normalisable",
        )
    advice = f"Try a smaller step, such as dt={dt / 4:.3g}."
    if equation.gain * equation.delay > math.pi / 2:
        unstable = "With gain × delay above π/2, the feedback may be unstable: lower either."
        if cause == "unbounded":
            return SolverError(f"The paths grow without bound. {unstable}", cause)
        advice += f" {unstable}"
    otherwise = "the drift does not confine the state"
    if equation.delay and (ends := [end for end in equation.support if math.isfinite(end)]):
        otherwise = f"the late feedback may push paths past x = {ends[0]:g}: shorten the delay"
    return SolverError(
        f"A path diverged, or left the range of the model's formulas, with the step dt={dt:g}. "
        f"{advice} If that fails too, {otherwise}.",
        cause,
    )


class Runner:
    """One equation on one schedule. Path number n is the same however it is asked for."""

    def __init__(
        self, equation: Equation, schedule: Schedule, seed: int, may_diverge: bool = False
    ) -> None:
        self.equation, self.schedule, self.may_diverge = equation, schedule, may_diverge
        states, structure = equation.size, equation.structure
        self.size = states + (len(equation.filter.drift) if equation.filter else 0)
        self.driver = _kernel(
            "driver", "int int int* " + "real* " * 6 + "int* real* real* int* int* real*"
        )
        stepper = _kernel("stepper", "int int real* int* real* real*", structure)

        edges = schedule.edges
        even = np.abs(edges - np.linspace(edges[:, 0], edges[:, -1], edges.shape[1]).T)
        self.settings = np.zeros(at.SETTINGS, np.int64)
        for index, value in {
            at.KEY: int.from_bytes(hashlib.sha256(str(seed).encode()).digest()[:8], signed=True),
            at.STATES: states,
            at.FILTERS: self.size - states,
            at.DELAY_STEPS: round(equation.delay / schedule.dt),
            at.BURN_IN_STEPS: schedule.burn_in_steps,
            at.STRIDE: schedule.stride,
            at.SAMPLES: schedule.samples,
            at.BINS: edges.shape[1] - 1,
            at.EVEN_BINS: (even < 1e-9 * np.diff(edges).min(axis=1, keepdims=True)).all(),
            at.STEPPER: stepper.address,
            at.RESTARTS: schedule.restarts,
            at.PASSAGES: schedule.passages,
        }.items():
            self.settings[index] = value
        if schedule.descent_step:
            self.settings[at.DESCENT] = _kernel("descent", "real* real* real*", structure).address

        starts, spread = np.zeros((2 * self.size, at.LANES)), np.zeros((self.size, self.size))
        starts[:states] = schedule.starts[schedule.start_of_group].T
        starts[self.size :][:states] = equation.wells[0, :, None]
        spread[:states, :states] = schedule.start_std * np.eye(states)
        if equation.filter:
            spread[states:, states:] = equation.filter.initial_factor()
        frame = np.concatenate([equation.wells[0], schedule.centre, 1 / schedule.scale])
        self.inputs = self._constants(), starts, spread, frame, np.ascontiguousarray(edges)

    def _constants(self) -> Array:
        equation, schedule = self.equation, self.schedule
        constants = np.zeros(at.SHIFT)
        constants[[at.DT, at.ROOT_DT]] = schedule.dt, math.sqrt(schedule.dt)
        constants[[at.SIGMA, at.GAIN]] = equation.sigma, equation.gain
        constants[at.HOME] = equation.wells[0, 0]
        constants[[at.LOWER_EXIT, at.UPPER_EXIT]] = equation.exits
        constants[[at.SAFE_LOWER, at.SAFE_UPPER]] = equation.safe
        gaps = np.abs(equation.wells[1:] - equation.wells[0]).sum(axis=1)
        radius = 0.05 * gaps.min(initial=schedule.scale.sum())
        constants[[at.DESCENT_STEP, at.CAPTURE_RADIUS]] = schedule.descent_step, radius
        constants[at.REST_DISTANCE] = 1e-4 * radius
        of_filter = (equation.filter.parameters or {}).values() if equation.filter else ()
        return np.array([*constants, *equation.shift, *equation.parameters, *of_filter])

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

    def _run(self, first: int, last: int, record: Array | None = None) -> Tally:
        memory = self.memory()
        counts = np.zeros((self.equation.size, at.LANES, self.settings[at.BINS] + 2), np.int64)
        sums = np.zeros(len(memory[-1]), np.int64).reshape(-1, at.LANES)
        settings = self.settings.copy()
        settings[at.RECORDING] = record is not None
        outputs = counts, sums, np.empty(0) if record is None else record
        self.driver(first, last, settings, *self.inputs, *memory, *outputs)
        if sums[at.DIVERGED].any() and not self.may_diverge:
            raise divergence(self.equation, self.schedule.dt)
        return Tally(self.schedule, counts, sums)

    def record(self, paths: int) -> Array:
        """The samples themselves, by variable (the filter's too), sample and path."""
        record = np.empty((paths // at.LANES, self.schedule.samples, self.size, at.LANES))
        self._run(0, paths, record)
        if not (self.may_diverge or (np.abs(record) < 1e100).all()):
            raise divergence(self.equation, self.schedule.dt)
        return record.transpose(2, 1, 0, 3).reshape(self.size, self.schedule.samples, paths)

    def tally(self, first: int, last: int, threads: int, progress: Advance | None = None) -> Tally:
        """The tally of the paths numbered from `first` to before `last`."""
        batch = min(STEPS_PER_CALL / (self.schedule.steps + 100), (last - first) / (4 * threads))
        batch = at.LANES * math.ceil(batch / at.LANES)
        begins = iter(range(first, last, batch))  # shared: taking the next is atomic

        def drain() -> None:
            for _ in begins:
                pass

        def work() -> Tally:
            tally = self._run(0, 0)
            try:
                for begin in begins:
                    tally += self._run(begin, end := min(begin + batch, last))
                    if progress:
                        progress((end - begin) * self.schedule.cost)
            finally:
                drain()  # so that the other threads stop after a failure or Ctrl-C
            return tally

        with ThreadPoolExecutor(threads) as pool:
            helpers = [pool.submit(work) for _ in range(threads - 1)]
            own = work()
            return sum((helper.result() for helper in helpers), own)
