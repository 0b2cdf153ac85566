"""Simulations with a numeric shift: stationary ones, and snapshots of a transient."""

import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from delaywell.errors import ValidityWarning
from delaywell.model import checks
from delaywell.model.filter import Filter
from delaywell.model.forcing import Control, Noise
from delaywell.model.formulas import Array
from delaywell.model.system import System
from delaywell.montecarlo import estimates
from delaywell.montecarlo.paths.equation import Equation, system_equation
from delaywell.montecarlo.histogram import Marginals
from delaywell.montecarlo.paths.layout import LANES
from delaywell.montecarlo.pilot import Request, plan
from delaywell.montecarlo.paths.runner import Progress, Runner, available_cores
from delaywell.montecarlo.paths.steps import steps_in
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


def warn_unless(stationary: bool) -> None:
    if not stationary:
        warnings.warn(
            "The paths still remember their starts, or still spread, so this is not the stationary "
            "density. Give a longer burn_in; if transitions are very rare, use the theory.",
            ValidityWarning,
            stacklevel=3,
        )


def simulate_system(
    system: System,
    noise: Noise | Filter,
    control: Control | None = None,
    *,
    paths: int = 10**5,
    seed: int = 0,
    threads: int | None = None,
    dt: float | None = None,
    burn_in: float | None = None,
    duration: float | None = None,
    progress: bool = False,
) -> Marginals:
    """Simulate eq. 10. The options are those of `simulate`.

    A `Noise` drives each column of the coupling independently. A `Filter` is used as it is.
    """
    control = control or Control()
    kind = Filter if isinstance(noise, Filter) else Noise
    checks.arguments(system=(system, System), noise=(noise, kind), control=(control, Control))
    sampling, equation = (
        Sampling(paths, seed, threads, progress),
        system_equation(system, noise, control),
    )
    tally = sampling.tally(equation, plan(equation, Request(dt, burn_in, duration)))
    marginals = Marginals.of(tally, tuple(system.variables))
    warn_unless(marginals.stationary)
    if len(equation.wells) > 1 and not tally.schedule.descent_step:
        warnings.warn(
            "The potential's curvatures differ too much to follow its gradient flow, so the risk "
            "is unknown. Choose units in which the variables are of like size.",
            ValidityWarning,
            stacklevel=2,
        )
        return replace(marginals, risk=math.nan, risk_stderr=math.nan)
    return marginals


@dataclass(frozen=True, eq=False)
class Snapshots:
    """Simulated densities with a row for each of `times`, which are whole numbers of steps."""

    edges: Array = field(repr=False)
    times: Array
    pdf: Array = field(repr=False)
    stderr: Array = field(repr=False)


def take_snapshots(
    equation: Equation,
    times: Sequence[float],
    mean: float,
    std: float,
    edges: Any,
    sampling: Sampling,
) -> Snapshots:
    """From a Gaussian start, held constant before time 0, with the noise already stationary."""
    times = checks.times(times)
    mean, std = checks.finite("mean", mean), checks.non_negative("std", std)
    stationary = plan(equation, Request(edges=edges))
    reach = np.array([[mean - 4 * std, mean + 4 * std]])
    fastest = float(np.nan_to_num(np.abs(equation.slopes(reach)[0])).max())
    longest = min(stationary.dt / 2, checks.rounded(0.1 / (fastest or 1e-300), 1))
    if edges is None:
        ends = np.append(stationary.edges[0], reach)
        low, high = np.clip([ends.min(), ends.max()], *equation.support)
        stationary = replace(stationary, edges=np.linspace(low, high, stationary.edges.size)[None])
    start = replace(stationary, starts=np.array([[mean]]), start_std=std, samples=1)

    reached, rows = [], []
    for time in times:
        dt = _step_landing_on(time, equation.delay, longest)
        steps = steps_in(time - dt / 2, dt) if time else 0
        pdf, stderr = estimates.densities(
            sampling.tally(equation, replace(start, dt=dt, burn_in_steps=steps))
        )
        reached.append(checks.rounded(steps * dt, 12))
        rows.append((pdf[0], stderr[0]))
    return Snapshots(start.edges[0], np.array(reached), *np.array(rows).swapaxes(0, 1))


def _step_landing_on(time: float, delay: float, longest: float) -> float:
    """A step that divides the delay, and `time` too as nearly as it can."""
    whole = delay or time or longest
    least = math.ceil(whole / longest)
    steps = (whole / count for count in range(least, least + min(least, 100) + 20))
    return min(steps, key=lambda dt: round(abs(time / dt - round(time / dt)), 6))
