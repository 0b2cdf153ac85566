"""Write and read the Parquet files of a run, and their CSV twins.

Each file carries a stamp in its metadata: the format's version, the kind of result, the parameters
that made it, and results that do not fit its columns. Files are written whole or not at all.
"""

import json
import math
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from delaywell.errors import InputError
from delaywell.files import replacing
from delaywell.results.version import FORMAT_VERSION, check_format

STAMP = b"delaywell"
REBUILD = "Delete it and run the workflow again."


@dataclass(frozen=True)
class Stored:
    """`parameters` made the table. `results` holds what does not fit its columns."""

    table: Any
    kind: str
    parameters: dict[str, Any]
    results: dict[str, Any]

    def column(self, name: str) -> Any:
        return self.table[name].to_numpy()

    def frame(self) -> Any:
        return self.table.to_pandas()


def plain(value: Any) -> Any:
    """What JSON can hold. A number that is not finite becomes null."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def skip_pandas() -> None:
    """PyArrow imports pandas at its first array if it can, which doubles a short job's time.

    It looks only once, so this makes that array while pandas is out of sight. Afterwards pandas
    imports as usual.
    """

    class Hidden:
        def find_spec(self, name: str, path: Any = None, target: Any = None) -> None:
            if name == "pandas":
                raise ModuleNotFoundError(name=name)

    sys.meta_path.insert(0, finder := Hidden())
    pa.array([0])
    sys.meta_path.remove(finder)


def _array(values: Any, kind: str | None = None) -> Any:
    array = pa.array(values, from_pandas=True)
    wanted = kind or ("string" if array.type == pa.large_string() else str(array.type))
    # Casting imports a large module, which most jobs can do without.
    return array if str(array.type) == wanted else array.cast(wanted)


def table_of(columns: Any, types: Mapping[str, str] | None = None) -> Any:
    """An Arrow table from a data frame or a mapping of columns, with NaN as null.

    `types` fixes the columns, their order and their types, even where all values are missing.
    """
    if types is None:
        return pa.table({name: _array(columns[name]) for name in columns})
    length = max((len(columns[name]) for name in columns), default=0)
    return pa.table(
        {
            name: _array(columns[name], kind) if name in columns else pa.nulls(length, kind)
            for name, kind in types.items()
        }
    )


def table_of_rows(rows: Sequence[Mapping[str, Any]], types: Mapping[str, str]) -> Any:
    return table_of({name: [plain(row.get(name)) for row in rows] for name in types}, types)


def write(
    path: Path,
    kind: str,
    table: Any,
    parameters: Mapping[str, Any],
    results: Mapping[str, Any] | None = None,
) -> None:
    stamp = {
        "format": FORMAT_VERSION,
        "kind": kind,
        "parameters": parameters,
        "results": results or {},
    }
    table = table.combine_chunks().replace_schema_metadata({STAMP: json.dumps(plain(stamp))})
    with replacing(path) as temporary, temporary.open("wb") as file:
        pq.write_table(table, file, compression="zstd", write_page_checksum=True)


def write_csv(path: Path, table: Any) -> None:
    import pyarrow.csv

    columns = [_inert(c) if c.type == pa.string() else c for c in table.columns]
    with replacing(path) as temporary, temporary.open("wb") as file:
        options = pyarrow.csv.WriteOptions(quoting_header="none")
        pyarrow.csv.write_csv(pa.table(columns, table.column_names), file, options)


def _inert(column: Any) -> Any:
    """A spreadsheet would run text that starts like a formula. An apostrophe keeps it text."""
    import pyarrow.compute

    return pyarrow.compute.replace_substring_regex(column, r"^([=+\-@\t\r])", r"'\1")


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    try:
        with path.open("rb") as file:
            yield pq.ParquetFile(file, page_checksum_verification=True)
    except FileNotFoundError:
        raise InputError(f"{path} is missing. Run the workflow again.") from None
    except (OSError, pa.ArrowException):
        raise InputError(f"{path} is truncated, damaged or not Parquet. {REBUILD}") from None


def _stamp_of(path: Path, schema: Any) -> dict[str, Any]:
    try:
        stamp = json.loads((schema.metadata or {})[STAMP])
        check_format(path, stamp["format"])
        return {key: stamp[key] for key in ("kind", "parameters", "results")}
    except (KeyError, TypeError, json.JSONDecodeError):
        raise InputError(f"{path} was not written by delaywell. {REBUILD}") from None


def with_series(definition: Mapping[str, Any], read: Callable[[str], Stored]) -> dict[str, Any]:
    """A stored definition names the file of each series. This puts the tables in their place."""
    tables = {name: read(file) for name, file in definition.get("series", {}).items()}
    series = {name: (it.column("time"), it.column("value")) for name, it in tables.items()}
    return {**definition, "series": series} if series else dict(definition)


def read_stamp(path: Path) -> dict[str, Any]:
    """What a file says of itself, without its table."""
    with _opened(path) as file:
        return _stamp_of(path, file.schema_arrow)


def read(path: Path, kind: str | None = None) -> Stored:
    with _opened(path) as file:
        table = file.read(use_threads=False)
    stored = Stored(table, **_stamp_of(path, table.schema))
    if kind not in (None, stored.kind):
        raise InputError(f"{path} holds a {stored.kind!r} result, not a {kind!r} one. {REBUILD}")
    return stored
