"""The job that writes the report, with the paper's verdicts on top."""

from pathlib import Path

from delaywell.paper.specs import CLAIMS
from delaywell.workflow.job import Job
from delaywell.workflow.report.page import write_report
from delaywell.workflow.specs import RunSpec

TEMPLATE = Path(__file__).with_name("verdicts.html")


def write_audit(job: Job[RunSpec]) -> None:
    """A run with none of the paper's figures is not an audit of it."""
    if not job.spec.config["figures"]:
        write_report(job)
        return
    budget = job.read("tables/budget.parquet").frame().drop_duplicates(["point", "source"])
    points = budget.groupby("point", sort=False)
    write_report(
        job,
        TEMPLATE,
        claims=job.read(CLAIMS, "claims").table.to_pylist(),
        budget=[dict(list(rows.set_index("source").iterrows())) for _, rows in points],
    )
