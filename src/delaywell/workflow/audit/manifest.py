"""The record of a run, written from its files and their receipts."""

import json
import platform
from datetime import UTC, datetime
from typing import Any

from delaywell.errors import InputError
from delaywell.files import file_digest, write_text
from delaywell.native.loader import cpu
from delaywell.results import storage
from delaywell.results.version import FORMAT_VERSION
from delaywell.workflow.audit.provenance import provenance
from delaywell.workflow.job import Job
from delaywell.workflow.names import receipt_file
from delaywell.workflow.receipts import Receipt
from delaywell.workflow.specs import RunSpec


def _origin(job: Job[RunSpec], name: str, digests: dict[str, str]) -> dict[str, Any]:
    """What made a file, if its receipt shows that it is the file that this config asks for."""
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
    return {
        "script": f"scripts/{receipt.script}.py",
        "inputs": list(receipt.inputs),
        "parameters": receipt.parameters,
        "code": receipt.code,
    }


def write_manifest(job: Job[RunSpec]) -> None:
    names = [name for name in job.inputs if not name.startswith("receipts/")]
    digests = {name: file_digest(job.input(name)) for name in names}
    outputs, seeds = {}, {}
    for name in names:
        outputs[name] = {"sha256": digests[name], "bytes": job.input(name).stat().st_size}
        if name not in job.expected:  # a user's own rule made it
            continue
        outputs[name] |= _origin(job, name, digests)
        if name.endswith(".parquet"):
            parameters = storage.read_stamp(job.input(name))["parameters"]
            job.check_stamp(name, parameters)
            if "seed" in parameters:
                seeds[name] = parameters["seed"]
    manifest = {
        "format": FORMAT_VERSION,
        **provenance(),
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
