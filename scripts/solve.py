"""Solve one point by each method."""

from delaywell.results.storage import skip_pandas
from delaywell.workflow.job import run
from delaywell.workflow.jobs.solve import solve_point
from delaywell.workflow.specs import SolveSpec

if __name__ == "__main__":
    skip_pandas()
    run(solve_point, SolveSpec)
