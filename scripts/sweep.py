"""Solve a chunk of a grid."""

from delaywell.workflow.job import run
from delaywell.workflow.jobs.solve import solve_chunk

if __name__ == "__main__":
    run(solve_chunk, uses_pandas=False)
