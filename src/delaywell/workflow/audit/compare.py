"""Compare two runs, output by output."""

import re
from functools import cache
from pathlib import Path

import numpy as np

from delaywell.results import storage
from delaywell.workflow.audit.compare_tables import NUMERICAL, compare_tables
from delaywell.workflow.audit.verify import Finding, Record

PIXEL_LEVELS, PIXEL_SHARE = 16, 1e-4


def _compare_pictures(first: Path, second: Path) -> tuple[str, str]:
    from matplotlib.image import imread

    a, b = imread(first), imread(second)
    if a.shape != b.shape:
        return "different", "the pictures differ in size"
    share = float((np.abs(a - b).max(axis=2) > PIXEL_LEVELS / 255).mean())
    verdict = "different" if share > PIXEL_SHARE else "equal"
    return verdict, f"{share:.3%} of the pixels differ; {PIXEL_SHARE:.2%} may"


def _sample_paths_in(stem: str) -> str | None:
    """The file of trajectories that this output is, or shows."""
    match = re.fullmatch("(?:trajectories/|figures/trajectory-)(.+)", stem)
    return f"trajectories/{match[1]}.parquet" if match else None


def compare(first: Record, second: Record, sampling: bool = True) -> list[Finding]:
    """A finding for each output: identical, equal, different, unmatched, or "not kept".

    Releases add outputs, columns and rows, and redraw. So what only one run has is listed, and
    fails only a strict comparison within one release.
    """
    outputs, held = (first.outputs, second.outputs), set(first.held) & set(second.held)
    drawn_alike = len({run.manifest["libraries"]["matplotlib"] for run in (first, second)}) == 1
    one_release = len({run.manifest["code"]["version"] for run in (first, second)}) == 1
    alone = "different" if one_release and not sampling else "unmatched"
    seeded = [run.manifest["seeds"] for run in (first, second)]
    extras: list[Finding] = []

    def tables(name: str) -> tuple[str, str]:
        pair = [storage.read(run.folder / name).table for run in (first, second)]
        verdict, detail, only = compare_tables(pair[0], pair[1], sampling, one_release)
        for run, parts in zip((first, second), only, strict=True):
            extras.extend(Finding(name, alone, f"only {run.folder} has {part}") for part in parts)
        return verdict, detail

    @cache
    def judge(name: str) -> tuple[str, str]:
        if not all(name in listed for listed in outputs):
            return alone, f"only in {(first if name in outputs[0] else second).folder}"
        if outputs[0][name]["sha256"] == outputs[1][name]["sha256"]:
            return "identical", ""
        if "script" not in outputs[0][name]:
            return "different", "a rule of your own made it, and its bytes differ"
        stem, _, suffix = name.rpartition(".")
        if (paths := _sample_paths_in(stem)) and len({seeds.get(paths) for seeds in seeded}) > 1:
            return alone, "sample paths of two seeds cannot be compared"
        if suffix == "parquet":
            if name not in held:
                return "not kept", "its digest differs; the tables made from it are compared"
            return tables(name)
        sources = {"html": "tables/regimes.parquet", "pdf": f"{stem}.png"}
        source = sources.get(suffix, f"{stem}.parquet")
        verdict, detail = judge(source)
        if suffix == "png" and name in held and drawn_alike and detail in ("", NUMERICAL):
            verdict, detail = _compare_pictures(first.folder / name, second.folder / name)
            return "redrawn" if verdict == "different" and not one_release else verdict, detail
        if verdict == "identical" and suffix == "csv":
            return "different", f"although {source} is identical"
        return "equal" if verdict == "identical" else verdict, f"as {source}: {detail or verdict}"

    findings = [Finding(name, *judge(name)) for name in sorted(outputs[0] | outputs[1])]
    return findings + extras
