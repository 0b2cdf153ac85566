"""The version of the stored format. Every later release must open what an earlier one wrote."""

from pathlib import Path

from delaywell.errors import InputError

FORMAT_VERSION = 1
MANIFEST = "audit/manifest.json"  # it carries the version of a whole run


def check_format(path: Path, version: int) -> None:
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, which is newer than this delaywell's "
            f"{FORMAT_VERSION}. Upgrade delaywell to read it."
        )
