"""Simulate one point, or a shard of its paths."""

from delaywell.workflow.job import run
from delaywell.workflow.jobs.simulate import simulate_point

if __name__ == "__main__":
    run(simulate_point, uses_pandas=False)
