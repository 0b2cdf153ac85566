"""The record of a run: its config, code and seeds, and each output's digest and inputs."""

import json
import platform
from datetime import UTC, datetime

from delaywell.files import file_digest, write_text
from delaywell.native.loader import cpu
from delaywell.results.storage import plain
from delaywell.results.version import FORMAT_VERSION
from delaywell.workflow.audit.provenance import provenance
from delaywell.workflow.config.load import validated
from delaywell.workflow.job import Job
from delaywell.workflow.plan import REPORT, Plan


def write_manifest(job: Job) -> None:
    jobs = Plan(validated(job.spec["config"])).needed_for([REPORT])
    outputs = {
        name: {
            "sha256": file_digest(job.results / name),
            "bytes": (job.results / name).stat().st_size,
            "script": f"scripts/{planned.script}.py",
            "inputs": planned.inputs,
        }
        for planned in jobs
        for name in planned.outputs
    }
    manifest = {
        "format": FORMAT_VERSION,
        **provenance(),
        "config": job.spec["config"],
        "seeds": {
            planned.outputs[0]: planned.spec["seed"] for planned in jobs if "seed" in planned.spec
        },
        "outputs": outputs,
        # The only part of a run, besides logs and benchmark files, that differs on a rerun.
        "volatile": {
            "finished": datetime.now(UTC).isoformat(timespec="seconds"),
            "host": platform.node(),
            "platform": platform.platform(),
            "cpu": cpu()[0],
        },
    }
    write_text(job.path, json.dumps(plain(manifest), indent=1) + "\n")
