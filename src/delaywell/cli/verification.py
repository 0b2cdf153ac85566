"""`delaywell verify`: print a line for each file that is damaged or compared, and a count."""

from collections import Counter
from pathlib import Path

from delaywell.workflow.provenance.compare import compare
from delaywell.workflow.provenance.verify import RecordedRun


def verify_folders(folder: Path, other: Path | None, strict: bool) -> bool:
    runs = [RecordedRun.open(path) for path in (folder, other) if path]
    findings = [finding for run in runs for finding in run.check()]
    damaged = [finding for finding in findings if finding.verdict != "intact"]
    if other and not damaged:
        findings = compare(runs[0], runs[1], sampling=not strict)
    findings += [finding for run in runs for finding in run.unlisted()]
    for run in runs:
        if run.is_partial:
            print(f"{run.folder} has no manifest yet, so its files are checked by their receipts.")
    for name, verdict, detail in sorted(findings, key=lambda f: f.verdict == "different"):
        if verdict != "intact":
            print(f"{verdict:10} {name}{detail and ': ' + detail}")
    counts = Counter(finding.verdict for finding in findings)
    print(", ".join(f"{count} {verdict}" for verdict, count in counts.most_common()))
    if damaged:
        print("Delete the damaged files, and run the workflow again.")
    return not damaged and not counts["different"]
