"""The choice of any parameters, for a given risk."""

from collections.abc import Mapping, Sequence

from delaywell.control.evaluation import FEW_PATHS
from delaywell.control.tuning import TuningRequest, find_values
from delaywell.methods import check
from delaywell.model.filter import Filter
from delaywell.model.forcing import Control, Noise
from delaywell.model.problem import Problem
from delaywell.model.scalar import Model
from delaywell.model.system import System
from delaywell.montecarlo.runner import Sampling
from delaywell.results.tuning import Tuning


def tune(
    model: Model | System,
    noise: Noise | Filter,
    control: Control | None = None,
    *,
    vary: Mapping[str, Sequence[float]],
    cost: str,
    max_risk: float | None = None,
    max_rate: float | None = None,
    max_probability: float | None = None,
    within: float | None = None,
    start: float | Sequence[float] | None = None,
    across: Mapping[str, Sequence[float]] | None = None,
    rtol: float = 0.05,
    seed: int = 0,
    threads: int | None = None,
    progress: bool | None = None,
) -> Tuning:
    """The values of least `cost` that meet one limit on tipping, in

        dx/dt = f(x) - a (x(t - τ) - x̂) + σ g(x) ξ(t).

    Rough runs and a surrogate find the place. A fresh run must then be two standard errors under
    the limit, in every case of `across`.

    Args:
        model: A `Model` or a `System`.
        noise: A `Noise` or a `Filter`.
        control: The gain a, the delay τ and the shift x̂. None is no control.
        vary: Up to four names, each with its range. A name is a parameter of the model, or one of
            noise.sigma, noise.s_cor, control.gain, control.delay and control.shift.
        cost: A formula in those names, the definitions and the state. If it holds the state, it is
            averaged over the time spent safe.
        max_risk: A limit on the risk, as `simulate_rare` gives it.
        max_rate: Or a limit on the escape rate.
        max_probability: Or a limit on the probability of tipping, as `first_passage` gives it.
        within: The time that `max_probability` covers.
        start: The state at the start of that time. By default, the target.
        across: Names, each with a list of values. The limit must hold at every combination, and
            the cost is the worst of them.
        rtol: The largest relative error of a confirming run. A smaller one is used if that
            lowers the cost.
        seed: The seed from which each run takes its own.
        threads: All cores by default. The result does not depend on it.
        progress: Whether to show a bar. By default, on a terminal or in a notebook.

    Returns:
        A `Tuning`, whose `met` says whether its `parameters` meet the limit.

    Example:
        >>> import delaywell as dw
        >>> well = dw.Model(drift="-k*x", parameters={"k": 1}, target=0, safe=(-1, 1))
        >>> best = dw.tune(well, dw.Noise(0.5), vary={"k": (1, 4)}, cost="k", max_risk=1e-5)
        >>> best.met, round(best.parameters["k"], 1)
        (True, 2.5)
    """
    problem = Problem.of(model, noise, control)
    limits = {"max_risk": max_risk, "max_rate": max_rate, "max_probability": max_probability}
    request = TuningRequest.of(
        problem,
        vary=vary,
        cost=cost,
        across=across,
        rtol=rtol,
        within=within,
        start=start,
        **limits,
    )
    check(request.method, problem)
    return find_values(request, Sampling(FEW_PATHS, seed, threads, progress)).announced()
