"""A transient by the time-dependent equation, beside simulated snapshots."""

from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from delaywell.api.simulation import snapshots
from delaywell.api.theory import evolve
from delaywell.model.forcing import Control, Noise
from delaywell.model.scalar import Model
from delaywell.results.curves import l1_distance, probability_between, quantiles
from delaywell.results.storage import table_of
from delaywell.results.transient import Evolution
from delaywell.workflow.config.schema import EvolutionEntry
from delaywell.workflow.job import Job
from delaywell.workflow.specs import EntrySpec

COLUMNS = {"method": "string"} | dict.fromkeys(("time", "x", "pdf", "pdf_stderr"), "double")
CURVE_POINTS = 601


def _thinned(theory: Evolution) -> Evolution:
    """On even points, where there is something to see."""
    ends = [end for pdf in theory.pdf for end in quantiles(theory.x, pdf, 1e-4)]
    x = np.linspace(min(ends), max(ends), CURVE_POINTS)
    return replace(theory, x=x, pdf=np.array([np.interp(x, theory.x, pdf) for pdf in theory.pdf]))


def evolve_density(job: Job[EntrySpec]) -> None:
    entry = EvolutionEntry(**job.spec.entry)
    problem = (
        Model(**job.spec.definition or {}),
        Noise(entry.sigma, entry.s_cor),
        Control(entry.gain, entry.delay, entry.shift),
    )
    start: dict[str, Any] = {"times": entry.times, "mean": entry.mean, "std": entry.std}
    simulated = None
    if entry.paths:
        simulated = snapshots(
            *problem, **start, paths=entry.paths, seed=job.spec.seed, threads=job.threads
        )
        start["times"] = simulated.times
    theory = evolve(*problem, **start, method=entry.method, autocorrelation=entry.autocorrelation)

    rows = []
    for k, (time, pdf) in enumerate(zip(theory.times, theory.pdf, strict=True)):
        row = {"name": entry.name, "method": entry.method, "time": time}
        row |= {"moment": theory.moments[k], "warning": theory.warning}
        if simulated:
            predicted = probability_between(theory.x, pdf, simulated.edges)
            row |= l1_distance(predicted, simulated.edges, simulated.pdf[k], simulated.stderr[k])
        rows.append(row)
    drawn = [
        table_of(result.columns(), COLUMNS) for result in (_thinned(theory), simulated) if result
    ]
    table = pa.concat_tables(drawn).sort_by("time")
    job.write("evolution", table, {"rows": rows, "title": entry.name})
