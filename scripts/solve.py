"""Solve one point."""

from delaywell.workflow.job import run
from delaywell.workflow.jobs.solve import solve_point

if __name__ == "__main__":
    run(solve_point, uses_pandas=False)
