"""Compare two tables, within rounding or within sampling error.

A column `c` comes from simulation in the rows where `c_stderr` is positive. The claims also mark
such rows in a column `sampled`.
"""

from collections import Counter
from typing import Any

import numpy as np
import pyarrow as pa

RELATIVE, OF_COLUMN = 1e-6, 1e-7
STANDARD_ERRORS = 6  # a run has about ten thousand simulated numbers
NUMERICAL = f"within {RELATIVE:g} (numerical)"
SAMPLING = f"within {STANDARD_ERRORS} standard errors (sampling)"
# In a simulated row, these follow from numbers that are compared.
DERIVED = ("_stderr", "_bound", "count", "tolerance", "verdict", "agreement")
PROSE = ("warning", "note", "message", "statement")
# Of these, the ones that a table has tell its rows apart.
KEYS = ("claim", "study", "point", "name", "method", "source", "equation", "quantity", "shift_mode")
# These span many decades, so a small value is held to its own size, not to its column's.
OF_ANY_SIZE = ("risk", "escape_rate")
FOLLOW_THE_GAIN = ("shift", "predicted_risk", "full_risk", "full_risk_error")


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


def compare_tables(
    first: Any, second: Any, sampling: bool, one_release: bool
) -> tuple[str, str, list[list[str]]]:
    """A verdict, "equal" or "different"; by how much; and what each table alone has."""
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
                return "different", "they have no row in common", only
    first, second = (table.select(shared) for table in tables)
    if first.schema.types != second.schema.types:
        return "different", "a column's type differs", only
    if len(first) != len(second):
        return "different", f"{len(first)} rows against {len(second)}", only
    return *_compare_values(first, second, sampling), only


def _compare_values(first: Any, second: Any, sampling: bool) -> tuple[str, str]:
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
        return "different", "; ".join(problems[:3])
    return "equal", f"{SAMPLING}, at most {worst:.1f}" if sampled else NUMERICAL
