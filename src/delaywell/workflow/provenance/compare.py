"""Compare two runs output by output, as `delaywell verify DIR OTHER` does.

Files with one digest are identical. Otherwise their tables are compared number by number: a
solver's to rounding, and a simulation's within its sampling error. A column `c` counts as simulated
in the rows where `c_stderr` is positive. The table of claims also marks such rows in `sampled`.
A CSV file, a figure or the report is judged by the table that it was made from.
"""

import re
from collections import Counter
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from delaywell.results import storage
from delaywell.results.run import is_ours
from delaywell.workflow.provenance.verify import Finding, RecordedRun

# Solved numbers are equal within RELATIVE of their size plus OF_COLUMN of their column's largest.
# Both are conventions, set above the solvers' default tolerance of 1e-8.
RELATIVE, OF_COLUMN = 1e-6, 1e-7
# A run has about 1e4 simulated numbers. A Gaussian passes 6 standard errors with a probability of
# 2e-9, so about one pair of correct runs in 50,000 would be called different.
STANDARD_ERRORS = 6
# By convention, pictures are equal if at most this share of pixels is off by over 16 levels of 255.
PIXEL_LEVELS, PIXEL_SHARE = 16, 1e-4
NUMERICAL = f"within {RELATIVE:g} (numerical)"
SAMPLING = f"within {STANDARD_ERRORS} standard errors (sampling)"
# In a simulated row, these follow from numbers that are compared.
DERIVED = ("_stderr", "_bound", "count", "tolerance", "verdict", "agreement")
PROSE = ("warning", "note", "message", "statement")
# Of these, the ones that a table has tell its rows apart.
KEYS = ("claim", "study", "point", "name", "method", "source", "equation", "quantity", "shift_mode")
# These span many decades, so a small value is held to its own size, not to its column's.
OF_ANY_SIZE = ("risk", "escape_rate", "probability")
# These are functions of a design's gain, so they may differ wherever the gain is itself simulated.
FOLLOW_THE_GAIN = ("shift", "predicted_risk", "full_risk", "full_risk_error")


class Comparison(NamedTuple):
    verdict: str
    detail: str = ""  # by how much, for people
    only: Sequence[Sequence[str]] = ((), ())  # the columns and rows that each side alone has
    same_numbers: bool = False  # to rounding, with no allowance for sampling


def _numbers(table: Any, column: str) -> Any:
    return table[column].cast(pa.float64()).to_numpy()


def _errors(first: Any, second: Any, column: str) -> Any:
    if (name := f"{column}_stderr") not in first.column_names:
        return np.zeros(len(first))
    return np.hypot(*(np.nan_to_num(_numbers(table, name)) for table in (first, second)))


def _row_keys(table: Any, keys: list[str]) -> dict[tuple[Any, ...], int]:
    """Each row's number, by its keys and by how many rows with those came before."""
    seen: Counter[tuple[Any, ...]] = Counter()
    numbers = {}
    for number, key in enumerate(zip(*(table[key].to_pylist() for key in keys), strict=True)):
        numbers[(*key, seen[key])] = number
        seen[key] += 1
    return numbers


def _never_run(tables: list[Any], numbers: list[dict[Any, int]], key: Any) -> bool:
    """A claim that neither run tested can differ only in the rule that would have judged it."""
    return all(
        "verdict" in table.column_names and table["verdict"][rows[key]].as_py() == "not_run"
        for table, rows in zip(tables, numbers, strict=True)
    )


def compare_tables(first: Any, second: Any, sampling: bool, one_release: bool) -> Comparison:
    """The verdict is "equal" or "different". Across releases, rows are matched by their keys."""
    tables = [first, second]
    shared = [name for name in first.column_names if name in second.column_names]
    own = ([name for name in table.column_names if name not in shared] for table in tables)
    only = [[f"the columns {', '.join(names)}"] if names else [] for names in own]
    if not one_release:
        shared = [name for name in shared if name not in PROSE]
        keys = ["claim"] if "claim" in shared else [name for name in KEYS if name in shared]
        if keys:
            numbers = [_row_keys(table, keys) for table in tables]
            common = [key for key in numbers[0] if key in numbers[1]]
            tested = [key for key in common if not _never_run(tables, numbers, key)]
            for side, table in enumerate(tables):
                if len(table) > len(common):
                    only[side].append(f"{len(table) - len(common):,} of its rows")
                tables[side] = table.take(np.array([numbers[side][key] for key in tested], int))
            if not common and len(first) and len(second):
                return Comparison("different", "they have no row in common", only)
    first, second = (table.select(shared) for table in tables)
    if first.schema.types != second.schema.types:
        return Comparison("different", "a column's type differs", only)
    if len(first) != len(second):
        return Comparison("different", f"{len(first)} rows against {len(second)}", only)
    return _compare_values(first, second, sampling)._replace(only=only)


