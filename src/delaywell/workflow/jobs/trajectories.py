"""The job that records a few paths of a model or a system, for a `trajectories` entry."""

import numpy as np

from delaywell.api.simulation import trajectories
from delaywell.model.points import build_dynamics, state_of
from delaywell.results.columns import doubles
from delaywell.results.storage import table_of, with_series
from delaywell.workflow.config.entries import TrajectoryEntry
from delaywell.workflow.job import Job
from delaywell.workflow.specs import EntrySpec

COLUMNS = {"path": "int64", "variable": "string"} | doubles("time x")


def record_paths(job: Job[EntrySpec]) -> None:
    entry = TrajectoryEntry(**job.spec.entry)
    dynamics = build_dynamics(with_series(job.spec.definition or {}, job.read))
    result = trajectories(
        dynamics,
        *entry.forcing(),
        duration=entry.duration,
        paths=entry.paths,
        start=state_of(entry.start, dynamics),
        history=state_of(entry.history, dynamics),
        start_time=entry.start_time,
        seed=job.spec.seed,
    )
    notes = {
        "title": entry.name,
        "calculus": result.calculus,
        "targets": dict(zip(dynamics.variables, np.ravel(dynamics.target), strict=True)),
        "rows": [{"name": entry.name, "warning": result.warning}],
    }
    job.write("trajectory", table_of(result.columns(), COLUMNS), notes)
