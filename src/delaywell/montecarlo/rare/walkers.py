"""Run the compiled splitting driver on one family of walkers."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from delaywell.files import source_digest
from delaywell.model.formulas import Array
from delaywell.montecarlo.paths import layout as at
from delaywell.montecarlo.paths.equation import Equation
from delaywell.montecarlo.paths.runner import Runner, divergence
from delaywell.montecarlo.paths.tally import Schedule
from delaywell.montecarlo.rare import layout as my
from delaywell.montecarlo.rare.score import Score
from delaywell.native.loader import Kernel, aligned, load_kernel

Interval = tuple[float, float]
EVERYWHERE = -math.inf, math.inf
STACK_NUMBERS, STACK_ENTRIES = 2_000_000, 16_384  # at most, for each thread
# A root is tallied for this many settling times, and no walker may outlive OLDEST of them.
STAY, OLDEST = 2, 3000


class Region(NamedTuple):
    """Where paths dwell for long enough to forget how they came."""

    well: float
    basin: Interval
    bulk: Interval  # the middle half of its density
    label: int  # whether the target's well is the last one visited: HOME, AWAY or EITHER
    settling: float  # the time in which a path forgets


@dataclass(frozen=True, eq=False)
class Terrain:
    """What all walkers of one problem share."""

    equation: Equation
    dt: float
    safe: Interval
    exits: Interval
    lost: Interval  # a path beyond these never comes back
    brink: Interval  # the barriers in front of them
    taps: tuple[int, ...]  # the rows of the history that a score may read
    regions: tuple[Region, ...] = ()

    @property
    def home(self) -> float:
        return float(self.equation.wells[0, 0])

    @property
    def drains(self) -> bool:
        return self.lost != EVERYWHERE


class Outcome(NamedTuple):
    sums: Array  # of weights, as the layout lists them
    counters: Any
    records: Array
    steps: int

    @property
    def cut_short(self) -> bool:
        return bool(self.counters[my.CUT_SHORT])


def _driver() -> Kernel:
    def build() -> Callable[..., Any]:
        from delaywell.montecarlo.rare.driver import run_walkers

        return run_walkers

    arguments = "int int* real* real* real* real* int* real* real* int* " + "real* " * 5
    arguments += "int* real* int* real* int* real* real*"
    files = "montecarlo/paths/*.py", "montecarlo/rare/driver.py", "montecarlo/rare/layout.py"
    return load_kernel(("walkers", source_digest(*files)), arguments, build)


class Walkers:
    """Roots that start at one point, and the copies that a score makes of them.

    Roots of the region numbered `origin` first settle in it, unseen. With no origin they count
    from their start. Either way a walker ends when it settles in another region, or is lost.
    """

    def __init__(
        self,
        terrain: Terrain,
        start: float,
        label: int,
        *,
        origin: int | None = None,
        score: Score | None = None,
        stride: int,
        seed: int,
        edges: Array | None = None,
    ) -> None:
        self.terrain, self.stride, self.driver = terrain, stride, _driver()
        self.interval = stride * terrain.dt
        one = np.ones(1)
        schedule = Schedule(terrain.dt, 0, 1, 1, start * one[None], np.array([[0, 1.0]]), one, one)
        self.runner = Runner(terrain.equation, schedule, seed)
        self.features = self.runner.size + len(terrain.taps)
        score = score or Score.blind(self.features)

        edges = np.empty(0) if edges is None else edges
        self.bins = len(edges) + 1
        padded = np.full(2 ** len(edges).bit_length(), math.inf)
        padded[: len(edges)] = edges
        settling = [math.ceil(region.settling / self.interval) for region in terrain.regions]
        regions = np.array(
            [
                [*region.basin, *region.bulk, region.label, checks]
                for region, checks in zip(terrain.regions, settling, strict=True)
            ],
            float,
        )
        away = math.inf if start > terrain.home else -math.inf
        labelled_as = away if label == my.AWAY else terrain.home
        limits = np.array([*terrain.safe, *terrain.lost, *terrain.brink, labelled_as])
        self.inputs = limits, regions, score.coefficients, score.table(), padded

        self.settings = np.array([0] * my.TAPS + list(terrain.taps), np.int64)
        for index, value in {
            my.STRIDE: stride,
            my.ORIGIN: -1 if origin is None else origin,
            my.STAY: 0 if origin is None else STAY * settling[origin],
            my.OLDEST: OLDEST * max(settling) if settling else my.NEVER,
            my.REGIONS: len(regions),
            my.BINS: len(padded),
            my.TAP_COUNT: len(terrain.taps),
        }.items():
            self.settings[index] = value

    @classmethod
    def of_region(
        cls,
        terrain: Terrain,
        origin: int,
        score: Score,
        stride: int,
        seed: int,
        edges: Array | None = None,
    ) -> "Walkers":
        well, label = terrain.regions[origin].well, terrain.regions[origin].label
        return cls(
            terrain, well, label, origin=origin, score=score, stride=stride, seed=seed, edges=edges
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
        memory = self.runner.memory()
        rows, ring = len(memory[0]) // at.LANES, len(memory[2]) // at.LANES
        entries = min(STACK_ENTRIES, max(STACK_NUMBERS // (rows + ring), 4 * at.LANES))
        settings = self.settings.copy()
        for index, value in {
            my.ROOTS: roots,
            my.MOST_CHECKS: min(most_steps / self.stride, my.NEVER),
            my.REAL_ROWS: rows,
            my.STACK_SIZE: entries,
            my.THINNING: thinning,
            my.RECORD_SIZE: room,
            my.OLDEST: oldest or settings[my.OLDEST],
        }.items():
            settings[index] = value
        sums = np.zeros(my.ARRIVALS + settings[my.REGIONS] + settings[my.BINS])
        counters = np.zeros(my.COUNTERS, np.int64)
        records = np.empty((room, my.FEATURES + self.features))
        self.driver(
            stream * at.LANES,
            self.runner.settings,
            *self.runner.inputs[:3],
            *memory,
            settings,
            *self.inputs,
            np.zeros(at.LANES * my.MARKS, np.int64),
            np.empty(entries * (rows + ring)),
            np.empty(entries * my.MARKS, np.int64),
            aligned(my.SCRATCH_ROWS * at.LANES),
            counters,
            sums,
            records,
        )
        if sums[my.DIVERGED]:
            raise divergence(self.terrain.equation, self.terrain.dt)
        kept = my.ARRIVALS + settings[my.REGIONS] + self.bins
        steps = int(counters[my.CHECKS]) * self.stride
        return Outcome(sums[:kept], counters, records[: counters[my.RECORDS]], steps)
