"""Line searches along the risk curve, in few steps, since each solves the delay equation.

They assume that the risk falls with the gain to one minimum, and then rises. They work in the
logarithms of gain and risk, in which the curve is nearly straight.

- `safest_gain` brackets the minimum, bisects, and ends with one parabolic interpolation.
- `least_safe_gain` brackets the gain at which the risk meets a limit, and ends with a secant step.
- `first_clean_gain` scans upwards for a density with one peak and no inflated tail, and bisects.

See Press et al., Numerical Recipes, chapters 9 and 10, for bracketing and for both final steps.
"""

import math
from typing import NamedTuple

from delaywell.control.objective import RiskCurve

# Steps are ratios of gains. They were chosen for speed. Halving or doubling the excess over 1 of
# the first three, or of PRECISION, moves a least gain by 0.03% at most
# (benchmarks/constants_theory.py).
FIRST_STEP, LONGEST_STEP = 1.1, 2.0
WIDE_STEP = 1.2  # about the safest gain, where the curve is flat
CLEAN_STEP = 1.15  # a window of clean densities that is narrower can be missed
EDGE_STEP = 1.03  # the narrowest side of a bracket about the minimum that is still halved
PRECISION = 1.01  # half of the 2% to which `design` promises the least gain
LEAST_SLOPE = 0.05  # a floor on `steepness`, by which its callers divide
NEGLIGIBLE_GAIN = 1e-3  # a gain under this share of the problem's own scale counts as zero
SATURATED = 0.9  # a risk above this may be on a plateau
# How far the log risk could lie under the best point's, for the bisection to end. The parabola then
# finds most of the rest.
MOST_HIDDEN = 0.3


class Bracket(NamedTuple):
    """Three gains, of which the middle one has the least risk."""

    below: float
    best: float
    above: float


def _log_risk(curve: RiskCurve, gain: float) -> float:
    return math.log(min(max(curve(gain).risk, 1e-300), 1e300))


def _allowed(curve: RiskCurve, gain: float) -> float:
    gains = curve.gains
    return (
        gains.allowed(gain)
        if gain > NEGLIGIBLE_GAIN * min(gains.rate, gains.least_variance_gain)
        else 0.0
    )


def _crossing(curve: RiskCurve, first: float, second: float, risk: float) -> float | None:
    """Where the line through two points reaches this risk, if it is a line and it falls."""
    if not all(gain and 0 < curve(gain).risk < math.inf for gain in (first, second)):
        return None
    slope = (_log_risk(curve, second) - _log_risk(curve, first)) / math.log(second / first)
    if not slope < 0:
        return None
    return second * math.exp(min(max((math.log(risk) - _log_risk(curve, second)) / slope, -9), 9))


def steepness(curve: RiskCurve, gain: float) -> float:
    """-d log risk / d log gain, from the nearest lower gain whose risk differs clearly."""
    here = curve(gain)
    if not (gain and 0 < here.risk < math.inf):
        return LEAST_SLOPE

    def differs(other: float) -> bool:
        there = curve(other)
        change = abs(_log_risk(curve, other) - _log_risk(curve, gain))
        return 0 < there.risk < math.inf and change > 4 * math.hypot(here.error, there.error)

    near = (other for other in curve.points if gain / LONGEST_STEP < other < gain / PRECISION**2)
    other = max(filter(differs, near), default=None) or curve.gains.allowed(gain / WIDE_STEP)
    return max(
        (_log_risk(curve, other) - _log_risk(curve, gain)) / math.log(gain / other), LEAST_SLOPE
    )


def _some_density(curve: RiskCurve) -> float:
    """The linear well's best gain, or failing that another at which there is a density."""
    gains = curve.gains
    others = (
        gains.allowed(gains.least_variance_gain * share)
        for share in (1, 0.6, 1.3, 0.3, 0.1, 0.01, 0)
    )
    return next((gain for gain in others if curve(gain).risk < math.inf), gains.least_variance_gain)


def _off_the_plateau(curve: RiskCurve, gain: float) -> float:
    """A gain from which the risk has a slope to follow.

    A shift outside the safe region makes the risk 1 at all high gains, so the gain is halved.
    """
    lower = gain
    while lower and curve(lower).risk > SATURATED:
        lower = _allowed(curve, lower / LONGEST_STEP)
    return min(gain, *filter(None, curve.points), key=lambda other: curve(other).risk)


def _bracket(curve: RiskCurve, best: float) -> Bracket:
    """Step downhill from `best` until the risk rises again."""
    below, above = _allowed(curve, best / WIDE_STEP), None
    while best and curve(below).risk < curve(best).risk:
        ratio = 1 / WIDE_STEP if above is None else max((below / best) ** 2, 0.2)
        above, best, below = best, below, _allowed(curve, below * ratio)
    if above is None:
        above = _allowed(curve, best * WIDE_STEP)
        while curve(above).risk < curve(best).risk:
            below, best, above = best, above, _allowed(curve, above * WIDE_STEP)
    return Bracket(below, best, above)


