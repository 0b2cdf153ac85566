"""Check a results folder against its manifest, as `delaywell verify DIR` does.

Each file must have the digest that the manifest lists. A Parquet file also carries a stamp, which
says what it was made for, and that must agree with the manifest's config and seeds.
`keep_reference` copies the small part of a run that is committed as `results/reference`.
"""

import json
import shutil
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from delaywell.errors import InputError
from delaywell.files import digest, file_digest, files_in, write_text
from delaywell.model.points import AXES, STRATONOVICH, Point, derived_seed
from delaywell.results.run import is_ours, read_manifest
from delaywell.results.storage import plain, read_stamp
from delaywell.results.version import MANIFEST
from delaywell.workflow.names import entry_seed, plural
from delaywell.workflow.provenance.receipts import Receipt, libraries_in


def contradiction(name: str, stamp: Mapping[str, Any], manifest: Mapping[str, Any]) -> str | None:
    """How the stamp and the manifest disagree, if they do."""
    made, config = stamp["parameters"], manifest["config"]
    if made.get("seed") != manifest["seeds"].get(name):
        return f"it has the seed {made.get('seed')}, the manifest {manifest['seeds'].get(name)}"
    # The first release's manifests lack this digest, so the config is checked by itself too.
    if manifest["outputs"][name].get("parameters") not in (None, digest(made)):
        return "its parameters are not those that the manifest lists"
    if "seed" not in made:
        return None
    if "entry" in made:
        entries = {entry["name"]: entry for entry in config[plural(stamp["kind"])]}
        listed = entries.get(made["entry"]["name"], {})
        own_paths = {"paths": made["entry"]["paths"]} if "first" in made else {}  # in a shard
        if listed | own_paths != made["entry"]:
            return "its settings are not those in the manifest's config"
        seed = entry_seed(config["seed"], made["entry"], made.get("definition"))
    else:
        point = Point(**made["point"])
        if name.startswith("mc/") and made["paths"] not in _possible_paths(point, config):
            return f"it has {made['paths']:,} paths, which the manifest's config does not ask for"
        seed = derived_seed(config["seed"], point.digest)
    if made["seed"] != seed:
        return f"its seed does not derive from the config's, {config['seed']}"
    return None


def _possible_paths(point: Point, config: Mapping[str, Any]) -> set[int]:
    """The most that the point's studies ask for, unless one of the paper's figures asks more."""
    models = {entry["name"]: entry for entry in config["systems"]} | config["models"]
    asked = [
        study["paths"]
        for study in config["studies"]
        if _holds(study, point, models[study["model"]]["parameters"])
    ]
    most = max(asked, default=0)
    return {most, max(most, config["monte_carlo"]["paths"]) if config["figures"] else most}


def _has_filter(study: Mapping[str, Any], point: Point) -> bool:
    """Whether the point's filter is the study's, at some values of the swept parameters."""
    if not (study.get("filter") and point.filter):
        return not (study.get("filter") or point.filter)
    from delaywell.workflow.config.entries import FilterEntry  # Pydantic is slow to import

    stated, swept = plain(FilterEntry(**study["filter"]).build().definition), study["parameters"]
    own, values = stated.get("parameters") or {}, point.filter.get("parameters") or {}
    return bool(stated | {"parameters": None} == {**point.filter, "parameters": None}) and all(
        value in swept.get(name, [own.get(name)]) for name, value in values.items()
    )


def _holds(study: Mapping[str, Any], point: Point, own: Mapping[str, float]) -> bool:
    """Whether the point is on the study's grid. `own` are its model's parameters."""
    values, swept = {**own, **dict(point.changes)}, study.get("parameters", {})
    return (
        study["model"] == point.model
        and study.get("calculus", STRATONOVICH) == point.calculus
        and all(getattr(point, axis) in (study[axis] or [0]) for axis in AXES)
        and _has_filter(study, point)
        and all(value in swept.get(name, [own.get(name)]) for name, value in values.items())
    )


UNRECORDED_FOLDERS = ("logs/", "benchmarks/", "receipts/")
KEPT_FOLDERS = ("audit", "figures", "tables")
LARGEST_KEPT_CSV = 20_000  # bytes; a larger table is kept as Parquet alone


class Finding(NamedTuple):
    name: str
    verdict: str
    detail: str = ""


@dataclass(frozen=True)
class RecordedRun:
    """A results folder with its manifest."""

    folder: Path
    manifest: dict[str, Any]

    @classmethod
    def open(cls, folder: Path) -> "RecordedRun":
        """A run that stopped short of its manifest is described by its receipts instead."""
        if not (folder / MANIFEST).exists() and (partial := _partial_manifest(folder)):
            return cls(folder, partial)
        return cls(folder, read_manifest(folder))

    @property
    def is_partial(self) -> bool:
        return "config" not in self.manifest

    def unlisted(self) -> list[Finding]:
        """Files that are not recorded: left by an earlier config, or put there by hand."""
        names = (path.relative_to(self.folder).as_posix() for path in files_in(self.folder))
        listed = {MANIFEST, *self.outputs}
        # A user's rule may read a file that another made only for it.
        listed.update(name for entry in self.outputs.values() for name in entry.get("inputs", ()))
        # A folder with a manifest of its own is another run, as the reference is.
        others = (path.parents[1] for path in self.folder.glob(f"*/{MANIFEST}"))
        apart = (*UNRECORDED_FOLDERS, *(f"{folder.name}/" for folder in others))
        return [
            Finding(name, "unlisted", f"in {self.folder}, but not a result of this run")
            for name in names
            if name not in listed and not name.startswith(apart)
        ]

    @property
    def outputs(self) -> dict[str, Any]:
        return dict(self.manifest["outputs"])

    @property
    def held(self) -> list[str]:
        """The outputs that the folder should hold. A reference keeps only some."""
        return list(self.manifest.get("kept", self.manifest["outputs"]))

    def check(self, only: Collection[str] | None = None) -> list[Finding]:
        """A finding for each file: intact, missing, truncated, altered or misrecorded."""
        names = (name for name in self.held if only is None or name in only)
        return [self._check(name, self.manifest["outputs"][name]) for name in names]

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
        ours = name.endswith(".parquet") and is_ours(recorded) and not self.is_partial
        if ours and (reason := contradiction(name, read_stamp(path), self.manifest)):
            return Finding(name, "misrecorded", f"in {self.folder}, {reason}")
        return Finding(name, "intact")


def _partial_manifest(folder: Path) -> dict[str, Any] | None:
    """What the receipts say of the files. It has no config, and its release is not known."""
    receipts = list(filter(None, map(Receipt.read, sorted(folder.glob("receipts/**/*.json")))))
    outputs = {
        name: {"sha256": sha256, "bytes": 0, "script": receipt.script}
        for receipt in receipts
        for name, sha256 in receipt.outputs.items()
        if name != MANIFEST
    }
    if not outputs:
        return None
    paths = [
        name for name in outputs if name.startswith("trajectories/") and (folder / name).exists()
    ]
    return {
        "code": {"version": None},
        "libraries": libraries_in(receipts),
        "seeds": {name: read_stamp(folder / name)["parameters"]["seed"] for name in paths},
        "outputs": outputs,
    }


def keep_reference(source: Path, reference: Path) -> None:
    """Replace the reference by a run's manifest, tables, and PNG figures with their numbers."""
    run = RecordedRun(source, read_manifest(source))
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
