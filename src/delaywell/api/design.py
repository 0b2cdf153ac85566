"""The choice of a controller."""

from delaywell.control.search import find_gain
from delaywell.errors import InputError
from delaywell.methods import check
from delaywell.model import checks
from delaywell.model.forcing import Control, Noise
from delaywell.model.problem import Problem
from delaywell.model.scalar import Model
from delaywell.montecarlo.sampling import Sampling
from delaywell.results.design import Design


def design(
    model: Model,
    noise: Noise,
    delay: float,
    max_risk: float | None = None,
    *,
    shift: str | float = "target",
    max_gain: float | None = None,
    paths: int = 200_000,
    seed: int = 0,
    threads: int | None = None,
    progress: bool = False,
) -> Design:
    """The least gain a that gives a clean density with a risk under `max_risk`, in

        dx/dt = f(x) - a (x(t - τ) - x̂) + σ g(x) ξ(t).

    The M=2 theory proposes it. The gain is then raised until the simulated density has one peak,
    and a risk two standard errors under `max_risk`.

    Args:
        model: The drift f, the coupling g and the target.
        noise: The intensity σ, and the correlation time of ξ.
        delay: The delay τ.
        max_risk: The risk to stay under. Without it, the gain is that of least predicted risk.
        shift: x̂, as a number, "target" or "cancel".
        max_gain: The highest gain to consider. By default it keeps aτ to 0.9.
        paths: The number of paths in each simulation.
        seed: The seed of the noise.
        threads: All cores by default. The result does not depend on it.
        progress: Whether to show a bar.

    Returns:
        A `Design`, whose `met` says whether its `control` meets the request.

    Example:
        >>> import delaywell as dw
        >>> d = dw.design(dw.BISTABLE, dw.Noise(1.2, 0.25), delay=0.1, max_risk=0.02, paths=10_000)
        >>> d.met, round(d.control.gain)
        (True, 2)
    """
    problem = Problem.of(model, noise, Control(0.0, delay, shift))
    check("design", problem)
    sampling = Sampling(paths, seed, threads, progress)
    if max_risk is not None and not 0 < checks.finite("max_risk", max_risk) < 1:
        raise InputError(f"max_risk is {max_risk}. Give a probability between 0 and 1.")
    return find_gain(problem, max_risk, max_gain, sampling).announced()
