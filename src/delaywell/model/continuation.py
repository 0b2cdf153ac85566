"""Follow a well of a scalar model while its parameters change."""

from collections.abc import Callable

import numpy as np

from delaywell.model.landscape import DRIFT, Landscape, Terms

LONGEST_STEP, SHORTEST_STEP = 1 / 16, 1e-13  # as shares of the whole change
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
    well, done, step = start.well, 0.0, LONGEST_STEP
    while done < 1:
        share = min(done + step, 1.0)
        longest = LONGEST_MOVE * (start.length + abs(well - start.well))
        moved = _slide(terms_at(share), well, longest, (lower, upper))
        if moved is not None:
            well, done, step = moved, share, min(2 * step, LONGEST_STEP)
        elif (step := step / 4) < SHORTEST_STEP:
            return None
    return well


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
