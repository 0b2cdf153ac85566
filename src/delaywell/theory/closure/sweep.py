"""Solve many stationary problems of one model in one call."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from delaywell.model.formulas import Array
from delaywell.model.scalar import Model
from delaywell.theory.closure.kernel import layout as at
from delaywell.theory.closure.workspace import Workspace

CLOSURES = ("m2", "m0", "white", "white_ito")
CANCEL = np.nan  # in an array of shifts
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


def classify(peaks: ArrayLike, inflections: ArrayLike) -> NDArray[Any]:
    """The regime, from the numbers of peaks and of inflection points."""
    names = np.array(["unimodal", "inflated_tail", "bimodal"], dtype=object)
    return np.asarray(names[np.where(np.greater(peaks, 1), 2, np.greater(inflections, 2))])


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
    """The parameters broadcast. A problem that fails gets its cause, and the rest go on."""
    columns = np.broadcast_arrays(sigma, s_cor, gain, delay, shift)
    sigma, s_cor, gain, delay, shift = (np.array(c, dtype=float).ravel() for c in columns)
    workspace = workspace or Workspace(model)
    status = np.full(len(sigma), "ok", dtype=object)
    cancels = np.isnan(shift)
    if method == "m0" and cancels.any():
        # M=0 has no peak drift of its own to cancel. It describes the controller that M=2 chose.
        noise = sigma[cancels], s_cor[cancels]
        chosen = sweep(model, *noise, gain[cancels], delay[cancels], CANCEL, "m2", tol)
        shift[cancels], status[cancels] = chosen["shift"], chosen.status
    status[cancels & (gain == 0)] = "cancel_needs_gain"
    status[gain * delay >= 1] = "gain_delay_too_large"

    posed = status == "ok"
    factor = 1 - gain[posed] * delay[posed]
    problems = np.empty((len(factor), at.INPUTS))
    problems[:, at.SIGMA] = sigma[posed] / np.sqrt(factor)
    problems[:, at.S_COR] = 0.0 if method.startswith("white") else s_cor[posed] / factor
    problems[:, at.GAIN], problems[:, at.GIVEN_SHIFT] = gain[posed], shift[posed]
    problems[:, at.CLOSURE_ORDER] = 2 if method == "m2" else 0
    problems[:, at.G_POWER] = 2 if method == "white_ito" else 1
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
