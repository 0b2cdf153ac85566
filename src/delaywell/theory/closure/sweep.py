"""Solve many stationary problems of one model in one call."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from delaywell.model import checks
from delaywell.model.formulas import Array
from delaywell.model.scalar import Model
from delaywell.results.density import classify
from delaywell.theory.closure.kernel import layout as at
from delaywell.theory.closure.workspace import Workspace

# Each closure's order M, whether it keeps the noise's memory, and the power of 1/|g| in eq. 38.
CLOSURES = {
    "m2": (2, True, 1),
    "m0": (0, True, 1),
    "white": (0, False, 1),
    "white_ito": (0, False, 2),
}
DEFAULT_TOLERANCE = 1e-8
# The density at a wall, times the standard deviation: about the mass that the wall cuts off.
CUT_ERROR, CUT_WARNING = 1e-3, 1e-6


@dataclass(frozen=True)
class Sweep:
    """An entry for each problem. Where `status` is not "ok", the numbers are NaN."""

    status: NDArray[Any]
    values: Array
    cut: Array

    def __getitem__(self, name: str) -> Array:
        """A column, by its name in `layout.OUTPUTS`."""
        return self.values[:, at.OUTPUTS.index(name)]

    @property
    def regime(self) -> NDArray[Any]:
        regimes = classify(self["peak_count"], self["inflection_count"])
        return np.where(self.status == "ok", regimes, None)  # type: ignore[call-overload, no-any-return]

    @property
    def warnings(self) -> list[str | None]:
        text = "The domain cuts off about {:.0e} of the mass. Widen it."
        return [text.format(cut) if cut > CUT_WARNING else None for cut in self.cut.tolist()]

    def columns(self) -> dict[str, Any]:
        """All that was found, under the names that a `Density` has for it."""
        found = {name: self[name] for name in at.OUTPUTS}
        return found | {"status": self.status, "regime": self.regime, "warning": self.warnings}


def sweep(
    model: Model,
    sigma: ArrayLike,
    s_cor: ArrayLike,
    gain: ArrayLike,
    delay: ArrayLike,
    shift: ArrayLike,
    method: str = "m2",
    tol: float = DEFAULT_TOLERANCE,
    workspace: Workspace | None = None,
) -> Sweep:
    """The settings broadcast. A problem that fails gets its cause, and the rest go on.

    Each shift is a number, "target" or "cancel".
    """
    order, remembers, g_power = CLOSURES[checks.choice("method", method, CLOSURES)]
    given = np.asarray(shift, dtype=object)
    position = np.where((given == "target") | (given == "cancel"), model.target, given)
    columns = np.broadcast_arrays(sigma, s_cor, gain, delay, position, given == "cancel")
    sigma, s_cor, gain, delay, shift = (np.array(c, dtype=float).ravel() for c in columns[:-1])
    cancels = columns[-1].ravel()
    shift[cancels] = at.FIND_SHIFT
    workspace = workspace or Workspace(model)
    status = np.full(len(sigma), "ok", dtype=object)
    if method == "m0" and cancels.any():
        # M=0 has no peak drift of its own to cancel. It describes the controller that M=2 chose.
        noise = sigma[cancels], s_cor[cancels]
        chosen = sweep(model, *noise, gain[cancels], delay[cancels], "cancel", "m2", tol)
        shift[cancels], status[cancels] = chosen["shift"], chosen.status
    status[cancels & (gain == 0)] = "cancel_needs_gain"
    status[gain * delay >= 1] = "gain_delay_too_large"

    posed = status == "ok"
    factor = 1 - gain[posed] * delay[posed]
    problems = np.empty((len(factor), at.INPUTS))
    problems[:, at.SIGMA] = sigma[posed] / np.sqrt(factor)
    problems[:, at.S_COR] = s_cor[posed] / factor if remembers else 0.0
    problems[:, at.GAIN], problems[:, at.GIVEN_SHIFT] = gain[posed], shift[posed]
    problems[:, at.CLOSURE_ORDER], problems[:, at.G_POWER] = order, g_power
    problems[:, at.TOLERANCE] = tol
    values = np.full((len(sigma), at.OUTPUT_COUNT), np.nan)
    values[posed] = workspace.run(problems)
    status[posed] = np.array(at.CAUSES, dtype=object)[values[posed, at.STATUS].astype(int)]

    landscape = model.landscape
    cut = np.zeros(len(sigma))
    spread = np.minimum(np.sqrt(np.abs(values[:, at.VARIANCE])), 100 * landscape.length)
    for end, column in ((landscape.lower, at.LOWER_DENSITY), (landscape.upper, at.UPPER_DENSITY)):
        if end.kind == "wall":
            cut += values[:, column] * spread
        elif end.kind == "horizon":
            status[values[:, column] * spread > CUT_WARNING] = "not_normalisable"
    status[cut > CUT_ERROR] = "domain_cuts_density"
    # The shift makes p' vanish at the target, but that can be a valley.
    off_target = np.abs(values[:, at.PEAK] - model.target) > 1e-6 * landscape.length
    status[cancels & off_target & (method != "m0")] = "no_cancelling_shift"
    values[status != "ok"] = np.nan
    return Sweep(status, values, cut)
