"""The stationary density, the risk and the escape rate by direct simulation.

Pilots choose a plan, and many independent paths carry it out. Each is sampled at even times after
its burn-in. `estimators` turns the counts into numbers with errors, and `diagnostics` says which of
those may be reported. The problem's shift must already be a number.
"""

import math
from typing import Any

import numpy as np

from delaywell.model.problem import Problem
from delaywell.montecarlo import basins, diagnostics, estimators, shape
from delaywell.montecarlo.kernel import layout as at
from delaywell.montecarlo.pilot import Overrides, choose_plan
from delaywell.montecarlo.plan import Accumulator
from delaywell.montecarlo.runner import Sampling
from delaywell.montecarlo.sdde import SDDE, sdde_of
from delaywell.results.histogram import Histogram, Marginals

Measured = tuple[float, float, float]  # a value, its standard error, and an upper bound
UNKNOWN = math.nan, math.nan, math.nan
SAFE_EVERYWHERE = 0.0, 0.0, 0.0  # a risk that is zero by definition


def _optional_starts(equation: SDDE) -> list[bool]:
    """The starts that may be left out, if their paths never mix with the others.

    Paths put in a well that should be empty could stay there for ever. And with no well, the
    question is about the attractor to which the target leads, if the first start lies in it.
    """
    optional = equation.boundaries.all_but_empty(equation.starts)
    by_a_well = equation.landscape is not None and not equation.landscape.no_well
    if not equation.has_well and (by_a_well or (equation.starts[0] == equation.wells[0]).all()):
        optional[1:] = True
    return [bool(it) for it in optional]


def accumulate(problem: Problem, sampling: Sampling, overrides: Overrides) -> Accumulator:
    equation = sdde_of(problem)
    plan = choose_plan(equation, overrides, sampling.progress, _optional_starts(equation))
    return sampling.accumulate(equation, plan)


def risk_of(problem: Problem, totals: Accumulator) -> Measured:
    """The share of the samples that are unsafe, where there is a safe set that can be judged."""
    if not problem.has_risk or totals.plan.too_stiff:
        return UNKNOWN
    if problem.dynamics.safe_set.coordinate:
        everywhere = all(map(math.isinf, problem.safe))
    else:
        unsafe = totals.sums[at.SAMPLES_OUTSIDE].any()
        everywhere = not unsafe and basins.fills_space(problem.dynamics)
    return SAFE_EVERYWHERE if everywhere else estimators.risk(totals)


def _shared_fields(problem: Problem, equation: SDDE, totals: Accumulator) -> dict[str, Any]:
    """All that a result holds in the same form for any number of variables."""
    plan, unsteady = totals.plan, diagnostics.not_stationary(problem, equation, totals)
    unresolved = diagnostics.unresolved_edge(plan)
    withheld = unresolved or diagnostics.loss(equation, totals)
    risk, risk_stderr, risk_bound = UNKNOWN if withheld else risk_of(problem, totals)
    note = diagnostics.no_escape_rate(problem, equation, totals, steady=not unsteady)
    rate, rate_stderr, rate_bound = UNKNOWN if note else estimators.escape_rate(totals)
    unseen = None if risk or unsteady else risk_bound, None if rate else rate_bound
    sentences = (
        unsteady or diagnostics.heavy_tail(totals, _finite_moments(problem, equation)),
        diagnostics.one_attractor(equation, totals),
        diagnostics.no_risk(problem),
        diagnostics.TOO_STIFF if plan.too_stiff else None,
        unresolved,
        None if note in (*diagnostics.NO_DOUBT, unresolved) else note,
        diagnostics.unseen(*unseen),
        diagnostics.outside_bins(totals),
    )
    return {
        "problem": problem,
        "warning": " ".join(filter(None, sentences)) or None,
        "stationary": not unsteady,
        "paths": int(totals.group_paths.sum()),
        "samples": plan.samples,
        "dt": plan.dt,
        "burn_in": plan.burn_in_steps * plan.dt,
        "duration": plan.stride * (plan.samples - 1) * plan.dt,
        "risk": risk,
        "risk_stderr": risk_stderr,
        "risk_bound": risk_bound,
        "escape_rate": rate,
        "escape_rate_stderr": rate_stderr,
        "escape_rate_bound": rate_bound,
        "escape_note": note,
    }


def _finite_moments(problem: Problem, equation: SDDE) -> float:
    """The order rests on the noise's intensity, which is only a rough one for a `Filter`."""
    rules = equation.boundaries
    return rules.finite_moments if rules.problem.forcing == problem.forcing else math.inf


def histogram_of(problem: Problem, totals: Accumulator) -> Histogram:
    equation, counts = sdde_of(problem), totals.counts[0].sum(axis=0)
    shared = _shared_fields(problem, equation, totals)
    pdf, stderr = estimators.densities(totals)
    peak, peak_stderr = shape.peak(totals, problem.model.target)
    mean, mean_stderr, variance, variance_stderr = (x.item() for x in estimators.moments(totals))
    steady, strays = shared["stationary"], totals.sums[at.STRAYS].any()
    regime = shape.regime(totals, math.sqrt(abs(variance))) if steady else "undecided"
    order = _finite_moments(problem, equation) if steady else math.inf
    if strays or order <= 2:
        variance = variance_stderr = math.nan
    if strays or order <= 1:
        mean = mean_stderr = math.nan
    return Histogram(
        **shared,
        edges=totals.plan.edges[0],
        counts=counts[1:-1],
        pdf=pdf[0],
        stderr=stderr[0],
        below=int(counts[0]),
        above=int(counts[-1]),
        shift=problem.shift,
        regime=regime,
        peak=peak,
        peak_stderr=peak_stderr,
        mean=mean,
        mean_stderr=mean_stderr,
        variance=variance,
        variance_stderr=variance_stderr,
    )


def marginals_of(problem: Problem, totals: Accumulator) -> Marginals:
    pdf, stderr = estimators.densities(totals)
    lost = math.nan if totals.sums[[at.STRAYS, at.DIVERGED]].any() else 1.0
    mean, mean_stderr, covariance, covariance_stderr = (
        lost * x for x in estimators.moments(totals)
    )
    return Marginals(
        **_shared_fields(problem, sdde_of(problem), totals),
        variables=tuple(problem.dynamics.variables),
        edges=totals.plan.edges,
        counts=totals.counts.sum(axis=1)[:, 1:-1],
        pdf=pdf,
        stderr=stderr,
        mean=mean,
        mean_stderr=mean_stderr,
        covariance=covariance,
        covariance_stderr=covariance_stderr,
        pair_counts=totals.pairs,
    )


def result_of(problem: Problem, totals: Accumulator) -> Histogram | Marginals:
    """The accumulator may be one job's, or the sum of many shards'."""
    return (marginals_of if np.ndim(problem.dynamics.target) else histogram_of)(problem, totals)


def simulate(problem: Problem, sampling: Sampling, overrides: Overrides) -> Any:
    """A `Histogram` for a `Model`, and `Marginals` for a `System`."""
    return result_of(problem, accumulate(problem, sampling, overrides))
