"""Weigh the regions by the flows between them, and give every estimate its standard error.

A root begins settled in one region and ends settled in one, so the roots of a single long path
would form a Markov chain. If a share π_i of them begin in region i, and each such root sends
the weight F_ij to region j, then π is the stationary vector of F. A long-run total is the sum of
π_i times the total per root in region i. A path that is lost begins again in the target's well;
those fresh starts are one more state of the chain.
"""

from typing import NamedTuple

import numpy as np

from delaywell.model.formulas import Array
from delaywell.montecarlo.rare.kernel import layout as my

NO_FLOW = 2.0**-330  # in place of zero, so that every state can be left


class Estimate(NamedTuple):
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


def estimate(groups: Array, regions: int, unseen: Array) -> Estimate:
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
    return Estimate(values, np.array(variances), *shares, parts[:, my.DIVERGED].sum() / time.sum())
