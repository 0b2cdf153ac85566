"""Simulate a few paths."""

from delaywell.workflow.job import run
from delaywell.workflow.jobs.trajectories import record_paths
from delaywell.workflow.specs import EntrySpec

if __name__ == "__main__":
    run(record_paths, EntrySpec)
