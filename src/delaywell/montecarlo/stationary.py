"""Stationary densities by direct simulation, of a problem whose shift is a number."""

import math
from dataclasses import replace

import numpy as np

from delaywell.model.problem import Problem
from delaywell.montecarlo import estimates, shape
from delaywell.montecarlo.paths.equation import equation_of
from delaywell.montecarlo.paths.tally import Tally
from delaywell.montecarlo.pilot import Overrides, choose_schedule
from delaywell.montecarlo.sampling import Sampling
from delaywell.results.histogram import Histogram, Marginals

NOT_STATIONARY = (
    "The paths still remember their starts, or still spread, so this is not the stationary "
    "density. Give a longer burn_in; if transitions are very rare, use the theory."
)
TOO_STIFF = (
    "The potential's curvatures differ too much to follow its gradient flow, so the risk "
    "is unknown. Choose units in which the variables are of like size."
)


def tally_of(problem: Problem, sampling: Sampling, overrides: Overrides) -> Tally:
    equation = equation_of(problem)
    return sampling.tally(equation, choose_schedule(equation, overrides))


def histogram_of(problem: Problem, tally: Tally) -> Histogram:
    """The tally may be one job's, or the sum of many shards'."""
    schedule, counts = tally.schedule, tally.counts[0].sum(axis=0)
    pdf, stderr = estimates.densities(tally)
    mean, mean_stderr, variance, variance_stderr = (x.item() for x in estimates.moments(tally))
    peak, peak_stderr = shape.peak(tally, problem.model.target)
    risk, risk_stderr = estimates.risk(tally)
    rate, rate_stderr, rate_bound = estimates.escape_rate(tally)
    stationary = estimates.is_stationary(tally)
    return Histogram(
        problem=problem,
        warning=None if stationary else NOT_STATIONARY,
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
        stationary=stationary,
        regime=shape.regime(tally, np.sqrt(abs(variance))) if stationary else "undecided",
        peak=peak,
        peak_stderr=peak_stderr,
        risk=risk,
        risk_stderr=risk_stderr,
        mean=mean,
        mean_stderr=mean_stderr,
        variance=variance,
        variance_stderr=variance_stderr,
        escape_rate=rate,
        escape_rate_stderr=rate_stderr,
        escape_rate_bound=rate_bound,
    )


def simulate(problem: Problem, sampling: Sampling, overrides: Overrides) -> Histogram:
    return histogram_of(problem, tally_of(problem, sampling, overrides))


def simulate_marginals(problem: Problem, sampling: Sampling, overrides: Overrides) -> Marginals:
    equation = equation_of(problem)
    tally = sampling.tally(equation, choose_schedule(equation, overrides))
    pdf, stderr = estimates.densities(tally)
    mean, mean_stderr, covariance, covariance_stderr = estimates.moments(tally)
    risk, risk_stderr = estimates.risk(tally)
    stationary = estimates.is_stationary(tally)
    marginals = Marginals(
        problem=problem,
        warning=None if stationary else NOT_STATIONARY,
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
        stationary=stationary,
        paths=int(tally.group_paths.sum()),
        samples=tally.schedule.samples,
        dt=tally.schedule.dt,
    )
    if len(equation.wells) > 1 and not tally.schedule.descent_step:
        return replace(marginals, risk=math.nan, risk_stderr=math.nan).warned(TOO_STIFF)
    return marginals
