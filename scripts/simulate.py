"""Simulate one point, or a shard of its paths."""

from delaywell.results.storage import skip_pandas
from delaywell.workflow.job import run
from delaywell.workflow.jobs.montecarlo import simulate_point
from delaywell.workflow.specs import SimulateSpec

if __name__ == "__main__":
    skip_pandas()
    run(simulate_point, SimulateSpec)
