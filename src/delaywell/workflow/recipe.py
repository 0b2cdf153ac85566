"""What the config asks of one job, before Snakemake gives it paths."""

from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Any

from delaywell.files import digest
from delaywell.methods import METHODS, SHIFTS
from delaywell.workflow.code import REFERENCE, code_digest
from delaywell.workflow.specs import encoded


@dataclass(frozen=True)
class Recipe:
    script: str
    outputs: tuple[str, ...]  # relative to the results folder
    spec: Any
    size: int = 1  # paths or points: what its time and memory grow with
    methods: tuple[str, ...] = ()  # of the table, that it runs; an edit to another reruns nothing
    cancels: bool = False  # whether it solves for a shift first

    @cached_property
    def parameters(self) -> dict[str, Any]:
        return dict(encoded(self.spec))

    @cached_property
    def digest(self) -> str:
        return digest(self.parameters)

    def code(self, scripts: Path) -> str:
        """The digest of the script and of all the code that it can reach."""
        named = (v for v in self.parameters.values() if isinstance(v, str) and ":" in v)
        references = tuple(filter(REFERENCE.fullmatch, named))
        unused = _unused(self.methods, self.cancels)
        return code_digest(scripts / f"{self.script}.py", references, unused)


@cache
def _unused(methods: tuple[str, ...], cancels: bool) -> tuple[str, ...]:
    def references(names: Any) -> set[str]:
        return {r for name in names for r in (METHODS[name].one, METHODS[name].many) if r}

    others = references(METHODS) - references(methods)
    # A result names its plot, but no job calls that.
    return ("delaywell.plots.", *sorted(others), *(() if cancels else SHIFTS.values()))
