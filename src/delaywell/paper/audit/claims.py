"""Judge the ledger's claims against a run's tables."""

import math
from collections.abc import Collection
from pathlib import Path
from typing import Any

import yaml

from delaywell.paper.audit.evidence import Measured, NoEvidence, Tables
from delaywell.results import storage
from delaywell.workflow.audit import measures, trends
from delaywell.workflow.job import Job

LEDGER = Path(__file__).with_name("ledger.yaml")
COLUMNS = (
    dict.fromkeys(("claim", "source", "statement", "kind"), "string")
    | dict.fromkeys(
        ("published", "computed", "computed_stderr", "alternative", "tolerance"), "double"
    )
    | dict.fromkeys(("verdict", "note"), "string")
)
STANDARD_ERRORS = 3
MOSTLY = 0.5  # a statement that holds in this share of its cases holds partly


def _verdict(kind: str, published: float, tolerance: float, measured: Measured) -> str:
    excess = measured.value - published
    if (excess if kind == "at_most" else abs(excess)) <= tolerance * (1 + 1e-9):
        return "reproduced"
    return (
        "partly"
        if measured.undecided or (kind == "share" and measured.value >= MOSTLY)
        else "differs"
    )


def _judge(claim: dict[str, Any], tables: Tables, built: Collection[str]) -> dict[str, Any]:
    row: dict[str, Any] = {"kind": "value", "published": 1.0, "tolerance": 0.0} | claim
    if missing := [name for name in claim["needs"] if name not in built]:
        return row | {"verdict": "not_run", "note": f"Needs {', '.join(missing)}."}
    measure = getattr(measures, claim["measure"], None) or getattr(trends, claim["measure"])
    try:
        measured = measure(tables, **claim.get("with", {}))
    except NoEvidence:
        return row | {"verdict": "not_run", "note": "This run has no result at those points."}
    if row["kind"] != "share" and not math.isnan(measured.stderr):
        row["tolerance"] += STANDARD_ERRORS * measured.stderr
    return row | {
        "computed": measured.value,
        "computed_stderr": measured.stderr,
        "alternative": measured.alternative,
        "verdict": _verdict(row["kind"], row["published"], row["tolerance"], measured),
        "note": measured.note,
    }


def judge(tables: Tables, built: Collection[str]) -> list[dict[str, Any]]:
    return [_judge(claim, tables, built) for claim in yaml.safe_load(LEDGER.read_bytes())]


def read_tables(paths: Collection[Path]) -> Tables:
    tables = {}
    for path in paths:
        stored = storage.read(path)
        tables[path.stem] = stored.frame()
        tables[path.stem].attrs = stored.results
    return tables


def write_claims(job: Job) -> None:
    tables = read_tables([job.results / name for name in job.spec["files"]])
    job.write_with_twin("claims", storage.table_of_rows(judge(tables, job.spec["built"]), COLUMNS))
