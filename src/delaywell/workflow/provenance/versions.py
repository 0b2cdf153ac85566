"""The versions of delaywell and of its libraries, for receipts, the manifest and the report."""

import platform
import subprocess
from functools import cache
from importlib.metadata import version
from typing import Any

from delaywell import __version__
from delaywell.files import PACKAGE

LIBRARIES = (
    "llvmlite",
    "matplotlib",
    "numba",
    "numpy",
    "pandas",
    "pyarrow",
    "scipy",
    "snakemake",
    "sympy",
)


def _git(*arguments: str) -> str | None:
    try:
        done = subprocess.run(["git", *arguments], cwd=PACKAGE, capture_output=True, text=True)
    except OSError:
        return None
    return done.stdout.strip() if done.returncode == 0 else None


def code_version() -> dict[str, Any]:
    code: dict[str, Any] = {"version": __version__, "commit": None, "dirty": None}
    # An installed copy may sit inside somebody else's repository, which does not track it.
    if _git("ls-files", "--error-unmatch", "__init__.py"):
        changes = _git("--no-optional-locks", "status", "--porcelain", "--untracked-files=no")
        code |= {"commit": _git("rev-parse", "HEAD"), "dirty": bool(changes)}
    return code


@cache
def library_versions() -> dict[str, str]:
    return {"python": platform.python_version()} | {name: version(name) for name in LIBRARIES}
