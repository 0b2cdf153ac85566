"""Which paths to run, and the showing of their progress."""

from dataclasses import dataclass

from delaywell.model import checks
from delaywell.montecarlo.paths.equation import Equation
from delaywell.montecarlo.paths.layout import LANES
from delaywell.montecarlo.paths.runner import Runner, available_cores
from delaywell.montecarlo.paths.tally import Schedule, Tally
from delaywell.progress import is_shown, progress_bar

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

    def tally(self, equation: Equation, schedule: Schedule) -> Tally:
        return self.tallies(equation, [schedule])[0]

    def tallies(
        self, equation: Equation, schedules: list[Schedule], may_diverge: bool = False
    ) -> list[Tally]:
        """The same paths on each schedule, under one bar."""
        threads, last = self.threads or available_cores(), self.first + self.paths
        steps = sum(schedule.cost for schedule in schedules)
        cost = f"{self.paths:,} paths of {steps:,} steps"
        with progress_bar(self.progress, cost, self.paths * steps, "steps") as advance:
            return [
                Runner(equation, schedule, self.seed, may_diverge).tally(
                    self.first, last, threads, advance
                )
                for schedule in schedules
            ]
