"""Follow a stable equilibrium of one variable while the parameters change.

This is natural-parameter continuation. The parameters move a step along the straight line from
their old values to their new ones, and the corrector follows the drift from the last equilibrium to
the next zero. Unlike Newton's method, that cannot converge to an unstable equilibrium. A step that
moves the equilibrium too far is shortened. At a fold no step is short enough, which detects it.
"""

from collections.abc import Callable

import numpy as np

from delaywell.analysis.landscape import DRIFT, Landscape, Terms

# Shares of the whole change. The shortest is near the rounding of a share, so that an equilibrium
# counts as vanished only if double precision cannot follow it. The others set the cost.
FIRST_STEP, LONGEST_STEP, SHORTEST_STEP = 2**-12, 1 / 16, 1e-13
# The longest move in one step, as a share of the model's length plus the distance moved so far.
# That length is at most the distance to a barrier, so a move is far too short to cross one.
LONGEST_MOVE = 0.05
# Where the corrector looks for a zero of the drift, as shares of the longest move.
TRIAL_SHARES = np.append(0.0, np.geomspace(1e-12, 1, 255))


def continued_well(
    terms_at: Callable[[float], Terms], start: Landscape, reflecting: tuple[bool, bool]
) -> float | None:
    """Where the target's well is, as the argument of `terms_at` goes from 0 to 1.

    It is None if the well vanishes on the direction.
    """
    lower = start.lower.position if reflecting[0] else -np.inf
    upper = start.upper.position if reflecting[1] else np.inf
    crowded = len(start.wells) > 2  # so that a long step could land in a neighbour
    well, done, step = start.well, 0.0, FIRST_STEP if crowded else LONGEST_STEP
    while done < 1:
        share = min(done + step, 1.0)
        longest = LONGEST_MOVE * (start.length + abs(well - start.well))
        if crowded:
            longest = min(longest, _basin_width(terms_at(done), well, 8 * longest) / 8)
        moved = _corrected(terms_at(share), well, longest, (lower, upper))
        if moved is not None:
            well, done, step = moved, share, min(2 * step, LONGEST_STEP)
        elif (step := step / 4) < SHORTEST_STEP:
            return None
    return well


def _basin_width(terms: Terms, well: float, reach: float) -> float:
    """How far the basin extends on its wider side, up to `reach`."""
    distances, sides = np.linspace(0, reach, 65)[1:], np.array([[-1], [1]])
    inside = np.logical_and.accumulate(terms(well + sides * distances)[DRIFT] * sides < 0, axis=1)
    return float(distances[max(inside.sum(axis=1).max() - 1, 0)])


def _corrected(terms: Terms, x: float, longest: float, walls: tuple[float, float]) -> float | None:
    """Where the flow from x comes to rest, if that is within the longest move."""
    direction = np.sign(terms(np.array(x))[DRIFT])
    if not direction:
        return x
    path = np.clip(x + direction * longest * TRIAL_SHARES, *walls)
    for _ in range(5):
        wall = walls[int(direction > 0)]
        stopped = np.flatnonzero((terms(path)[DRIFT] * direction <= 0) | (path == wall))
        if not len(stopped):
            return None
        path = np.linspace(path[max(stopped[0] - 1, 0)], path[stopped[0]], len(TRIAL_SHARES))
    return float(path[-1])
