"""Check a results folder against its manifest, and keep a small part of one as the reference."""

import json
import shutil
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from delaywell.errors import InputError
from delaywell.files import file_digest, write_text
from delaywell.results.run import read_manifest
from delaywell.results.storage import read_stamp
from delaywell.results.version import MANIFEST
from delaywell.workflow.audit.stamps import contradiction

KEPT_FOLDERS = ("audit", "figures", "tables")
LARGEST_KEPT_CSV = 20_000


class Finding(NamedTuple):
    name: str
    verdict: str
    detail: str = ""


@dataclass(frozen=True)
class Record:
    """A results folder with its manifest."""

    folder: Path
    manifest: dict[str, Any]

    @classmethod
    def open(cls, folder: Path) -> "Record":
        return cls(folder, read_manifest(folder))

    @property
    def outputs(self) -> dict[str, Any]:
        return dict(self.manifest["outputs"])

    @property
    def held(self) -> list[str]:
        """The outputs that the folder should hold. A reference keeps only some."""
        return list(self.manifest.get("kept", self.manifest["outputs"]))

    def check(self) -> list[Finding]:
        """A finding for each file: intact, missing, truncated, altered or misrecorded."""
        return [self._check(name, self.manifest["outputs"][name]) for name in self.held]

    def _check(self, name: str, recorded: dict[str, Any]) -> Finding:
        path = self.folder / name
        if not path.is_file():
            return Finding(name, "missing", f"not in {self.folder}")
        if (size := path.stat().st_size) < recorded["bytes"]:
            return Finding(
                name,
                "truncated",
                f"{size} of {recorded['bytes']} bytes in {self.folder}; altered or cut short",
            )
        if file_digest(path) != recorded["sha256"]:
            return Finding(name, "altered", f"its digest in {self.folder} is not the manifest's")
        ours = name.endswith(".parquet") and "script" in recorded
        if ours and (reason := contradiction(name, read_stamp(path), self.manifest)):
            return Finding(name, "misrecorded", f"in {self.folder}, {reason}")
        return Finding(name, "intact")


def keep_reference(source: Path, reference: Path) -> None:
    """Replace the reference by a run's manifest, tables, and PNG figures with their numbers."""
    run = Record.open(source)
    if broken := [finding for finding in run.check() if finding.verdict != "intact"]:
        raise InputError(f"{broken[0].name} is {broken[0].verdict}. Run the workflow again first.")
    kept = [
        name
        for name, entry in run.outputs.items()
        if name.startswith(KEPT_FOLDERS)
        and (
            name.endswith((".parquet", ".png"))
            or (
                name.endswith(".csv")
                and not name.startswith("figures")
                and entry["bytes"] < LARGEST_KEPT_CSV
            )
        )
    ]
    for folder in KEPT_FOLDERS:
        shutil.rmtree(reference / folder, ignore_errors=True)
        (reference / folder).mkdir(parents=True)
    for name in kept:
        shutil.copyfile(source / name, reference / name)
    run.manifest["volatile"] = {key: run.manifest["volatile"][key] for key in ("finished", "cpu")}
    write_text(reference / MANIFEST, json.dumps(run.manifest | {"kept": kept}, indent=1) + "\n")
