"""The job that records a few paths of a model or a system, for a `trajectories` entry."""

import numpy as np

from delaywell.api.simulation import trajectories
from delaywell.model.points import build_dynamics
from delaywell.model.scalar import Model
from delaywell.results.columns import doubles
from delaywell.results.storage import table_of
from delaywell.workflow.config.entries import TrajectoryEntry
from delaywell.workflow.job import Job
from delaywell.workflow.specs import EntrySpec

COLUMNS = {"path": "int64", "variable": "string"} | doubles("time x")


def record_paths(job: Job[EntrySpec]) -> None:
    entry, dynamics = TrajectoryEntry(**job.spec.entry), build_dynamics(job.spec.definition or {})
    result = trajectories(
        dynamics,
        *entry.forcing(),
        duration=entry.duration,
        paths=entry.paths,
        start=entry.start[0] if entry.start and isinstance(dynamics, Model) else entry.start,
        seed=job.spec.seed,
    )
    notes = {
        "title": entry.name,
        "calculus": result.calculus,
        "targets": dict(zip(dynamics.variables, np.ravel(dynamics.target), strict=True)),
        "rows": [{"name": entry.name, "warning": result.warning}],
    }
    job.write("trajectory", table_of(result.columns(), COLUMNS), notes)
