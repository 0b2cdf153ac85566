"""Solve a chunk of a grid."""

from delaywell.results.storage import skip_pandas
from delaywell.workflow.job import run
from delaywell.workflow.jobs.solve import solve_chunk
from delaywell.workflow.specs import ChunkSpec

if __name__ == "__main__":
    skip_pandas()
    run(solve_chunk, ChunkSpec)
