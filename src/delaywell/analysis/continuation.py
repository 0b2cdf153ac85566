"""Follow a well of a scalar model while its parameters change."""

from collections.abc import Callable

import numpy as np

from delaywell.analysis.landscape import DRIFT, Landscape, Terms

FIRST_STEP, LONGEST_STEP, SHORTEST_STEP = 2**-12, 1 / 16, 1e-13  # as shares of the whole change
LONGEST_MOVE = 0.05  # in a step, as a share of the model's length and the way so far
REACH = np.append(0.0, np.geomspace(1e-12, 1, 255))


def followed_well(
    terms_at: Callable[[float], Terms], start: Landscape, reflecting: tuple[bool, bool]
) -> float | None:
    """Where the target's well is, as the argument of `terms_at` goes from 0 to 1.

    A well that moves does so less in a shorter step. One that vanishes in a fold leaves a slope,
    down which the state slides far however short the step is. Then the answer is None.
    """
    lower = start.lower.position if reflecting[0] else -np.inf
    upper = start.upper.position if reflecting[1] else np.inf
    crowded = len(start.wells) > 2  # so that a long step could land in a neighbour
    well, done, step = start.well, 0.0, FIRST_STEP if crowded else LONGEST_STEP
    while done < 1:
        share = min(done + step, 1.0)
        longest = LONGEST_MOVE * (start.length + abs(well - start.well))
        if crowded:
            longest = min(longest, _room(terms_at(done), well, 8 * longest) / 8)
        moved = _slide(terms_at(share), well, longest, (lower, upper))
        if moved is not None:
            well, done, step = moved, share, min(2 * step, LONGEST_STEP)
        elif (step := step / 4) < SHORTEST_STEP:
            return None
    return well


def _room(terms: Terms, well: float, reach: float) -> float:
    """How far the basin extends on its wider side, up to `reach`."""
    distances, sides = np.linspace(0, reach, 65)[1:], np.array([[-1], [1]])
    inside = np.logical_and.accumulate(terms(well + sides * distances)[DRIFT] * sides < 0, axis=1)
    return float(distances[max(inside.sum(axis=1).max() - 1, 0)])


def _slide(terms: Terms, x: float, longest: float, walls: tuple[float, float]) -> float | None:
    """Where the flow from x comes to rest, if that is within the longest move."""
    way = np.sign(terms(np.array(x))[DRIFT])
    if not way:
        return x
    path = np.clip(x + way * longest * REACH, *walls)
    for _ in range(5):
        wall = walls[int(way > 0)]
        stopped = np.flatnonzero((terms(path)[DRIFT] * way <= 0) | (path == wall))
        if not len(stopped):
            return None
        path = np.linspace(path[max(stopped[0] - 1, 0)], path[stopped[0]], len(REACH))
    return float(path[-1])
