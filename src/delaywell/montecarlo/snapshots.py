"""Histograms of a transient, on bins that a pilot of the transient chooses."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from delaywell import checks
from delaywell.arrays import Array
from delaywell.model.problem import Problem
from delaywell.montecarlo import diagnostics, estimators
from delaywell.montecarlo.bins import edges_for
from delaywell.montecarlo.diagnostics import check_walls
from delaywell.montecarlo.kernel import layout as at
from delaywell.montecarlo.pilot import PILOT_PATHS, Overrides, pilot_bar
from delaywell.montecarlo.plan import Accumulator, SimulationPlan
from delaywell.montecarlo.runner import Sampling
from delaywell.montecarlo.sdde import SDDE
from delaywell.montecarlo.timestep.choice import step_for
from delaywell.montecarlo.transient import LOOKS, Transient, steps_to
from delaywell.results.transient import Snapshots

MOST_OUTSIDE = 1e-3


def take_snapshots(
    problem: Problem,
    times: Sequence[float],
    mean: float,
    std: float,
    sampling: Sampling,
    overrides: Overrides,
) -> Snapshots:
    """From a Gaussian start, held constant before time 0, with the noise already stationary."""
    times = checks.times(times)
    mean, std = checks.finite("mean", mean), checks.non_negative("std", std)
    with pilot_bar(sampling.progress) as advance:
        transient = Transient.of(problem, np.array([mean]), std, max(times), advance)
        plans = _plans(transient, times, overrides)
    all_totals = sampling.accumulate_each(transient.equation, plans, transient.may_diverge)
    all_totals = [_with_last_edge(totals, transient.equation) for totals in all_totals]

    densities = np.array([estimators.densities(totals) for totals in all_totals])[:, :, 0]
    moments = np.array([_moments(totals) for totals in all_totals]).T
    taken = Snapshots(
        problem=problem,
        edges=plans[0].edges[0],
        times=np.array(times),
        pdf=densities[:, 0],
        stderr=densities[:, 1],
        mean=moments[0],
        mean_stderr=moments[1],
        variance=np.maximum(moments[2], 0),
        variance_stderr=moments[3],
    )
    return taken.warned(_doubt(taken, transient, all_totals))


def _plans(transient: Transient, times: list[float], overrides: Overrides) -> list[SimulationPlan]:
    """One for each time, all on the same bins."""
    equation, end = transient.equation, max(times)
    dt = overrides.dt and step_for(equation, overrides.dt)
    longest = dt or transient.longest_step(end, PILOT_PATHS)

    def until(time: float) -> SimulationPlan:
        steps = steps_to(time, longest, equation.delay) if time else 0
        return replace(transient.start, dt=time / steps if steps else longest, burn_in_steps=steps)

    # A start at one point has no width for the bins to resolve.
    wide = np.unique([time for time in times if time or transient.start.start_std] or [0.0])
    piloted = wide[np.unique(np.linspace(0, len(wide) - 1, LOOKS).astype(int))]
    states = np.hstack([transient.record(until(time), PILOT_PATHS) for time in piloted])
    reach = np.inf
    if transient.blows_up:
        reach = transient.reach(transient.looks(longest, end, PILOT_PATHS)[1])
    x = states[0][transient.within(states, reach)]
    check_walls(equation, x)
    if len(x) <= 8 or not np.ptp(x):
        # With nothing else to show, the noise of one step gives the width.
        x = transient.start.starts[0] + equation.spread(longest) * np.linspace(-1, 1, 8)
    if not min(times):
        x = np.append(x, transient.start.starts)
    edges = edges_for(x[None], equation.support, tail=0.0)
    frame = {"centre": np.sort(x)[[len(x) // 2]], "scale": np.ptp(edges, axis=1) / 32}
    frame["edges"] = edges if overrides.edges is None else np.array([overrides.edges])
    return [replace(until(time), **frame) for time in times]


def _with_last_edge(totals: Accumulator, equation: SDDE) -> Accumulator:
    """A bin lacks its right edge. But paths that are absorbed there belong to the last one."""
    if not equation.boundaries.absorbing[1] or totals.plan.edges[0, -1] < equation.support[1]:
        return totals
    counts, edges = totals.counts.copy(), totals.plan.edges[0]
    if last := int(np.searchsorted(edges, equation.support[1])):
        counts[..., last] = counts[..., last:].sum(axis=-1)
        counts[..., last + 1 :] = 0
    return replace(totals, counts=counts)


def _moments(totals: Accumulator) -> Array:
    known = not totals.sums[[at.STRAYS, at.DIVERGED]].any()
    return np.array([moment.item() if known else np.nan for moment in estimators.moments(totals)])


def _doubt(taken: Snapshots, transient: Transient, all_totals: list[Accumulator]) -> str | None:
    outside = 1 - taken.pdf @ np.diff(taken.edges)
    unknown = taken.times[np.isnan(taken.mean)]
    sentences = []
    if outside.max() > MOST_OUTSIDE:
        time = taken.times[outside.argmax()]
        sentences.append(
            f"At time {time:g}, {outside.max():.1%} of the mass lies outside the bins."
        )
        if not len(unknown):
            sentences.append("Give wider edges to see it.")
    if len(unknown):
        sentences.append(f"By time {unknown.min():g} paths have run away, so the moments are NaN.")
        sentences.append(transient.equation.boundaries.loss or "")
    elif heavy := [
        t for t, it in zip(taken.times, all_totals, strict=True) if diagnostics.few_paths(it)
    ]:
        sentences.append(
            f"At time {min(heavy):g} the variance rests on a few paths, so it may be far larger "
            "than its error suggests. The histogram is not affected."
        )
    return " ".join(filter(None, sentences)) or None
