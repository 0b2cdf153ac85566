"""Gather one table."""

from delaywell.workflow.job import run
from delaywell.workflow.tables import aggregate

if __name__ == "__main__":
    run(aggregate, uses_pandas=False)
