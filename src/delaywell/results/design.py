"""A designed controller."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from delaywell.model.forcing import Control
from delaywell.results.density import Density
from delaywell.results.histogram import Histogram
from delaywell.results.result import Result, bulk

# The types of the columns of `Design.columns` and of `Design.row`, as they are stored.
TRADEOFF_COLUMNS = {"method": "string", "shift_mode": "string", "regime": "string"} | dict.fromkeys(
    ("gain", "gain_stderr", "risk", "risk_stderr", "peak_drift", "peak_drift_stderr"), "double"
)
ESTIMATES = ("risk", "risk_stderr", "escape_rate", "escape_rate_stderr", "escape_rate_bound")
DESIGN_COLUMNS = (
    dict.fromkeys(("name", "model", "status", "shift_mode"), "string")
    | {"met": "bool"}
    | dict.fromkeys(("sigma", "s_cor", "delay", "max_risk", "theory_gain", "gain"), "double")
    | dict.fromkeys(("gain_stderr", "shift", "predicted_risk", *ESTIMATES), "double")
    | {"message": "string"}
)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Design(Result):
    """A controller with its predicted and its simulated density.

    `met` says whether simulation confirms the request; if not, `control` is the best that was
    found, and `message` says why. `theory_gain` is what the theory alone would choose, or NaN.
    `trials` holds each simulated gain and its histogram. `tradeoff` holds the M=2 risk and peak
    drift against the gain, for both shifts, as columns for a data frame.
    """

    PLOT = "delaywell.plots.design:plot_design"
    SHOWN = ("met", "control")

    control: Control
    max_risk: float | None
    predicted: Density
    simulated: Histogram
    met: bool
    message: str
    theory_gain: float
    trials: dict[float, Histogram] = bulk()
    tradeoff: dict[str, NDArray[Any]] = bulk()

    @property
    def _gain_error(self) -> float:
        """How far the sampling error of the risk could move the gain, at least half of a raise."""
        simulated = self.simulated
        return self.control.gain * max(0.01, simulated.risk_stderr / (simulated.risk or 1))

    def row(self) -> dict[str, Any]:
        row = {
            "met": self.met,
            "gain": self.control.gain,
            "gain_stderr": self._gain_error,
            "theory_gain": self.theory_gain,
            "delay": self.control.delay,
            "shift_mode": self.control.shift_mode,
            "shift": self.predicted.shift,
            "predicted_risk": self.predicted.risk,
            "message": self.message,
        }
        simulated = self.simulated
        return row | {name: getattr(simulated, name) for name in ESTIMATES if simulated.stationary}

    def columns(self) -> dict[str, Any]:
        """The theory's curves, then the simulated point at the chosen gain."""
        size, simulated = len(self.tradeoff["gain"]), self.simulated
        curves = self.tradeoff | {"method": np.full(size, "m2")}
        point: dict[str, Any] = {"method": "mc", "shift_mode": self.control.shift_mode}
        point |= {"gain": self.control.gain, "gain_stderr": self._gain_error, "regime": None}
        if simulated.stationary:
            point |= {name: getattr(simulated, name) for name in ("regime", "risk", "risk_stderr")}
            point["peak_drift"] = simulated.peak - self.problem.model.target
            point["peak_drift_stderr"] = simulated.peak_stderr
        return {
            name: [*curves.get(name, np.full(size, np.nan)).tolist(), point.get(name, np.nan)]
            for name in TRADEOFF_COLUMNS
        }
