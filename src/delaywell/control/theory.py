"""What M=2 makes of a request: the first guess, and the curves to set beside the true risk."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from delaywell.arrays import Array
from delaywell.control.gains import rounded_up
from delaywell.control.request import Request
from delaywell.errors import DelaywellError
from delaywell.results.density import Density
from delaywell.theory.closure.stationary import stationary_density
from delaywell.theory.closure.thresholds import first_gains, is_clean, over_gains
from delaywell.theory.validity import theory_warning

SHORT = 0.5  # of aτ


def prediction(request: Request, gain: float) -> Density | None:
    """What `solve` gives by default, if anything."""
    if "m2" not in request.methods:
        return None
    problem = request.at(gain)
    try:
        return stationary_density(problem).warned(theory_warning(problem))
    except DelaywellError:
        return None


def short_delay_regime(request: Request, gain: float) -> str:
    """M=2's regime, where the delay is short enough for it to be believed."""
    density = prediction(request, gain) if gain * request.problem.control.delay < SHORT else None
    return density.regime if density else "undecided"


def theory_choices(request: Request, scan: Array) -> tuple[float, float]:
    """The gain that M=2 would choose, and the first at which it is clean. Either may be NaN."""
    problem, max_risk, chosen, clean = request.problem, request.max_risk, math.nan, math.nan
    if "m2" not in request.methods:
        return chosen, clean
    if max_risk is not None:
        chosen, clean = first_gains(
            problem, scan, lambda solved: is_clean(solved) & (solved["risk"] <= max_risk), is_clean
        )
    elif not np.isnan(risks := over_gains(problem, scan)["risk"]).all():
        chosen = scan[np.nanargmin(risks)]
    return min(rounded_up(float(chosen)), float(scan[-1])), clean


def tradeoff(request: Request, scan: Array) -> dict[str, NDArray[Any]]:
    """M=2's risk and peak drift against the gain, for both shifts. Empty if it has no answer."""
    problem, shifts = request.problem, ["target", "cancel"] * ("m2" in request.methods)
    solved = [over_gains(problem.with_values({"control.shift": shift}), scan) for shift in shifts]
    return {
        "shift_mode": np.repeat(shifts, len(scan)),
        "gain": np.tile(scan, len(shifts)),
        "risk": np.ravel([part["risk"] for part in solved]),
        "peak_drift": np.ravel([part["peak"] for part in solved]) - problem.model.target,
        "regime": np.ravel([part.regime for part in solved]),
    }
