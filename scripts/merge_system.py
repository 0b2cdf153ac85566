"""Add up a system's shards."""

from delaywell.workflow.job import run
from delaywell.workflow.jobs.system import merge_system_shards
from delaywell.workflow.specs import EntrySpec

if __name__ == "__main__":
    run(merge_system_shards, EntrySpec)
