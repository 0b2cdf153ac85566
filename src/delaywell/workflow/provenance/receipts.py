"""The receipt that a job leaves beside its files, to say what made them.

A receipt holds digests of the job's spec, its code, its inputs and its outputs. It holds no time
and no place, so a run can be moved or copied. The code's digest is here and not in the file, so
that an edit which changes no number changes no result's bytes.
"""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path

from delaywell.files import write_text
from delaywell.results.version import FORMAT_VERSION, check_format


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
        whole = all(isinstance(entries[key], dict) for key in ("inputs", "outputs", "libraries"))
        return receipt if whole else None
