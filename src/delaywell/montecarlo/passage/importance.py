"""Learn, from a pilot, how much each distance from the edge matters at each stage.

The pilot explores. At each stage it ranks its paths by distance, and W is the weight that is at
least as near to the edge as a path is. Bin k holds the paths with W near 2⁻ᵏ, and the importance
1 / W gives every bin about as many. So the pilot follows the tail as far as it reaches, and needs
to know no scale of the distance.

Its moves between bins make a Markov chain. A path that leaves earns a *reward*, which depends on
the time. Going backwards from the last stage, the chain gives each bin's expected reward h, and the
standard deviation v of h one stage later. So both depend on the time that is left. The variance of
a weighted ensemble is least if paths are allotted in proportion to weight × v (Aristoff and
Zuckerman, 2020). The importance is that, plus a share of h, which keeps roulette from thinning out
paths that will matter later.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from delaywell.arrays import Array
from delaywell.montecarlo.passage.distance import Distance
from delaywell.montecarlo.passage.ensemble import Course, Indices, Walk, WeightedPaths

# The last bin has a probability of 2⁻⁷² = 2e-22, far under what the least answer is made of.
BINS = 73
# If no exit is as likely as 1e-17, the edge is moved in to the nearest distance that this bin ever
# has. With at most 2⁻⁶² = 2e-19 beyond it at each stage, that leaves room for a bound under 1e-15.
BOUNDING_BIN = 62
# These two decide only the variance. For each root, the share of h keeps one path going, and v
# keeps so many more on average over the stages. No path's weight grows beyond 1 / LEAST_IMPORTANCE.
SPLIT_PATHS, LEAST_IMPORTANCE = 3.0, 1 / 16
POOLED = 6  # stages on each side, over which v / h is averaged


class Transitions(NamedTuple):
    """The pilot's paths in one stage. Bins have a row for each branch."""

    weights: NDArray[np.float32]
    before: NDArray[np.int8]
    after: NDArray[np.int8]  # BINS for a path that has ended
    left: Indices  # the paths that left the safe set, and for each of these:
    interval: Indices
    branch: Indices


@dataclass(frozen=True, eq=False)
class ImportanceTable:
    """Arrays are by stage, branch and bin."""

    distance: Distance
    stages: Indices
    limits: Array  # a path is in bin k or beyond if its distance is at most limits[..., k - 1]
    values: Array
    paths_per_root: Array  # that are expected in each stage
    roughness: float  # v / h where v matters. Well over 1, the stages are too long
    last_bins: Indices | None  # for a bound: by stage and branch, the last bin that is no exit

    def bins(self, stage: int, paths: Array) -> Indices:
        distances = self.distance(int(self.stages[stage]), paths)
        pairs = zip(self.limits[stage], distances, strict=True)
        return np.array([np.searchsorted(-limits, -own, "right") for limits, own in pairs])

    def at(self, stage: int, bins: Indices) -> Array:
        pairs = zip(self.values[stage], bins, strict=True)
        return np.asarray(sum(values[own] for values, own in pairs) + LEAST_IMPORTANCE)


