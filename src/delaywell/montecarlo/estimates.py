"""Estimates and standard errors from the independent groups of a tally."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from delaywell.model.formulas import Array
from delaywell.montecarlo.paths import layout as at
from delaywell.montecarlo.paths.tally import Tally

# Starts differ if their distributions are this many standard errors apart, and by this fraction.
STATIONARITY_ERRORS = 6.0
STATIONARITY_FRACTION = 0.002


def ratio(totals: NDArray[Any], sizes: NDArray[Any]) -> tuple[Array, Array]:
    """sum(totals) / sum(sizes) and its standard error. The groups are on the last axis."""
    size, groups = sizes.sum(), len(sizes)
    value = np.asarray(totals.sum(axis=-1) / size)
    scatter = ((totals - value[..., None] * sizes) ** 2).sum(axis=-1)
    return value, np.sqrt(scatter * groups / (groups - 1)) / size


def densities(tally: Tally) -> tuple[Array, Array]:
    """Each variable's density and its error. Mass beyond the edges counts in the normalisation."""
    shares, errors = ratio(tally.counts[:, :, 1:-1].swapaxes(1, 2), tally.group_samples)
    widths = np.diff(tally.schedule.edges)
    return shares / widths, errors / widths


def risk(tally: Tally) -> tuple[float, float]:
    value, error = ratio(tally.sums[at.SAMPLES_OUTSIDE], tally.group_samples)
    return float(value), float(error)


def moments(tally: Tally) -> tuple[Array, Array, Array, Array]:
    """The mean, its error, the covariance and its error."""
    size, scale = len(tally.counts), tally.schedule.scale
    first, second = np.split(tally.sums[at.MOMENTS : -2 * size] * at.MOMENT_UNIT, [size])
    mean, mean_error = ratio(first, tally.group_paths)
    cross = mean[:, None, None] * first[None]
    centred = second.reshape(size, size, -1) - cross - cross.swapaxes(0, 1)
    covariance, error = ratio(centred, tally.group_paths)
    square = np.outer(scale, scale)
    covariance = (covariance + np.outer(mean, mean)) * square
    return tally.schedule.centre + mean * scale, mean_error * scale, covariance, error * square


def escape_rate(tally: Tally) -> tuple[float, float, float]:
    """Escapes per unit of time spent at home, the error, and an upper bound at 95% confidence."""
    escapes = tally.sums[at.ESCAPE_COUNT]
    time = tally.sums[at.SAMPLES_AT_HOME] * (tally.schedule.stride * tally.schedule.dt)
    if not time.any():
        return np.nan, np.nan, np.nan
    rate, error = map(float, ratio(escapes, time))
    count = int(escapes.sum())
    # Poisson's bound, which is 3 events when none was seen; or the groups', if that is wider.
    poisson = (count + 1.645 * count**0.5 + 3) / float(time.sum())
    return rate, error, max(poisson, rate + 1.7 * error)


def is_stationary(tally: Tally) -> bool:
    return _forgot_their_starts(tally) and not _still_spreading(tally)


def _still_spreading(tally: Tally) -> bool:
    """All starts can agree on a density that keeps widening, as under an unstable feedback."""
    growth, error = map(float, ratio(tally.sums[at.GROWTH] * at.GROWTH_UNIT, tally.group_paths))
    return abs(growth) > max(STATIONARITY_ERRORS * error, 4 * STATIONARITY_FRACTION)


def _forgot_their_starts(tally: Tally) -> bool:
    label, sizes = tally.schedule.start_of_group, tally.group_samples
    below = tally.counts.cumsum(axis=2).swapaxes(1, 2).reshape(-1, at.LANES)
    shares = np.vstack([below, tally.sums[at.SAMPLES_OUTSIDE]]) / sizes
    # The mean too, in case the edges miss the density.
    means = tally.sums[at.MOMENTS : at.MOMENTS + len(tally.counts)] * at.MOMENT_UNIT
    values = np.vstack([shares, means / tally.group_paths])
    overall = shares.mean(axis=1)
    rarity = np.append(np.minimum(overall, 1 - overall), np.ones(len(means)))
    by_start = np.array([values[:, label == k].mean(axis=1) for k in range(label.max() + 1)])
    starts = len(by_start)
    variance = ((values - by_start[label].T) ** 2).sum(axis=1) / (at.LANES - starts)
    error = np.sqrt(2 * variance / (at.LANES // starts))
    gap = np.ptp(by_start, axis=0)
    differs = (gap > STATIONARITY_ERRORS * error) & (gap > STATIONARITY_FRACTION * rarity)
    return not differs.any()
