"""Weigh the regions by the flows between them, and give every estimate its standard error.

A root begins settled in one region and ends settled in one, so the roots of a single long path
would form a Markov chain. If a share π_i of them begin in region i, and each such root sends
the weight F_ij to region j, then π is the stationary vector of F. A long-run total is the sum of
π_i times the total per root in region i. A path that is lost begins again in the target's well;
those fresh starts are one more state of the chain.

Which estimates may be reported, and what is said in place of the others.
"""

import math
from typing import NamedTuple

import numpy as np

from delaywell.arrays import EVERYWHERE, Array
from delaywell.montecarlo.kernel import restart_layout as my
from delaywell.montecarlo.splitting.allocation import Allocation
from delaywell.montecarlo.splitting.goals import IMMATERIAL, PILOT_DOUBT, least_worth_measuring
from delaywell.montecarlo.splitting.plan import SplittingPlan

NO_FLOW = 2.0**-330  # in place of zero, so that every state can be left


class ChainEstimate(NamedTuple):
    """Of the risk, the escape rate, and then the mass in each bin."""

    values: Array
    variances: Array  # by state, since the states are simulated independently
    time_shares: Array  # by state
    home_shares: Array
    divergence_rate: float

    @property
    def errors(self) -> Array:
        return np.asarray(np.sqrt(self.variances.sum(axis=0)))


def stationary_vector(flows: Array) -> Array:
    """By Grassmann, Taksar and Heyman's elimination, which subtracts nothing and so keeps the
    digits of tiny flows. `flows` are by source, destination and case."""
    flows = np.maximum(flows, NO_FLOW)
    for last in range(len(flows) - 1, 0, -1):
        onward = flows[last, :last] / flows[last, :last].sum(axis=0)
        flows[:last, :last] += flows[:last, last, None] * onward
    shares = np.zeros(flows.shape[1:])
    shares[0] = 1
    for state in range(1, len(flows)):
        inflow = (shares[:state] * flows[:state, state]).sum(axis=0)
        shares[state] = inflow / flows[state, :state].sum(axis=0)
        shares /= shares.sum(axis=0)
    return shares


def _weighed(means: Array, regions: int, unseen: Array) -> Array:
    """Each state's part of the long-run totals, from its sums per root by state, sum and case."""
    flows = np.concatenate([means[:, my.ARRIVALS : my.ARRIVALS + regions], means[:, [my.LOST]]], 1)
    flows = np.maximum(flows[:, : len(means)], unseen[:, :, None])
    return np.asarray(stationary_vector(flows)[:, None] * means)


def _ratios(parts: Array, regions: int) -> Array:
    totals = parts.sum(axis=0)
    with np.errstate(invalid="ignore", divide="ignore"):
        rate = totals[my.ESCAPES] / totals[my.TIME_AT_HOME]
    shares = totals / totals[my.TIME]
    return np.vstack([shares[my.TIME_OUTSIDE], rate, shares[my.ARRIVALS + regions :]])


def chain_estimate(groups: Array, regions: int, unseen: Array) -> ChainEstimate:
    """`groups` are the sums per root by state, sum and group. `unseen` are the least flows.

    The errors are the jackknife's, with one group of one state left out at a time.
    """
    count, means = groups.shape[2], groups.mean(axis=2, keepdims=True)
    variances = []
    for state in range(len(groups)):
        cases = means.repeat(count, axis=2)
        cases[state] = np.maximum(count * means[state] - groups[state], 0) / (count - 1)
        variances.append(
            (count - 1) * _ratios(_weighed(cases, regions, unseen), regions).var(axis=1)
        )
    parts = _weighed(means, regions, unseen)
    time, at_home = parts[:, my.TIME, 0], parts[:, my.TIME_AT_HOME, 0]
    values = _ratios(parts, regions)[:, 0]
    shares = time / time.sum(), at_home / (at_home.sum() or 1)
    return ChainEstimate(
        values, np.array(variances), *shares, parts[:, my.DIVERGED].sum() / time.sum()
    )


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


def estimates_of(chosen: SplittingPlan, effort: Allocation) -> list[ChainEstimate]:
    """First with no flow where none was seen; then with each unseen one as large as it may be."""
    regions = chosen.space.regions
    groups, none = effort.groups(len(regions)), np.zeros((len(effort.roots),) * 2)
    variants = [none]
    for origin, ladder in enumerate(chosen.levels_by_set):
        for goal, bound in ladder.bounds.items():
            if goal.kind == "passage" and len(regions) > 1:
                gaps = [abs(region.well - goal.position) for region in regions]
                gaps[origin] = math.inf
                variants.append(none.copy())
                variants[-1][origin, np.argmin(gaps)] = bound
    return [chain_estimate(groups, len(regions), unseen) for unseen in variants]


def _answer(chosen: SplittingPlan, estimates: list[ChainEstimate], index: int) -> Answer:
    """The risk or the rate, or else a bound on it."""
    space, kind = chosen.space, ("risk", "escape")[index]
    name = ("risk", "escape rate")[index]
    unreached = np.zeros(len(estimates[0].time_shares))
    for origin, ladder in enumerate(chosen.levels_by_set):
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
    least = least_worth_measuring(kind, space)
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
    if any(ladder.unfinished for ladder in chosen.levels_by_set):
        doubt = f"The {name} is {known}. The pilots got no further within their budget."
        return Answer(bound=bound, doubt=doubt, given_up=True)
    return Answer(bound=bound, doubt=doubt)


def risk_and_rate(chosen: SplittingPlan, estimates: list[ChainEstimate]) -> tuple[Answer, Answer]:
    space = chosen.space
    if space.loss:
        risk = Answer(doubt=f"{space.loss}, so no stationary density or risk is given.")
    elif space.safe == EVERYWHERE:
        risk = Answer(0.0, 0.0, 0.0)
    else:
        risk = _answer(chosen, estimates, RISK)
    if space.exits == EVERYWHERE and not space.drains:
        doubt = "There is no neighbouring well, so there is no escape rate. Give `safe`."
        return risk, Answer(doubt=doubt)
    return risk, _answer(chosen, estimates, RATE)


def density(edges: Array, estimates: list[ChainEstimate]) -> tuple[Array, Array]:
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
