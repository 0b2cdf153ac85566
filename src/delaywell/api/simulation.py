"""Densities from paths of the delay equation itself."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike

from delaywell.methods import METHODS, prepared
from delaywell.model.filter import Filter
from delaywell.model.forcing import Control, Noise
from delaywell.model.problem import Problem
from delaywell.model.scalar import Model
from delaywell.model.system import System
from delaywell.montecarlo.pilot import Overrides
from delaywell.montecarlo.runner import Sampling
from delaywell.montecarlo.snapshots import take_snapshots
from delaywell.montecarlo.trajectories import follow_paths
from delaywell.results.histogram import Marginals
from delaywell.results.transient import Snapshots, Trajectories


def simulate(
    model: Model | System,
    noise: Noise | Filter,
    control: Control | None = None,
    *,
    paths: int | None = None,
    seed: int = 0,
    threads: int | None = None,
    dt: float | None = None,
    burn_in: float | None = None,
    duration: float | None = None,
    edges: ArrayLike | None = None,
    progress: bool | None = None,
) -> Any:
    """The stationary density of the delay equation itself, by simulation:

        dx/dt = f(x) - a (x(t - τ) - x̂) + σ g(x) ξ(t).

    Args:
        model: A `Model` or a `System`: the drift f, the coupling g and the target. The formulas may
            hold the past, as x(t - tau). No well is needed, but without one the risk needs `safe`.
        noise: A `Noise`, which drives each column of the coupling independently, or a `Filter`.
        control: The gain a, the delay τ and the shift x̂. None is no control.
        paths: The number of independent paths: by default 10⁶, or 10⁵ for a `System`.
        seed: The seed of the noise.
        threads: All cores by default. The counts do not depend on it.
        dt: The step. It is shortened to divide the delay, unless that takes over 30% off it.
        burn_in: The time before the first sample.
        duration: The time over which each path is then sampled.
        edges: The edges of the bins. Pilot runs choose these four unless they are given.
        progress: Whether to show the cost and a bar. By default, on a terminal or in a notebook.

    Returns:
        A `Histogram`, or `Marginals` for a `System`, with the risk, the escape rate, and a standard
        error for each estimate. Check its `stationary` first.

    Example:
        >>> import delaywell as dw
        >>> h = dw.simulate(dw.BISTABLE, dw.Noise(1.2, 0.25), dw.Control(1, 0.1), paths=10_000)
        >>> h.stationary, round(h.risk, 2)
        (True, 0.11)
    """
    paths = (10**5 if isinstance(model, System) else 10**6) if paths is None else paths
    sampling = Sampling(paths, seed, threads, progress)
    overrides = Overrides(dt, burn_in, duration, edges)
    problem = Problem.of(model, noise, control)
    return METHODS["mc"].run(problem, sampling=sampling, overrides=overrides).announced()


def snapshots(
    model: Model | System,
    noise: Noise | Filter,
    control: Control | None = None,
    *,
    times: Sequence[float],
    mean: float | Sequence[float],
    std: float | Sequence[float] = 0.0,
    history: float | Sequence[float] | None = None,
    start_time: float = 0.0,
    paths: int = 10**6,
    seed: int = 0,
    threads: int | None = None,
    dt: float | None = None,
    edges: ArrayLike | None = None,
    progress: bool | None = None,
) -> Snapshots:
    """The simulated counterpart of `evolve`: histograms of a transient of

        dx/dt = f(x) - a (x(t - τ) - x̂) + σ g(x) ξ(t).

    Args:
        model: A `Model` or a `System`. Its formulas may hold the past and the time t.
        noise: A `Noise`, which starts stationary, or a `Filter`.
        control: The gain a, the delay τ and the shift x̂. None is no control.
        times: When to take a histogram, on the clock of `start_time`.
        mean: The mean of the Gaussian start, for each variable.
        std: Its standard deviation. With 0, every path starts exactly at `mean`.
        history: The state before the start. By default, each path's own start.
        start_time: The value of t at the start.
        paths: The number of independent paths.
        seed: The seed of the noise.
        threads: All cores by default. The counts do not depend on it.
        dt: The longest step. It is shortened to land on each time.
        edges: The edges of the bins. A pilot run chooses these two unless they are given.
        progress: Whether to show the cost and a bar. By default, on a terminal or in a notebook.

    Returns:
        `Snapshots`, whose `pdf` and `stderr` have a row for each time, and whose `mean`,
        `variance` and `risk` have a value for each. It warns of any mass that the bins miss.

    Example:
        >>> import delaywell as dw
        >>> noise = dw.Noise(0.8, 0.1)
        >>> dw.snapshots(dw.BISTABLE, noise, times=[0.2, 1], mean=-1, std=0.2, paths=1000)
        Snapshots(times=[0.2, 1])
    """
    sampling, problem = Sampling(paths, seed, threads, progress), Problem.of(model, noise, control)
    posed, overrides = prepared("snapshots", problem), Overrides(dt, edges=edges)
    taken = take_snapshots(posed, times, mean, std, sampling, overrides, history, start_time)
    return replace(taken, problem=problem).announced()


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
    progress: bool | None = None,
) -> Marginals:
    """Another name for `simulate`, as it is called for several variables (eq. 8):

        dX/dt = drift(X) - a (X(t - τ) - x̂) + coupling(X) ξ(t).

    Args:
        system: The drift or its potential, the coupling, the target and the safe region.
        noise: A `Filter` that shapes ξ, or a `Noise` that drives each column independently.
        control: The gain a, the delay τ and the shift x̂. None is no control.
        paths: The number of independent paths.
        seed: The seed of the noise.
        threads: All cores by default. The counts do not depend on it.
        dt: The step. It is shortened to divide the delay, unless that takes over 30% off it.
        burn_in: The time before the first sample.
        duration: The time over which each path is then sampled. Pilot runs choose these three
            unless they are given.
        progress: Whether to show the cost and a bar. By default, on a terminal or in a notebook.

    Returns:
        `Marginals`, with a row for each variable. Check its `stationary` first. Its `joint` and
        `plot_joint` give the density of two variables together.

    Example:
        >>> import delaywell as dw
        >>> bowl = dw.System(potential="x^2/2", variables=["x"], target=[0])
        >>> dw.simulate_system(bowl, dw.Noise(1), paths=2000).covariance.round(1)
        array([[0.5]])
    """
    sampling, overrides = Sampling(paths, seed, threads, progress), Overrides(dt, burn_in, duration)
    problem = Problem.of(system, noise, control)
    found: Marginals = METHODS["mc"].run(problem, sampling=sampling, overrides=overrides)
    return found.announced()


def trajectories(
    model: Model | System,
    noise: Noise | Filter,
    control: Control | None = None,
    *,
    duration: float | None = None,
    paths: int = 5,
    start: float | Sequence[float] | None = None,
    history: float | Sequence[float] | None = None,
    start_time: float = 0.0,
    seed: int = 0,
    dt: float | None = None,
    progress: bool | None = None,
) -> Trajectories:
    """A few paths to look at, of

        dx/dt = f(x) - a (x(t - τ) - x̂) + σ g(x) ξ(t).

    Args:
        model: A `Model` or a `System`. Its formulas may hold the past and the time t.
        noise: A `Noise`, which starts stationary, or a `Filter`.
        control: The gain a, the delay τ and the shift x̂. None is no control.
        duration: How long to follow them. By default, about fifty relaxation times or delays.
        paths: How many. Asking for more leaves the first ones as they were.
        start: The state at the start. By default, the target.
        history: The state before the start. By default, the start.
        start_time: The value of t at the start, from which `times` run.
        seed: The seed of the noise.
        dt: The longest step. A pilot run chooses it unless it is given.
        progress: Whether to show the cost and a bar. By default, on a terminal or in a notebook.

    Returns:
        `Trajectories`, whose `x` has a row for each path and a column for each of its `times`.
        Every step is kept up to about 10,000, and evenly spaced ones of a longer run.

    Example:
        >>> import delaywell as dw
        >>> t = dw.trajectories(dw.BISTABLE, dw.Noise(0.6), duration=100, paths=5, start=1.0)
        >>> len(t.x), t.x[:, 0].tolist() == [1.0] * 5, t.times[-1].item()
        (5, True, 100.0)
    """
    problem = Problem.of(model, noise, control)
    followed = follow_paths(
        prepared("trajectories", problem),
        duration=duration,
        paths=paths,
        start=start,
        history=history,
        start_time=start_time,
        seed=seed,
        dt=dt,
        progress=progress,
    )
    return replace(followed, problem=problem).announced()
