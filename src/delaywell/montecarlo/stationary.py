"""Stationary densities by direct simulation, of a problem whose shift is a number."""

import math
from typing import Any

from delaywell.model.problem import Problem
from delaywell.montecarlo import basins, boundaries, diagnostics, estimators, shape
from delaywell.montecarlo.kernel import layout as at
from delaywell.montecarlo.pilot import Overrides, choose_plan
from delaywell.montecarlo.plan import Accumulator
from delaywell.montecarlo.runner import Sampling
from delaywell.montecarlo.sdde import SDDE, sdde_of
from delaywell.results.histogram import Histogram, Marginals

UNKNOWN = math.nan, math.nan, math.nan
SAFE_EVERYWHERE = 0.0, 0.0, 0.0  # a risk that is zero by definition, with its error and its bound


def _optional_starts(problem: Problem, equation: SDDE) -> list[bool]:
    """Paths put in a well that should be empty could stay there for ever. And with no well, the
    question is about the attractor to which the target leads, if the first start lies in it.
    """
    optional = boundaries.all_but_empty(problem, equation.starts)
    by_a_well = equation.landscape is not None and not equation.landscape.no_well
    if not equation.has_well and (by_a_well or (equation.starts[0] == equation.wells[0]).all()):
        optional[1:] = True
    return [bool(it) for it in optional]


def accumulate(problem: Problem, sampling: Sampling, overrides: Overrides) -> Accumulator:
    equation = sdde_of(problem)
    optional = _optional_starts(problem, equation)
    plan = choose_plan(equation, overrides, sampling.progress, optional)
    return sampling.accumulate(equation, plan)


def _joined(*sentences: str | None) -> str | None:
    return " ".join(filter(None, sentences)) or None


def _effort(totals: Accumulator) -> dict[str, Any]:
    """The fields in which a result says how it was sampled."""
    plan = totals.plan
    return {
        "paths": int(totals.group_paths.sum()),
        "samples": plan.samples,
        "dt": plan.dt,
        "burn_in": plan.burn_in_steps * plan.dt,
        "duration": plan.stride * (plan.samples - 1) * plan.dt,
    }


def histogram_of(problem: Problem, totals: Accumulator) -> Histogram:
    """The tally may be one job's, or the sum of many shards'."""
    equation, plan, counts = sdde_of(problem), totals.plan, totals.counts[0].sum(axis=0)
    unsteady = diagnostics.not_stationary(problem, equation, totals)
    pdf, stderr = estimators.densities(totals)
    peak, peak_stderr = shape.peak(totals, problem.model.target)

    mean, mean_stderr, variance, variance_stderr = (x.item() for x in estimators.moments(totals))
    regime = "undecided" if unsteady else shape.regime(totals, math.sqrt(abs(variance)))
    order, strays = boundaries.finite_moments(problem), totals.sums[at.STRAYS].any()
    if strays or (order <= 2 and not unsteady):
        variance = variance_stderr = math.nan
    if strays or (order <= 1 and not unsteady):
        mean = mean_stderr = math.nan

    unresolved = diagnostics.unresolved_edge(plan)
    if equation.boundaries.loss or plan.restarts or unresolved or not problem.has_risk:
        risk, risk_stderr, risk_bound = UNKNOWN
    else:
        everywhere = all(map(math.isinf, problem.safe))
        risk, risk_stderr, risk_bound = SAFE_EVERYWHERE if everywhere else estimators.risk(totals)
    note = diagnostics.no_escape_rate(problem, equation, totals, steady=not unsteady)
    rate, rate_stderr, rate_bound = UNKNOWN if note else estimators.escape_rate(totals)

    return Histogram(
        problem=problem,
        warning=_joined(
            unsteady or diagnostics.heavy_tail(totals, order),
            diagnostics.one_attractor(problem, equation, totals),
            diagnostics.no_risk(problem),
            unresolved,
            None if note in (*diagnostics.NO_DOUBT, unresolved) else note,
            diagnostics.unseen(
                equation, None if risk or unsteady else risk_bound, None if rate else rate_bound
            ),
            diagnostics.outside_bins(totals),
        ),
        edges=plan.edges[0],
        counts=counts[1:-1],
        pdf=pdf[0],
        stderr=stderr[0],
        below=int(counts[0]),
        above=int(counts[-1]),
        **_effort(totals),
        shift=problem.shift,
        stationary=not unsteady,
        regime=regime,
        peak=peak,
        peak_stderr=peak_stderr,
        risk=risk,
        risk_stderr=risk_stderr,
        risk_bound=risk_bound,
        mean=mean,
        mean_stderr=mean_stderr,
        variance=variance,
        variance_stderr=variance_stderr,
        escape_rate=rate,
        escape_rate_stderr=rate_stderr,
        escape_rate_bound=rate_bound,
        escape_note=note,
    )


def simulate(problem: Problem, sampling: Sampling, overrides: Overrides) -> Histogram:
    return histogram_of(problem, accumulate(problem, sampling, overrides))


def _system_risk(
    problem: Problem, equation: SDDE, totals: Accumulator
) -> tuple[tuple[float, float, float], str | None]:
    """The risk with its error and its bound, and why any is missing."""
    system, plan = problem.dynamics, totals.plan
    if equation.boundaries.loss or not problem.has_risk:
        return UNKNOWN, diagnostics.no_risk(problem)
    if basins.fills_space(system) and not totals.sums[at.SAMPLES_OUTSIDE].any():
        return SAFE_EVERYWHERE, None
    if unresolved := diagnostics.unresolved_edge(plan):
        return UNKNOWN, unresolved
    if plan.too_stiff:
        return UNKNOWN, diagnostics.TOO_STIFF
    risk, error, bound = estimators.risk(totals)
    return (risk, error, bound), diagnostics.unseen(equation, None if risk else bound, None)


def simulate_marginals(problem: Problem, sampling: Sampling, overrides: Overrides) -> Marginals:
    equation, totals = sdde_of(problem), accumulate(problem, sampling, overrides)
    plan = totals.plan
    pdf, stderr = estimators.densities(totals)
    unsteady, moments = (
        diagnostics.not_stationary(problem, equation, totals),
        estimators.moments(totals),
    )
    lost = math.nan if totals.sums[at.STRAYS].any() else 1.0
    mean, mean_stderr, covariance, covariance_stderr = (lost * moment for moment in moments)
    (risk, risk_stderr, risk_bound), doubt = _system_risk(problem, equation, totals)
    return Marginals(
        problem=problem,
        warning=_joined(
            unsteady or diagnostics.heavy_tail(totals),
            diagnostics.one_attractor(problem, equation, totals),
            doubt,
            diagnostics.outside_bins(totals),
        ),
        variables=equation.states.variables,
        edges=plan.edges,
        counts=totals.counts.sum(axis=1)[:, 1:-1],
        pdf=pdf,
        stderr=stderr,
        mean=mean,
        mean_stderr=mean_stderr,
        covariance=covariance,
        covariance_stderr=covariance_stderr,
        risk=risk,
        risk_stderr=risk_stderr,
        risk_bound=risk_bound,
        stationary=not unsteady,
        **_effort(totals),
        pair_counts=totals.pairs,
    )
