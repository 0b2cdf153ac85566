"""Gather one table."""

from delaywell.workflow.job import run
from delaywell.workflow.jobs.tables import make_table
from delaywell.workflow.specs import TableSpec

if __name__ == "__main__":
    run(make_table, TableSpec)
