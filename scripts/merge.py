"""Add up a point's shards."""

from delaywell.workflow.job import run
from delaywell.workflow.jobs.simulate import merge_shards

if __name__ == "__main__":
    run(merge_shards, uses_pandas=False)
