"""The choice of a controller."""

from delaywell import checks
from delaywell.control.design import find_gain
from delaywell.control.objective import DesignRequest
from delaywell.errors import InputError
from delaywell.methods import METHODS, check
from delaywell.model.forcing import Control, Noise
from delaywell.model.problem import Problem
from delaywell.model.scalar import Model
from delaywell.montecarlo.runner import Sampling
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
    progress: bool | None = None,
) -> Design:
    """The least gain a that gives a clean density with a risk under `max_risk`, in

        dx/dt = f(x) - a (x(t - τ) - x̂) + σ g(x) ξ(t).

    The search follows the delay equation's own density, by the method "full", past aτ = 1 if need
    be. Simulation must then show a risk two standard errors under `max_risk`. A small risk is
    confirmed by `simulate_rare`.

    Args:
        model: The drift f, the coupling g and the target.
        noise: The intensity σ, and the correlation time of ξ.
        delay: The delay τ.
        max_risk: The risk to stay under. Without it, the gain is that of least true risk.
        shift: x̂, as a number, "target" or "cancel".
        max_gain: The highest gain to consider. By default, all stable ones.
        paths: The number of paths in each direct simulation that confirms a gain.
        seed: The seed of the noise.
        threads: All cores by default. The result does not depend on it.
        progress: Whether to show the cost and each gain tried. By default, on a terminal or in a
            notebook.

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
    if problem.cancels and (limit := METHODS["m2"].refusal(problem)):
        raise InputError(
            f"The shift 'cancel' comes from the method 'm2'. {limit.complaint(problem)}, or give "
            "the shift as a number.",
            limit.cause,
        )
    able = frozenset(name for name, method in METHODS.items() if not method.refusal(problem))
    return find_gain(DesignRequest(problem, max_risk, max_gain, sampling, able)).announced()
