"""The default run with no kernel cached, and the share of its CPU time that is not the work.

The work is what the same jobs cost in one process that has imported and compiled everything.
"""

import contextlib
import io
import json
import os
import runpy
import sys
import tempfile
import time
from pathlib import Path
from unittest import mock

from benchmarks.measuring import header, row, use_one_core
from benchmarks.workflow import snakemake
from delaywell.workflow.job import Job
from delaywell.workflow.template import write_workflow


def work_seconds(folder: Path, paths: int | None = None) -> float:
    from delaywell.workflow.config.load import load_config
    from delaywell.workflow.plan import MANIFEST, Plan

    start = time.process_time()
    for planned in Plan(load_config([folder / "config.yaml"])).needed_for([MANIFEST]):
        spec = json.loads(json.dumps(planned.spec))
        if paths and "paths" in spec:
            spec["paths"] = paths
        job = Job(folder / "results", planned.outputs[0], spec)
        with (
            mock.patch("delaywell.workflow.job.run", lambda work, job=job, **_: work(job)),
            contextlib.redirect_stderr(io.StringIO()),
        ):
            runpy.run_path(str(folder / "scripts" / f"{planned.script}.py"), run_name="__main__")
    return time.process_time() - start


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        os.environ["DELAYWELL_CACHE"] = str(folder / "kernels")
        write_workflow(folder)
        cold = snakemake(folder)
        print(f"The run took {cold.seconds:.0f} s. Measuring its work alone.", file=sys.stderr)
        use_one_core()
        work_seconds(folder, paths=1000)
        work = work_seconds(folder)
    header(
        "Cold default run", "Seconds", "CPU seconds", "Work", "Start-up share", "Largest job, MB"
    )
    share = f"{1 - work / cold.cpu_seconds:.0%}"
    row(round(cold.seconds), round(cold.cpu_seconds), round(work), share, cold.megabytes)
