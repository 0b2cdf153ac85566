"""Count escapes, those that happen between steps too.

A path is at home if the target's well was the last place that it visited, of that well and the
two exits. It is then watched until it reaches an exit, which counts as an escape. Any other path
is watched until it is home. So each lane has an interval, and leaving it changes the lane's label.

Under white noise a path can leave and come back within a step. Given its clearances c and c′ at
the two ends, the path between is a Brownian bridge whatever the drift, and it touches the level
with probability exp(-2 c c′ / v), where v is the variance that the noise adds on the way. The
event is drawn as c c′ < v r² / 4, where r² is the sum of two squared normals, so that r² / 2 is
exponential. They must be independent of the path, and another lane's cost nothing to draw.

Coloured noise that is too fast for the step is bridged too, to a level that `colour` moves out.
"""

import numpy as np

from delaywell.montecarlo.paths import layout as at
from delaywell.montecarlo.paths.random import load
from delaywell.native.compiler import inlined
from delaywell.native.lanes import (
    Lanes,
    Pointer,
    any_lane,
    fma,
    maximum,
    minimum,
    offset,
    store,
    where,
)


@inlined
def at_home(reals: Pointer, constants: Pointer) -> Lanes:
    home = constants[at.HOME]
    return (load(reals, at.WATCH_LOWER) < home) & (load(reals, at.WATCH_UPPER) > home)


@inlined
def label(reals: Pointer, constants: Pointer, x: Lanes) -> None:
    """A path that starts in the safe region starts at home."""
    home, first, last = constants[at.HOME], constants[at.LOWER_EXIT], constants[at.UPPER_EXIT]
    below = x < max(constants[at.SAFE_LOWER], first)
    above = x > min(constants[at.SAFE_UPPER], last)
    store(reals, at.WATCH_LOWER, where(below, -np.inf, where(above, home, first)))
    store(reals, at.WATCH_UPPER, where(above, np.inf, where(below, home, last)))


@inlined
def _relabel(reals: Pointer, constants: Pointer, x: Lanes, arrived: Lanes) -> None:
    """The lanes that `arrived` did so at the end of their interval that is nearer to x."""
    lower, upper = load(reals, at.WATCH_LOWER), load(reals, at.WATCH_UPPER)
    home, leaves, up = constants[at.HOME], at_home(reals, constants), upper - x < x - lower
    store(reals, at.ESCAPES, load(reals, at.ESCAPES) + where(leaves & arrived, 1.0, 0.0))
    new_lower = where(leaves, where(up, home, -np.inf), constants[at.LOWER_EXIT])
    new_upper = where(leaves, where(up, np.inf, home), constants[at.UPPER_EXIT])
    store(reals, at.WATCH_LOWER, where(arrived, new_lower, lower))
    store(reals, at.WATCH_UPPER, where(arrived, new_upper, upper))


@inlined
def watch_smooth(reals: Pointer, constants: Pointer, x: Lanes, earlier: Lanes) -> None:
    """Under coloured noise, at the ends of the last two steps."""
    low, high = minimum(x, earlier), maximum(x, earlier)
    arrived = (low < load(reals, at.WATCH_LOWER)) | (high > load(reals, at.WATCH_UPPER))
    if any_lane(arrived):
        _relabel(reals, constants, x, arrived)


@inlined
def clearance(reals: Pointer, x: Lanes) -> Lanes:
    return minimum(x - load(reals, at.WATCH_LOWER), load(reals, at.WATCH_UPPER) - x)


@inlined
def halfway_to_watch(reals: Pointer, x: Lanes) -> Lanes:
    """Where to take a coupling g, so that a distance over g is ∫dx/g to second order."""
    lower, upper = load(reals, at.WATCH_LOWER), load(reals, at.WATCH_UPPER)
    return 0.5 * (x + where(upper - x < x - lower, upper, lower))


@inlined
def lend(reals: Pointer, first: Lanes, second: Lanes) -> None:
    """Write r² twice over, so that a read from the middle gives each lane another's."""
    square = fma(first, first, second * second)
    store(reals, at.LENT, square)
    store(reals, at.LENT + 1, square)


@inlined
def watch_rough(
    reals: Pointer, constants: Pointer, x: Lanes, before: Lanes, variance: Lanes
) -> Lanes:
    """Under white noise. It takes the clearance `before` the steps, and returns that after."""
    after, borrowed = clearance(reals, x), load(offset(reals, at.LANES // 2), at.LENT)
    # The variance is NaN beyond the range of a formula.
    arrived = before * after < maximum(0.25 * variance, 0.0) * borrowed
    if any_lane(arrived):
        _relabel(reals, constants, x, arrived)
        return maximum(clearance(reals, x), 0.0)
    return after


@inlined
def watch_averaged(
    reals: Pointer, constants: Pointer, x: Lanes, before: Lanes, variance: Lanes, margin: Lanes
) -> Lanes:
    """As `watch_rough`, with a bridge that must go further by `margin`."""
    after, borrowed = clearance(reals, x), load(offset(reals, at.LANES // 2), at.LENT)
    touched = (before + margin) * (after + margin) < 0.25 * variance * borrowed
    arrived = touched | (after < 0.0)
    if any_lane(arrived):
        _relabel(reals, constants, x, arrived)
        return maximum(clearance(reals, x), 0.0)
    return after
