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

from delaywell.workflow.config.load import load_config
from delaywell.workflow.plan import Plan


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    workflow = Workflow(tmp_path_factory.mktemp("undisturbed"))
    workflow.run()
    return contents(workflow.results)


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


def test_a_run_killed_again_and_again_ends_as_an_undisturbed_one(tmp_path, undisturbed):
    workflow = Workflow(tmp_path)
    for moment in ("logs/mc/*.log", "fpe/*.parquet", "figures/.*.png.*", "audit/claims.parquet"):
        kill_when(workflow, moment)
        workflow.run("--unlock")
    workflow.run()
    assert contents(workflow.results) == undisturbed


def test_one_failing_point_costs_no_other_points_work(tmp_path):
    workflow = Workflow(tmp_path)
    script = tmp_path / "scripts/simulate.py"
    sound = script.read_text()
    fail = "lambda job: 1 / (job.spec['point']['gain'] - 1) and simulate_point(job)"
    script.write_text(sound.replace("run(simulate_point", f"run({fail}"))
    assert workflow.run("--keep-going", check=False).returncode
    (survivor,) = (workflow.results / "mc").iterdir()
    assert "-a2-" in survivor.name
    pending = workflow.pending()
    assert (pending["simulate"], pending.get("solve")) == (1, None)


@pytest.mark.parametrize("prefix", ["fpe/bistable", "figures/fig7.png"])
def test_a_failed_write_leaves_nothing_that_passes_for_a_result(tmp_path, prefix):
    planned = Plan(load_config([ROOT / "config.yaml"])).jobs
    name, job = next((name, job) for name, job in planned.items() if name.startswith(prefix))
    words = [sys.executable, ROOT / "scripts" / f"{job.script}.py", tmp_path, "1"]
    done = subprocess.run(
        words,
        input=job.message(ROOT / "scripts"),
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (30_000, 30_000)),
    )
    assert done.returncode == 1
    assert re.search("could not make .* Check the disk", done.stderr)
    assert not (tmp_path / name).exists()
    assert not list(tmp_path.rglob("*.partial"))


def test_a_truncated_input_is_named_and_its_remedy_works(tmp_path, undisturbed):
    workflow = Workflow(tmp_path)
    workflow.run("tables")
    victim = next((workflow.results / "mc").iterdir())
    victim.write_bytes(victim.read_bytes()[:-200])
    output = workflow.run(check=False).output
    assert re.search(f"{victim.name} is truncated.*Delete it", output)
    victim.unlink()
    workflow.run()
    assert contents(workflow.results) == undisturbed
