"""A designed controller."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from delaywell.model.forcing import Control
from delaywell.results.density import Density
from delaywell.results.histogram import Histogram
from delaywell.results.rare import RareEvents
from delaywell.results.result import Result, bulk

Simulated = Histogram | RareEvents
CONFIDENCE = 2  # standard errors between the simulated risk and `max_risk`

# The types of the columns of `Design.columns` and of `Design.row`, as they are stored.
TRADEOFF_COLUMNS = (
    dict.fromkeys(("method", "shift_mode", "regime"), "string")
    | dict.fromkeys(("gain", "gain_stderr", "risk", "risk_stderr"), "double")
    | dict.fromkeys(("peak_drift", "peak_drift_stderr", "risk_error"), "double")
)
ESTIMATES = ("risk", "risk_stderr", "escape_rate", "escape_rate_stderr", "escape_rate_bound")
DESIGN_COLUMNS = (
    dict.fromkeys(("name", "model", "status", "shift_mode"), "string")
    | {"met": "bool"}
    | dict.fromkeys(("sigma", "s_cor", "delay", "max_risk", "theory_gain", "gain"), "double")
    | dict.fromkeys(("gain_stderr", "shift", "predicted_risk", *ESTIMATES), "double")
    | {"message": "string", "simulation": "string"}
    | dict.fromkeys(("risk_bound", "full_risk", "full_risk_error"), "double")
)


def is_long_lived(simulated: Simulated) -> bool:
    """Whether its risk is the quasi-stationary one, of the paths that have not yet been lost."""
    return isinstance(simulated, RareEvents) and simulated.long_lived


def has_settled(simulated: Simulated) -> bool:
    """Whether its risk has a meaning: a stationary or a long-lived one."""
    return simulated.stationary or is_long_lived(simulated)


def risk_was_measured(simulated: Simulated) -> bool:
    return has_settled(simulated) and simulated.risk > 0


def risk_bound(simulated: Simulated) -> float:
    """What a simulation shows the risk to be under."""
    if risk_was_measured(simulated):
        return simulated.risk + CONFIDENCE * simulated.risk_stderr
    if not has_settled(simulated):
        return 1.0
    if np.isinf(simulated.problem.safe).all():
        return 0.0
    return simulated.risk_bound if simulated.risk_bound < 1 else 1.0


def measured_risk(simulated: Simulated) -> str:
    """In words: an estimate with its error, or else a bound."""
    if risk_was_measured(simulated):
        return f"{simulated.risk:.3g} ± {simulated.risk_stderr:.1g}"
    bound = risk_bound(simulated)
    return "unknown" if bound == 1 else f"under {bound:.2g}" if bound else "none"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Design(Result):
    """A controller with its predicted, its true and its simulated density.

    `met` says whether simulation confirms the request; if not, `control` is the best that was
    found, and `message` says why. `theory_gain` is what M=2 alone would choose, or NaN.

    `full` is the density by the method of that name, or None if it is unresolved. `predicted` is
    M=2's, or where M=2 has none, as past aτ = 1, the same as `full`. `simulated` is the result of
    `simulate` or, for a small risk, of `simulate_rare`. `trials` holds that for each gain tried.

    `tradeoff` holds the M=2 risk and peak drift against the gain, for both shifts, and `curve`
    the true ones at a few gains, for the design's own shift. Both are columns for a data frame.
    """

    PLOT = "delaywell.plots.design:plot_design"
    SHOWN = ("met", "control")

    control: Control
    max_risk: float | None
    predicted: Density | None
    full: Density | None
    simulated: Simulated
    met: bool
    message: str
    theory_gain: float
    trials: dict[float, Simulated] = bulk()
    tradeoff: dict[str, NDArray[Any]] = bulk()
    curve: dict[str, NDArray[Any]] = bulk()

    def _simulated_row(self) -> dict[str, Any]:
        """Only what the simulation measured."""
        simulated, measured = self.simulated, risk_was_measured(self.simulated)
        # How far the sampling error of the risk could move the gain, and at least its headroom.
        error = max(0.01, simulated.risk_stderr / simulated.risk if measured else 0)
        row: dict[str, Any] = {
            "gain": self.control.gain,
            "gain_stderr": self.control.gain * error,
            "shift_mode": self.control.shift_mode,
            "simulation": "mc" if isinstance(simulated, Histogram) else "rare",
        }
        if has_settled(simulated):
            row |= {name: getattr(simulated, name) for name in ESTIMATES}
            row["risk_bound"] = risk_bound(simulated)
            if row["risk_bound"] and not measured:
                row["risk"] = row["risk_stderr"] = math.nan
        return row

    def row(self) -> dict[str, Any]:
        predicted, full = self.predicted, self.full
        row = {
            "met": self.met,
            "gain": self.control.gain,
            "theory_gain": self.theory_gain,
            "delay": self.control.delay,
            "shift": (predicted or self.simulated).shift,
            "predicted_risk": predicted.risk if predicted and predicted is not full else math.nan,
            "full_risk": full.risk if full else math.nan,
            "full_risk_error": full.risk_error if full else math.nan,
            "message": self.message,
        }
        return row | self._simulated_row()

    def columns(self) -> dict[str, Any]:
        """M=2's curves, then the true one, then the simulated point at the chosen gain."""
        simulated, point = self.simulated, self._simulated_row()
        if has_settled(simulated):
            point["regime"] = simulated.regime
            if isinstance(simulated, Histogram):
                point["peak_drift"] = simulated.peak - self.problem.model.target
                point["peak_drift_stderr"] = simulated.peak_stderr
        parts: list[dict[str, Any]] = [
            self.tradeoff | {"method": "m2"},
            self.curve | {"shift_mode": self.control.shift_mode},
            point | {"method": point["simulation"]},
        ]
        columns: dict[str, list[Any]] = {name: [] for name in TRADEOFF_COLUMNS}
        for part in parts:
            for name, kind in TRADEOFF_COLUMNS.items():
                values = np.asarray(part.get(name, None if kind == "string" else math.nan))
                columns[name] += np.broadcast_to(values, np.size(part["gain"])).tolist()
        return columns
