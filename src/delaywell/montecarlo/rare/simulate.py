"""The risk, the escape rate and the density's tails, to a relative error that the user names."""

import math
from typing import NamedTuple

import numpy as np

from delaywell.errors import InputError
from delaywell.model import checks
from delaywell.model.formulas import Array
from delaywell.model.problem import Problem
from delaywell.montecarlo.paths.equation import EVERYWHERE
from delaywell.montecarlo.paths.runner import available_cores, divergence
from delaywell.montecarlo.rare.chain import Estimate, estimate
from delaywell.montecarlo.rare.effort import Effort
from delaywell.montecarlo.rare.goals import IMMATERIAL, PILOT_DOUBT, least_worth_measuring, spoils
from delaywell.montecarlo.rare.plan import Plan, Request, plan
from delaywell.montecarlo.rare.tipping import tipping_path
from delaywell.montecarlo.sampling import MAX_THREADS
from delaywell.progress import progress_bar
from delaywell.results.rare import RareEvents

MAX_STEPS = 2 * 10**10
LEAST_PILOT_STEPS = 10**8  # that the pilots may take, however small the budget
RISK, RATE = 0, 1
LOOSEST = 0.15  # a larger relative error could not be estimated well, so the run goes on to this
SIGNIFICANCE = 5.0


class Answer(NamedTuple):
    value: float = math.nan
    stderr: float = math.nan
    bound: float = math.nan
    wanted: bool = False  # whether more roots would improve it
    doubt: str | None = None
    given_up: bool = False  # it is unknown, though it may be large enough to matter


def _estimates(chosen: Plan, effort: Effort) -> list[Estimate]:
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
    doubt = f"The {name} rests on events too rare to measure. It is below {bound:.1e}."
    if any(ladder.unfinished for ladder in chosen.ladders):
        doubt = f"The {name} is below {bound:.1e}. The pilots got no further within their budget."
        return Answer(bound=bound, doubt=doubt, given_up=True)
    return Answer(bound=bound, doubt=doubt)


def _answers(chosen: Plan, estimates: list[Estimate]) -> tuple[Answer, Answer]:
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


def _density(edges: Array, estimates: list[Estimate]) -> tuple[Array, Array]:
    """NaN in a bin that no walker saw, or whose weight rests on an unseen flow."""
    masses = np.array([e.values[RATE + 2 : -1] for e in estimates])
    known = (masses[0] > 0) & (np.ptp(masses, axis=0) <= IMMATERIAL * masses[0])
    widths = np.where(known, np.diff(edges), math.nan)
    return masses[0] / widths, estimates[0].errors[RATE + 2 : -1] / widths


def _has_two_peaks(pdf: Array, stderr: Array) -> bool:
    """Whether some bin lies clearly below one on its left and one on its right."""
    sure = stderr < 0.2 * pdf
    least, most = (pdf[sure] + sign * SIGNIFICANCE * stderr[sure] for sign in (-0.7, 0.7))
    left, right = np.maximum.accumulate(least), np.maximum.accumulate(least[::-1])[::-1]
    return bool((most < np.minimum(left, right)).any())


def _typical_path(chosen: Plan, found: Estimate, seed: int) -> tuple[Array, Array]:
    """From the safe region in which most of the time at home is spent."""
    regions, (lower, upper) = chosen.terrain.regions, chosen.terrain.safe
    safe = [origin for origin, region in enumerate(regions) if lower < region.well < upper]
    if not safe:
        return np.empty(0), np.empty(0)
    origin = max(safe, key=lambda origin: found.home_shares[origin])
    return tipping_path(chosen.terrain, origin, chosen.ladders[origin], seed)


def simulate_rare(
    problem: Problem,
    *,
    rtol: float = 0.05,
    seed: int = 0,
    threads: int | None = None,
    progress: bool | None = None,
    dt: float | None = None,
    max_steps: float = MAX_STEPS,
    rate_too: bool = True,
) -> RareEvents:
    """For a problem with a numeric shift. Unless `rate_too`, only the risk must meet `rtol`."""
    if not 0 < checks.finite("rtol", rtol) < 1:
        raise InputError(f"rtol is {rtol}. Give a relative error between 0 and 1, such as 0.05.")
    seed, max_steps = checks.whole("seed", seed, 0), checks.whole("max_steps", max_steps, 1)
    dt = None if dt is None else checks.positive("dt", dt)
    threads = available_cores() if threads is None else threads
    threads = checks.whole("threads", threads, 1, MAX_THREADS)
    with progress_bar(progress, "Pilots, to place the levels", None, "path-steps") as advance:
        chosen = plan(problem, Request(dt, rate_too, max(max_steps / 2, LEAST_PILOT_STEPS)))
    pilot_steps = sum(ladder.steps for ladder in chosen.ladders)

    effort, aim = Effort(chosen, seed), min(rtol, LOOSEST)
    roots, cost = effort.first_round(), "A first estimate"
    while roots.any():
        with progress_bar(progress, cost, effort.cost_of(roots), "path-steps") as advance:
            effort.run(roots, threads, advance)
        estimates = _estimates(chosen, effort)
        answers = _answers(chosen, estimates)
        if spoils(estimates[0].divergence_rate, *(a.value for a in answers), chosen.terrain):
            raise divergence(chosen.terrain.equation, chosen.terrain.dt)
        wanted = [i for i in (RISK, RATE)[: 1 + rate_too] if answers[i].wanted]
        worst = max((answers[i].stderr / answers[i].value for i in wanted), default=0.0)
        steps = pilot_steps + int(effort.steps.sum())
        if worst <= aim or steps >= 0.95 * max_steps:
            break
        variances = estimates[0].variances[:, wanted] / estimates[0].values[wanted] ** 2
        roots = effort.next_round(variances, aim, max_steps - steps)
        needed = min(effort.steps.sum() * (worst / aim) ** 2, max_steps)
        cost = f"At {worst:.1%}; about {needed:.1g} path-steps will be run in all"

    risk, rate = answers
    doubts = [risk.doubt, rate.doubt if rate_too else None]
    if worst > rtol:
        doubts.append(
            f"The budget of {max_steps:.2g} path-steps ran out at a relative error of {worst:.2g}, "
            f"above rtol={rtol:g}. Give a larger rtol or max_steps."
        )
    pdf, stderr = _density(chosen.edges, estimates)
    times, x = _typical_path(chosen, estimates[0], seed)
    return RareEvents(
        problem=problem,
        warning=" ".join(filter(None, doubts)) or None,
        edges=chosen.edges,
        pdf=pdf,
        stderr=stderr,
        path_times=times,
        path_x=x,
        shift=problem.shift,
        stationary=chosen.terrain.loss is None,
        regime="bimodal"
        if not chosen.terrain.loss and _has_two_peaks(pdf, stderr)
        else "undecided",
        risk=risk.value,
        risk_stderr=risk.stderr,
        risk_bound=risk.bound,
        escape_rate=rate.value,
        escape_rate_stderr=rate.stderr,
        escape_rate_bound=rate.bound,
        rtol=rtol,
        rtol_met=worst <= rtol and not any(a.given_up for a in answers[: 1 + rate_too]),
        dt=chosen.terrain.dt,
        path_steps=steps,
    )