def _compare_values(first: Any, second: Any, sampling: bool) -> Comparison:
    errors = {name: _errors(first, second, name) * sampling for name in first.column_names}
    simulated = np.any([error > 0 for error in errors.values()], axis=0)
    flagged = np.zeros(len(first), bool)
    if sampling and "sampled" in first.column_names:
        flagged = np.array(first["sampled"].to_pylist(), dtype=bool)
    problems, worst, sampled = [], 0.0, False
    for name, kind in zip(first.column_names, first.schema.types, strict=True):
        excused = (simulated | flagged) & name.endswith(DERIVED + PROSE)
        if name in ("computed", "alternative"):  # a share of simulated cases has no error
            excused = flagged & ~simulated if name == "computed" else flagged
        if name in FOLLOW_THE_GAIN and "gain" in errors:
            excused = errors["gain"] > 0
        if pa.types.is_floating(kind) or pa.types.is_integer(kind):
            a, b = _numbers(first, name), _numbers(second, name)
            with np.errstate(all="ignore"):
                gap, size = np.abs(a - b), np.fmax(np.abs(a), np.abs(b))
                largest = size[np.isfinite(size)].max(initial=0)
                allowed = RELATIVE * size + OF_COLUMN * largest * (not name.endswith(OF_ANY_SIZE))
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
        return Comparison("different", "; ".join(problems[:3]))
    detail = f"{SAMPLING}, at most {worst:.1f}" if sampled else NUMERICAL
    return Comparison("equal", detail, same_numbers=not sampled)


def _compare_pictures(first: Path, second: Path) -> tuple[str, str]:
    from matplotlib.image import imread

    a, b = imread(first), imread(second)
    if a.shape != b.shape:
        return "different", "the pictures differ in size"
    share = float((np.abs(a - b).max(axis=2) > PIXEL_LEVELS / 255).mean())
    verdict = "different" if share > PIXEL_SHARE else "equal"
    return verdict, f"{share:.3%} of the pixels differ; {PIXEL_SHARE:.2%} may"


def _bound_to_seeds(stem: str) -> tuple[str, str] | None:
    """For an output that another seed changes beyond any stated error: what it is, and the start
    of the names of the files whose seeds it rests on."""
    if match := re.fullmatch("(?:trajectories/|figures/trajectory-)(.+)", stem):
        return "sample paths", f"trajectories/{match[1]}.parquet"
    if match := re.fullmatch("(?:tunings/|figures/tuning-)(.+)", stem):
        return "searches", f"tunings/{match[1]}.parquet"
    return ("searches", "tunings/") if stem == "tables/tunings" else None


def compare(first: RecordedRun, second: RecordedRun, sampling: bool = True) -> list[Finding]:
    """A finding for each output: identical, equal, different, unmatched, or "not kept".

    Releases add outputs, columns and rows, and redraw. So what only one run has is listed, and
    fails only a strict comparison within one release. Of a partial run, only its files count.
    """
    outputs, held = (first.outputs, second.outputs), set(first.held) & set(second.held)
    drawn_alike = len({run.manifest["libraries"]["matplotlib"] for run in (first, second)}) == 1
    # A partial run does not know its release, so it is held to the stricter rule.
    one_release = len({run.manifest["code"]["version"] for run in (first, second)} - {None}) <= 1
    alone = "different" if one_release and not sampling else "unmatched"
    seeded = [run.manifest["seeds"] for run in (first, second)]
    extras: list[Finding] = []

    def tables(name: str) -> Comparison:
        pair = [storage.read(run.folder / name).table for run in (first, second)]
        found = compare_tables(pair[0], pair[1], sampling, one_release)
        for run, parts in zip((first, second), found.only, strict=True):
            extras.extend(Finding(name, alone, f"only {run.folder} has {part}") for part in parts)
        return found

    @cache
    def judge(name: str) -> Comparison:
        if not all(name in listed for listed in outputs):
            return Comparison(alone, f"only in {(first if name in outputs[0] else second).folder}")
        if outputs[0][name]["sha256"] == outputs[1][name]["sha256"]:
            return Comparison("identical", same_numbers=True)
        if not is_ours(outputs[0][name]):
            return Comparison("different", "a rule of your own made it, and its bytes differ")
        stem, _, suffix = name.rpartition(".")
        if bound := _bound_to_seeds(stem):
            ours, theirs = ({v for k, v in it.items() if k.startswith(bound[1])} for it in seeded)
            if ours != theirs:
                return Comparison(alone, f"{bound[0]} of two seeds cannot be compared")
        if suffix == "parquet":
            if name in held:
                return tables(name)
            return Comparison(
                "not kept", "its digest differs; the tables made from it are compared"
            )
        sources = {"html": "tables/regimes.parquet", "pdf": f"{stem}.png"}
        source = sources.get(suffix, f"{stem}.parquet")
        verdict, detail, _only, same_numbers = judge(source)
        if suffix == "png" and name in held and drawn_alike and same_numbers:
            verdict, detail = _compare_pictures(first.folder / name, second.folder / name)
            redrawn = verdict == "different" and not one_release
            return Comparison("redrawn" if redrawn else verdict, detail)
        if verdict == "identical" and suffix == "csv":
            return Comparison("different", f"although {source} is identical")
        detail = f"as {source}: {detail or verdict}"
        return Comparison("equal" if verdict == "identical" else verdict, detail)

    names = set(outputs[0] | outputs[1])
    for run in (first, second):
        names &= set(run.outputs) if run.is_partial else names
    findings = [Finding(name, *judge(name)[:2]) for name in sorted(names)]
    return findings + extras
