"""Simulate one system, or one shard of its paths."""

from delaywell.workflow.job import run
from delaywell.workflow.jobs.system import simulate_marginals
from delaywell.workflow.specs import EntrySpec

if __name__ == "__main__":
    run(simulate_marginals, EntrySpec)
