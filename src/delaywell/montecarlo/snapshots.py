"""Histograms, moments and the risk of a transient, at chosen times.

Each time has a run of its own, of the same paths, with a step that lands on it. All share the bins
that a pilot of the transient chooses.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from delaywell import checks
from delaywell.arrays import Array
from delaywell.model.problem import Problem
from delaywell.montecarlo import diagnostics, estimators
from delaywell.montecarlo.basins import descent_for
from delaywell.montecarlo.bins import edges_for
from delaywell.montecarlo.diagnostics import check_walls
from delaywell.montecarlo.kernel import layout as at
from delaywell.montecarlo.pilot import PILOT_PATHS, Overrides, pilot_bar
from delaywell.montecarlo.plan import Accumulator, SimulationPlan
from delaywell.montecarlo.runner import Sampling
from delaywell.montecarlo.sdde import SDDE
from delaywell.montecarlo.stationary import risk_of
from delaywell.montecarlo.timestep.choice import local_rates, step_for
from delaywell.montecarlo.transient import LOOKS, Transient, elapsed, from_time, steps_to
from delaywell.results.transient import Snapshots

MOST_OUTSIDE = (
    1e-3  # of the mass. The pilot's 4096 paths leave about half of that beyond their range
)


def take_snapshots(
    problem: Problem,
    times: Sequence[float],
    mean: Any,
    std: Any,
    sampling: Sampling,
    overrides: Overrides,
    history: Any = None,
    start_time: float = 0.0,
) -> Snapshots:
    """From a Gaussian start, with a constant past, and the noise already stationary."""
    start_time, given = checks.finite("start_time", start_time), checks.sequence("times", times)
    times, dynamics = elapsed(given, start_time), problem.dynamics
    posed = from_time(problem, start_time, max(times))
    start = np.array(dynamics.point("mean", mean))
    spreads = dynamics.point("std", std) if checks.is_many(std) else [std] * dynamics.size
    std = np.array([checks.non_negative("std", spread) for spread in spreads])
    with pilot_bar(sampling.progress) as advance:
        transient = Transient.of(posed, start, std, max(times), advance, history)
        plans = _plans(transient, times, overrides)
    all_totals = sampling.accumulate_each(transient.equation, plans, transient.may_diverge)
    all_totals = [_with_last_edge(totals, transient.equation) for totals in all_totals]

    # A Model's results have no axis for the variables.
    own = slice(None) if np.ndim(dynamics.target) else 0
    pdf, stderr = np.array([estimators.densities(it) for it in all_totals]).swapaxes(0, 1)[
        :, :, own
    ]
    moments = np.array([_moments(totals) for totals in all_totals]).swapaxes(0, 1)[:, :, own]
    risks = np.array([risk_of(problem, totals) for totals in all_totals]).T
    taken = Snapshots(
        problem=problem,
        edges=plans[0].edges[own],
        times=np.array(given, float),
        pdf=pdf,
        stderr=stderr,
        mean=moments[0],
        mean_stderr=moments[1],
        variance=np.maximum(moments[2], 0),
        variance_stderr=moments[3],
        risk=risks[0],
        risk_stderr=risks[1],
        risk_bound=risks[2],
    )
    return taken.warned(_warning(taken.times, transient, all_totals))


def _plans(transient: Transient, times: list[float], overrides: Overrides) -> list[SimulationPlan]:
    """One for each time, all on the same bins."""
    equation, end = transient.equation, max(times)
    dt = overrides.dt and step_for(equation, overrides.dt)
    longest = dt or transient.longest_step(end, PILOT_PATHS)

    def until(time: float) -> SimulationPlan:
        steps = steps_to(time, longest, equation.delay) if time else 0
        return replace(transient.start, dt=time / steps if steps else longest, burn_in_steps=steps)

    # A start at one point has no width for the bins to resolve.
    wide = np.unique([time for time in times if time or np.any(transient.start.start_std)] or [0.0])
    piloted = wide[np.unique(np.linspace(0, len(wide) - 1, LOOKS).astype(int))]
    states = np.hstack([transient.record(until(time), PILOT_PATHS) for time in piloted])
    reach = np.inf
    if transient.blows_up:
        reach = transient.reach(transient.looks(longest, end, PILOT_PATHS)[1])
    x = states[: equation.size, transient.within(states, reach)]
    check_walls(equation, x[0])
    start = transient.start.starts.T
    if x.shape[1] <= 8 or not np.ptp(x, axis=1).any():
        # With nothing else to show, the noise of one step gives the width.
        width = equation.spread(longest) if equation.landscape else equation.kick(longest)
        x = start + width * np.linspace(-1, 1, 8)
    if not min(times):
        x = np.hstack([x, start])
    edges = edges_for(x, equation.support, tail=0.0)
    frame: dict[str, Any] = {
        "centre": np.sort(x)[:, x.shape[1] // 2],
        "scale": np.ptp(edges, axis=1) / 32,
        "edges": edges if overrides.edges is None else np.array([overrides.edges] * len(x)),
    }
    if equation.dynamics.safe_set.coordinate is None:
        fastest = max(local_rates(equation, x).max(), equation.scales.relaxation_rate)
        descent = descent_for(equation, x, fastest, longest)
        frame |= {"descent_step": descent.step, "too_stiff": descent.too_stiff}
    return [replace(until(time), **frame) for time in times]


def _with_last_edge(totals: Accumulator, equation: SDDE) -> Accumulator:
    """A bin lacks its right edge. But paths that are absorbed there belong to the last one."""
    if not equation.boundaries.layers[1] or totals.plan.edges[0, -1] < equation.support[1]:
        return totals
    counts, edges = totals.counts.copy(), totals.plan.edges[0]
    if last := int(np.searchsorted(edges, equation.support[1])):
        counts[..., last] = counts[..., last:].sum(axis=-1)
        counts[..., last + 1 :] = 0
    return replace(totals, counts=counts)


def _moments(totals: Accumulator) -> Array:
    known = not totals.sums[[at.STRAYS, at.DIVERGED]].any()
    mean, mean_error, covariance, error = estimators.moments(totals)
    return np.where(known, [mean, mean_error, np.diag(covariance), np.diag(error)], np.nan)


def _warning(times: Array, transient: Transient, all_totals: list[Accumulator]) -> str | None:
    outside = np.array([diagnostics.share_outside_bins(totals) for totals in all_totals])
    unknown = times[[it.sums[[at.STRAYS, at.DIVERGED]].any() for it in all_totals]]
    sentences = []
    if outside.max() > MOST_OUTSIDE:
        time = times[outside.argmax()]
        sentences.append(
            f"At time {time:g}, {outside.max():.1%} of the mass lies outside the bins."
        )
        if not len(unknown):
            sentences.append("Give wider edges to see it.")
    if len(unknown):
        sentences.append(f"By time {unknown.min():g} paths have run away, so the moments are NaN.")
        if loss := transient.equation.boundaries.loss:
            sentences.append(f"{loss}.")
    elif heavy := [t for t, it in zip(times, all_totals, strict=True) if diagnostics.few_paths(it)]:
        sentences.append(
            f"At time {min(heavy):g} the variance rests on a few paths, so it may be far larger "
            "than its error suggests. The histogram is not affected."
        )
    return " ".join(filter(None, sentences)) or None
