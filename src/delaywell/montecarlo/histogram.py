"""Simulated densities as users see them."""

from dataclasses import dataclass, field

import numpy as np

from delaywell.model.formulas import Array
from delaywell.montecarlo import estimates, shape
from delaywell.montecarlo.paths.tally import Counts, Tally


@dataclass(frozen=True, eq=False)
class Histogram:
    """A simulated density of one variable.

    Each path is sampled `samples` times over `duration`. `counts`, `below` and `above` together
    hold every sample. `stderr` is the error of `pdf`. Where `stationary` is false, the paths still
    remember their starts or still spread, and no estimate is the stationary one.

    `escape_rate` counts arrivals at a neighbouring well, per unit of time for which the target's
    well was the last one visited. `escape_rate_bound` is its upper bound at 95% confidence.
    """

    edges: Array = field(repr=False)
    counts: Counts = field(repr=False)
    pdf: Array = field(repr=False)
    stderr: Array = field(repr=False)
    below: int
    above: int
    paths: int
    samples: int
    dt: float
    burn_in: float
    duration: float
    shift: float
    stationary: bool
    regime: str
    peak: float
    peak_stderr: float
    risk: float
    risk_stderr: float
    mean: float
    mean_stderr: float
    variance: float
    variance_stderr: float
    escape_rate: float
    escape_rate_stderr: float
    escape_rate_bound: float

    @classmethod
    def of(cls, tally: Tally, target: float, shift: float) -> "Histogram":
        schedule, counts = tally.schedule, tally.counts[0].sum(axis=0)
        pdf, stderr = estimates.densities(tally)
        mean, mean_error, variance, variance_error = (x.item() for x in estimates.moments(tally))
        stationary = estimates.is_stationary(tally)
        return cls(
            schedule.edges[0],
            counts[1:-1],
            pdf[0],
            stderr[0],
            int(counts[0]),
            int(counts[-1]),
            int(tally.group_paths.sum()),
            schedule.samples,
            schedule.dt,
            schedule.burn_in_steps * schedule.dt,
            (schedule.steps - schedule.burn_in_steps) * schedule.dt,
            shift,
            stationary,
            shape.regime(tally, np.sqrt(abs(variance))) if stationary else "undecided",
            *shape.peak(tally, target),
            *estimates.risk(tally),
            mean,
            mean_error,
            variance,
            variance_error,
            *estimates.escape_rate(tally),
        )


@dataclass(frozen=True, eq=False)
class Marginals:
    """Simulated densities of a system, with a row for each variable, and its moments.

    `risk` is the probability of a state from which the uncontrolled potential's gradient flow
    does not lead to the target's well. The other names are as in `Histogram`.
    """

    variables: tuple[str, ...]
    edges: Array = field(repr=False)
    counts: Counts = field(repr=False)
    pdf: Array = field(repr=False)
    stderr: Array = field(repr=False)
    mean: Array
    mean_stderr: Array
    covariance: Array
    covariance_stderr: Array
    risk: float
    risk_stderr: float
    stationary: bool
    paths: int
    samples: int
    dt: float

    @classmethod
    def of(cls, tally: Tally, variables: tuple[str, ...]) -> "Marginals":
        return cls(
            variables,
            tally.schedule.edges,
            tally.counts.sum(axis=1)[:, 1:-1],
            *estimates.densities(tally),
            *estimates.moments(tally),
            *estimates.risk(tally),
            estimates.is_stationary(tally),
            int(tally.group_paths.sum()),
            tally.schedule.samples,
            tally.schedule.dt,
        )
