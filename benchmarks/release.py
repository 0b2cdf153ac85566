"""This code beside the first release, in one run: the kernel, and the cold run.

It needs a git checkout, from which it unpacks that release.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.measuring import header, row
from benchmarks.workflow import snakemake

RELEASE = "d6762d2"
ROOT = Path(__file__).parents[1]
ROUNDS = 5
# The same step and length for both, so that only the cost of a step differs.
KERNEL = """
import time, delaywell as dw
for problem, dt in (
    ((dw.BISTABLE, dw.Noise(1.2, 0.25), dw.Control(1, 0.2)), 0.01),
    ((dw.LASER, dw.Noise(2, 0.02), dw.Control(4, 0.05)), 0.001),
):
    seconds = []
    for paths in (32, 32, 200_000):
        start = time.process_time()
        dw.simulate(*problem, paths=paths, threads=1, dt=dt, burn_in=1000 * dt, duration=3000 * dt)
        seconds.append(time.process_time() - start)
    print(seconds[2] - seconds[1])
"""


def python(*arguments: str) -> str:
    return subprocess.check_output([sys.executable, *arguments], text=True)


def use(folder: Path, cache: str) -> None:
    os.environ["PYTHONPATH"] = str(folder / "src")
    os.environ["DELAYWELL_CACHE"] = str(folder / cache)


def unpacked(revision: str, folder: Path) -> Path:
    folder.mkdir()
    archive = subprocess.check_output(["git", "archive", revision], cwd=ROOT)
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    python("-m", "compileall", "-q", str(folder / "src"))
    return folder


def kernel_seconds(folder: Path) -> list[float]:
    use(folder, "kernels")
    return [float(line) for line in python("-c", KERNEL).split()]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        trees = [unpacked(revision, Path(name) / revision) for revision in (RELEASE, "HEAD")]
        rounds = [[kernel_seconds(tree) for tree in trees] for _ in range(ROUNDS)]
        best = [list(map(min, zip(*side, strict=True))) for side in zip(*rounds, strict=True)]
        for tree, seconds in zip(trees, best, strict=True):
            use(tree, "cold")
            seconds.append(snakemake(tree).seconds)
    header("Beside release 1.0", "Measure", "Its seconds", "Ours", "Ratio")
    labels = "Kernel, 2(c)", "Kernel, 8(c)", "Cold default run"
    for label, theirs, ours in zip(labels, *best, strict=True):
        row(label, theirs, ours, f"{ours / theirs:.2f}×")
