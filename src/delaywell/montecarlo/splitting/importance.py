"""The score by which walkers are ranked: how rare is the rarest forecast of x?

In a linear system the likeliest way to a far value of x, a time h before it arrives, is the way
that makes the forecast of x(t + h) extreme. That forecast is linear in the state, the noise and
the history, and is found by regression on plain paths. Under strong delayed feedback it may be
extreme while x swings the other way. So the score takes forecasts at several horizons, h = 0 among
them, and a walker is at level m when any one of them is in a tail of probability 2^-m or so. The
tails are measured on the nonlinear equation, each side by itself.

Turn a pilot's weighted samples into thresholds.

A depth is a number of halvings of probability. A *tail* holds a forecast's quantiles at the depths
1, 2, ... on one side. Upper ones are negated, so that every tail falls.
"""

import math
from dataclasses import dataclass

import numpy as np

from delaywell.arrays import Array
from delaywell.checks import rounded
from delaywell.montecarlo.splitting.goals import DEEPEST

MOST_FORECASTS = 16
RIDGE = 1e-3  # a smooth history makes the features nearly collinear
# A horizon is added while its forecast has this share of x's variance that no other one explains.
UNEXPLAINED = 0.02
REMEMBERED = 0.2  # the least correlation that counts as memory
CLIPPED = 0.002  # of each tail, so that a heavy one does not decide the regression


@dataclass(frozen=True, eq=False)
class ImportanceFunction:
    coefficients: Array  # by forecast and feature; the first forecast is x itself
    thresholds: Array  # by level from 1 on, side, and forecast
    explained: Array  # the share of x's variance, by forecast

    @classmethod
    def blind(cls, features: int) -> "ImportanceFunction":
        """One that never splits."""
        return cls(np.zeros((0, features)), np.empty((0, 2, 0)), np.empty(0))

    def table(self) -> Array:
        """The levels as the driver reads them: from 0 to one that nothing reaches."""
        count = len(self.thresholds) + 2
        pairs = np.tile([-math.inf, math.inf], (count, len(self.coefficients), 1))
        pairs[1:-1] = self.thresholds.transpose(0, 2, 1)
        return np.column_stack([np.ldexp(1.0, -np.arange(count)), pairs.reshape(count, -1)])

    def forecasts(self, features: Array) -> Array:
        """By forecast and sample. No matrix product, whose last bits differ between CPUs."""
        terms = zip(self.coefficients.T[:, :, None], features.T, strict=True)
        return np.asarray(sum(coefficients * feature for coefficients, feature in terms))


def fit(samples: Array) -> tuple[ImportanceFunction, int]:
    """A score without levels, and the number of samples after which x is forgotten.

    `samples` are by feature, time and path. Horizons reach over half of the time.
    """
    count, times = len(samples), samples.shape[1] // 2
    ordered = np.sort(samples[:, ::8].reshape(count, -1))
    skip = int(CLIPPED * ordered.shape[1])
    samples = np.clip(samples, ordered[:, skip, None, None], ordered[:, -1 - skip, None, None])
    samples = samples - samples.mean(axis=(1, 2), keepdims=True)
    scales = np.array([rounded(row.std(), 3) or math.inf for row in samples])
    samples /= scales[:, None, None]

    now = samples[:, :times:2].reshape(count, -1)
    later = np.array([samples[0, lag : lag + times : 2].ravel() for lag in range(times)])
    covariance, cross = now @ now.T / now.shape[1], now @ later.T / now.shape[1]
    slopes = np.linalg.solve(covariance + RIDGE * np.eye(count), cross).round(3)
    slopes[:, 0] = np.eye(count)[0]
    products = slopes.T @ covariance @ slopes
    explained = np.diag(products)
    memory = int(np.flatnonzero(explained > REMEMBERED**2).max(initial=0)) + 1

    chosen = [0]
    while len(chosen) < MOST_FORECASTS:
        shared = np.maximum(products[chosen], 0) ** 2 / np.maximum(explained[chosen, None], 1e-9)
        unexplained = (explained - shared.max(axis=0)).round(4)
        if unexplained.max() < UNEXPLAINED:
            break
        chosen.append(int(unexplained.argmax()))
    coefficients = np.ascontiguousarray(slopes[:, chosen].T / scales)
    coefficients[0, 0] = 1
    return ImportanceFunction(
        coefficients, np.empty((0, 2, len(chosen))), explained[chosen].round(2)
    ), memory


FIRST_DEPTH, LEAST_CALM = 3, 0.1
LEAST_BEYOND = 24  # samples beyond a threshold that a pilot vouches for
GUESSED = 6  # levels past those
# On the likeliest way to the depth D of a linear system, a forecast that explains a share ρ² of the
# variance gets to the depth ρ² D. Its levels go somewhat further, as the system is not linear.
GENEROSITY, LEAST_SHARE = 1.5, 0.15


def measured_tails(values: Array, weights: Array, level_thresholds: Array) -> list[Array]:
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
        levels = (sign * level_thresholds[:, side, None] >= tail).sum(axis=0)
        sampled = np.ldexp(masses[: len(tail)], levels) >= LEAST_BEYOND / 2
        tails.append(tail[np.logical_and.accumulate(sampled)])
    return tails


def first_level_depth(forecasts: Array) -> int:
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


def updated_tail(old: Array, new: Array, whole: bool) -> Array:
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


def level_thresholds(tails: list[list[Array]], spans: list[range], explained: Array) -> Array:
    """From tails by forecast and side. `spans` are, for each side, the depths that make levels."""
    table = np.full((max(map(len, spans)), 2, len(tails)), -math.inf)
    for index, sides in enumerate(tails):
        for side, span in enumerate(spans):
            share = min(1.0, GENEROSITY * explained[index] + LEAST_SHARE)
            kept = _extended(sides[side], math.ceil(share * span.stop))[span.start :]
            table[: len(kept), side, index] = kept
    table[:, 1] *= -1
    return table