class Exploration:
    """The pilot, with about `per_bin` paths in each bin."""

    def __init__(self, course: Course, distance: Distance, per_bin: int, seed: int) -> None:
        self.course, self.distance, self.per_bin = course, distance, per_bin
        self.roots = 8 * per_bin
        shape = len(course.stages) - 1, len(distance.branches), BINS - 1
        self.limits = np.full(shape, -np.inf)
        self.transitions: list[Transitions] = []
        self.exits = np.zeros(len(course.marks))  # the probability of leaving in each interval
        walk = Walk(course, self.roots, "pilot", seed, per_bin, course.steps, course.stage_steps)
        bins, self._importance = self._ranked(0, walk.start, np.arange(self.roots))
        ahead = 0
        for move in walk.moves(lambda *_: self._importance):
            before, step = bins[:, move.parents], int(course.stages[move.number + 1])
            bins, self._importance = self._ranked(move.number + 1, move.after, move.going)
            left, weights = np.flatnonzero(move.interval >= 0), move.after.weights / self.roots
            branch = (
                distance.margins(step, move.after.paths[left]).argmin(axis=0) if len(left) else left
            )
            interval = move.interval[left]
            self.exits += np.bincount(interval, weights[left], len(self.exits))
            self.transitions.append(
                Transitions(weights.astype(np.float32), before, bins, left, interval, branch)
            )
            ahead += len(weights) * distance.steps_ahead(step)
        self.path_steps = walk.path_steps + ahead

    def _ranked(
        self, stage: int, ensemble: WeightedPaths, going: Indices
    ) -> tuple[NDArray[np.int8], Array]:
        """Each path's bins, and its importance to the pilot."""
        bins = np.full((len(self.distance.branches), len(ensemble.weights)), BINS, np.int8)
        importance = np.zeros(len(ensemble.weights))
        if stage == len(self.limits) or not len(going):
            return bins, importance
        distances = self.distance(int(self.course.stages[stage]), ensemble.paths)[:, going]
        for branch, own in enumerate(distances):
            order = np.argsort(own, kind="stable")
            ranked, rows = own[order], going[order]
            nearer = np.cumsum(ensemble.weights[rows])
            nearer = nearer[np.searchsorted(ranked, ranked, "right") - 1]  # ties share a rank
            shares = np.ldexp(nearer[-1], -np.arange(1, BINS))
            counts = np.searchsorted(nearer, shares, "right")
            self.limits[stage, branch] = np.where(counts > 0, ranked[counts - 1], -np.inf)
            bins[branch, rows] = np.searchsorted(-shares, -nearer, "right")
            importance[rows] += self.per_bin / (nearer + shares[-1]) + self.per_bin / nearer[-1]
        return bins, importance[going]

    def last_bins(self) -> Indices:
        """By stage and branch, the last bin that is not wholly beyond the edge of a bound."""
        own = self.limits[:, :, BOUNDING_BIN - 1]
        level = np.where(np.isfinite(own), own, np.inf).min(axis=0)
        level = np.where(level < np.inf, level, -np.inf)
        return np.asarray((self.limits > level[:, None]).sum(axis=2))

    def exits_beyond(self, last_bins: Indices) -> Array:
        """As `exits`, with a rough count of the arrivals beyond these bins."""
        exits = self.exits.copy()
        for stage, moves in enumerate(self.transitions[: len(last_bins) - 1]):
            was_inside = (moves.before <= last_bins[stage, :, None]).all(axis=0)
            beyond = (moves.after > last_bins[stage + 1, :, None]) & (moves.after < BINS)
            arrived = moves.weights[was_inside & beyond.any(axis=0)].astype(float)
            exits[interval_of(self.course, stage + 1)] += arrived.sum()
        return exits

    def table(self, rewards: Array, last_bins: Indices | None) -> ImportanceTable:
        """For rewards by interval, scaled so that a root's expected reward is about 1."""
        branches = len(self.distance.branches)
        mass, mean, spread = np.zeros((3, len(self.limits), branches, BINS))
        later = np.zeros((branches, BINS + 1))
        for stage, moves in reversed(list(enumerate(self.transitions))):
            weights = moves.weights.astype(float)
            for branch, before in enumerate(moves.before):
                if last_bins is not None and stage + 1 < len(last_bins):
                    reward = rewards[interval_of(self.course, stage + 1)]
                    later[branch, last_bins[stage + 1, branch] + 1 : BINS] = reward
                earned = later[branch, moves.after[branch]]
                earned[moves.left] = rewards[moves.interval] * (moves.branch == branch)
                mass[stage, branch] = total = np.bincount(before, weights, BINS)
                share = weights / np.maximum(total[before], 1e-300)
                expected = np.bincount(before, share * earned, BINS)
                deviations = earned - expected[before]
                variance = np.bincount(before, share * deviations * deviations, BINS)
                # An empty bin takes the values of the last that is not.
                filled = np.maximum.accumulate(np.where(total > 0, np.arange(BINS), 0))
                later[branch, :BINS] = mean[stage, branch] = expected[filled]
                spread[stage, branch] = np.sqrt(variance)[filled]
        # A bin's few paths can miss its reward. But to be nearer to the edge is hardly ever safer.
        mean = np.maximum.accumulate(mean, axis=2)
        relative = np.divide(spread, mean, np.zeros(mean.shape), where=mean > 0)
        relative = np.sqrt(_pooled(relative * relative))
        spread = relative * mean
        effort = mass * spread
        whole = max(float(effort.sum()), 1e-300)
        values = mean + spread * (SPLIT_PATHS * len(mass) / whole)
        paths = (mass * values).sum(axis=2).sum(axis=1) + LEAST_IMPORTANCE
        roughness = float((effort * np.minimum(relative, 4)).sum() / whole)
        return ImportanceTable(
            self.distance, self.course.stages, self.limits, values, paths, roughness, last_bins
        )


def _pooled(values: Array) -> Array:
    """The mean over nearby stages. A bin's few paths seldom show the rare moves that make up v."""
    padded = np.pad(values, [(POOLED, POOLED), (0, 0), (0, 0)], "edge")
    shifted = (padded[first : first + len(values)] for first in range(2 * POOLED + 1))
    return np.asarray(sum(shifted) / (2 * POOLED + 1))


def interval_of(course: Course, stage: int) -> int:
    """That in which a stage begins."""
    return int(np.searchsorted(course.marks, course.stages[stage] + 1))
