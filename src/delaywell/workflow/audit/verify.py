"""Check a results folder against its manifest, and keep a small part of one as the reference."""

import json
import shutil
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from delaywell.errors import InputError
from delaywell.files import file_digest, write_text
from delaywell.results.version import check_format

MANIFEST = "audit/manifest.json"
KEPT_FOLDERS = ("audit", "figures", "tables")
LARGEST_KEPT_CSV = 20_000


class Finding(NamedTuple):
    name: str
    verdict: str
    detail: str = ""


@dataclass(frozen=True)
class Run:
    folder: Path
    manifest: dict[str, Any]

    @classmethod
    def open(cls, folder: Path) -> "Run":
        path = folder / MANIFEST
        try:
            manifest = json.loads(path.read_bytes())
            check_format(path, manifest["format"])
            whole = all({"sha256", "bytes"} <= set(entry) for entry in manifest["outputs"].values())
        except FileNotFoundError:
            raise InputError(
                f"{path} is missing. Give the results folder of a finished run."
            ) from None
        except (json.JSONDecodeError, UnicodeError, KeyError, TypeError, AttributeError):
            whole = False
        if not whole or not manifest["outputs"]:
            raise InputError(
                f"{path} is truncated or damaged. Delete it and run the workflow again."
            )
        return cls(folder, manifest)

    @property
    def outputs(self) -> dict[str, Any]:
        return dict(self.manifest["outputs"])

    @property
    def held(self) -> list[str]:
        """The outputs that the folder should hold. A reference keeps only some."""
        return list(self.manifest.get("kept", self.manifest["outputs"]))

    def check(self) -> list[Finding]:
        """A finding for each file: intact, missing, truncated or altered."""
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
        return Finding(name, "intact")


def keep_reference(source: Path, reference: Path) -> None:
    """Replace the reference by a run's manifest, tables, and PNG figures with their numbers."""
    run = Run.open(source)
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
