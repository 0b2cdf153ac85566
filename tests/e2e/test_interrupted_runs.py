"""Runs that are killed, or whose disk fails."""

import contextlib
import os
import re
import resource
import signal
import subprocess
import sys
import time

import psutil
import pytest
from running import ROOT, Workflow, contents


@pytest.fixture(scope="module")
def undisturbed(finished):
    return contents(finished.results)


def kill_when(workflow, pattern):
    """Start the run, and kill all of it as soon as a file appears."""
    process = subprocess.Popen(
        workflow.words(), cwd=workflow.folder, stderr=subprocess.DEVNULL, start_new_session=True
    )
    while not any(workflow.results.glob(pattern)):
        assert process.poll() is None, f"the run ended before {pattern} appeared"
        time.sleep(0.002)
    jobs = psutil.Process(process.pid).children(recursive=True)
    os.killpg(process.pid, signal.SIGKILL)
    for job in jobs:
        with contextlib.suppress(psutil.NoSuchProcess):
            job.kill()
    assert process.wait() == -signal.SIGKILL


@pytest.mark.long
def test_a_run_killed_again_and_again_ends_as_an_undisturbed_one(tmp_path, undisturbed):
    workflow = Workflow(tmp_path)
    for moment in ("logs/mc/*.log", "fpe/*.parquet", "figures/.*.png.*", "audit/report.html"):
        kill_when(workflow, moment)
        workflow.run("--unlock")
    workflow.run()
    assert contents(workflow.results) == undisturbed


@pytest.mark.long
def test_one_failing_point_costs_no_other_points_work(tmp_path):
    workflow = Workflow(tmp_path).as_checkout()
    script = tmp_path / "scripts/simulate.py"
    sound = script.read_text()
    fail = "lambda job: 1 / (job.spec.point.gain - 1) and simulate_point(job)"
    script.write_text(sound.replace("run(simulate_point", f"run({fail}"))
    assert workflow.run("--keep-going", check=False).returncode
    (survivor,) = (workflow.results / "mc").iterdir()
    assert "-a2-" in survivor.name
    pending = workflow.pending()
    assert (pending["simulate"], pending.get("solve")) == (1, None)


@pytest.mark.parametrize(
    ("script", "pattern"), [("solve", "fpe/*.parquet"), ("figure", "figures/study-small.png")]
)
def test_a_failed_write_leaves_nothing_that_passes_for_a_result(workflow, script, pattern):
    output = next(workflow.results.glob(pattern))
    stem = output.relative_to(workflow.results).with_suffix(".json")
    for path in (output, workflow.results / "receipts" / stem):
        path.unlink()
    done = subprocess.run(
        [sys.executable, ROOT / f"scripts/{script}.py", workflow.results / "logs" / stem],
        cwd=workflow.folder,
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (30_000, 30_000)),
    )
    assert done.returncode == 1
    assert re.search("could not make .* Check the disk", done.stderr)
    assert not output.exists()
    assert not (workflow.results / "receipts" / stem).exists()
    assert not list(workflow.results.rglob("*.partial"))


@pytest.mark.long
def test_a_truncated_file_is_named_and_made_again(workflow, undisturbed):
    victim = next((workflow.results / "mc").iterdir())
    victim.write_bytes(victim.read_bytes()[:-200])
    assert f"{victim.name} is truncated" in workflow.run().output
    assert contents(workflow.results) == undisturbed
