"""A job as the plan holds it."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from delaywell.files import PACKAGE
from delaywell.workflow.code import code_digest


@dataclass(frozen=True)
class Planned:
    """A job. Paths are relative to the results folder."""

    script: str
    outputs: tuple[str, ...]
    inputs: tuple[str, ...]
    spec: dict[str, Any]
    size: int = 1  # paths or points: what its time and memory grow with
    modules: tuple[str, ...] = ()  # of the package, that the script imports by name
    unused: tuple[str, ...] = ()  # parts of the package that the script imports but does not run

    def message(self, scripts: Path) -> str:
        """All that the job depends on besides its inputs. When this changes, the job runs again."""
        entries = (scripts / f"{self.script}.py", *(PACKAGE / module for module in self.modules))
        code = code_digest(entries, self.unused)
        text = json.dumps({"output": self.outputs[0], "spec": self.spec, "code": code})
        return text.replace("<", r"\u003c")  # Snakemake's report puts it in a script element
