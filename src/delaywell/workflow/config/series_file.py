"""Read a series from a CSV file with named columns, as people and spreadsheets save one.

The separator may be a comma, a semicolon, a tab, a bar or spaces. A title may stand above the
header, and empty rows and # comments anywhere. Decimal commas are read where they can mean nothing
else. Every other row must hold two numbers, or its line is named: none is passed over in silence.
"""

import csv
import io
import re
from collections.abc import Iterator
from pathlib import Path

from delaywell.errors import InputError
from delaywell.formulas.parsing import suggest
from delaywell.formulas.series import Series
from delaywell.workflow.config import values
from delaywell.workflow.config.reading import decoded_text

MAX_BYTES = 50_000_000
SEPARATORS = ";\t,| "  # a comma comes late, since it may be a decimal one
TIME_NAMES = "time", "t", "year"  # of the column of times, if none is named
NUMBER = re.compile(r"[-+−–]?(\d+[.,]?\d*|[.,]\d+)([eE][-+−]?\d+)?")
THOUSANDS = re.compile(r"[-+−–]?[1-9]\d{0,2},\d{3}")
Row = tuple[int, list[str]]  # its line, and its cells


def read_series(path: Path, name: str, time: str | None = None, value: str | None = None) -> Series:
    """The series `name`, from the columns called `time` and `value`, in any letter case."""
    try:
        if path.stat().st_size > MAX_BYTES:
            raise InputError("it is over the limit of 50 MB. Keep fewer rows or columns.")
        data = path.read_bytes()
        text = decoded_text(data)
        text = data.decode("cp1252", errors="replace") if "\ufffd" in text else text
        separator, header, rows = _table(text, [it for it in (time, value) if it])
        columns = _columns(header, name, time, value)
        return Series.of(name, _numbers(rows, header[1], columns, separator))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the path.") from None
    except (csv.Error, UnicodeError):
        raise InputError(f"{path} is not readable CSV. Save it as UTF-8 text.") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _rows(text: str, separator: str) -> Iterator[Row]:
    lines = io.StringIO(text.replace("\xa0", " ").rstrip("\x1a"), newline=None)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    for row in reader:
        cells = [cell.strip() for cell in row]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield reader.line_num, cells


def _key(name: str) -> str:
    return " ".join(name.lstrip("#").split()).casefold()


def _has_names(cells: list[str], wanted: list[str]) -> bool:
    keys = set(map(_key, cells))
    return keys.issuperset(map(_key, wanted)) if wanted else not keys.isdisjoint(TIME_NAMES)


def _table(text: str, wanted: list[str]) -> tuple[str, Row, list[Row]]:
    """The separator, the header and the rows below it.

    The header is the last row of words above the numbers, of those that have the right names if
    any has.
    """
    found: list[tuple[bool, int, str, Row, list[Row]]] = []
    for separator in SEPARATORS:
        rows = list(_rows(text, separator))
        counts = (sum(bool(NUMBER.fullmatch(cell)) for cell in cells) for _, cells in rows)
        above: list[int] = []
        for place, count in enumerate(counts):
            if count < 2 or rows[place][1][0].startswith("#"):
                above += [place] * (len(rows[place][1]) > 1 and not count)
                continue
            if not above:
                continue
            named = [k for k in above if _has_names(rows[k][1], wanted)]
            plain = [k for k in above if not rows[k][1][0].startswith("#")]
            header = (named or plain or above)[-1]
            below = [row for row in rows[header + 1 :] if not row[1][0].startswith("#")]
            found.append((not named, len(found), separator, rows[header], below))
            break
    if not found:
        raise InputError(
            "it has no header with rows of numbers below it. "
            "Give a line such as time,value, and then two numbers on each line."
        )
    return min(found)[2:]


def _columns(header: Row, name: str, time: str | None, value: str | None) -> tuple[int, int]:
    line, cells = header
    keys = list(map(_key, cells))

    def place(given: str) -> int:
        if keys.count(_key(given)) > 1:
            raise InputError(f"line {line} has two columns called {given!r}. Rename one.")
        if _key(given) not in keys:
            advice = suggest(given, cells) or f" It has {', '.join(filter(None, cells))}."
            raise InputError(f"line {line} has no column {given!r}.{advice}")
        return keys.index(_key(given))

    clocks = [key for key in keys if key in TIME_NAMES and key != _key(value or name)]
    time = time or (clocks[0] if len(clocks) == 1 else None)
    value = value or (name if _key(name) in keys and _key(name) != _key(time or "") else None)
    others = [key for key in keys if key and key not in (_key(time or ""), _key(value or ""))]
    if bool(time) != bool(value) and len(others) == 1:
        time, value = time or others[0], value or others[0]
    if not (time and value) or _key(time) == _key(value):
        raise InputError(
            f"line {line} has the columns {', '.join(filter(None, cells))}. "
            "Name the one that holds the time, and the one that holds the value."
        )
    return place(time), place(value)


def _numbers(
    rows: list[Row], names: list[str], columns: tuple[int, int], separator: str
) -> list[list[float]]:
    """The times and the values."""
    cells = []
    for line, row in rows:
        if len(row) > len(names):
            raise InputError(
                f"line {line} has {len(row)} cells, and the header {len(names)}. "
                "If a comma is a decimal one, part the cells by semicolons."
            )
        for column in columns:
            cell = row[column] if column < len(row) else ""
            if not NUMBER.fullmatch(cell):
                raise InputError(
                    f"line {line} has {cell!r} under {names[column]!r}. "
                    "Give a plain number such as 0.25, or delete the line."
                )
            cells.append((line, cell))
    _check_commas(cells, separator)
    numbers = []
    for line, cell in cells:
        try:
            numbers.append(values.number(cell.replace(",", ".")))
        except ValueError as error:
            raise InputError(f"line {line}: {error}") from None
    times, rising = numbers[::2], numbers[-2] > numbers[0]
    for (line, _), before, time in zip(rows[1:], times, times[1:], strict=False):
        if time == before or (time > before) != rising:
            raise InputError(
                f"line {line} has the time {time:.12g}, after {before:.12g}. "
                "Give times that all rise, or all fall, and each once."
            )
    return [times, numbers[1::2]]


def _check_commas(cells: list[tuple[int, str]], separator: str) -> None:
    """Refuse a comma or a point that may part thousands."""
    commas, points = ([it for it in cells if mark in it[1]] for mark in ",.")
    if commas and points:
        raise InputError(
            f"line {commas[0][0]} has {commas[0][1]}, and line {points[0][0]} has {points[0][1]}. "
            "Use one decimal mark, and none for thousands."
        )
    if commas and separator != ";" and all(THOUSANDS.fullmatch(cell) for _, cell in commas):
        line, cell = commas[0]
        raise InputError(
            f"line {line} has {cell}, which may be {cell.replace(',', '.')} or "
            f"{cell.replace(',', '')}. Write one of those."
        )
