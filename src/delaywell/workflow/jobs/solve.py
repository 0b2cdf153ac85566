"""Fokker-Planck jobs: one point with its densities, or a chunk of a grid as rows alone."""

import pyarrow as pa

from delaywell.methods import solver_named
from delaywell.model.scalar import Model
from delaywell.results.storage import table_of
from delaywell.sweeps import attempt, solve_grid
from delaywell.workflow.job import Job, log
from delaywell.workflow.specs import ChunkSpec, SolveSpec

DENSITY_COLUMNS = {"method": "string", "x": "double", "pdf": "double"}


def solve_point(job: Job[SolveSpec]) -> None:
    model = Model(**job.spec.definition)
    rows, tables = [], [table_of({}, DENSITY_COLUMNS)]
    for name in job.spec.methods:
        row, density = attempt(model, job.spec.point, solver_named(name), log)
        rows.append(row)
        if density:
            tables.append(table_of(density.columns(), DENSITY_COLUMNS))
    job.write("fpe", pa.concat_tables(tables), {"rows": rows})


def solve_chunk(job: Job[ChunkSpec]) -> None:
    job.write("sweep", solve_grid(job.spec.grid, log, job.spec.start, job.spec.stop))
