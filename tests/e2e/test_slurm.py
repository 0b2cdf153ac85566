"""The shipped profile on a real two-node cluster."""

import os
import subprocess
import time

import pytest
from running import ROOT, STUDY, Workflow, command, contents, small

pytestmark = pytest.mark.slurm
RARE = STUDY | {"name": "rare", "sigma": 0.6, "gain": 1, "methods": ["rare"], "rtol": 0.2}
SYSTEM = {"name": "pair", "variables": ["x", "y"], "drift": ["y - x", "-y"], "target": [0, 0]}
CONFIG = small(gain=[1, 2], paths=200_000) | {"monte_carlo": {"paths_per_job": 150_000}}
CONFIG["studies"].append(RARE)
CONFIG["systems"] = [SYSTEM | {"safe": "x < 1", "sigma": 1, "paths": 2000}]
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


def wait_for(run, find):
    deadline = time.monotonic() + PATIENCE
    while not (found := find()):
        assert run.poll() is None, "Snakemake ended first"
        assert time.monotonic() < deadline
        time.sleep(0.1)
    return found


def running_job(cluster, run, rule, but=None):
    """The newest, which is the least likely to end before it is disturbed."""

    def find():
        jobs = queue(cluster, "running")
        return max((n for n in jobs if rule in jobs[n] and n != but), key=int, default=None)

    return wait_for(run, find)


def test_a_cancelled_job_and_a_lost_node_leave_the_results_of_a_local_run(cluster, tmp_path):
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
            cancelled = running_job(cluster, run, "rule_shard")
            command(cluster / "scancel", cancelled)
            # Only once both nodes have compiled, so that the results mix their kernels.
            wait_for(
                run, lambda: len({p.parent for p in cluster.parent.glob("kernels-*/*.o")}) == 2
            )
            lost = running_job(cluster, run, "rule_", but=cancelled)
            node = command(
                cluster / "squeue", "-h", "--states=all", "-j", lost, "--format=%N"
            ).stdout
            down = f"nodename={node.strip()}", "state=down", "reason=lost"
            command(cluster / "scontrol", "update", *down)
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
    factor = 4 if queue(cluster, "node_fail").get(lost) == comment else 2  # it may be hit twice
    assert (first, second) == ("600M 6:00\n", f"{600 * factor}M {6 * factor}:00\n")
    assert lost in queue(cluster, "node_fail")
    assert sum("rule_shard" in comment for comment in completed.values()) == 4
    assert len(completed) <= 4 + 2 + 4  # after the simulations, eight short jobs share allocations
    assert contents(remote.results) == contents(local.results)
