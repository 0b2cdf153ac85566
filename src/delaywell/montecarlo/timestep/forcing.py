"""What formulas that hold the time ask of the step.

The schemes see a forcing only at the ends of steps, as the trapezoidal rule does. A smooth forcing
is resolved like any rate, with its frequency found from its curvature: a sine of range r has
max |f''| = ω² r / 2. A kink or a jump has no frequency. So the stretch between each two is taken as
a pulse, which must either be resolved, or be too weak beside the others to matter.
"""

import math

import numpy as np

from delaywell.arrays import Array
from delaywell.model.switching import switching_times
from delaywell.montecarlo.sdde import SDDE
from delaywell.montecarlo.timestep.choice import WHITE_STEP, round_step

TIMES = 8192  # at which the curvature is sampled. A smooth pulse between two of them is missed
# A step misplaces each end of a pulse. Its height times the step may be this share of the largest
# impulse in the formula. The mean after a rectangular pulse is then off by under 0.1%, and by 0.16%
# if this is doubled (benchmarks/constants_simulation.py).
MISPLACED = 0.004
# A jump is misplaced by half a step, which is then under 1/4000 of the whole time. A kink adds an
# error of order 2, which with 16 steps to the next is about 1/1000 of that stretch's impulse.
LEAST_STEPS_WITH_JUMPS, STEPS_BETWEEN_KINKS = 2000, 16


def forcing_step(equation: SDDE, end: float, states: Array) -> float:
    """The longest step that follows the formulas' changes at these states, up to the time `end`."""
    if not (equation.timed and end):
        return math.inf
    smooth = WHITE_STEP / max(_frequency(equation, end, states), 1 / end)
    return round_step(min(smooth, *(_between_switches(equation, end, it) for it in states.T)))


def _edge(equation: SDDE, states: Array, times: Array) -> list[Array]:
    """The margin of an edge that moves, which the step must follow as it does a forcing."""
    return [equation.dynamics.margin(states, times)] if equation.dynamics.edge_moves else []


def _frequency(equation: SDDE, end: float, states: Array) -> float:
    """From second differences at scattered times, since even ones could keep step with a cycle."""
    gap, times = end * 1e-6, end * (np.arange(TIMES) * (5**0.5 - 1) / 2 % 1)
    triples = times + gap * np.arange(3)[:, None]
    places = states[:, :, None, None]
    found = *equation.dynamics.partials(places, time=triples), *_edge(equation, places, triples)
    values = np.concatenate([part.reshape(-1, *triples.shape) for part in found])
    values = values[np.isfinite(values).all(axis=(1, 2))]
    values = values[np.ptp(values[:, 0], axis=1) > 1e-6 * np.abs(values[:, 0]).max(axis=1)]
    # A triple that straddles a switch bends without bound.
    switches = np.concatenate([switching_times(equation.dynamics, it, end) for it in states.T])
    before, after = np.searchsorted(np.sort(switches), triples[[0, 2]] + [[-gap], [gap]])
    bends = np.abs(np.diff(values, 2, axis=1)[:, 0]) * (before == after)
    bends = np.sort(bends, axis=1)[:, -3]  # nor should a lone singular point count, as in √t
    return float(np.sqrt(2 * bends / np.ptp(values[:, 0], axis=1)).max(initial=0.0)) / gap


def _between_switches(equation: SDDE, end: float, state: Array) -> float:
    """Each stretch between two switches is a pulse. It is resolved, or else too weak to matter."""
    dynamics, jumps = equation.dynamics, equation.dynamics.jumps_in_time
    longest = end / LEAST_STEPS_WITH_JUMPS if jumps else math.inf
    if not len(switches := switching_times(dynamics, state, end)):
        return longest
    marks = np.unique([0.0, *switches, end])
    gaps = np.diff(marks)
    times = np.clip(marks[:-1] + gaps * np.array([[-1e-3], [0.5], [1 + 1e-3]]), 0, end)
    place = state[:, None, None]
    found = *dynamics.partials(place, time=times)[:2], *_edge(equation, place, times)
    values = np.nan_to_num(np.concatenate([part.reshape(-1, *times.shape) for part in found]))
    before, middle, after = values.swapaxes(0, 1)  # each by formula and pulse

    acting = np.minimum(gaps, 1 / equation.scales.relaxation_rate)
    background = middle[:, [gaps.argmax()]]
    largest = (np.abs(middle - background) * acting).max(axis=1, keepdims=True)
    heights = np.maximum(np.abs(middle - before), np.abs(middle - after))
    harmless = np.divide(largest, heights, np.full(heights.shape, math.inf), where=heights > 0)
    resolving = acting * MISPLACED if jumps else gaps / STEPS_BETWEEN_KINKS
    return min(float(np.maximum(harmless * MISPLACED, resolving).min()), longest)
