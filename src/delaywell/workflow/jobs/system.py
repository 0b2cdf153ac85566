"""The jobs of an entry of `systems`: its marginals, moments and risk, whole or in shards.

An entry with `rescaled` has two equations, and each job runs the same path numbers of both.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from itertools import combinations_with_replacement
from typing import Any

import pyarrow as pa

from delaywell.errors import InputError
from delaywell.methods import prepared
from delaywell.model.problem import Problem
from delaywell.model.rescaling import rescale
from delaywell.montecarlo.pilot import Overrides
from delaywell.montecarlo.plan import Accumulator
from delaywell.montecarlo.runner import Sampling
from delaywell.montecarlo.stationary import accumulate, marginals_of
from delaywell.results.histogram import Marginals
from delaywell.results.storage import REBUILD, table_of
from delaywell.workflow.config.entries import SystemEntry
from delaywell.workflow.job import Job, log
from delaywell.workflow.jobs.montecarlo import read_tally, stored_form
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
    rate = "escape_rate", result.escape_rate, result.escape_rate_stderr
    return [*found, rate] if with_risk else found


def _problems(entry: SystemEntry) -> dict[str, Problem]:
    """By the value of the column `equation`."""
    problems = {"delay": (problem := entry.problem())}
    if entry.rescaled:
        problems["rescaled"] = Problem(*rescale(entry.build(), problem.forcing, problem.control))
    return {equation: prepared("mc", problem) for equation, problem in problems.items()}


def simulate_marginals(job: Job[EntrySpec]) -> None:
    spec = job.spec
    # The last shard may have fewer paths than an entry can ask for.
    entry = SystemEntry.model_validate({**spec.entry, "paths": None})
    # As in earlier releases, the second equation's seed is offset by the first one's count of
    # risks, means and covariances.
    size = len(entry.variables)
    seeds = spec.seed, spec.seed + 1 + size + size * (size + 1) // 2
    totals = {}
    for (equation, problem), seed in zip(_problems(entry).items(), seeds, strict=False):
        sampling = Sampling(spec.entry["paths"], seed, job.threads, True, spec.first or 0)
        totals[equation] = accumulate(problem, sampling, Overrides())
    if spec.first is None:
        _write(job, entry, totals)
    else:
        stored = {equation: {"tally": stored_form(each)} for equation, each in totals.items()}
        job.write("system", table_of({}, COLUMNS), stored)


def merge_system_shards(job: Job[EntrySpec]) -> None:
    """The result is, byte for byte, the file that one job would have written."""
    totals: dict[str, Accumulator] = {}
    plans: dict[str, Any] = {}
    for name in job.inputs:
        shard = job.read(name, "system")
        for equation, results in shard.results.items():
            plan = results["tally"]["schedule"]
            if plans.setdefault(equation, plan) != plan:
                raise InputError(f"{job.input(name)} does not fit the other shards. {REBUILD}")
            part = read_tally(replace(shard, results=results))
            totals[equation] = totals[equation] + part if equation in totals else part
    _write(job, SystemEntry(**job.spec.entry), totals)


def _write(job: Job[EntrySpec], entry: SystemEntry, totals: Mapping[str, Accumulator]) -> None:
    tables = [table_of({}, COLUMNS)]
    rows: list[dict[str, Any]] = []
    for equation, problem in _problems(entry).items():
        result = marginals_of(problem, totals[equation])
        if result.warning:
            log(f"Warning: {result.warning}")
        label: dict[str, Any] = {
            "name": entry.name,
            "equation": equation,
            "warning": result.warning,
        }
        label["calculus"] = result.calculus
        if not result.stationary:
            rate = {"value": result.escape_rate, "value_stderr": result.escape_rate_stderr}
            measured = equation == "delay" and math.isfinite(result.escape_rate)
            label |= {"quantity": "escape_rate"} | rate if measured else {}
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
    targets = dict(zip(entry.variables, entry.target, strict=True))
    notes = {"title": entry.name, "targets": targets, "calculus": rows[0]["calculus"]}
    job.write("system", pa.concat_tables(tables), notes | {"rows": rows})
