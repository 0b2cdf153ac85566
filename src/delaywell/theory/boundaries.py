"""What an end of the support does to the state, beyond what the landscape says of it."""

import math

import numpy as np

from delaywell.analysis.landscape import COUPLING, DRIFT
from delaywell.errors import SolverError
from delaywell.model.scalar import Model


class NoStationaryDensity(SolverError):
    """The density cannot be normalised. A caller with a better remedy quotes only `finding`."""

    def __init__(self, finding: str, remedy: str = "") -> None:
        super().__init__(f"{finding} {remedy}".strip(), "not_normalisable")
        self.finding = finding


def reflecting_walls(model: Model) -> tuple[bool, bool]:
    """Whether each end turns paths back. Where the noise vanishes, there is nothing to reflect."""
    lower, upper = model.reflecting
    landscape = model.landscape
    return lower and landscape.lower.kind == "wall", upper and landscape.upper.kind == "wall"


def absorbs_in_ito(model: Model, upper: bool) -> bool:
    """Whether Itô paths without feedback reach this end in finite time, and stay there.

    They do if drift and coupling both vanish at the end, as the powers β and α of the distance,
    with 2α < 2 and 2α < β + 1. Demographic noise, with β = 1 and α = 1/2, is the usual example.
    """
    end = model.landscape.upper if upper else model.landscape.lower
    if end.kind != "zero" or end.drift != 0:
        return False
    distance = 1e-7 * math.copysign(model.landscape.length, 0.5 - upper)
    terms = model.terms(end.position + distance)
    with np.errstate(all="ignore"):
        beta, alpha = (distance * terms[row + 1] / terms[row] for row in (DRIFT, COUPLING))
    return bool(2 * alpha + 0.01 < np.fmin(2, beta + 1))
