"""Compare two runs, output by output.

A column `c` comes from simulation in the rows where `c_stderr` is positive. That one convention
is all that the comparison knows about the tables.
"""

from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from delaywell.results import storage
from delaywell.results.run import Finding, Run

RELATIVE, OF_COLUMN = 1e-6, 1e-7
STANDARD_ERRORS = 6  # a run has about ten thousand simulated numbers
PIXEL_LEVELS, PIXEL_SHARE = 16, 1e-4
NUMERICAL = f"within {RELATIVE:g} (numerical)"
SAMPLING = f"within {STANDARD_ERRORS} standard errors (sampling)"
# In a simulated row, these follow from numbers that are compared.
DERIVED = ("_stderr", "_bound", "count", "tolerance", "verdict", "note", "message", "agreement")
FOLLOW_THE_GAIN = ("shift", "predicted_risk")


def _numbers(table: Any, column: str) -> Any:
    return table[column].cast(pa.float64()).to_numpy()


def _errors(first: Any, second: Any, column: str) -> Any:
    if (name := f"{column}_stderr") not in first.column_names:
        return np.zeros(len(first))
    return np.hypot(*(np.nan_to_num(_numbers(table, name)) for table in (first, second)))


def compare_tables(first: Any, second: Any, sampling: bool) -> tuple[str, str]:
    """A verdict, "equal" or "different", and by how much."""
    if not first.schema.equals(second.schema):
        return "different", "the columns differ"
    if len(first) != len(second):
        return "different", f"{len(first)} rows against {len(second)}"
    errors = {name: _errors(first, second, name) * sampling for name in first.column_names}
    simulated = np.any([error > 0 for error in errors.values()], axis=0)
    problems, worst, sampled = [], 0.0, False
    for name, kind in zip(first.column_names, first.schema.types, strict=True):
        excused = simulated & name.endswith(DERIVED)
        if name in FOLLOW_THE_GAIN and "gain" in errors:
            excused = errors["gain"] > 0
        if pa.types.is_floating(kind) or pa.types.is_integer(kind):
            a, b = _numbers(first, name), _numbers(second, name)
            with np.errstate(all="ignore"):
                gap, size = np.abs(a - b), np.fmax(np.abs(a), np.abs(b))
                allowed = RELATIVE * size + OF_COLUMN * size[np.isfinite(size)].max(initial=0)
                differs = ~(
                    (a == b) | (np.isnan(a) & np.isnan(b)) | (np.isfinite(gap) & (gap <= allowed))
                )
                scores = gap / errors[name]
            # A noisy histogram may have no clear peak at all.
            within = (errors[name] > 0) & ~(scores > STANDARD_ERRORS)
            worst = max(worst, scores[differs & within & np.isfinite(scores)].max(initial=0))
            excused |= within
        else:
            a, b = (np.array(table[name].to_pylist(), dtype=object) for table in (first, second))
            differs, gap = a != b, np.zeros(len(a))
            excused |= simulated & ((a == "undecided") | (b == "undecided"))
        sampled |= bool((differs & excused).any())
        if len(rows := np.flatnonzero(differs & ~excused)):
            row = rows[np.nan_to_num(gap[rows]).argmax()]
            amount = f", a gap of {gap[row]:.3g}" if gap[row] > 0 else ""
            problems.append(
                f"{name} in {len(rows)} rows (row {row}: {a[row]} against {b[row]}{amount})"
            )
    if problems:
        return "different", "; ".join(problems[:3])
    return "equal", f"{SAMPLING}, at most {worst:.1f}" if sampled else NUMERICAL


def _compare_pictures(first: Path, second: Path) -> tuple[str, str]:
    from matplotlib.image import imread

    a, b = imread(first), imread(second)
    if a.shape != b.shape:
        return "different", "the pictures differ in size"
    share = float((np.abs(a - b).max(axis=2) > PIXEL_LEVELS / 255).mean())
    verdict = "different" if share > PIXEL_SHARE else "equal"
    return verdict, f"{share:.3%} of the pixels differ; {PIXEL_SHARE:.2%} may"


def compare(first: Run, second: Run, sampling: bool = True) -> list[Finding]:
    """A finding for each output: identical, equal, different, or "not kept" by a reference."""
    outputs, held = (first.outputs, second.outputs), set(first.held) & set(second.held)
    drawn_alike = len({run.manifest["libraries"]["matplotlib"] for run in (first, second)}) == 1

    @cache
    def judge(name: str) -> tuple[str, str]:
        if not all(name in listed for listed in outputs):
            return "different", f"only in {(first if name in outputs[0] else second).folder}"
        if outputs[0][name]["sha256"] == outputs[1][name]["sha256"]:
            return "identical", ""
        stem, _, suffix = name.rpartition(".")
        paths = first.folder / name, second.folder / name
        if suffix == "parquet":
            if name not in held:
                return "not kept", "its digest differs; the tables made from it are compared"
            return compare_tables(
                storage.read(paths[0]).table, storage.read(paths[1]).table, sampling
            )
        source = {"html": "audit/claims.parquet", "pdf": f"{stem}.png"}.get(
            suffix, f"{stem}.parquet"
        )
        verdict, detail = judge(source)
        if suffix == "png" and name in held and drawn_alike and detail in ("", NUMERICAL):
            return _compare_pictures(*paths)
        if verdict == "identical" and suffix == "csv":
            return "different", f"although {source} is identical"
        return "equal" if verdict == "identical" else verdict, f"as {source}: {detail or verdict}"

    return [Finding(name, *judge(name)) for name in sorted(outputs[0] | outputs[1])]
