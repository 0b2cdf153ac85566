"""What the edge of a system's safe region asks of the step. `approach` does this for a model."""

import numpy as np

from delaywell.arrays import Array
from delaywell.formulas.evaluation import evaluator
from delaywell.montecarlo.sdde import SDDE
from delaywell.montecarlo.timestep.choice import local_rates

NEAREST = 32  # of the pilot's states, which are carried onto the edge
IN_REACH = 0.1  # of the usual margin: if no pilot came so near, plain paths do not get there
NEWTON_STEPS = 8
SILENT = 1e-4  # of a variable's usual noise: the edge is then the zero of its coupling


def edge_rate(equation: SDDE, states: Array) -> float:
    """The rate on the edge, where pilot paths at these states came nearest to it."""
    system = equation.dynamics
    if (formula := system.safe_set.coordinate) is None:
        return 0.0
    slopes = map(formula.derivative, range(len(states)))
    margin_at = evaluator([formula, *slopes], system.variables, system.parameters or {})
    gaps = np.abs(margin_at(*states)[0])
    if not gaps.min() < IN_REACH * np.median(gaps):
        return 0.0
    points = states[:, np.argsort(gaps, kind="stable")[:NEAREST]]
    variances = states.var(axis=1, keepdims=True)
    with np.errstate(all="ignore"):
        for _ in range(NEWTON_STEPS):
            margin, gradient = np.split(margin_at(*points), [1])
            points = points - margin * variances * gradient / (variances * gradient**2).sum(axis=0)
        usual, there = (np.abs(system.partials(it).coupling).sum(axis=1) for it in (states, points))
        noisy = (there >= SILENT * np.median(usual, axis=1, keepdims=True)).all(axis=0)
    points = points[:, noisy & np.isfinite(points).all(axis=0)]
    return float(np.quantile(local_rates(equation, points), 0.75)) if points.size else 0.0
