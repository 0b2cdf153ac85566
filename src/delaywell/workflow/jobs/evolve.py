"""A transient by the time-dependent equation, beside simulated snapshots."""

from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from delaywell.api.simulation import snapshots
from delaywell.api.theory import evolve
from delaywell.methods import OTHER_VERBS
from delaywell.model.problem import Problem
from delaywell.model.scalar import Model
from delaywell.results.curves import l1_distance, probability_between, quantiles
from delaywell.results.storage import table_of, with_series
from delaywell.results.transient import Evolution, Snapshots
from delaywell.workflow.config.entries import EvolutionEntry
from delaywell.workflow.job import Job
from delaywell.workflow.specs import EntrySpec

COLUMNS = {"method": "string"} | dict.fromkeys(("time", "x", "pdf", "pdf_stderr"), "double")
CURVE_POINTS = 601


def _thinned(theory: Evolution) -> Evolution:
    """Resampled on evenly spaced points, without the far tails."""
    ends = [end for pdf in theory.pdf for end in quantiles(theory.x, pdf, 1e-4)]
    x = np.linspace(min(ends), max(ends), CURVE_POINTS)
    return replace(theory, x=x, pdf=np.array([np.interp(x, theory.x, pdf) for pdf in theory.pdf]))


def _row(theory: Evolution | None, simulated: Snapshots | None, k: int) -> dict[str, Any]:
    """What the two say at the time of that number."""
    row: dict[str, Any] = {}
    if theory:
        x, pdf = theory.x, theory.pdf[k]
        row |= {"moment": theory.moments[k], "mean": np.trapezoid(x * pdf, x)}
    if simulated:
        row["simulated_mean"] = simulated.mean[k]
        row["simulated_mean_stderr"] = simulated.mean_stderr[k]
    if theory and simulated:
        predicted = probability_between(x, pdf, simulated.edges)
        row |= l1_distance(predicted, simulated.edges, simulated.pdf[k], simulated.stderr[k])
    return row


def evolve_density(job: Job[EntrySpec]) -> None:
    entry = EvolutionEntry(**job.spec.entry)
    model = Model(**with_series(job.spec.definition or {}, job.read))
    noise, control = entry.forcing()
    start: dict[str, Any] = {"times": entry.times, "mean": entry.mean, "std": entry.std}
    theory = simulated = None
    if entry.paths:
        sampling: dict[str, Any] = {"seed": job.spec.seed, "threads": job.threads}
        simulated = snapshots(model, noise, control, **start, paths=entry.paths, **sampling)
        start["times"] = simulated.times
    problem = Problem(model, noise, control)
    if not simulated or not OTHER_VERBS["evolve"].refusal(problem):
        closure: dict[str, Any] = {"method": entry.method, "autocorrelation": entry.autocorrelation}
        theory = evolve(model, noise, control, **start, **closure)

    results = [result for result in (theory and _thinned(theory), simulated) if result]
    label = {"name": entry.name, "method": entry.method if theory else "mc"}
    shared = {
        "calculus": problem.calculus,
        "warning": " ".join(filter(None, (result.warning for result in results))) or None,
    }
    rows = [
        label | {"time": time} | _row(theory, simulated, k) | shared
        for k, time in enumerate(results[0].times)
    ]
    table = pa.concat_tables(table_of(result.columns(), COLUMNS) for result in results)
    notes = {"title": entry.name, "variable": model.variable, "calculus": problem.calculus}
    job.write("evolution", table.sort_by("time"), notes | {"rows": rows})
