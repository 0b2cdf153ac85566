"""Tune the values of one entry."""

from delaywell.workflow.job import run
from delaywell.workflow.jobs.tuning import tune_values
from delaywell.workflow.specs import EntrySpec

if __name__ == "__main__":
    run(tune_values, EntrySpec)
