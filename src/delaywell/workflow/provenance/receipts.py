"""The receipt that a job leaves beside its files, to say what made them.

A receipt holds digests of the job's spec, its code, its inputs and its outputs. It holds no time
and no place, so a run can be moved or copied. The code's digest is here and not in the file, so
that an edit which changes no number changes no result's bytes.
"""

import hashlib
import json
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass
from pathlib import Path

from delaywell.files import PACKAGE, write_text
from delaywell.results.version import FORMAT_VERSION, check_format


def code_digest(script: Path, modules: Iterable[str]) -> str:
    """Of a script and some files of the package, as they are on the disk now."""
    files = [script, *(PACKAGE / name for name in modules)]
    digests = sorted(hashlib.sha256(path.read_bytes()).digest() for path in files)
    return hashlib.sha256(b"".join(digests)).hexdigest()[:16]


@dataclass(frozen=True)
class Receipt:
    script: str
    parameters: str
    code: str
    inputs: Mapping[str, str]
    outputs: Mapping[str, str]
    libraries: Mapping[str, str]  # their versions, which are recorded but rerun nothing

    def write(self, path: Path) -> None:
        write_text(path, json.dumps({"format": FORMAT_VERSION} | asdict(self), indent=1) + "\n")

    @classmethod
    def read(cls, path: Path) -> "Receipt | None":
        try:
            entries = json.loads(path.read_bytes())
            check_format(path, entries.pop("format"))
            receipt = cls(**entries)
        except (OSError, UnicodeError, json.JSONDecodeError, KeyError, TypeError, AttributeError):
            return None
        mappings = [receipt.inputs, receipt.outputs, receipt.libraries]
        if not all(isinstance(mapping, dict) for mapping in mappings):
            return None
        texts = [receipt.script, receipt.parameters, receipt.code]
        texts += [value for mapping in mappings for value in mapping.values()]
        return receipt if all(isinstance(text, str) for text in texts) else None


def libraries_in(receipts: list[Receipt]) -> dict[str, str]:
    """Every version under which a job ran. There are several after an upgrade and a part rerun."""
    versions: dict[str, set[str]] = {}
    for receipt in receipts:
        for library, version in receipt.libraries.items():
            versions.setdefault(library, set()).add(version)
    return {library: " and ".join(sorted(each)) for library, each in versions.items()}
