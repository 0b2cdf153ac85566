"""Densities from the Fokker-Planck equation."""

from collections.abc import Sequence

from delaywell import checks
from delaywell.methods import prepared, solver_named
from delaywell.model.forcing import Control, Noise
from delaywell.model.problem import Problem
from delaywell.model.scalar import Model
from delaywell.results.density import Density
from delaywell.results.transient import Evolution
from delaywell.theory.closure.sweep import DEFAULT_TOLERANCE


def solve(
    model: Model,
    noise: Noise,
    control: Control | None = None,
    method: str = "m2",
    tol: float = DEFAULT_TOLERANCE,
) -> Density:
    """The stationary density, without simulation, of

        dx/dt = f(x) - a (x(t - τ) - x̂) + σ g(x) ξ(t).

    Args:
        model: The drift f, the coupling g and the target.
        noise: The intensity σ, the correlation time of ξ, and the calculus of white noise.
        control: The gain a, the delay τ and the shift x̂. None is no control.
        method: "m2" is the paper's closure (eq. 36) and "m0" is Hänggi's. "white" and "white_ito"
            ignore the noise's memory. "joint" needs no closure, and takes about a hundred times
            as long. All of these take the small-delay step, which needs aτ < 1. "full" takes
            neither that step nor a closure, and estimates its own error. With "m0", "joint" and
            "full", the shift "cancel" is the one that "m2" finds.
        tol: Ends the iteration for the moment R (Algorithm 1).

    Returns:
        A `Density`, with its risk, regime, peaks and moments.

    Example:
        >>> import delaywell as dw
        >>> dw.solve(dw.BISTABLE, dw.Noise(1.2, 0.25), dw.Control(gain=1, delay=0.1))
        Density(method='m2', regime='inflated_tail', risk=0.107, peak=1.102)
    """
    problem, tol = Problem.of(model, noise, control), checks.positive("tol", tol)
    density: Density = solver_named(method).run(problem, tol=tol)
    return density.announced()


def evolve(
    model: Model,
    noise: Noise,
    control: Control | None = None,
    *,
    times: Sequence[float],
    mean: float,
    std: float = 0.0,
    method: str = "m2",
    autocorrelation: str | None = None,
    progress: bool | None = None,
) -> Evolution:
    """A transient, from the nonlinear Fokker-Planck equation (eq. 24) after the small-delay step:

        ∂p/∂t = -∂/∂x [F p - σ² g ∂/∂x (g A p)],

    where the controlled drift F and σ are both divided by 1 - aτ, and A closes the noise's memory.

    Args:
        model: The drift, the coupling g and the target. The formulas may hold the time t, and
            need no well.
        noise: The intensity σ, and the correlation time. In Itô's calculus, both factors g come
            after the inner derivative.
        control: The gain a, the delay τ and the shift. None is no control.
        times: When to record the density, in physical time.
        mean: The mean of the Gaussian at time 0, which is independent of the noise.
        std: Its standard deviation. With 0, every path starts at `mean`.
        method: The closure, "m2" or "m0".
        autocorrelation: A formula in `lag` and `s_cor`, in place of the Ornstein-Uhlenbeck one.
        progress: Whether to show the cost and a bar. By default, on a terminal or in a notebook.

    Returns:
        An `Evolution`, whose `pdf` has a row for each time. Mass that is absorbed or runs away is
        missing from it, with a warning.

    Example:
        >>> import delaywell as dw
        >>> dw.evolve(dw.BISTABLE, dw.Noise(0.8, 0.1), times=[0.2, 1], mean=-1, std=0.2)
        Evolution(method='m2', times=[0.2, 1])
    """
    from delaywell.theory.transient import evolution  # SciPy is slow to import

    problem = Problem.of(model, noise, control)
    prepared("evolve", problem)  # for its refusals
    found = evolution.evolve(problem, times, mean, std, method, autocorrelation, progress)
    return found.announced()
