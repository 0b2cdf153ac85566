"""Install outside the checkout, under a path with a space, and build the paper there."""

import shutil
import site
import sys
from pathlib import Path

import pytest
from running import ROOT, command

from delaywell.workflow.provenance.archive import SOURCE_PARTS

pytestmark = pytest.mark.long
PIP = sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"
OFFLINE = "--no-deps", "--no-build-isolation", "--no-index"


def wheel(folder):
    command(*PIP, "wheel", *OFFLINE, "--wheel-dir", folder, ROOT)
    return next(folder.glob("*.whl"))


def git_url(folder):
    """Of the files as they are now, committed or not."""
    for part in (*SOURCE_PARTS, "src", ".gitignore"):
        (shutil.copytree if (ROOT / part).is_dir() else shutil.copy)(ROOT / part, folder / part)
    identity = "-c", "user.name=test", "-c", "user.email=test@example.invalid"
    for words in (["init"], ["add", "."], [*identity, "commit", "--message", "Test"]):
        command("git", *words, cwd=folder)
    return f"git+{folder.as_uri()}"


@pytest.mark.parametrize("source", [wheel, git_url])
def test_an_installed_copy_builds_the_paper(tmp_path, source):
    home = tmp_path / "my work"
    (home / "source").mkdir(parents=True)
    command(sys.executable, "-m", "venv", "--without-pip", home / "env")
    python = home / "env/bin/python"
    # It borrows our dependencies. Their folder's own .pth files, and so our checkout, stay unseen.
    (packages,) = (home / "env").glob("lib/*/site-packages")
    (packages / "borrowed.pth").write_text("\n".join(site.getsitepackages()))
    command(python, *PIP[1:], "install", *OFFLINE, "--ignore-installed", source(home / "source"))

    found = command(python, "-c", "import delaywell; print(delaywell.__file__)", cwd=home).stdout
    assert Path(found.strip()).is_relative_to(packages)
    command(home / "env/bin/delaywell", "init", home / "the paper")
    run = python, "-m", "snakemake", "--cores", "2", "--configfile", "configs/quick.yaml"
    figures = "figures=[1,2,3,4,5,6,7,8,9]" if source is wheel else "figures=[2,7]"
    command(*run, "--config", "monte_carlo={paths: 1000}", figures, cwd=home / "the paper")
    results = home / "the paper/results/quick"
    assert len(list(results.glob("figures/fig?.pdf"))) == figures.count(",") + 1
    assert "intact" in command(home / "env/bin/delaywell", "verify", results).stdout
    assert '"commit": null' in (results / "audit/manifest.json").read_text()
