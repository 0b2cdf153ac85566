"""The score by which walkers are ranked: how rare is the rarest forecast of x?

In a linear system the likeliest way to a far value of x, a time h before it arrives, is the way
that makes the forecast of x(t + h) extreme. That forecast is linear in the state, the noise and
the history, and is found by regression on plain paths. Under strong delayed feedback it may be
extreme while x swings the other way. So the score takes forecasts at several horizons, h = 0 among
them, and a walker is at level m when any one of them is in a tail of probability 2^-m or so. The
tails are measured on the nonlinear equation, each side by itself.
"""

import math
from dataclasses import dataclass

import numpy as np

from delaywell.model.checks import rounded
from delaywell.model.formulas import Array

MOST_FORECASTS = 16
RIDGE = 1e-3  # a smooth history makes the features nearly collinear
# A horizon is added while its forecast has this share of x's variance that no other one explains.
UNEXPLAINED = 0.02
REMEMBERED = 0.2  # the least correlation that counts as memory
CLIPPED = 0.002  # of each tail, so that a heavy one does not decide the regression


@dataclass(frozen=True, eq=False)
class Score:
    coefficients: Array  # by forecast and feature; the first forecast is x itself
    thresholds: Array  # by level from 1 on, side, and forecast
    explained: Array  # the share of x's variance, by forecast

    @classmethod
    def blind(cls, features: int) -> "Score":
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


def fit(samples: Array) -> tuple[Score, int]:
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
    return Score(coefficients, np.empty((0, 2, len(chosen))), explained[chosen].round(2)), memory
