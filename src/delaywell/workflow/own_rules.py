"""A user's own rules: what they make, and whether that can be trusted.

They leave no receipts, so the last manifest vouches for their files. Snakemake's own reasons to
rerun a job hold as well.
"""

import json
from functools import cached_property
from pathlib import Path
from typing import Any

from snakemake.logging import logger
from snakemake.rules import RuleProxy

from delaywell.errors import InputError
from delaywell.files import files_in
from delaywell.workflow.stages import Site


class OwnRules:
    def __init__(self, site: Site) -> None:
        self.site, self.folder = site, site.inspection.folder

    def files(self) -> list[Any]:
        """What the rules make, or ask for, without wildcards. It forces them if that is stale."""
        if self.site.workflow.is_main_process and self._is_stale:
            self.site.workflow.dag.forcerules.update(self._rules)
        return self._files

    def results(self) -> dict[str, Any]:
        """Those of the files that the manifest lists, by name."""
        return self._named(self.files())

    @cached_property
    def _rules(self) -> list[Any]:
        return [
            rule
            for rule in self.site.workflow.rules
            if Path(rule.snakefile).is_relative_to(self.site.root / "rules")
            and not rule.output.get("receipt")
        ]

    @cached_property
    def _files(self) -> list[Any]:
        files: list[Any] = []
        for rule in self._rules:
            if not rule.has_wildcards():
                files += RuleProxy(rule).output or [f for f in rule.input if not f.is_callable()]
        return [file for file in files if not file.is_temp]

    def _named(self, files: list[Any]) -> dict[str, Any]:
        paths = {Path(f.storage_object.query if f.is_storage else f): f for f in files}
        names = {self._name(p): f for p, f in paths.items() if self.folder in p.parents}
        return {name: file for name, file in names.items() if name not in self.site.plan.recipes}

    def _name(self, path: Path) -> str:
        return path.relative_to(self.folder).as_posix()

    @cached_property
    def _is_stale(self) -> bool:
        """Whether a file exists, though the run is no longer as the manifest recorded it."""
        paths = (self.folder / name for name in self._named(self._files))
        present = [self._name(file) for path in paths if path.exists() for file in files_in(path)]
        if not present:
            return False
        from delaywell.results.run import read_manifest  # PyArrow would slow every dry run
        from delaywell.results.storage import plain

        try:
            manifest = read_manifest(self.folder)
            settings = manifest["config"].get("custom", {})
        except (InputError, OSError, KeyError, AttributeError):
            return True
        recorded = {name: entry["sha256"] for name, entry in manifest["outputs"].items()}
        asked = json.loads(json.dumps(plain(self.site.plan.config.custom)))
        on_disk = self.site.inspection.digest
        for name in present:
            if name in recorded and on_disk(name) != recorded[name]:
                path = self.site.results(name)
                logger.warning(f"Warning: {path} is not as last recorded, so it is made again.")
        # Snakemake makes a missing file again, but looks no further if its folder is there.
        kept = [name for name in recorded if on_disk(name) or self._in_own_folder(name)]
        return settings != asked or any(
            on_disk(name) != recorded.get(name) for name in {*present, *kept}
        )

    def _in_own_folder(self, name: str) -> bool:
        return any(name.startswith(f"{folder}/") for folder in self._named(self._files))
