"""Add up a point's shards."""

from delaywell.results.storage import skip_pandas
from delaywell.workflow.job import run
from delaywell.workflow.jobs.montecarlo import merge_shards
from delaywell.workflow.specs import SimulateSpec

if __name__ == "__main__":
    skip_pandas()
    run(merge_shards, SimulateSpec)
