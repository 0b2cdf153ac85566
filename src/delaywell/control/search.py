"""Choose the gain from the theory, and confirm it by simulation."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from delaywell.control.shift import with_rounded_shift
from delaywell.errors import SolverError
from delaywell.model import checks
from delaywell.model.formulas import Array
from delaywell.model.problem import Problem
from delaywell.model.scalar import Model
from delaywell.model.validity import theory_warning
from delaywell.montecarlo.pilot import Overrides
from delaywell.montecarlo.sampling import Sampling
from delaywell.montecarlo.stationary import simulate
from delaywell.results.design import Design
from delaywell.results.histogram import Histogram
from delaywell.theory.closure.stationary import FAILURES, stationary_density
from delaywell.theory.closure.sweep import Sweep, sweep
from delaywell.theory.closure.thresholds import first_gains, is_clean, over_gains

GAINS = 400
MAX_TRIALS = 12
LEAST_RAISE = 1.02
# The default `max_gain`: this share of 1/τ, and at most this many times the target's own rate.
LONGEST_PRODUCT, STRONGEST = 0.9, 50
CONFIDENCE = 2  # standard errors between the simulated risk and `max_risk`


def _risk_bound(histogram: Histogram) -> float:
    """Where no path was seen outside, three might have been."""
    if not histogram.stationary:
        return 1.0
    return (
        histogram.risk + CONFIDENCE * histogram.risk_stderr
        if histogram.risk
        else 3 / histogram.paths
    )


def _tradeoff(problem: Problem, gains: Array) -> dict[str, NDArray[Any]]:
    model, noise = problem.model, problem.noise
    both, shifts = np.tile(gains, 2), np.repeat(["target", "cancel"], len(gains))
    solved = sweep(model, noise.sigma, noise.s_cor, both, problem.control.delay, shifts)
    return {
        "shift_mode": shifts,
        "gain": both,
        "risk": solved["risk"],
        "peak_drift": solved["peak"] - model.target,
        "regime": solved.regime,
    }


def _gains(model: Model, delay: float, max_gain: float | None) -> Array:
    if max_gain is None:
        rate = 1 / model.landscape.lyapunov_time or 1.0
        max_gain = checks.rounded(min(LONGEST_PRODUCT / (delay or 1e-300), STRONGEST * rate), 3)
    # The theory ends at aτ = 1.
    max_gain = min(checks.positive("max_gain", max_gain), 0.99 / (delay or 1e-300))
    return max_gain * np.linspace(0, 1, GAINS + 1) ** 2


def _rounded_up(gain: float, most: float) -> float:
    """To four digits, which is all that anyone sets, and the same on every machine."""
    if not gain > 0:
        return gain
    unit = 10.0 ** (math.floor(math.log10(gain)) - 3)
    return min(checks.rounded(math.ceil(gain / unit - 1e-6) * unit, 4), most)


def _confirm(
    gain: float,
    max_risk: float,
    trial: Callable[[float], Histogram],
    predicted_risk: Callable[[float], float],
    least_gain: Callable[[float, float], float],
) -> tuple[float | None, str]:
    """Raise the gain until simulation agrees. Return that gain, or None and the obstacle."""
    for _ in range(MAX_TRIALS):
        if math.isnan(gain):
            break
        histogram = trial(gain)
        bound = _risk_bound(histogram)
        if bound <= max_risk and histogram.regime != "bimodal":
            return gain, ""
        if histogram.stationary and histogram.risk == 0:
            return None, f"Confirming so small a risk needs at least {3 / max_risk:.1e} paths."
        # Ask the theory for less risk, by the factor that it has just been found to lack.
        shortfall = max(1.0, bound / max_risk) if histogram.stationary else 10.0
        gain = least_gain(min(predicted_risk(gain), max_risk) / shortfall, LEAST_RAISE * gain)
    return None, ""


def find_gain(
    problem: Problem, max_risk: float | None, max_gain: float | None, sampling: Sampling
) -> Design:
    """The problem's own gain is ignored."""
    gains = _gains(problem.model, problem.control.delay, max_gain)
    trials: dict[float, Histogram] = {}

    def solve(gain: Any) -> Sweep:
        return over_gains(problem, gain)

    def least_gain(risk: float, at_least: float) -> float:
        scan = np.append(at_least, gains[gains > at_least]) if at_least <= gains[-1] else gains[:0]
        (gain,) = first_gains(problem, scan, lambda s: is_clean(s) & (s["risk"] <= risk))
        return _rounded_up(gain, float(gains[-1]))

    def trial(gain: float) -> Histogram:
        if gain not in trials:
            posed = with_rounded_shift(problem.replaced("gain", gain))
            trials[gain] = simulate(posed, sampling, Overrides())
        return trials[gain]

    scanned = solve(gains)
    if (scanned.status != "ok").all():
        error, reason = FAILURES.get(scanned.status[-1], (SolverError, ""))
        raise error(f"The theory has no density at any gain. {reason}", scanned.status[-1])
    safest = _rounded_up(float(gains[np.nanargmin(scanned["risk"])]), float(gains[-1]))

    if max_risk is None:
        theory_gain = gain = safest
        met = trial(gain).stationary
        message = f"The gain {gain:g} has the least predicted risk up to {gains[-1]:g}."
    else:
        theory_gain = least_gain(max_risk, 0.0)
        confirmed, obstacle = _confirm(
            theory_gain, max_risk, trial, lambda gain: float(solve(gain)["risk"][0]), least_gain
        )
        met = confirmed is not None
        if confirmed is not None:
            gain = confirmed
            message = f"The gain {gain:g} meets the request."
            if gain != theory_gain:
                message += f" The theory alone chose {theory_gain:g}, which simulation rejected."
        elif obstacle:
            gain, message = max(trials), f"The request is not confirmed. {obstacle}"
        else:
            trial(safest)
            gain = min(trials, key=lambda gain: _risk_bound(trials[gain]))
            message = (
                f"No gain up to {gains[-1]:g} gives a clean density with a risk under "
                f"{max_risk:g}. The best found is {gain:g}. Shorten the delay, or allow more."
            )

    chosen, simulated = problem.replaced("gain", gain), trials[gain]
    predicted = stationary_density(chosen)
    if simulated.stationary:
        message += (
            f" Its risk is {predicted.risk:.3g} in theory, and {simulated.risk:.3g} ± "
            f"{simulated.risk_stderr:.1g} in simulation."
        )
    else:
        message += " Its simulation did not become stationary, so it is not confirmed."
    return Design(
        problem=chosen,
        warning=theory_warning(chosen),
        control=chosen.control,
        max_risk=max_risk,
        predicted=predicted,
        simulated=simulated,
        met=met,
        message=message,
        theory_gain=theory_gain,
        trials=trials,
        tradeoff=_tradeoff(problem, gains),
    )
