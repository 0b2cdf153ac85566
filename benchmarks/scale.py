"""Large studies, at a tenth of their size and whole."""

import tempfile
from pathlib import Path

import yaml

import delaywell as dw
from benchmarks.measuring import header, row
from benchmarks.workflow import snakemake
from delaywell.workflow.template import write_workflow

# The counts of the axes, and the paths. A simulated study is only planned.
STUDIES = (((10, 10, 100), 0), ((100, 10, 100), 0), ((2, 10, 10), 1000), ((20, 10, 10), 1000))
RANGES = {"sigma": (0.5, 1.5), "s_cor": (0.1, 0.5), "gain": (0, 4)}

if __name__ == "__main__":
    dw.solve(dw.BISTABLE, dw.Noise(1, 0.1))  # so that no size pays for compiling
    header("Scale", "Points", "Plan, s", "Plan, MB", "Run, s", "Largest job, MB")
    for counts, paths in STUDIES:
        study = {"name": "large", "model": "bistable", "delay": 0.1, "paths": paths}
        for (axis, (start, stop)), count in zip(RANGES.items(), counts, strict=True):
            study[axis] = {"from": start, "to": stop, "count": count}
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            write_workflow(folder)
            config = {"figures": [], "designs": [], "studies": [study]}
            (folder / "config.yaml").write_text(yaml.safe_dump(config))
            planning = snakemake(folder, "--dry-run")
            running = ("", "") if paths else snakemake(folder)[::2]
        label = f"{counts[0] * counts[1] * counts[2]:,} {'simulated' if paths else 'solved'}"
        row(label, planning.seconds, planning.megabytes, *running)
