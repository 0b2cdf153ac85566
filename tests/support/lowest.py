"""For `make test-lowest`: list the floors of pyproject.toml as pins, or run delaywell on them."""

import json
import os
import re
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
BIN = Path(sys.executable).parent
POINT = {"model": "bistable", "sigma": 1.2, "s_cor": 0.25, "delay": 0.1}
CONFIG = {
    "figures": [1, 2, 3, 6, 7],  # one of each kind
    "monte_carlo": {"paths": 3000},
    "choices": {
        "fig3_sigma": {"count": 7},
        "fig3_s_cor": {"count": 3},
        "fig6_s_cor": {"count": 3},
        "fig6_delay": {"count": 3},
    },
    # More than 8 points make a map, which seaborn draws.
    "studies": [POINT | {"name": "map", "sigma": [1, 1.2, 1.4], "gain": [0.2, 1, 2.5]}],
    "designs": [],
}


def pins():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    for requirement in project["dependencies"]:
        floor = re.match(r"([\w-]+)>=([\d.]+)", requirement)
        assert floor, f"{requirement} has no floor"
        print(f"{floor[1]}=={floor[2]}")


def run():
    with tempfile.TemporaryDirectory() as folder:
        # A cache of its own, so that this Numba compiles the kernels.
        env = os.environ | {"DELAYWELL_CACHE": f"{folder}/kernels", "PYTHONPATH": ""}
        env["PATH"] = os.pathsep.join([str(ROOT / "tests/no-cluster"), env["PATH"]])

        def call(line):
            print(line, flush=True)
            program, *words = line.split()
            done = subprocess.run(
                [BIN / program, *words], cwd=folder, env=env, capture_output=True, text=True
            )
            if done.returncode:
                sys.exit(done.stdout + done.stderr)
            return done.stdout

        for verb in ("", "init", "solve", "simulate", "design", "verify"):
            assert "Usage" in call(f"delaywell {verb} --help")
        point = " ".join(f"--{name.replace('_', '-')} {value}" for name, value in POINT.items())
        for verb in (
            "solve",
            "solve --method joint",
            "solve --method full",
            "simulate-rare --rtol 0.02",
            "simulate --paths 3000 --plot point.png",
        ):
            risk = json.loads(call(f"delaywell {verb} {point} --gain 1 --json"))["risk"]
            assert 0.1 < risk < 0.12, risk  # figure 2(b), which has 0.11 in tests/data
        call(f"delaywell design {point} --max-risk 0.05")
        call("delaywell init .")
        Path(folder, "small.yaml").write_text(json.dumps(CONFIG))
        call("snakemake --configfile small.yaml --cores 1")
        call("snakemake --configfile small.yaml --report report.html")
        call("delaywell verify results")
        assert Path(folder, "results/figures/study-map.png").exists()


if __name__ == "__main__":
    {"pins": pins, "run": run}[sys.argv[1]]()
