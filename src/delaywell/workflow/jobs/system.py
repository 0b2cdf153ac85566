"""A simulation in several dimensions: its marginals, moments and risk."""

from itertools import combinations_with_replacement
from typing import Any

import pyarrow as pa

from delaywell.api.simulation import simulate_system
from delaywell.model.forcing import Control
from delaywell.model.rescaling import rescale
from delaywell.results.histogram import Marginals
from delaywell.results.storage import table_of
from delaywell.workflow.config.entries import SystemEntry
from delaywell.workflow.job import Job
from delaywell.workflow.specs import EntrySpec

COLUMNS = dict.fromkeys(("equation", "variable"), "string") | dict.fromkeys(
    ("x", "pdf", "pdf_stderr", "y"), "double"
)


def _quantities(result: Marginals, with_risk: bool) -> list[tuple[str, Any, Any]]:
    names = result.variables
    found = [("risk", result.risk, result.risk_stderr)] if with_risk else []
    found += [(f"mean({n})", result.mean[i], result.mean_stderr[i]) for i, n in enumerate(names)]
    for i, j in combinations_with_replacement(range(len(names)), 2):
        label = f"cov({names[i]}, {names[j]})"
        found.append((label, result.covariance[i, j], result.covariance_stderr[i, j]))
    return found


def simulate_marginals(job: Job[EntrySpec]) -> None:
    entry = SystemEntry(**job.spec.entry)
    system, noise = entry.build()
    control = Control(entry.gain, entry.delay, entry.shift or "target")
    problems: dict[str, Any] = {"delay": (system, noise, control)}
    if entry.rescaled:
        problems["rescaled"] = rescale(system, noise, control)
    tables = [table_of({}, COLUMNS)]
    rows: list[dict[str, Any]] = []
    for equation, problem in problems.items():
        seed = job.spec.seed + len(rows)
        result = simulate_system(
            *problem, paths=entry.paths, seed=seed, threads=job.threads, progress=True
        )
        label = {"name": entry.name, "equation": equation, "warning": result.warning}
        label["calculus"] = result.calculus
        if not result.stationary:
            rows.append(label | {"status": "not_stationary"})
            continue
        # The rescaled potential has other basins, so its risk would mean something else.
        for quantity, value, error in _quantities(result, equation == "delay"):
            rows.append(
                label
                | {"status": "ok", "quantity": quantity, "value": value, "value_stderr": error}
            )
        for columns in (result.columns(), result.joint_columns()):
            tables.append(table_of(columns | {"equation": [equation] * len(columns["x"])}, COLUMNS))
    targets = dict(zip(system.variables, system.target, strict=True))
    notes = {"title": entry.name, "targets": targets, "calculus": rows[0]["calculus"]}
    job.write("system", pa.concat_tables(tables), notes | {"rows": rows})
