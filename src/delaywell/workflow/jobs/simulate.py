"""Monte Carlo jobs: a point or a shard of its paths, and the merging of shards."""

import sys
from dataclasses import asdict
from typing import Any

import numpy as np

from delaywell.control.shift import equation_of
from delaywell.errors import DelaywellError, InputError
from delaywell.model.scalar import Model
from delaywell.montecarlo.histogram import Histogram
from delaywell.montecarlo.paths.tally import Schedule, Tally
from delaywell.montecarlo.pilot import Request, plan
from delaywell.montecarlo.simulate import Sampling
from delaywell.results import storage
from delaywell.results.columns import point_row
from delaywell.workflow.job import Job
from delaywell.workflow.points import Point

BIN_COLUMNS = {
    "left": "double",
    "right": "double",
    "count": "int64",
    "pdf": "double",
    "pdf_stderr": "double",
}
# With their errors, these are in a point's row. They are left out unless it is stationary.
ESTIMATES = ("regime", "peak", "risk", "mean", "variance", "escape_rate")


def _write(job: Job, spec: dict[str, Any], outcome: tuple[Tally, float] | str) -> None:
    """Store a tally and its shift, or the cause for there being none."""
    target = spec["definition"]["target"]
    row = point_row(Point(**spec["point"]), target) | {"method": "mc"}
    if isinstance(outcome, str):
        results: dict[str, Any] = {"rows": [row | {"status": outcome}]}
        storage.write(job.path, "mc", storage.table_of({}, BIN_COLUMNS), spec, results)
        return
    tally, shift = outcome
    histogram = Histogram.of(tally, target, shift)
    row |= {"shift": shift, "status": "ok" if histogram.stationary else "not_stationary"}
    if histogram.stationary:
        row |= {
            name: value for name, value in vars(histogram).items() if name.startswith(ESTIMATES)
        }
    bins = (
        histogram.edges[:-1],
        histogram.edges[1:],
        histogram.counts,
        histogram.pdf,
        histogram.stderr,
    )
    table = storage.table_of(dict(zip(BIN_COLUMNS, bins, strict=True)))
    results = {
        "rows": [row],
        "below": histogram.below,
        "above": histogram.above,
        "tally": asdict(tally),
    }
    storage.write(job.path, "mc", table, spec, results)


def read_tally(stored: storage.Stored) -> Tally:
    tally = stored.results["tally"]
    schedule = {k: np.array(v) if isinstance(v, list) else v for k, v in tally["schedule"].items()}
    return Tally(Schedule(**schedule), np.array(tally["counts"]), np.array(tally["sums"]))  # type: ignore[arg-type]


def simulate_point(job: Job) -> None:
    spec, point = job.spec, Point(**job.spec["point"])
    sampling = Sampling(spec["paths"], spec["seed"], job.threads, True, spec["first"])
    try:
        equation = equation_of(Model(**spec["definition"]), point.noise, point.control)
        schedule = plan(equation, Request(**spec["request"]))
        print(
            f"{sampling.paths:,} paths of {schedule.steps:,} steps of {schedule.dt:.4g}",
            file=sys.stderr,
        )
        _write(job, spec, (sampling.tally(equation, schedule), equation.shift[0]))
    except DelaywellError as error:
        print(f"{point.name}: {error}", file=sys.stderr)
        _write(job, spec, error.cause)


def merge_shards(job: Job) -> None:
    """The result is, byte for byte, the file that one job would have written."""
    spec = {key: value for key, value in job.spec.items() if key != "shards"}
    total, first, plan_of_first = None, 0, None
    for name in job.spec["shards"]:
        shard = job.read(name, "mc", Point(**spec["point"]))
        (row,) = shard.results["rows"]
        if "tally" not in shard.results:
            _write(job, spec, row["status"])
            return
        planned = shard.results["tally"]["schedule"], row["shift"]
        plan_of_first = plan_of_first or planned
        given = shard.parameters
        if (given["first"], given["seed"], planned) != (first, spec["seed"], plan_of_first):
            raise InputError(
                f"{job.results / name} does not fit the other shards. {storage.REBUILD}"
            )
        first += given["paths"]
        total = total + read_tally(shard) if total else read_tally(shard)
    assert total is not None
    if first != spec["paths"]:
        raise InputError(f"{job.results / name} holds the wrong number of paths. {storage.REBUILD}")
    _write(job, spec, (total, row["shift"]))
