"""An equation at one step size, ready to run: its compiled kernels, constants and memory.

Direct simulation, splitting and first passage each have a driver, and all advance paths through an
`Integrator`. So they share one scheme, one treatment of the boundaries and one safe set.
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from delaywell.arrays import EVERYWHERE, Array, Interval
from delaywell.errors import InputError, SolverError
from delaywell.files import source_digest
from delaywell.montecarlo import coloured_noise
from delaywell.montecarlo.boundaries import RUNS_AWAY
from delaywell.montecarlo.kernel import layout as at
from delaywell.montecarlo.kernel.spec import KernelSpec
from delaywell.montecarlo.sdde import SDDE, in_steps
from delaywell.montecarlo.timestep.choice import step_on_grid
from delaywell.native.loader import Kernel, aligned, load_kernel

# At the distance d from a singular end, the rate is (σ g / d)². Paths are stepped exactly in the
# layer where rate × dt exceeds LAYER, which is within four standard deviations of a step's noise.
# So few ordinary steps get to one standard deviation, where rate × dt is INNERMOST.
LAYER, INNERMOST = 0.06, 1.0
# A state's basin is found by following the drift without noise. It has reached a well within this
# share of the way to the next well, and is stuck when a step moves it by REST times that radius.
CAPTURE, REST = 0.05, 1e-4


class Basins(NamedTuple):
    """What pilots have found about the wells of a `System`."""

    descent_step: float = 0.0  # of the flow that finds a state's basin; 0 if none is needed
    scale: Array | float = 1.0  # each variable's spread
    cores: Array | None = None  # a row each, the target's first: see `basins.core_of`


def generated(name: str, arguments: str, *spec: Any) -> Kernel:
    """A kernel from `montecarlo.kernel`, whose modules load Numba, and so only on a cache miss."""

    def build() -> Callable[..., Any]:
        from delaywell.montecarlo.kernel import bessel, driver, passage, safe_set, stepper

        generators: dict[str, Callable[..., Callable[..., Any]]] = {
            "driver": lambda: driver.run_paths,
            "bessel": lambda: bessel.step_in_layers,
            "move": lambda: passage.move,
            "forecast": lambda: passage.forecast,
            "stepper": stepper.stepper,
            "coefficients": stepper.coefficients,
            "descent": safe_set.descent,
            "coordinate": safe_set.coordinate,
        }
        return generators[name](*spec)

    sources = source_digest("montecarlo/kernel/*.py", "formulas/parsing.py", "formulas/symbolic.py")
    return load_kernel((name, spec, sources), arguments, build)


class Integrator:
    def __init__(
        self,
        equation: SDDE,
        dt: float,
        basins: Basins | None = None,
        spec: KernelSpec | None = None,
    ) -> None:
        """`spec` chooses other schemes than those that the equation would take at this step."""
        step_on_grid(dt, equation.delay)  # which refuses a history that is too long
        self.equation, self.dt, self.basins = equation, dt, basins or Basins()
        self.spec = spec or equation.spec(dt)
        # The entries in a path's history.
        self.ring = math.ceil(in_steps(equation.delay, dt)) + self.spec.remembers_states
        self.size = equation.size + (len(equation.filter.drift) if equation.filter else 0)
        self.stepper = generated("stepper", "int int real* int* real* real*", self.spec)

    def check_step(self) -> None:
        if self.dt > self.equation.longest_step * (1 + 1e-9):
            raise InputError(
                f"The step dt={self.dt:g} is too long for a jump or a delay in the coupling. "
                f"Give dt={self.equation.longest_step:g} or less."
            )

    @cached_property
    def safe_set(self) -> int:
        """The address of the safe set's kernel, or 0 if every state counts as safe."""
        arguments = "real* int* real*"
        if self.spec.coordinate:
            return generated("coordinate", arguments, self.spec.of_safe_set()).address
        return generated("descent", arguments, self.spec).address if self.basins.descent_step else 0

    @property
    def home(self) -> float:
        """The value of the watched coordinate at which a path that has escaped is home again."""
        return float(self.equation.wells[0, 0]) if self.spec.watches_x else 1.0

    @property
    def exits(self) -> Interval:
        cores = self.basins.cores
        has_exits = self.spec.coordinate or (cores is not None and len(cores) > 1)
        lower, upper = (
            way_out if has_exits and not self._exits_at_end(side) else EVERYWHERE[side]
            for side, way_out in enumerate(self.equation.exits)
        )
        return lower, upper

    @property
    def noise_factor(self) -> Array:
        """L such that L Lᵀ is the covariance with which the noise's own state starts."""
        if self.spec.averaged:
            return self._averaging().spread * np.eye(self.size - self.equation.size)
        return self.equation.filter.initial_factor() if self.equation.filter else np.zeros((0, 0))

    def _averaging(self) -> coloured_noise.Averaging:
        time = self.dt / (2 if self.equation.states.halved else 1)
        return coloured_noise.Averaging.over(time, self.equation.s_cor)

    @cached_property
    def constants(self) -> Array:
        """In the order of `layout`."""
        equation, dt = self.equation, self.dt
        of_filter = equation.filter and equation.filter.parameters
        parameters = *equation.dynamics.constants.values(), *(of_filter or {}).values()
        constants = np.array([*np.zeros(at.SHIFT), *equation.shift, *parameters])
        constants[[at.DT, at.ROOT_DT]] = dt, math.sqrt(dt)
        constants[[at.SIGMA, at.GAIN, at.HOME]] = equation.sigma, equation.gain, self.home
        constants[[at.LOWER_EXIT, at.UPPER_EXIT]] = self.exits
        constants[[at.SAFE_LOWER, at.SAFE_UPPER]] = equation.safe
        constants[at.CONTROL_DELAY] = in_steps(equation.control_delay, dt)
        for place, delay in enumerate(equation.delays, at.DELAYS):
            constants[place] = in_steps(delay, dt)
        if self.spec.averaged:
            constants[[at.CARRY, at.FRESH, at.DECAY, at.LEARN]] = self._averaging()
            margins = [coloured_noise.margin(steps * dt, equation.s_cor) for steps in (1, 2)]
            constants[[at.MARGIN_OF_ONE, at.MARGIN_OF_TWO]] = margins
        self._set_boundaries(constants)
        return self._with_basins(constants)

    def constants_after(self, past: Array | None) -> Array:
        """For paths that were at `past` until they started. None is each path's own start."""
        constants = self.constants.copy()
        if past is not None and self.ring:
            pull, shift = self.equation.gain * self.dt, np.array(self.equation.shift)
            constants[at.HAS_PAST] = 1
            constants[at.PAST :][: len(past)] = pull * (shift - past) if self.spec.pushes else past
        return constants

    def _set_boundaries(self, constants: Array) -> None:
        equation, rules = self.equation, self.equation.boundaries
        constants[[at.LOWER_FLOOR, at.UPPER_FLOOR]] = rules.floors
        constants[[at.LOWER_WALL, at.UPPER_WALL]] = EVERYWHERE
        for side, wall in enumerate(equation.support):
            if rules.reflecting[side]:
                # Where the noise vanishes, only the drift can carry a path to the wall.
                noisy = equation.dynamics.partials(np.array([wall])).coupling.item() != 0
                constants[at.LOWER_WALL + side] = wall
                constants[at.LOWER_VARIANCE + side] = (
                    noisy * equation.sigma * equation.sigma * self.dt
                )
            own = constants[at.LAYERS + side * at.LAYER_SIZE :]
            own[[at.END, at.EDGE, at.CLAMP]] = EVERYWHERE[side]
            if layer := rules.layers[side]:
                own[[at.END, at.NEAREST]] = layer.end.position, layer.reach[0]
                own[[at.EDGE, at.CLAMP]] = [layer.edge(it / self.dt) for it in (LAYER, INNERMOST)]
                own[[at.ORIGIN, at.SIGN, at.EXPONENT]] = layer.origin, layer.sign, layer.exponent
                own[[at.HOLDS, at.IS_EXIT]] = layer.holds, self._exits_at_end(side)
        if self.spec.layered:  # addresses have under 53 bits, so a real number holds them exactly
            constants[at.BESSEL] = generated("bessel", "real* int* real*").address
            constants[at.COEFFICIENTS] = generated("coefficients", "int* real*", self.spec).address

    def _exits_at_end(self, side: int) -> bool:
        """If so, the exact step sees the arrivals, and no bridge is needed."""
        layer = self.equation.boundaries.layers[side]
        at_end = layer and self.spec.watches_x and self.equation.exits[side] == layer.end.position
        return bool(layer and at_end and layer.end.reachable and math.isfinite(layer.end.position))

    def _with_basins(self, constants: Array) -> Array:
        """With two tables appended: 1 / scale and the wells, for the descent; and the cores."""
        wells, (step, scale, cores) = self.equation.wells, self.basins
        gaps = (np.abs(wells[1:] - wells[0]) / scale).sum(axis=1)
        radius = CAPTURE * gaps.min(initial=self.equation.size)
        constants[[at.DESCENT_STEP, at.CAPTURE_RADIUS]] = step, radius
        constants[at.REST_DISTANCE] = REST * radius
        table = np.append(np.ones(self.equation.size) / scale, wells)
        cores = np.empty(0) if cores is None else cores
        constants[[at.WELLS, at.WELL_COUNT]] = len(constants), len(wells)
        constants[[at.CORES, at.CORE_COUNT]] = len(constants) + len(table), len(cores)
        return np.concatenate([constants, table, cores.ravel()])

    def memory(self) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]:
        """What one block works in: its reals, its integers and its history."""
        reals = aligned((at.STATE + self.size) * at.LANES)
        integers = aligned(at.INTEGER_ROWS * at.LANES, np.int64)
        history = aligned(self.ring * self.equation.size * at.LANES)
        reals[:] = integers[:] = history[:] = 0
        return reals, integers, history


