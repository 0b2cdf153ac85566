"""The jobs of plain simulation: a point or one shard of its paths, and the merging of shards.

A shard is a range of path numbers. Each path has its own seed, and all that is counted is an
integer, so the shards add up exactly to what one job would have counted.
"""

from dataclasses import asdict
from typing import Any

import numpy as np

from delaywell.errors import DelaywellError, InputError
from delaywell.methods import METHODS
from delaywell.model.points import build_dynamics, is_system
from delaywell.model.problem import Problem
from delaywell.montecarlo.kernel import layout as at
from delaywell.montecarlo.pilot import Overrides
from delaywell.montecarlo.plan import Accumulator, Counts, SimulationPlan
from delaywell.montecarlo.runner import Sampling
from delaywell.montecarlo.stationary import accumulate, histogram_of, marginals_of
from delaywell.results import storage
from delaywell.results.columns import doubles, point_row
from delaywell.workflow.job import Job, log
from delaywell.workflow.specs import SimulateSpec

BIN_COLUMNS = doubles("left right") | {"count": "int64"} | doubles("pdf pdf_stderr")


def _labels(spec: SimulateSpec) -> dict[str, Any]:
    return point_row(spec.point, build_dynamics(spec.definition)) | {"method": "mc"}


def _write_failure(job: Job[SimulateSpec], cause: str) -> None:
    row = _labels(job.spec) | {"status": cause}
    job.write("mc", storage.table_of({}, BIN_COLUMNS), {"rows": [row]})


def _write(job: Job[SimulateSpec], problem: Problem, tally: Accumulator) -> None:
    if is_system(job.spec.definition):
        _write_marginals(job, problem, tally)
        return
    histogram = histogram_of(problem, tally)
    results = {
        "rows": [_labels(job.spec) | {"paths": histogram.paths} | histogram.table_row()],
        "below": histogram.below,
        "above": histogram.above,
        "tally": stored_form(tally),
    }
    job.write("mc", storage.table_of(histogram.columns(), BIN_COLUMNS), results)


def _write_marginals(job: Job[SimulateSpec], problem: Problem, tally: Accumulator) -> None:
    result = marginals_of(problem, tally)
    row = _labels(job.spec) | {"paths": result.paths} | result.table_row() | {"shift": None}
    edges = {"left": result.edges[:, :-1].ravel(), "right": result.edges[:, 1:].ravel()}
    bins = result.columns() | edges | {"count": result.counts.ravel()}
    table = storage.table_of(bins, {"variable": "string"} | BIN_COLUMNS)
    job.write("mc", table, {"rows": [row], "tally": stored_form(tally)})


def stored_form(totals: Accumulator) -> dict[str, Any]:
    """Format 1 calls an accumulator "tally", and its plan "schedule"."""
    fields = asdict(totals)
    plan = {key: value for key, value in fields.pop("plan").items() if value is not None}
    return {"schedule": plan} | fields


def read_tally(stored: storage.Stored) -> Accumulator:
    tally = stored.results["tally"]
    schedule: dict[str, Any] = {
        key: np.array(value) if isinstance(value, list) else value
        for key, value in tally["schedule"].items()
    }
    sums = np.array(tally["sums"])
    if "restarts" not in schedule:
        sums = _from_first_release(sums)
    pairs = np.array(tally.get("pairs", []), np.int64).reshape(-1, at.PAIR_CELLS, at.PAIR_CELLS)
    return Accumulator(SimulationPlan(**schedule), np.array(tally["counts"]), sums, pairs)


def _from_first_release(stored: Counts) -> Counts:
    """Release 1.0.0 summed no strays and no trends in time, so those rows stay zero."""
    sums = np.zeros((at.MOMENTS + 4, at.LANES), np.int64)
    counted = [at.DIVERGED, at.PATHS, at.SAMPLES_OUTSIDE, at.SAMPLES_AT_HOME, at.ESCAPE_COUNT]
    sums[[*counted, at.GROWTH, at.MOMENTS, at.MOMENTS + 1]] = stored
    return sums


def simulate_point(job: Job[SimulateSpec]) -> None:
    spec = job.spec
    sampling = Sampling(spec.paths, spec.seed, job.threads, True, spec.first)
    try:
        problem = METHODS["mc"].prepared(spec.point.problem(build_dynamics(spec.definition)))
        tally = accumulate(problem, sampling, Overrides(**spec.request))
    except DelaywellError as error:
        log(f"{spec.point.name}: {error}")
        _write_failure(job, error.cause)
        return
    log(f"Ran {spec.paths:,} paths of {tally.plan.steps:,} steps of {tally.plan.dt:.4g}")
    _write(job, problem, tally)


def merge_shards(job: Job[SimulateSpec]) -> None:
    """The result is, byte for byte, the file that one job would have written."""
    total, choices_of_first = None, None
    for name in job.inputs:
        shard = job.read(name, "mc")
        (row,) = shard.results["rows"]
        if "tally" not in shard.results:
            _write_failure(job, row["status"])
            return
        choices = shard.results["tally"]["schedule"], row["shift"]
        choices_of_first = choices_of_first or choices
        if choices != choices_of_first:
            raise InputError(f"{job.input(name)} does not fit the other shards. {storage.REBUILD}")
        total = total + read_tally(shard) if total else read_tally(shard)
    assert total is not None
    problem = job.spec.point.problem(build_dynamics(job.spec.definition))
    if problem.cancels:  # the shards have solved for it
        problem = problem.with_values({"control.shift": row["shift"]})
    _write(job, problem, total)
