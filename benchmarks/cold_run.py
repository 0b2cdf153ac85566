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
from functools import partial
from pathlib import Path
from unittest import mock

from benchmarks.measuring import header, row, use_one_core
from benchmarks.workflow import snakemake
from delaywell.workflow.job import perform
from delaywell.workflow.template import write_workflow


def work_seconds(folder: Path, paths: int | None = None) -> float:
    """Run each job again from the order that its rule left. Fewer `paths` only warm the code up."""
    start = time.process_time()
    for file in sorted((folder / "results/logs").rglob("*.json"), key=os.path.getmtime):
        order = json.loads(file.read_text())
        if paths and order["script"] in ("merge", "manifest"):
            continue
        if paths:
            order["spec"] |= {"paths": paths} if "paths" in order["spec"] else {}
            order["outputs"] = {name: f"warm-up/{name}" for name in order["outputs"]}
            order["receipt"] = "warm-up/receipt.json"
        with (
            mock.patch("delaywell.workflow.job.run", partial(perform, order=order)),
            contextlib.redirect_stderr(io.StringIO()),
            contextlib.chdir(folder),
        ):
            runpy.run_path(order["path"], run_name="__main__")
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
