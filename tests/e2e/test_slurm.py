"""The shipped profile on a real one-node cluster."""

import os
import subprocess
import time

import pytest
from running import ROOT, Workflow, command, contents, small

pytestmark = pytest.mark.slurm
CONFIG = small(gain=[1, 2, 3], paths=200_000) | {"monte_carlo": {"paths_per_job": 150_000}}
PATIENCE = 400  # seconds


@pytest.fixture
def cluster(tmp_path_factory):
    """The folder of the clients' wrappers. No other client may be called."""
    script, folder = ROOT / "tests/support/slurm-local.sh", tmp_path_factory.getbasetemp() / "slurm"
    for parent in (folder.parent, folder.parent.parent):
        parent.chmod(0o755)  # munge insists that anyone can reach its socket
    try:
        subprocess.run([script, "up", folder], check=True, stdout=subprocess.DEVNULL, timeout=60)
        yield folder / "bin"
    finally:
        subprocess.run([script, "down", folder], check=True, timeout=60)


def queue(cluster, states):
    """Job numbers with their comments, in which the plugin names the rule."""
    listed = command(cluster / "squeue", "--noheader", f"--states={states}", "--format=%i %k")
    return dict(line.split(maxsplit=1) for line in listed.stdout.splitlines())


def cancel_a_running_shard(cluster, run):
    deadline = time.monotonic() + PATIENCE
    while run.poll() is None and time.monotonic() < deadline:
        for number, comment in queue(cluster, "running").items():
            if "rule_shard" in comment:
                command(cluster / "scancel", number)
                return number
        time.sleep(0.1)
    return None


def test_a_cancelled_job_is_retried_and_the_results_are_a_local_runs(cluster, tmp_path):
    remote, local = (Workflow(tmp_path / name, CONFIG) for name in ("remote", "local"))
    local.run()
    words = remote.words()[:3]
    with (tmp_path / "log").open("w") as log:
        run = subprocess.Popen(
            [*words, "--profile", "profiles/slurm", "--slurm-init-seconds-before-status-checks=1"],
            cwd=remote.folder,
            env=os.environ | {"PATH": f"{cluster}:{os.environ['PATH']}"},
            stdout=log,
            stderr=log,
        )
        try:
            cancelled = cancel_a_running_shard(cluster, run)
            run.wait(PATIENCE)
        finally:
            run.kill()
    assert run.returncode == 0, (tmp_path / "log").read_text()[-5000:]

    comment, completed = queue(cluster, "cancelled")[cancelled], queue(cluster, "completed")
    (retry,) = (number for number in completed if completed[number] == comment)
    first, second = (
        command(cluster / "squeue", "-h", "--states=all", "-j", job, "--format=%m %l").stdout
        for job in (cancelled, retry)
    )
    assert (first, second) == ("600M 6:00\n", "1200M 12:00\n")
    assert sum("rule_shard" in comment for comment in completed.values()) == 6
    assert len(completed) <= 6 + 4  # the eight short jobs share allocations
    assert contents(remote.results) == contents(local.results)