def _narrowed(curve: RiskCurve, bracket: Bracket) -> Bracket:
    """Halve a side until a convex curve could hide no clearly lower risk in it.

    The minimum is sharp where two safe edges compete. And the risk may fall right up to a gain
    beyond which there is no density.
    """
    below, best, above = bracket
    while 0 < below < best < above and curve(best).risk:
        (left, before), (right, after) = _rises(curve, Bracket(below, best, above))
        hidden = {below: after * left / right, above: before * right / left}
        hidden |= {end: math.inf for end in (below, above) if curve(end).risk == math.inf}
        wide = [end for end in hidden if max(end / best, best / end) > EDGE_STEP]
        end = max(wide, key=hidden.__getitem__, default=None)
        if end is None or hidden[end] < MOST_HIDDEN + 4 * curve(best).error:
            break
        middle = _allowed(curve, math.sqrt(end * best))
        if curve(middle).risk < curve(best).risk:
            below, best, above = sorted((best, middle, end))
        else:
            below, above = (middle, above) if end == below else (below, middle)
    return Bracket(below, best, above)


def _rises(curve: RiskCurve, bracket: Bracket) -> list[tuple[float, float]]:
    """For each end: how far it is from the best gain, and how much higher, in logarithms."""
    below, best, above = bracket
    return [
        (abs(math.log(end / best)), _log_risk(curve, end) - _log_risk(curve, best))
        for end in (below, above)
    ]


def safest_gain(curve: RiskCurve) -> float:
    """The gain of least risk, searched from that of least variance in the linearised well."""
    best = _some_density(curve)
    if not best or not 0 < curve(best).risk < math.inf:
        return best  # there is no risk to compare
    below, best, above = bracket = _narrowed(curve, _bracket(curve, _off_the_plateau(curve, best)))
    if 0 < below < best < above and all(0 < curve(gain).risk < math.inf for gain in bracket):
        (left, before), (right, after) = _rises(curve, bracket)
        move = (before * right**2 - after * left**2) / (2 * (before * right + after * left) or 1)
        if abs(move) > 2 * math.log(PRECISION):
            curve(_allowed(curve, best * math.exp(move)))
    return min(best, *curve.points, key=lambda gain: curve(gain).risk)


def _some_safe_gain(curve: RiskCurve, risk: float, guess: float) -> float | None:
    """Any gain that meets this risk. Step up from the guess, or else try the safest gain."""
    if known := [gain for gain, point in curve.points.items() if point.risk <= risk]:
        return min(known)
    gains = curve.gains
    before, gain = 0.0, gains.allowed(min(guess, gains.least_variance_gain))
    while curve(gain).risk > risk:
        if gain >= gains.least_variance_gain or (before and curve(before).risk < curve(gain).risk):
            safest = safest_gain(curve)
            return safest if curve(safest).risk <= risk else None
        step = gain * (LONGEST_STEP if before else FIRST_STEP) or 0.1 * gains.rate
        if crossing := _crossing(curve, before, gain, risk):
            step = min(step, crossing * PRECISION**2)
        before, gain = gain, gains.allowed(min(step, gains.least_variance_gain))
    return gain


def least_safe_gain(curve: RiskCurve, risk: float, guess: float) -> float | None:
    """Where the curve first falls to this risk, or None if it never does."""
    if _some_safe_gain(curve, risk, guess) is None:
        return None
    while True:
        safe, *safer = sorted(gain for gain, point in curve.points.items() if point.risk <= risk)
        if not safe:
            return safe
        unsafe = max((gain for gain in curve.points if gain < safe), default=None)
        if unsafe is None:  # no lower bracket yet
            crossing = _crossing(curve, safer[0], safe, risk) if safer else safe / FIRST_STEP
            curve(_allowed(curve, max((crossing or 0) / PRECISION**2, safe / LONGEST_STEP**2)))
            continue
        crossing = _crossing(curve, unsafe, safe, risk)
        if crossing and safe < FIRST_STEP**1.5 * unsafe:
            return crossing
        if safe < PRECISION * unsafe:
            return safe
        middle = math.sqrt(unsafe * safe) or safe / LONGEST_STEP
        # A little past the crossing, towards the end that is further from it.
        probe = middle if crossing is None else crossing * (middle / crossing) ** 0.3
        if (probe := _allowed(curve, probe)) in curve.points:
            return safe
        curve(probe)


def first_clean_gain(curve: RiskCurve, start: float, risk: float, guess: float) -> float | None:
    """The first gain from `start` with a clean density, before the risk has risen past `risk`.

    The regime is not monotone in the gain, so this scans before it bisects. It skips the gains
    well under `guess`.
    """
    gains, unclean, gain = curve.gains, None, start
    while not curve.clean(gain):
        if gain >= gains.highest or (
            gain > max(start, gains.least_variance_gain) and curve(gain).risk > risk
        ):
            return None
        step = max(gain * CLEAN_STEP, guess / CLEAN_STEP if guess > 0 else 0.05 * gains.rate)
        unclean, gain = gain, gains.allowed(step)
    while unclean is not None and gain > PRECISION * unclean:
        middle = _allowed(curve, (unclean + gain) / 2)
        if not middle:
            break
        unclean, gain = (unclean, middle) if curve.clean(middle) else (middle, gain)
    return gain if gain == start or curve(gain).risk <= risk else None
