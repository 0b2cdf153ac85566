"""The job that judges the claims."""

from pathlib import Path

from delaywell.paper.audit.claims import COLUMNS, judge
from delaywell.paper.specs import ClaimsSpec
from delaywell.results.storage import table_of_rows
from delaywell.workflow.job import Job


def write_claims(job: Job[ClaimsSpec]) -> None:
    tables = {}
    for name in job.inputs:
        stored = job.read(name)
        tables[Path(name).stem] = frame = stored.frame()
        frame.attrs = stored.results
    job.write("claims", table_of_rows(judge(tables, job.spec.built), COLUMNS))
