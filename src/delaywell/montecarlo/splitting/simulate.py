"""The risk, the escape rate and the density's tails, to a relative error that the user names."""

import numpy as np

from delaywell import checks
from delaywell.arrays import Array
from delaywell.errors import InputError
from delaywell.model.problem import Problem
from delaywell.montecarlo.integrator import divergence
from delaywell.montecarlo.runner import MAX_THREADS, available_cores
from delaywell.montecarlo.splitting.allocation import Allocation
from delaywell.montecarlo.splitting.estimators import (
    RATE,
    RISK,
    ChainEstimate,
    density,
    estimates_of,
    has_two_peaks,
    risk_and_rate,
)
from delaywell.montecarlo.splitting.goals import spoils
from delaywell.montecarlo.splitting.plan import PlanOptions, SplittingPlan, plan
from delaywell.montecarlo.splitting.transition_path import tipping_path
from delaywell.progress import progress_bar
from delaywell.results.rare import RareEvents

MAX_STEPS = 2 * 10**10
LEAST_PILOT_STEPS = 10**8  # that the pilots may take, however small the budget
LOOSEST = 0.15  # a larger relative error could not be estimated well, so the run goes on to this


def _typical_path(chosen: SplittingPlan, found: ChainEstimate, seed: int) -> tuple[Array, Array]:
    """From the safe region in which most of the time at home is spent."""
    regions, (lower, upper) = chosen.space.regions, chosen.space.safe
    safe = [origin for origin, region in enumerate(regions) if lower < region.well < upper]
    if not safe:
        return np.empty(0), np.empty(0)
    origin = max(safe, key=lambda origin: found.home_shares[origin])
    return tipping_path(chosen.space, origin, chosen.levels_by_set[origin], seed)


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
        chosen = plan(problem, PlanOptions(dt, rate_too, max(max_steps / 2, LEAST_PILOT_STEPS)))
    pilot_steps = sum(ladder.steps for ladder in chosen.levels_by_set)

    effort, aim = Allocation(chosen, seed), min(rtol, LOOSEST)
    roots, cost = effort.first_round(), "A first estimate"
    while roots.any():
        with progress_bar(progress, cost, effort.cost_of(roots), "path-steps") as advance:
            effort.run(roots, threads, advance)
        estimates = estimates_of(chosen, effort)
        risk, rate = answers = risk_and_rate(chosen, estimates)
        if spoils(estimates[0].divergence_rate, risk.value, rate.value, chosen.space):
            raise divergence(chosen.space.equation, chosen.space.dt)
        wanted = [i for i in (RISK, RATE)[: 1 + rate_too] if answers[i].wanted]
        worst = max((answers[i].stderr / answers[i].value for i in wanted), default=0.0)
        steps = pilot_steps + int(effort.steps.sum())
        if worst <= aim or steps >= 0.95 * max_steps:
            break
        variances = estimates[0].variances[:, wanted] / estimates[0].values[wanted] ** 2
        roots = effort.next_round(variances, aim, max_steps - steps)
        needed = min(effort.steps.sum() * (worst / aim) ** 2, max_steps)
        cost = f"At {worst:.1%}; about {needed:.1g} path-steps will be run in all"

    doubts = [risk.doubt, rate.doubt if rate_too else None]
    if worst > rtol:
        doubts.append(
            f"The budget of {max_steps:.2g} path-steps ran out at a relative error of {worst:.2g}, "
            f"above rtol={rtol:g}. Give a larger rtol or max_steps."
        )
    pdf, stderr = density(chosen.edges, estimates)
    stationary = chosen.space.loss is None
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
        stationary=stationary,
        regime="bimodal" if stationary and has_two_peaks(pdf, stderr) else "undecided",
        risk=risk.value,
        risk_stderr=risk.stderr,
        risk_bound=risk.bound,
        escape_rate=rate.value,
        escape_rate_stderr=rate.stderr,
        escape_rate_bound=rate.bound,
        rtol=rtol,
        rtol_met=worst <= rtol and not any(a.given_up for a in answers[: 1 + rate_too]),
        dt=chosen.space.dt,
        path_steps=steps,
    )
