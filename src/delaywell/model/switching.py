"""The times at which a forcing has a kink or a jump, on which a step should end.

They are the rows of a series, and the times at which an abs, min, max or sign changes its branch.
"""

from collections.abc import Sequence

import numpy as np

from delaywell.arrays import Array
from delaywell.formulas.evaluation import evaluator
from delaywell.model.dynamics import Dynamics

TIME_SAMPLES = 2**14  # even times, between which changes of sign are looked for
# A switch inside another, as in sign(1e-9 - abs(t - 3)), shows once the inner one is found.
NESTING = 3
SAME_TIME = 1e-12  # as a share of the last


def switching_times(dynamics: Dynamics, state: Sequence[float] | Array, last: float) -> Array:
    """In rising order, between 0 and `last`, for a state that is held where it is."""
    knots = dynamics.knots
    knots = knots[(knots > 0) & (knots < last)]
    switches = np.union1d(knots, _branch_changes(dynamics, state, last, knots))
    return np.asarray(switches[np.diff(switches, prepend=0.0) > SAME_TIME * last])


def _branch_changes(
    dynamics: Dynamics, state: Sequence[float] | Array, last: float, knots: Array
) -> Array:
    """The times at which an abs, min, max or sign changes its branch, found by bisection."""
    if not (formulas := dynamics.switches_in_time):
        return np.empty(0)
    # Two zeros can hide between neighbouring times, but not on one side of a turning point.
    turns = [formula.derivative(len(dynamics.arguments) - 1) for formula in formulas]
    evaluate = evaluator([*formulas, *turns], dynamics.arguments, dynamics.constants)
    held = [*state, *(state[lag.variable] for lag in dynamics.lags)]

    def positive(times: Array) -> Array:
        return np.asarray(evaluate(*np.broadcast_arrays(*held, times)) > 0)

    found = switches = np.empty(0)
    for _ in range(NESTING):
        times = np.union1d(np.linspace(0, last, TIME_SAMPLES), np.append(knots, found))
        signs = positive(times)
        rows, places = np.nonzero(signs[:, :-1] != signs[:, 1:])
        if not len(rows):
            break
        early, late = times[places], times[places + 1]
        for _ in range(45):
            middle = (early + late) / 2
            unchanged = positive(middle)[rows, np.arange(len(rows))] == signs[rows, places]
            early, late = np.where(unchanged, middle, early), np.where(unchanged, late, middle)
        found, switches = late, np.sort(late[rows < len(formulas)])
    return switches
