"""Turn a pilot's weighted samples into thresholds.

A depth is a number of halvings of probability. A *tail* holds a forecast's quantiles at the depths
1, 2, ... on one side. Upper ones are negated, so that every tail falls.
"""

import math

import numpy as np

from delaywell.model.formulas import Array
from delaywell.montecarlo.rare.goals import DEEPEST

FIRST_DEPTH, LEAST_CALM = 3, 0.1
LEAST_BEYOND = 24  # samples beyond a threshold that a pilot vouches for
GUESSED = 6  # levels past those
# On the likeliest way to the depth D of a linear system, a forecast that explains a share ρ² of the
# variance gets to the depth ρ² D. Its levels go somewhat further, as the system is not linear.
GENEROSITY, LEAST_SHARE = 1.5, 0.15


def measured(values: Array, weights: Array, thresholds: Array) -> list[Array]:
    """The lower and the upper tail, as far as a pilot vouches for them.

    Many samples must lie beyond a quantile, and the pilot's `thresholds` must have made all walkers
    there light. A few light ones that stray in from another tail prove nothing.
    """
    order, tails = np.argsort(values), []
    values, weights = values[order], weights[order]
    for side, sign in enumerate((1, -1)):
        below = np.cumsum(weights[::sign])
        masses = np.ldexp(below[-1:].sum(), -np.arange(1, DEEPEST + 2 * GUESSED))
        places = np.searchsorted(below, masses)
        tail = sign * values[::sign][places[places >= LEAST_BEYOND]]
        levels = (sign * thresholds[:, side, None] >= tail).sum(axis=0)
        sampled = np.ldexp(masses[: len(tail)], levels) >= LEAST_BEYOND / 2
        tails.append(tail[np.logical_and.accumulate(sampled)])
    return tails


def first_depth(forecasts: Array) -> int:
    """Of the first level, from plain paths. They must often lie below it, where roots can end.

    On a limit cycle, one forecast or another is always near its top.
    """
    ordered = np.sort(forecasts)
    for depth in range(FIRST_DEPTH, 2 * FIRST_DEPTH + 2):
        beyond = forecasts.shape[1] >> (depth + 1)
        calm = (forecasts >= ordered[:, [beyond]]) & (forecasts <= ordered[:, [-1 - beyond]])
        if calm.all(axis=0).mean() > LEAST_CALM:
            break
    return depth


def updated(old: Array, new: Array, whole: bool) -> Array:
    """The mean of two pilots' tails, then the longer one. One that was cut short only tightens."""
    shared = min(len(old), len(new))
    if not whole:
        both, rest = np.minimum(new[:shared], old[:shared]), old[shared:]
    else:
        # The end of the old tail rested on few samples.
        trusted = np.arange(shared) < len(old) - GUESSED
        both = np.where(trusted, (new[:shared] + old[:shared]) / 2, new[:shared])
        rest = max(old, new, key=len)[shared:]
    return np.minimum.accumulate(np.concatenate([both, rest]))


def _extended(tail: Array, depth: int) -> Array:
    """Falling thresholds down to `depth`: those measured, a few guessed, and then none."""
    spacing = (tail[-1] - tail[-4]) / 3 if len(tail) >= 4 else 0
    guessed = tail[-1] + spacing * np.arange(1, GUESSED + 1) if spacing else []
    return np.concatenate([tail, guessed, np.full(depth, -math.inf)])[:depth]


def thresholds(tails: list[list[Array]], spans: list[range], explained: Array) -> Array:
    """From tails by forecast and side. `spans` are, for each side, the depths that make levels."""
    table = np.full((max(map(len, spans)), 2, len(tails)), -math.inf)
    for index, sides in enumerate(tails):
        for side, span in enumerate(spans):
            share = min(1.0, GENEROSITY * explained[index] + LEAST_SHARE)
            kept = _extended(sides[side], math.ceil(share * span.stop))[span.start :]
            table[: len(kept), side, index] = kept
    table[:, 1] *= -1
    return table
