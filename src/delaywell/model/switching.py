"""The times at which an abs, min, max or sign in the formulas changes its branch."""

from collections.abc import Sequence

import numpy as np

from delaywell.model.dynamics import Dynamics
from delaywell.model.evaluator import evaluator
from delaywell.model.formulas import Array

SAMPLES = 2**14
# A switch inside another, as in sign(1e-9 - abs(t - 3)), shows once the inner one is found.
NESTING = 3
SAME_TIME = 1e-12  # as a share of the last


def switching_times(dynamics: Dynamics, state: Sequence[float] | Array, last: float) -> Array:
    """In rising order, between 0 and `last`, for a state that is held where it is."""
    if not (formulas := dynamics.switches_in_time):
        return np.empty(0)
    # Two zeros can hide between neighbouring times, but not on one side of a turning point.
    turns = [formula.derivative(len(dynamics.arguments) - 1) for formula in formulas]
    evaluate = evaluator([*formulas, *turns], dynamics.arguments, dynamics.parameters or {})
    held = [*state, *(state[lag.variable] for lag in dynamics.lags)]

    def positive(times: Array) -> Array:
        return np.asarray(evaluate(*np.broadcast_arrays(*held, times)) > 0)

    found = switches = np.empty(0)
    for _ in range(NESTING):
        times = np.union1d(np.linspace(0, last, SAMPLES), found)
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
    return np.asarray(switches[np.diff(switches, prepend=0.0) > SAME_TIME * last])
