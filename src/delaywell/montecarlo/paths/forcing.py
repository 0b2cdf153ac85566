"""The time step that formulas which hold the time allow."""

import math

import numpy as np

from delaywell.model.formulas import Array
from delaywell.model.switching import switching_times
from delaywell.montecarlo.paths.equation import Equation
from delaywell.montecarlo.paths.steps import WHITE_STEP, round_step

TIMES = 8192
# A jump is misplaced by up to half a step, which must be little beside the time that it acts for.
LEAST_STEPS_WITH_JUMPS, STEPS_BETWEEN_JUMPS, STEPS_BETWEEN_KINKS = 2000, 250, 16


def forcing_step(equation: Equation, end: float, states: Array) -> float:
    """The longest step that follows the formulas' changes at these states, up to the time `end`."""
    if not (equation.timed and end):
        return math.inf
    smooth = WHITE_STEP / max(_frequency(equation, end, states), 1 / end)
    return round_step(min(smooth, *(_between_switches(equation, end, it) for it in states.T)))


def _frequency(equation: Equation, end: float, states: Array) -> float:
    """From second differences at scattered times, since even ones could keep step with a cycle."""
    gap, times = end * 1e-6, end * (np.arange(TIMES) * (5**0.5 - 1) / 2 % 1)
    triples = times + gap * np.arange(3)[:, None]
    found = equation.dynamics.partials(states[:, :, None, None], time=triples)
    values = np.concatenate([part.reshape(-1, *triples.shape) for part in found])
    values = values[np.isfinite(values).all(axis=(1, 2))]
    values = values[np.ptp(values[:, 0], axis=1) > 1e-6 * np.abs(values[:, 0]).max(axis=1)]
    # A triple that straddles a switch bends without bound.
    switches = np.concatenate([switching_times(equation.dynamics, it, end) for it in states.T])
    before, after = np.searchsorted(np.sort(switches), triples[[0, 2]] + [[-gap], [gap]])
    bends = np.abs(np.diff(values, 2, axis=1)[:, 0, before == after]).max(axis=1, initial=0.0)
    return float(np.sqrt(2 * bends / np.ptp(values[:, 0], axis=1)).max(initial=0.0)) / gap


def _between_switches(equation: Equation, end: float, state: Array) -> float:
    if not len(times := switching_times(equation.dynamics, state, end)):
        return math.inf
    # Not the least gap: two unrelated cycles switch close together now and then, to no effect.
    gaps = np.sort(np.diff(times))
    pulse = float(gaps[len(gaps) // 4]) if len(gaps) else math.inf
    if not equation.dynamics.jumps_in_time:
        return pulse / STEPS_BETWEEN_KINKS
    acting = min(pulse, 1 / equation.recovery)
    return min(acting / STEPS_BETWEEN_JUMPS, end / LEAST_STEPS_WITH_JUMPS)
