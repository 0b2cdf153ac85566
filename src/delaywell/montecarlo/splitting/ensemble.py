"""What splitting takes from the plain simulation: its stepper, and the memory of one path.

Run the compiled splitting driver on one family of walkers.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from delaywell.arrays import Array
from delaywell.errors import SolverError
from delaywell.files import source_digest
from delaywell.montecarlo.integrator import Integrator
from delaywell.montecarlo.kernel import layout as at
from delaywell.montecarlo.kernel import restart_layout as my
from delaywell.montecarlo.sdde import SDDE
from delaywell.montecarlo.splitting.importance import ImportanceFunction
from delaywell.montecarlo.splitting.state_space import StateSpace
from delaywell.native.loader import Kernel, aligned, load_kernel


class Stepping:
    """A path is `rows` numbers, among them the `variables` x and ξ, and a `ring` of its past."""

    def __init__(self, equation: SDDE, dt: float) -> None:
        runner = Integrator(equation, dt)
        reals, _, history = runner.memory()
        self.equation, self.dt, self.variables = equation, dt, runner.size
        self.settings, self.constants = np.zeros(at.SETTINGS, np.int64), runner.constants
        self.settings[[at.STEPPER, at.DELAY_STEPS]] = runner.stepper.address, runner.ring
        self.rows, self.ring = len(reals) // at.LANES, len(history) // at.LANES
        self.noise_spread = runner.noise_factor.sum()
        self.pushes = runner.spec.pushes

    def at_rest(self, x: float, label: int) -> Array:
        """A path that has always been at x, at home unless it is AWAY or beyond an exit."""
        equation, home = self.equation, self.equation.wells[0, 0]
        away = (home, math.inf) if x > home else (-math.inf, home)
        path = np.zeros(self.rows + self.ring)
        at_home = label != my.AWAY and equation.exits[0] < x < equation.exits[1]
        path[[at.WATCH_LOWER, at.WATCH_UPPER]] = equation.exits if at_home else away
        path[at.STATE] = x
        path[self.rows :] = -equation.gain * self.dt * (x - equation.shift[0]) if self.pushes else x
        return path

    def draw_noise(self, paths: Array, random: np.random.Generator) -> None:
        """Coloured noise is stationary from the start."""
        if self.noise_spread:
            paths[:, at.STATE + 1] = self.noise_spread * random.standard_normal(len(paths))


def generators(random: np.random.Generator) -> Any:
    """The integer memory of a block, with a generator of its own for each lane."""
    integers = aligned(at.INTEGER_ROWS * at.LANES, np.int64)
    integers[:] = 0
    words = at.CLOCK * at.LANES
    integers[:words] = random.bit_generator.random_raw(words).view(np.int64)
    return integers


STACK_NUMBERS, STACK_ENTRIES = 1_000_000, (4 * at.LANES, 16_384)  # for each thread
# A root is tallied for this many settling times, and no walker may outlive OLDEST of them.
STAY, OLDEST = 2, 3000


class Outcome(NamedTuple):
    sums: Array  # of weights, as the layout lists them
    counters: Any
    records: Array
    steps: int

    @property
    def cut_short(self) -> bool:
        return bool(self.counters[my.CUT_SHORT])


def trapped() -> SolverError:
    return SolverError(
        "Some paths neither come back nor settle in a well, so no stationary density was found. "
        "Use simulate, or give the Model a `safe` region that ends before they are caught.",
        "paths_do_not_return",
    )


def _driver() -> Kernel:
    def build() -> Callable[..., Any]:
        from delaywell.montecarlo.kernel.restart import run_walkers

        return run_walkers

    arguments = "int* real* int* real* int* " + "real* " * 8 + "int* real* real*"
    files = "montecarlo/kernel/layout.py", "montecarlo/kernel/restart*.py"
    return load_kernel(("walkers", source_digest(*files)), arguments, build)


def _zeros(rows: int) -> Array:
    memory = aligned(rows * at.LANES).reshape(rows, at.LANES)
    memory[:] = 0
    return memory


def _first_marks(origin: int | None) -> Array:
    marks = np.zeros(my.MARKS)
    marks[[my.REGION, my.LAST_RECORD]] = -1
    marks[my.COUNTED_FROM] = 0 if origin is None else my.NEVER
    return marks


class Ensemble:
    """Roots that start at one point, and the copies that a score makes of them.

    Roots of the region numbered `origin` first settle in it, unseen. With no origin they count
    from their start. Either way a walker ends when it settles in another region, or is lost.
    """

    def __init__(
        self,
        space: StateSpace,
        start: float,
        label: int,
        *,
        origin: int | None = None,
        score: ImportanceFunction | None = None,
        stride: int,
        seed: int,
        edges: Array | None = None,
    ) -> None:
        self.space, self.stride, self.seed, self.driver = space, stride, seed, _driver()
        self.interval = stride * space.dt
        self.stepping = Stepping(space.equation, space.dt)
        self.features = self.stepping.variables + len(space.taps)
        self.root = np.concatenate([_first_marks(origin), self.stepping.at_rest(start, label)])
        score = score or ImportanceFunction.blind(self.features)
        edges = np.empty(0) if edges is None else edges

        settling = [math.ceil(region.settling / self.interval) for region in space.regions]
        regions = np.array(
            [
                [*np.clip(region.basin, *space.lost), *region.bulk, region.label, checks]
                for region, checks in zip(space.regions, settling, strict=True)
            ],
            float,
        )
        limits = np.array([*space.safe, *space.lost, *space.brink])
        self.inputs = limits, regions, score.table(), score.coefficients, edges

        widths = np.diff(edges)
        self.settings = np.array([0] * my.TAPS + list(space.taps), np.int64)
        for index, value in {
            my.STRIDE: stride,
            my.ORIGIN: -1 if origin is None else origin,
            my.STAY: 0 if origin is None else STAY * settling[origin],
            my.OLDEST: OLDEST * max(settling) if settling else my.NEVER,
            my.RESTARTS: space.restarts,
            my.REGIONS: len(regions),
            my.BINS: len(widths),
            my.EVEN_BINS: len(widths) and np.ptp(widths) < 1e-6 * widths[0],
            my.PATH_ROWS: self.stepping.rows,
            my.RING_ROWS: self.stepping.ring,
            my.STACK_SIZE: np.clip(STACK_NUMBERS // len(self.root), *STACK_ENTRIES),
            my.FORECASTS: len(score.coefficients),
            my.VARIABLES: self.stepping.variables,
            my.TAP_COUNT: len(space.taps),
        }.items():
            self.settings[index] = value

    @classmethod
    def of_region(
        cls,
        space: StateSpace,
        origin: int,
        score: ImportanceFunction,
        stride: int,
        seed: int,
        edges: Array | None = None,
    ) -> "Ensemble":
        well, label = space.regions[origin].well, space.regions[origin].label
        return cls(
            space, well, label, origin=origin, score=score, stride=stride, seed=seed, edges=edges
        )

    def run(
        self,
        roots: int,
        stream: int,
        most_steps: float,
        *,
        thinning: int = 0,
        room: int = 0,
        oldest: int | None = None,
    ) -> Outcome:
        """Each `stream` has noise of its own. Every `thinning`-th check is recorded, if it fits."""
        settings, stepping = self.settings.copy(), self.stepping
        for index, value in {
            my.ROOTS: roots,
            my.MOST_CHECKS: min(most_steps / self.stride, my.NEVER),
            my.THINNING: thinning,
            my.RECORD_SIZE: room,
            my.OLDEST: oldest or settings[my.OLDEST],
        }.items():
            settings[index] = value
        random = np.random.default_rng([self.seed < 0, abs(self.seed), stream])
        stack = np.empty((settings[my.STACK_SIZE], len(self.root)))
        stack[: at.LANES] = self.root
        stepping.draw_noise(stack[: at.LANES, my.MARKS :], random)
        marks = _zeros(my.MARKS + stepping.rows)
        scratch = _zeros(
            my.FEATURE_ROWS + self.features + my.FORECAST_ROWS * settings[my.FORECASTS]
        )
        marks[my.LEVEL], scratch[my.DUE] = my.IDLE, 1
        sums = np.zeros(my.ARRIVALS + settings[my.REGIONS] + settings[my.BINS] + 2)
        counters = np.zeros(my.COUNTERS, np.int64)
        records = np.empty((room, my.FEATURES + self.features))
        of_paths = stepping.settings, stepping.constants, generators(random), _zeros(stepping.ring)
        self.driver(
            *of_paths, settings, *self.inputs, marks, stack, scratch, counters, sums, records
        )
        steps = int(counters[my.CHECKS]) * self.stride
        return Outcome(sums, counters, records[: counters[my.RECORDS]], steps)
