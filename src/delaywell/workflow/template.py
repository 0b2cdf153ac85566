"""The workflow's own files: at the top of a checkout, or inside an installed package."""

import shutil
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
