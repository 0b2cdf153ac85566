"""The M=2 peak over noise intensity and correlation time (figure 3)."""

from typing import Any

import pyarrow as pa

from delaywell.workflow.job import Job
from delaywell.workflow.tables import grid_rows


def view(job: Job) -> tuple[Any, dict[str, Any]]:
    rows = pa.concat_tables([grid_rows(job, grid) for grid in job.grids])
    return rows.select(["gain", "delay", "sigma", "s_cor", "peak"]), {}
