"""Choose the gain from the theory, and confirm it by simulation."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from delaywell.control.shift import simulate
from delaywell.errors import InputError, SolverError, ValidityWarning
from delaywell.model import checks
from delaywell.model.forcing import Control, Noise
from delaywell.model.formulas import Array
from delaywell.model.scalar import Model
from delaywell.model.validity import warn_if_slow
from delaywell.montecarlo.histogram import Histogram
from delaywell.montecarlo.simulate import Sampling
from delaywell.results.density import Density
from delaywell.theory.closure.stationary import FAILURES, stationary_density
from delaywell.theory.closure.sweep import CANCEL, Sweep, sweep
from delaywell.theory.closure.thresholds import first_gains, is_clean

GAINS = 400
MAX_TRIALS = 12
LEAST_RAISE = 1.02
# The default `max_gain`: this share of 1/τ, and at most this many times the target's own rate.
LONGEST_PRODUCT, STRONGEST = 0.9, 50
CONFIDENCE = 2  # standard errors between the simulated risk and `max_risk`


@dataclass(frozen=True, eq=False)
class Design:
    """A controller with its predicted and its simulated density.

    `met` says whether simulation confirms the request; if not, `control` is the best that was
    found, and `message` says why. `theory_gain` is what the theory alone would choose, or NaN.
    `trials` holds each simulated gain and its histogram. `tradeoff` holds the M=2 risk and peak
    drift against the gain, for both shifts, as columns for a data frame.
    """

    control: Control
    predicted: Density
    simulated: Histogram
    met: bool
    message: str
    theory_gain: float
    trials: dict[float, Histogram] = field(repr=False)
    tradeoff: dict[str, NDArray[Any]] = field(repr=False)


def _risk_bound(histogram: Histogram) -> float:
    """Where no path was seen outside, three might have been."""
    if not histogram.stationary:
        return 1.0
    return (
        histogram.risk + CONFIDENCE * histogram.risk_stderr
        if histogram.risk
        else 3 / histogram.paths
    )


def _tradeoff(model: Model, noise: Noise, delay: float, gains: Array) -> dict[str, NDArray[Any]]:
    both = np.tile(gains, 2)
    shifts = np.repeat([model.target, CANCEL], len(gains))
    solved = sweep(model, noise.sigma, noise.s_cor, both, delay, shifts)
    return {
        "shift_mode": np.repeat(["target", "cancel"], len(gains)),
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
    """The least gain that gives a clean unimodal density with a risk under `max_risk`.

    The M=2 theory proposes it. The gain is then raised until the simulated density has one peak,
    and a risk two standard errors under `max_risk`. Without `max_risk`, the gain is the one of
    least predicted risk up to `max_gain`, which by default keeps gain × delay to 0.9.
    """
    checks.arguments(model=(model, Model), noise=(noise, Noise))
    asked, sampling = Control(0.0, delay, shift), Sampling(paths, seed, threads, progress)
    if max_risk is not None and not 0 < checks.finite("max_risk", max_risk) < 1:
        raise InputError(f"max_risk is {max_risk}. Give a probability between 0 and 1.")
    gains = _gains(model, asked.delay, max_gain)
    position = CANCEL if asked.shift == "cancel" else asked.position(model.target)
    trials: dict[float, Histogram] = {}

    def solve(gain: Any) -> Sweep:
        return sweep(model, noise.sigma, noise.s_cor, gain, asked.delay, position)

    def least_gain(risk: float, at_least: float) -> float:
        scan = np.append(at_least, gains[gains > at_least]) if at_least <= gains[-1] else gains[:0]
        (gain,) = first_gains(
            model, noise, asked.delay, position, scan, lambda s: is_clean(s) & (s["risk"] <= risk)
        )
        return _rounded_up(gain, float(gains[-1]))

    def trial(gain: float) -> Histogram:
        if gain not in trials:
            with warnings.catch_warnings(action="ignore", category=ValidityWarning):
                trials[gain] = simulate(
                    model,
                    noise,
                    Control(gain, asked.delay, asked.shift),
                    paths=sampling.paths,
                    seed=sampling.seed,
                    threads=threads,
                    progress=progress,
                )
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

    control, simulated = Control(gain, asked.delay, asked.shift), trials[gain]
    predicted = stationary_density(model, noise, control)
    if simulated.stationary:
        message += (
            f" Its risk is {predicted.risk:.3g} in theory, and {simulated.risk:.3g} ± "
            f"{simulated.risk_stderr:.1g} in simulation."
        )
    else:
        message += " Its simulation did not become stationary, so it is not confirmed."
    warn_if_slow(model, noise, control)
    tradeoff = _tradeoff(model, noise, asked.delay, gains)
    return Design(control, predicted, simulated, met, message, theory_gain, trials, tradeoff)
