"""Stationary densities by direct simulation, of a problem whose shift is a number."""

import math

from delaywell.model.problem import Problem
from delaywell.model.system import System
from delaywell.montecarlo import doubts, estimates, fate, shape
from delaywell.montecarlo.paths import layout as at
from delaywell.montecarlo.paths.equation import equation_of
from delaywell.montecarlo.paths.tally import Tally
from delaywell.montecarlo.pilot import Overrides, choose_schedule
from delaywell.montecarlo.sampling import Sampling
from delaywell.results.histogram import Histogram, Marginals

UNKNOWN = math.nan, math.nan, math.nan
SAFE_EVERYWHERE = 0.0, 0.0, 0.0  # a risk that is zero by definition, with its error and its bound


def tally_of(problem: Problem, sampling: Sampling, overrides: Overrides) -> Tally:
    equation = equation_of(problem)
    return sampling.tally(equation, choose_schedule(equation, overrides))


def _joined(*sentences: str | None) -> str | None:
    return " ".join(filter(None, sentences)) or None


def histogram_of(problem: Problem, tally: Tally) -> Histogram:
    """The tally may be one job's, or the sum of many shards'."""
    equation, schedule, counts = equation_of(problem), tally.schedule, tally.counts[0].sum(axis=0)
    unsteady = doubts.not_stationary(equation, tally)
    pdf, stderr = estimates.densities(tally)
    peak, peak_stderr = shape.peak(tally, problem.model.target)

    mean, mean_stderr, variance, variance_stderr = (x.item() for x in estimates.moments(tally))
    regime = "undecided" if unsteady else shape.regime(tally, math.sqrt(abs(variance)))
    order, strays = fate.finite_moments(problem), tally.sums[at.STRAYS].any()
    if strays or (order <= 2 and not unsteady):
        variance = variance_stderr = math.nan
    if strays or (order <= 1 and not unsteady):
        mean = mean_stderr = math.nan

    if equation.loss or schedule.restarts:
        risk, risk_stderr, risk_bound = UNKNOWN
    else:
        everywhere = all(map(math.isinf, problem.safe))
        risk, risk_stderr, risk_bound = SAFE_EVERYWHERE if everywhere else estimates.risk(tally)
    note = doubts.no_escape_rate(problem, equation, tally, steady=not unsteady)
    rate, rate_stderr, rate_bound = UNKNOWN if note else estimates.escape_rate(tally)

    return Histogram(
        problem=problem,
        warning=_joined(
            unsteady or doubts.heavy_tail(tally, order),
            None if note in doubts.NO_DOUBT else note,
            doubts.unseen(
                equation, None if risk or unsteady else risk_bound, None if rate else rate_bound
            ),
            doubts.outside_bins(tally),
        ),
        edges=schedule.edges[0],
        counts=counts[1:-1],
        pdf=pdf[0],
        stderr=stderr[0],
        below=int(counts[0]),
        above=int(counts[-1]),
        paths=int(tally.group_paths.sum()),
        samples=schedule.samples,
        dt=schedule.dt,
        burn_in=schedule.burn_in_steps * schedule.dt,
        duration=(schedule.steps - schedule.burn_in_steps) * schedule.dt,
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


def simulate_marginals(problem: Problem, sampling: Sampling, overrides: Overrides) -> Marginals:
    equation = equation_of(problem)
    tally = sampling.tally(equation, choose_schedule(equation, overrides))
    pdf, stderr = estimates.densities(tally)
    unsteady, moments = doubts.not_stationary(equation, tally), estimates.moments(tally)
    lost = math.nan if tally.sums[at.STRAYS].any() else 1.0
    mean, mean_stderr, covariance, covariance_stderr = (lost * moment for moment in moments)

    system, doubt = problem.dynamics, None
    assert isinstance(system, System)
    one_basin = len(equation.wells) == 1 and not fate.drains(system, gain=0.0)
    if equation.loss:
        risk, risk_stderr, risk_bound = UNKNOWN
    elif one_basin and not tally.sums[at.SAMPLES_OUTSIDE].any():
        risk, risk_stderr, risk_bound = SAFE_EVERYWHERE
    elif not tally.schedule.too_stiff:
        risk, risk_stderr, risk_bound = estimates.risk(tally)
        doubt = doubts.unseen(equation, None if risk else risk_bound, None)
    else:
        (risk, risk_stderr, risk_bound), doubt = UNKNOWN, doubts.TOO_STIFF
    return Marginals(
        problem=problem,
        warning=_joined(unsteady or doubts.heavy_tail(tally), doubt, doubts.outside_bins(tally)),
        variables=equation.states.variables,
        edges=tally.schedule.edges,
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
        paths=int(tally.group_paths.sum()),
        samples=tally.schedule.samples,
        dt=tally.schedule.dt,
    )