def divergence(equation: SDDE, dt: float, cause: str = "diverged") -> SolverError:
    """The error for a path that overflowed, with the likeliest reason and its remedy."""
    rules, remedy = equation.boundaries, "Give safe for an escape rate, or use snapshots"
    if rules.loss:
        return SolverError(
            f"{rules.loss}, so it has no stationary density. {remedy}.",
            "not_normalisable",
        )
    advice = f"Try a smaller step, such as dt={dt / 4:.3g}."
    if rules.runs_away:
        return SolverError(
            f"{RUNS_AWAY}, so there is no stationary density. {remedy}.", "not_normalisable"
        )
    if equation.gain * equation.control_delay > math.pi / 2:
        unstable = "With gain × delay above π/2, the feedback may be unstable: lower either."
        if cause == "unbounded":
            return SolverError(f"The paths grow without bound. {unstable}", cause)
        advice += f" {unstable}"
    otherwise = "the drift does not confine the state"
    sides = zip(equation.support, equation.dynamics.reflecting, strict=True)
    ends = [end for end, reflects in sides if math.isfinite(end) and not reflects]
    if equation.control_delay and ends:
        end = f"{equation.states.variables[0]} = {ends[0]:g}"
        otherwise = f"the late feedback may push paths past {end}: shorten the delay"
    return SolverError(
        f"A path diverged, or left the range of the model's formulas, with the step dt={dt:g}. "
        f"{advice} If that fails too, {otherwise}.",
        cause,
    )
