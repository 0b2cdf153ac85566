"""The workflow's own files (Snakefile, rules, scripts, configs), which `delaywell init` copies.

They lie at the top of a checkout, or inside an installed package. The copied rules and scripts
import this package's internals, so they work only with the release that wrote them.
"""

import shutil
from collections.abc import Callable
from pathlib import Path

from delaywell.errors import InputError
from delaywell.files import PACKAGE

PARTS = (
    "Snakefile",
    "config.yaml",
    "config.schema.json",
    "configs",
    "profiles",
    "rules",
    "scripts",
)


def workflow_files(root: Path) -> list[Path]:
    found = (path for part in PARTS for path in (root / part, *sorted((root / part).rglob("*"))))
    return [path for path in found if path.is_file() and path.suffix != ".pyc"]


def write_workflow(folder: Path) -> None:
    """Copy the workflow. Nothing is written if a file that differs would be overwritten."""
    root = PACKAGE / "template" if (PACKAGE / "template").is_dir() else PACKAGE.parents[1]
    copies = {path: folder / path.relative_to(root) for path in workflow_files(root)}
    for source, copy in copies.items():
        if copy.exists() and copy.read_bytes() != source.read_bytes():
            raise InputError(f"{copy} exists and would be overwritten. Choose another folder.")
    for source, copy in copies.items():
        copy.parent.mkdir(parents=True, exist_ok=True)
        if not copy.exists():
            shutil.copyfile(source, copy)


def refuse_outdated_import(removed: str) -> Callable[[str], None]:
    """A module's `__getattr__`, which stops the rules of an earlier release with a remedy.

    `removed` is a name that those rules import before any other that has since moved.
    """

    def attribute(name: str) -> None:
        if name != removed:
            raise AttributeError(name)
        raise SystemExit(
            "Error: this folder's rules are those of an earlier delaywell. Run `delaywell init` on "
            "a new folder, and move your configs, your own rules and your results into it."
        )

    return attribute
