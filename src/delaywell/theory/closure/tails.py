"""How far a closure puts a rare risk off, judged by the limit of weak noise.

There the risk is about exp(-S), where S integrates along the way from the peak to an edge. With the
climb c = -F / (σ g)², a closure has S = ∫ c / A dx. The likeliest path of the true noise has

    S = ∫ 2 c (1 - sζ) dx - s² ∫ c F ζ' dx,

to second order in the correlation time s. The last integrand is divided here by 1 + 2s|ζ|, which
stands for the higher orders. That form was chosen to match the method `full`, and is good to a
factor of about two in the logarithm: enough to warn, but not to correct.
"""

import math

import numpy as np

from delaywell.analysis.landscape import COUPLING, DRIFT
from delaywell.analysis.stability import feedback
from delaywell.arrays import Array
from delaywell.model.scalar import Model
from delaywell.theory.closure.kernel import layout as at
from delaywell.theory.validity import ways_to_edges

RARE = 0.01  # a larger risk is not judged
LIMIT = math.log(1.4)


def log_risk_ratios(model: Model, problems: Array, results: Array) -> Array:
    """The closure's risk over that of the rescaled equation, for rows of the solver's layout."""
    sigma, s, gain, order = problems[:, [at.SIGMA, at.S_COR, at.GAIN, at.CLOSURE_ORDER]].T
    moment, shift, peak = results[:, [at.MOMENT, at.SHIFT, at.PEAK]].T
    x, dx = ways_to_edges(model, peak)
    if not len(x):
        return np.zeros(len(peak))
    with np.errstate(all="ignore"):
        terms = model.terms(x)
        force, slope = terms[DRIFT] + feedback(gain, x, shift), terms[DRIFT + 1] - gain
        q, bend = terms[COUPLING + 1 : COUPLING + 3] / terms[COUPLING]
        zeta, zeta_slope = slope - force * q, terms[DRIFT + 2] - slope * q - force * (bend - q * q)
        climb = np.maximum(-force * dx, 0) / (sigma * terms[COUPLING]) ** 2
        w = np.where(order == 2, s * (zeta - moment) / (1 - s * moment), 0)
        closed = 2 * (1 - s * moment) / (1 + w + w * w)
        true = 2 * (1 - s * zeta) - s * s * force * zeta_slope / (1 + 2 * s * np.abs(zeta))
        closed, true = (np.logaddexp.reduce(-(climb * it).sum(axis=1)) for it in (closed, true))
    return np.asarray(closed - true)


def tail_warning(log_ratio: float) -> str:
    size = "may be several times" if abs(log_ratio) > 1 else "is probably"
    size = "is orders of magnitude" if abs(log_ratio) > 7 else size
    return (
        f"The closure is off this far into the tail, so the risk {size} too "
        f"{'high' if log_ratio > 0 else 'low'}. Use method='full' or simulate_rare."
    )
