"""The least gain that meets a `max_risk`: the curve proposes it, and simulation settles it."""

import math

from delaywell.control.search import Choice, Search
from delaywell.control.walks import (
    PRECISION,
    WIDE_STEP,
    first_clean_gain,
    least_safe_gain,
    steepness,
)
from delaywell.results.design import measured_risk, risk_bound, risk_was_measured
from delaywell.results.histogram import Histogram

# A gain is simulated a little above the least, to leave room for the sampling error. The first
# aims at so much less risk, within these ratios of gains.
ROOM, HEADROOM, MOST_HEADROOM = 0.06, 1.007, 1.012
TOLERANCE = 1.015  # of the gain returned, over the least
MAX_TRIALS = 8


def choose_least(search: Search, max_risk: float) -> Choice:
    gain, floor = _proposal(search, max_risk)
    found = None if gain is None else _settled(search, max_risk, gain, floor)
    if found is None:
        safest = search.safest_gain()
        if not _confirmed(search, max_risk, safest):
            return Choice(safest, False, _obstacle(search, max_risk, safest))
        found = _settled(search, max_risk, safest, floor)
    assert found is not None
    return Choice(found, True, f"The gain {found:g} meets the request.")


def _proposal(search: Search, max_risk: float) -> tuple[float | None, float]:
    """The first gain to simulate, if any seems to serve, and one under which all fail."""
    gains, curve = search.gains, search.curve
    curve.density(0.0)  # the risk may rise before it falls
    guess = search.theory_gain if search.theory_gain >= 0 else min(gains.rate, gains.calmest)
    safe = least_safe_gain(curve, max_risk, guess)
    if safe is None:
        return None, 0.0
    known = min(gain for gain, point in curve.points.items() if point.risk <= max_risk)
    slope = steepness(curve, known)
    start = gains.allowed(safe * min(max(1 + ROOM / slope, HEADROOM), MOST_HEADROOM))
    clean = first_clean_gain(curve, start, max_risk, search.theory_clean)
    if clean is not None and clean > start:
        return clean, clean / PRECISION
    return clean, safe * math.exp(-2 * curve(known).error / slope)


def _confirmed(search: Search, max_risk: float, gain: float) -> bool:
    return risk_bound(search.trial(gain)) <= max_risk and not search.curve.fault(gain)


def _implied(search: Search, max_risk: float, gain: float) -> float:
    """Where the simulation at this gain, and the slope of the curve, put the least gain."""
    simulated = search.trial(gain)
    if not (gain and risk_was_measured(simulated)):
        return gain
    move = math.log(risk_bound(simulated) / max_risk) / steepness(search.curve, gain)
    return gain * math.exp(min(max(move, -math.log(WIDE_STEP)), math.log(WIDE_STEP)))


def _settled(search: Search, max_risk: float, gain: float, floor: float) -> float | None:
    """Move up or down from `gain` to the least that simulation confirms, if there is one.

    It lies between `floor`, under which gains are known to fail, and `best`, which is confirmed.
    """
    best, least_raise = None, 0.005
    for _ in range(MAX_TRIALS):
        if _confirmed(search, max_risk, gain):
            best = gain
        elif best is None and not risk_was_measured(search.trial(gain)):
            break  # there is nothing to steer by
        else:
            floor, least_raise = gain, 2 * least_raise
        if best is not None and best <= TOLERANCE * floor:
            break
        implied = _implied(search, max_risk, gain)
        if best == gain and best <= TOLERANCE * implied:
            break

        raised = floor * (1 + least_raise / 2) or 0.01 * search.gains.rate * (best is None)
        step = max(implied * HEADROOM, raised)
        if best is not None and step > best / PRECISION:
            step = math.sqrt(max(floor, best / WIDE_STEP) * best)
        elif best is None and step > search.gains.calmest:  # more gain may no longer help
            step = min(step, search.safest_gain())
        if (step := search.gains.allowed(step)) <= floor or step == best:
            break
        gain = step
    return best


def _obstacle(search: Search, max_risk: float, safest: float) -> str:
    """Why even the safest gain does not meet the request."""
    simulated, reach, remedy = search.trial(safest), search.gains.reach, search.remedy(safest)
    least, fault = search.curve(safest).risk, search.curve.fault(safest)
    more = "Give more paths, or allow" if isinstance(simulated, Histogram) else "Allow"
    if not simulated.stationary:
        return f"The safest gain is {safest:g}."
    if least > max_risk and not 0 < simulated.risk <= max_risk:
        return (
            f"No gain {reach} has a risk under {max_risk:g}. The least is {least:.3g}, at a gain "
            f"of {safest:g}. {remedy}, or allow more risk."
        )
    if fault:
        return (
            f"The risk can be met, but no clean density was found {reach}. The safest gain, "
            f"{safest:g}, leaves {fault}. {remedy}."
        )
    if risk_was_measured(simulated):
        return (
            f"Even the safest gain, {safest:g}, has a risk too near to {max_risk:g} for simulation "
            f"to confirm it. {more} more risk."
        )
    return (
        f"A risk of {max_risk:g} is too small to confirm: at a gain of {safest:g}, simulation "
        f"shows only that it is {measured_risk(simulated)}. {more} more risk."
    )
