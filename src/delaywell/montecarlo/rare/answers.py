"""Which estimates may be reported, and what is said in place of the others."""

import math
from typing import NamedTuple

import numpy as np

from delaywell.model.formulas import Array
from delaywell.montecarlo.paths.equation import EVERYWHERE
from delaywell.montecarlo.rare.chain import Estimate, estimate
from delaywell.montecarlo.rare.effort import Effort
from delaywell.montecarlo.rare.goals import IMMATERIAL, PILOT_DOUBT, least_worth_measuring
from delaywell.montecarlo.rare.plan import Plan

RISK, RATE = 0, 1
ROUGHEST = 0.5  # a larger relative error rests on one or two families, and is itself unsure
SIGNIFICANCE = 5.0


class Answer(NamedTuple):
    value: float = math.nan
    stderr: float = math.nan
    bound: float = math.nan
    wanted: bool = False  # whether more roots would improve it
    doubt: str | None = None
    given_up: bool = False  # it is unknown, though it may be large enough to matter


def estimates_of(chosen: Plan, effort: Effort) -> list[Estimate]:
    """First with no flow where none was seen; then with each unseen one as large as it may be."""
    regions = chosen.terrain.regions
    groups, none = effort.groups(len(regions)), np.zeros((len(effort.roots),) * 2)
    variants = [none]
    for origin, ladder in enumerate(chosen.ladders):
        for goal, bound in ladder.bounds.items():
            if goal.kind == "passage" and len(regions) > 1:
                gaps = [abs(region.well - goal.position) for region in regions]
                gaps[origin] = math.inf
                variants.append(none.copy())
                variants[-1][origin, np.argmin(gaps)] = bound
    return [estimate(groups, len(regions), unseen) for unseen in variants]


def _answer(chosen: Plan, estimates: list[Estimate], index: int) -> Answer:
    """The risk or the rate, or else a bound on it."""
    terrain, kind = chosen.terrain, ("risk", "escape")[index]
    name = ("risk", "escape rate")[index]
    unreached = np.zeros(len(estimates[0].time_shares))
    for origin, ladder in enumerate(chosen.ladders):
        unreached[origin] = sum(bound for goal, bound in ladder.bounds.items() if goal.kind == kind)
    shares = [e.home_shares if index == RATE else e.time_shares for e in estimates]
    highest = max(
        e.values[index] + (share * unreached).sum()
        for e, share in zip(estimates, shares, strict=True)
    )
    value, error = float(estimates[0].values[index]), float(estimates[0].errors[index])
    if math.isnan(value):
        return Answer(
            doubt="No path came back to the target's well, so the escape rate is unknown."
        )
    spread = max(abs(e.values[index] - value) for e in estimates)
    least = least_worth_measuring(kind, terrain)
    if PILOT_DOUBT * value > least and max(highest - value, spread) <= IMMATERIAL * value:
        return Answer(value, error, highest + 1.7 * error, True)
    bound = float(highest * (1 + 3 * error / value if value else 1))
    if not bound:
        return Answer(doubt=f"No path reached an edge, so the {name} is unknown.")
    if bound < least:
        return Answer(bound=bound, doubt=f"The {name} is below {bound:.1e}, too rare to measure.")
    known = f"below {bound:.1e}"
    if index == RISK and bound >= 0.995:
        bound, known = min(bound, 1.0), "unknown, since no path showed how the wells share the time"
    doubt = f"The {name} rests on events too rare to measure. It is {known}."
    if any(ladder.unfinished for ladder in chosen.ladders):
        doubt = f"The {name} is {known}. The pilots got no further within their budget."
        return Answer(bound=bound, doubt=doubt, given_up=True)
    return Answer(bound=bound, doubt=doubt)


def risk_and_rate(chosen: Plan, estimates: list[Estimate]) -> tuple[Answer, Answer]:
    terrain = chosen.terrain
    if terrain.loss:
        risk = Answer(doubt=f"{terrain.loss}, so no stationary density or risk is given.")
    elif terrain.safe == EVERYWHERE:
        risk = Answer(0.0, 0.0, 0.0)
    else:
        risk = _answer(chosen, estimates, RISK)
    if terrain.exits == EVERYWHERE and not terrain.drains:
        doubt = "There is no neighbouring well, so there is no escape rate. Give `safe`."
        return risk, Answer(doubt=doubt)
    return risk, _answer(chosen, estimates, RATE)


def density(edges: Array, estimates: list[Estimate]) -> tuple[Array, Array]:
    """NaN in a bin that too few walkers saw, or whose weight rests on an unseen flow."""
    masses = np.array([e.values[RATE + 2 : -1] for e in estimates])
    errors = estimates[0].errors[RATE + 2 : -1]
    known = (errors < ROUGHEST * masses[0]) & (np.ptp(masses, axis=0) <= IMMATERIAL * masses[0])
    widths = np.where(known, np.diff(edges), math.nan)
    return masses[0] / widths, errors / widths


def has_two_peaks(pdf: Array, stderr: Array) -> bool:
    """Whether some bin lies clearly below one on its left and one on its right."""
    sure = stderr < 0.2 * pdf
    least, most = (pdf[sure] + sign * SIGNIFICANCE * stderr[sure] for sign in (-0.7, 0.7))
    left, right = np.maximum.accumulate(least), np.maximum.accumulate(least[::-1])[::-1]
    return bool((most < np.minimum(left, right)).any())
