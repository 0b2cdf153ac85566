"""The job that writes `audit/manifest.json`, the record of a whole run.

It lists every output with its digest, and the script, inputs, spec and code that made it. Each
receipt is checked against its file first, so the record cannot describe files of another config.
"""

import json
import platform
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from delaywell.errors import InputError
from delaywell.files import file_digest, files_in, write_text
from delaywell.native.loader import cpu
from delaywell.results import storage
from delaywell.results.version import FORMAT_VERSION
from delaywell.workflow.job import Job
from delaywell.workflow.names import receipt_file
from delaywell.workflow.provenance.receipts import Receipt, libraries_in
from delaywell.workflow.provenance.versions import code_version
from delaywell.workflow.specs import RunSpec


def _receipt(job: Job[RunSpec], name: str, digests: dict[str, str]) -> Receipt:
    """A file's receipt, if it shows that it is the file that this config asks for."""
    receipt = Receipt.read(job.input(receipt_file(name)))
    if (
        receipt is None
        or receipt.parameters != job.expected[name]
        or receipt.outputs.get(name) != digests[name]
        or any(digests.get(source) != read for source, read in receipt.inputs.items())
    ):
        raise InputError(
            f"{job.input(name)} is not what this config and its inputs make. {storage.REBUILD}"
        )
    return receipt


def _origin(receipt: Receipt) -> dict[str, Any]:
    return {
        "script": f"scripts/{receipt.script}.py",
        "inputs": list(receipt.inputs),
        "parameters": receipt.parameters,
        "code": receipt.code,
    }


def _own_origin(job: Job[RunSpec], name: str) -> dict[str, Any]:
    """Of a file that a user's own rule made, perhaps as part of a folder."""
    for output, origin in job.own.items():
        if Path(name).is_relative_to(output):
            paths = {source: Path(path) for source, path in origin["sources"].items()}
            digests = {source: file_digest(path) for source, path in paths.items() if path.exists()}
            return dict(origin, sources=digests)
    return {}


def _files(job: Job[RunSpec]) -> dict[str, Path]:
    """By name. A user's own rule may make a whole folder."""
    return {
        (name / file.relative_to(path)).as_posix(): file
        for name, path in job.inputs.items()
        if not name.startswith("receipts/")
        for file in files_in(path)
    }


def write_manifest(job: Job[RunSpec]) -> None:
    files = _files(job)
    digests = {name: file_digest(path) for name, path in files.items()}
    outputs, seeds, receipts = {}, {}, []
    for name, path in files.items():
        outputs[name] = {"sha256": digests[name], "bytes": path.stat().st_size}
        if name not in job.expected:
            outputs[name] |= _own_origin(job, name)
            continue
        receipts.append(_receipt(job, name, digests))
        outputs[name] |= _origin(receipts[-1])
        if name.endswith(".parquet"):
            parameters = storage.read_stamp(job.input(name))["parameters"]
            job.check_stamp(name, parameters)
            if "seed" in parameters:
                seeds[name] = parameters["seed"]
            if name.startswith("series/"):
                outputs[name]["sources"] = {parameters["source"]["file"]: parameters["sha256"]}
    manifest = {
        "format": FORMAT_VERSION,
        "code": code_version(),
        "libraries": libraries_in(receipts),
        "config": job.spec.config,
        "seeds": seeds,
        "outputs": outputs,
        # The only part of a run, besides logs and benchmark files, that differs on a rerun.
        "volatile": {
            "finished": datetime.now(UTC).isoformat(timespec="seconds"),
            "host": platform.node(),
            "platform": platform.platform(),
            "cpu": cpu()[0],
        },
    }
    write_text(job.output(".json"), json.dumps(storage.plain(manifest), indent=1) + "\n")
