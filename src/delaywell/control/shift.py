"""Simulate a scalar model, with a cancelling shift solved first."""

from collections.abc import Sequence
from dataclasses import replace

from numpy.typing import ArrayLike

from delaywell.model import checks
from delaywell.model.forcing import Control, Noise
from delaywell.model.scalar import Model
from delaywell.montecarlo.paths.equation import Equation, scalar_equation
from delaywell.montecarlo.histogram import Histogram
from delaywell.montecarlo.pilot import Request, plan
from delaywell.montecarlo.simulate import Sampling, Snapshots, take_snapshots, warn_unless


def with_numeric_shift(model: Model, noise: Noise, control: Control) -> Control:
    if control.shift != "cancel":
        return control
    from delaywell.theory.closure.stationary import stationary_density

    offset = stationary_density(model, noise, control).shift - model.target
    return replace(control, shift=checks.rounded(model.target + checks.rounded(offset, 7), 14))


def equation_of(model: Model, noise: Noise, control: Control | None) -> Equation:
    control = control or Control()
    checks.arguments(model=(model, Model), noise=(noise, Noise), control=(control, Control))
    return scalar_equation(model, noise, with_numeric_shift(model, noise, control))


def simulate(
    model: Model,
    noise: Noise,
    control: Control | None = None,
    *,
    paths: int = 10**6,
    seed: int = 0,
    threads: int | None = None,
    dt: float | None = None,
    burn_in: float | None = None,
    duration: float | None = None,
    edges: ArrayLike | None = None,
    progress: bool = False,
) -> Histogram:
    """The stationary density of the delay equation itself, by the stochastic Heun method.

    The step `dt`, the `burn_in`, the `duration` over which each path is then sampled, and the
    `edges` of the bins are chosen from pilot runs unless given. A step that does not divide the
    delay is shortened until it does. The counts do not depend on `threads`, by default all cores.
    """
    sampling, request = (
        Sampling(paths, seed, threads, progress),
        Request(dt, burn_in, duration, edges),
    )
    equation = equation_of(model, noise, control)
    tally = sampling.tally(equation, plan(equation, request))
    histogram = Histogram.of(tally, model.target, equation.shift[0])
    warn_unless(histogram.stationary)
    return histogram


def snapshots(
    model: Model,
    noise: Noise,
    control: Control | None = None,
    *,
    times: Sequence[float],
    mean: float,
    std: float,
    paths: int = 10**6,
    seed: int = 0,
    threads: int | None = None,
    edges: ArrayLike | None = None,
) -> Snapshots:
    """The simulated counterpart of `evolve`: histograms of a transient from a Gaussian start."""
    sampling = Sampling(paths, seed, threads)
    return take_snapshots(equation_of(model, noise, control), times, mean, std, edges, sampling)
