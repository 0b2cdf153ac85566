"""Stationary densities by direct simulation, of a problem whose shift is a number."""

import math
from typing import Any

from delaywell.model.problem import Problem
from delaywell.model.system import System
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


def tally_of(problem: Problem, sampling: Sampling, overrides: Overrides) -> Accumulator:
    equation = sdde_of(problem)
    optional = _optional_starts(problem, equation)
    schedule = choose_plan(equation, overrides, sampling.progress, optional)
    return sampling.tally(equation, schedule)


def _joined(*sentences: str | None) -> str | None:
    return " ".join(filter(None, sentences)) or None


def _effort(tally: Accumulator) -> dict[str, Any]:
    """The fields in which a result says how it was sampled."""
    schedule = tally.schedule
    return {
        "paths": int(tally.group_paths.sum()),
        "samples": schedule.samples,
        "dt": schedule.dt,
        "burn_in": schedule.burn_in_steps * schedule.dt,
        "duration": schedule.stride * (schedule.samples - 1) * schedule.dt,
    }


def histogram_of(problem: Problem, tally: Accumulator) -> Histogram:
    """The tally may be one job's, or the sum of many shards'."""
    equation, schedule, counts = sdde_of(problem), tally.schedule, tally.counts[0].sum(axis=0)
    unsteady = diagnostics.not_stationary(problem, equation, tally)
    pdf, stderr = estimators.densities(tally)
    peak, peak_stderr = shape.peak(tally, problem.model.target)

    mean, mean_stderr, variance, variance_stderr = (x.item() for x in estimators.moments(tally))
    regime = "undecided" if unsteady else shape.regime(tally, math.sqrt(abs(variance)))
    order, strays = boundaries.finite_moments(problem), tally.sums[at.STRAYS].any()
    if strays or (order <= 2 and not unsteady):
        variance = variance_stderr = math.nan
    if strays or (order <= 1 and not unsteady):
        mean = mean_stderr = math.nan

    unresolved = diagnostics.unresolved_edge(schedule)
    if equation.loss or schedule.restarts or unresolved or not problem.has_risk:
        risk, risk_stderr, risk_bound = UNKNOWN
    else:
        everywhere = all(map(math.isinf, problem.safe))
        risk, risk_stderr, risk_bound = SAFE_EVERYWHERE if everywhere else estimators.risk(tally)
    note = diagnostics.no_escape_rate(problem, equation, tally, steady=not unsteady)
    rate, rate_stderr, rate_bound = UNKNOWN if note else estimators.escape_rate(tally)

    return Histogram(
        problem=problem,
        warning=_joined(
            unsteady or diagnostics.heavy_tail(tally, order),
            diagnostics.one_attractor(problem, equation, tally),
            diagnostics.no_risk(problem),
            unresolved,
            None if note in (*diagnostics.NO_DOUBT, unresolved) else note,
            diagnostics.unseen(
                equation, None if risk or unsteady else risk_bound, None if rate else rate_bound
            ),
            diagnostics.outside_bins(tally),
        ),
        edges=schedule.edges[0],
        counts=counts[1:-1],
        pdf=pdf[0],
        stderr=stderr[0],
        below=int(counts[0]),
        above=int(counts[-1]),
        **_effort(tally),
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
    return histogram_of(problem, tally_of(problem, sampling, overrides))


def _system_risk(
    problem: Problem, equation: SDDE, tally: Accumulator
) -> tuple[tuple[float, float, float], str | None]:
    """The risk with its error and its bound, and why any is missing."""
    system, schedule = problem.dynamics, tally.schedule
    assert isinstance(system, System)
    if equation.loss or not problem.has_risk:
        return UNKNOWN, diagnostics.no_risk(problem)
    if basins.fills_space(system) and not tally.sums[at.SAMPLES_OUTSIDE].any():
        return SAFE_EVERYWHERE, None
    if unresolved := diagnostics.unresolved_edge(schedule):
        return UNKNOWN, unresolved
    if schedule.too_stiff:
        return UNKNOWN, diagnostics.TOO_STIFF
    risk, error, bound = estimators.risk(tally)
    return (risk, error, bound), diagnostics.unseen(equation, None if risk else bound, None)


def simulate_marginals(problem: Problem, sampling: Sampling, overrides: Overrides) -> Marginals:
    equation, tally = sdde_of(problem), tally_of(problem, sampling, overrides)
    schedule = tally.schedule
    pdf, stderr = estimators.densities(tally)
    unsteady, moments = (
        diagnostics.not_stationary(problem, equation, tally),
        estimators.moments(tally),
    )
    lost = math.nan if tally.sums[at.STRAYS].any() else 1.0
    mean, mean_stderr, covariance, covariance_stderr = (lost * moment for moment in moments)
    (risk, risk_stderr, risk_bound), doubt = _system_risk(problem, equation, tally)
    return Marginals(
        problem=problem,
        warning=_joined(
            unsteady or diagnostics.heavy_tail(tally),
            diagnostics.one_attractor(problem, equation, tally),
            doubt,
            diagnostics.outside_bins(tally),
        ),
        variables=equation.states.variables,
        edges=schedule.edges,
        counts=tally.counts.sum(axis=1)[:, 1:-1],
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
        **_effort(tally),
        pair_counts=tally.pairs,
    )
