"""The audit's jobs: judge the claims, and put the verdicts on top of the report."""

from pathlib import Path

from delaywell.paper.audit.claims import COLUMNS, judge
from delaywell.paper.specs import CLAIMS, ClaimsSpec
from delaywell.results.storage import table_of_rows
from delaywell.workflow.audit.report import write_report
from delaywell.workflow.job import Job
from delaywell.workflow.specs import RunSpec

TEMPLATE = Path(__file__).with_name("verdicts.html")


def write_claims(job: Job[ClaimsSpec]) -> None:
    tables = {}
    for name in job.inputs:
        stored = job.read(name)
        tables[Path(name).stem] = frame = stored.frame()
        frame.attrs = stored.results
    job.write("claims", table_of_rows(judge(tables, job.spec.built), COLUMNS))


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
