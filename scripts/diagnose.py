"""Measure what the paper says about its own method."""

from delaywell.workflow.job import run
from delaywell.paper.diagnostics import diagnose

if __name__ == "__main__":
    run(diagnose, uses_pandas=False)
