"""Follow a stable equilibrium while the parameters change.

This is natural-parameter continuation. The parameters move a step along the straight line from
their old values to their new ones, and a corrector finds the equilibrium from the last one. A step
that moves it too far is shortened. At a fold no step is short enough, which detects it.

In one variable, the corrector follows the drift to its next zero, so it cannot end on an unstable
one. In several it is Newton's method. There, an equilibrium that turns into a saddle is left for
the stable one that crosses it, as at a transcritical bifurcation. One that begins to oscillate, at
a Hopf bifurcation, is followed on, since the state still circles around it.
"""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from delaywell.analysis.equilibria import NEWTON_STEPS, SETTLED, Field, stable_equilibria
from delaywell.analysis.landscape import DRIFT, Landscape, Terms
from delaywell.arrays import Array

# Shares of the whole change. The shortest is near the rounding of a share, so that an equilibrium
# counts as vanished only if double precision cannot follow it. The others set the cost.
FIRST_STEP, LONGEST_STEP, SHORTEST_STEP = 2**-12, 1 / 16, 1e-13
# The longest move in one step, as a share of the model's length plus the distance moved so far.
# That length is at most the distance to a barrier, so a move is far too short to cross one.
LONGEST_MOVE = 0.05
# Where the corrector looks for a zero of the drift, as shares of the longest move.
TRIAL_SHARES = np.append(0.0, np.geomspace(1e-12, 1, 255))
NEARBY = np.geomspace(1e-6, 1, 16)  # and where it looks for a branch that crosses
State = TypeVar("State")


def continued_well(
    terms_at: Callable[[float], Terms], start: Landscape, reflecting: tuple[bool, bool]
) -> float | None:
    """Where the target's well is, as the argument of `terms_at` goes from 0 to 1.

    It is None if the well vanishes on the direction.
    """
    lower = start.lower.position if reflecting[0] else -np.inf
    upper = start.upper.position if reflecting[1] else np.inf
    crowded = len(start.wells) > 2  # so that a long step could land in a neighbour

    def corrected(well: float, done: float, share: float) -> float | None:
        longest = LONGEST_MOVE * (start.length + abs(well - start.well))
        if crowded:
            longest = min(longest, _basin_width(terms_at(done), well, 8 * longest) / 8)
        return _corrected(terms_at(share), well, longest, (lower, upper))

    return _continued(start.well, corrected, crowded)


def continued_equilibrium(
    field_at: Callable[[float], Field], start: Array, lengths: Array, crowded: bool
) -> Array | None:
    """As `continued_well`, in several variables, each of which has one of the `lengths`.

    The equilibria are `crowded` if they may repeat, so that a long move could land in another.
    """

    def corrected(state: Array, _: float, share: float) -> Array | None:
        field = field_at(share)
        longest = LONGEST_MOVE * (lengths + (0 if crowded else np.abs(state - start)))
        if (found := _newton(field, state, longest)) is None:
            return None
        jacobian = field(found[:, None])[1][:, :, 0]
        if np.linalg.det(-jacobian) > 0:  # so no real eigenvalue has crossed zero
            return found
        rates, directions = np.linalg.eig(jacobian)
        critical = directions[:, np.abs(rates).argmin()].real
        offsets = np.outer(critical / np.abs(critical / longest).max(), [*NEARBY, *-NEARBY])
        others = stable_equilibria(field, found[:, None] + offsets, lengths)
        others = others[(np.abs(others - found) <= longest).all(axis=1)]
        # The two branches of a pitchfork are alike, so neither continues the old one.
        return others[0] if len(others) == 1 else None

    return _continued(start, corrected, crowded)


def _continued(
    state: State, corrected: Callable[[State, float, float], State | None], crowded: bool
) -> State | None:
    """`corrected` takes the state from one share of the change to another, or else gives None."""
    done, step = 0.0, FIRST_STEP if crowded else LONGEST_STEP
    while done < 1:
        share = min(done + step, 1.0)
        if (moved := corrected(state, done, share)) is not None:
            state, done, step = moved, share, min(2 * step, LONGEST_STEP)
        elif (step := step / 4) < SHORTEST_STEP:
            return None
    return state


def _newton(field: Field, start: Array, longest: Array) -> Array | None:
    """The equilibrium, of any stability, if Newton's method stays within the longest move."""
    state = start
    for _ in range(NEWTON_STEPS):
        drift, jacobian = (part[..., 0] for part in field(state[:, None]))
        if not (np.isfinite(jacobian).all() and np.isfinite(drift).all()):
            return None
        try:
            step = np.linalg.solve(jacobian, -drift) if drift.any() else drift
        except np.linalg.LinAlgError:
            return None
        state = state + step
        if not (np.abs(state - start) <= longest).all():
            return None
        if (np.abs(step) <= SETTLED * longest + 1e-13 * np.abs(state)).all():
            return state
    return None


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
