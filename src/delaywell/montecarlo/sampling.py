"""Which paths to run, and the showing of their progress."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from delaywell.model import checks
from delaywell.montecarlo.paths.equation import Equation
from delaywell.montecarlo.paths.layout import LANES
from delaywell.montecarlo.paths.runner import Progress, Runner, available_cores
from delaywell.montecarlo.paths.tally import Schedule, Tally

MAX_PATHS = 10**11
MAX_THREADS = 1024


@dataclass(frozen=True)
class Sampling:
    """Which paths to run, and on how many threads. The threads do not affect the result."""

    paths: int
    seed: int
    threads: int | None = None
    progress: bool = False
    first: int = 0

    def __post_init__(self) -> None:
        least = 1 if self.first else LANES
        object.__setattr__(self, "paths", checks.whole("paths", self.paths, least, MAX_PATHS))
        object.__setattr__(self, "seed", checks.whole("seed", self.seed, 0))
        if self.threads is not None:
            object.__setattr__(
                self, "threads", checks.whole("threads", self.threads, 1, MAX_THREADS)
            )

    def tally(self, equation: Equation, schedule: Schedule) -> Tally:
        runner = Runner(equation, schedule, self.seed)
        with self._progress() as progress:
            threads = self.threads or available_cores()
            return runner.tally(self.first, self.first + self.paths, threads, progress)

    @contextmanager
    def _progress(self) -> Iterator[Progress | None]:
        if not self.progress:
            yield None
            return
        from tqdm import tqdm

        with tqdm(total=self.paths, unit=" paths", unit_scale=True, mininterval=1, delay=1) as bar:
            yield bar.update
