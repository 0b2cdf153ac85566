"""A digest of the code that a job runs. Snakemake does not notice an edit to an imported module."""

import hashlib
import re
from functools import cache
from pathlib import Path

from delaywell.files import PACKAGE

IMPORT = re.compile(r"^\s*from delaywell\.?([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


@cache
def _imports(path: Path) -> list[Path]:
    """The package's files that this one names, and the data beside it that it names."""
    source = path.read_text(encoding="utf-8")
    found = []
    for module, names in IMPORT.findall(source):
        base = PACKAGE.joinpath(*module.split("."))
        found += [base.with_suffix(".py"), *(base / f"{n}.py" for n in re.findall(r"\w+", names))]
    found += [path.with_name(name) for name in re.findall(r'with_name\("([\w.]+)"\)', source)]
    return [candidate for candidate in found if candidate.is_file()]


@cache
def code_files(entries: tuple[Path, ...], without: tuple[str, ...] = ()) -> list[Path]:
    """The entries and all that they import, except by way of the package's parts in `without`."""
    skipped = [PACKAGE / part for part in without]
    seen, waiting = set(entries), list(entries)
    while waiting:
        for path in _imports(waiting.pop()):
            if path not in seen and not any(path.is_relative_to(part) for part in skipped):
                seen.add(path)
                waiting.append(path)
    return sorted(seen)


@cache
def code_digest(entries: tuple[Path, ...], without: tuple[str, ...] = ()) -> str:
    digests = (hashlib.sha256(path.read_bytes()).digest() for path in code_files(entries, without))
    return hashlib.sha256(b"".join(sorted(digests))).hexdigest()[:16]
