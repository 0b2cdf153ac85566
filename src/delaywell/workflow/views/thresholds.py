"""The surfaces that part the regimes (figure 6)."""

from typing import Any

import pyarrow as pa

from delaywell.workflow.job import Job


def view(job: Job) -> tuple[Any, dict[str, Any]]:
    return pa.concat_tables([job.read(name, "thresholds").table for name in job.spec["files"]]), {}
