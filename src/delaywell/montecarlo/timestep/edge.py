"""What the edge of the safe set asks of the step, in several variables.

The risk depends on the rates at the edge, where few pilot paths go. So the states that came nearest
are projected onto it, by Newton's method on the margin m, and the rate is read there. Each step,

    x ← x - m S ∇m / (∇m · S ∇m),    with the variables' variances on the diagonal of S,

is the shortest in standard deviations, and so does not depend on the units. For one variable,
`approach` integrates along the whole way instead.
"""

import numpy as np

from delaywell.arrays import Array
from delaywell.formulas.evaluation import evaluator
from delaywell.montecarlo.sdde import SDDE
from delaywell.montecarlo.timestep.choice import local_rates

NEAREST = 32  # of the pilot's states are projected
# If no pilot came within this share of the median margin, unsplit paths do not reach the edge.
IN_REACH = 0.1
NEWTON_STEPS = 8
# Under this share of its median, a variable's noise has vanished. The edge is then a zero of the
# coupling, where the rate has no bound and is left out.
SILENT = 1e-4


def edge_rate(equation: SDDE, states: Array) -> float:
    """The rate on the edge, where pilot paths at these states came nearest to it."""
    system = equation.dynamics
    if (formula := system.safe_set.coordinate) is None:
        return 0.0
    slopes = map(formula.derivative, range(len(states)))
    margin_at = evaluator([formula, *slopes], system.variables, system.constants)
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
