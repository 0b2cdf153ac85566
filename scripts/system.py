"""Simulate one system of several variables."""

from delaywell.workflow.job import run
from delaywell.workflow.jobs.system import simulate_marginals

if __name__ == "__main__":
    run(simulate_marginals, uses_pandas=False)
