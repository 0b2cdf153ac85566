"""A transient by the time-dependent equation, beside simulated snapshots."""

from typing import Any

import numpy as np
import pyarrow as pa

from delaywell.control.shift import snapshots
from delaywell.model.forcing import Control, Noise
from delaywell.model.scalar import Model
from delaywell.results.curves import l1_distance, probability_between, quantiles
from delaywell.results.storage import table_of
from delaywell.theory.transient.evolution import evolve
from delaywell.workflow.job import Job

COLUMNS = {"method": "string"} | dict.fromkeys(("time", "x", "pdf", "pdf_stderr"), "double")
CURVE_POINTS = 601


def evolve_density(job: Job) -> None:
    spec, entry = job.spec, job.spec["entry"]
    problem = (
        Model(**spec["definition"]),
        Noise(entry["sigma"], entry["s_cor"]),
        Control(entry["gain"], entry["delay"], entry["shift"]),
    )
    start = {"times": entry["times"], "mean": entry["mean"], "std": entry["std"]}
    simulated = None
    if entry["paths"]:
        simulated = snapshots(
            *problem, **start, paths=entry["paths"], seed=spec["seed"], threads=job.threads
        )
        start["times"] = simulated.times
    theory = evolve(
        *problem, **start, method=entry["method"], autocorrelation=entry["autocorrelation"]
    )

    ends = [end for pdf in theory.pdf for end in quantiles(theory.x, pdf, 1e-4)]
    x = np.linspace(min(ends), max(ends), CURVE_POINTS)
    tables, rows = [], []

    def add(method: str, time: float, **columns: Any) -> None:
        labels = {"method": [method] * len(columns["x"]), "time": np.full(len(columns["x"]), time)}
        tables.append(table_of(labels | columns, COLUMNS))

    for k, (time, pdf) in enumerate(zip(theory.times, theory.pdf, strict=True)):
        add(entry["method"], time, x=x, pdf=np.interp(x, theory.x, pdf))
        row = {
            "name": entry["name"],
            "method": entry["method"],
            "time": time,
            "moment": theory.moments[k],
        }
        if simulated:
            edges = simulated.edges
            add(
                "mc",
                time,
                x=(edges[1:] + edges[:-1]) / 2,
                pdf=simulated.pdf[k],
                pdf_stderr=simulated.stderr[k],
            )
            predicted = probability_between(theory.x, pdf, edges)
            row |= l1_distance(predicted, edges, simulated.pdf[k], simulated.stderr[k])
        rows.append(row)
    job.write("evolution", pa.concat_tables(tables), {"rows": rows, "title": entry["name"]})
