import ast
import re

import pytest
from running import ROOT

import delaywell as dw
from delaywell.files import PACKAGE

LAYERS = [
    {"errors", "files", "lazy", "progress", "arrays"},
    {"checks", "native"},
    {"formulas"},
    {"analysis"},
    {"model"},
    {"results"},
    {"theory", "montecarlo"},
    {"control"},
    {"methods"},
    {"sweeps", "plots"},
    {"api"},
    {"workflow"},
    {"paper"},
    {"cli"},
]


def imported_parts(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("delaywell."):
            yield node.module.split(".")[1]


@pytest.mark.parametrize("part", sorted(set().union(*LAYERS[1:])))
def test_imports_run_one_way(part):
    level = next(index for index, layer in enumerate(LAYERS) if part in layer)
    paths = [*(PACKAGE / part).rglob("*.py"), *PACKAGE.glob(f"{part}.py")]
    used = {name for path in paths for name in imported_parts(path)}
    assert used
    assert used <= set().union({part}, *LAYERS[:level])


def test_every_public_name_exists_and_is_in_the_reference():
    reference = (ROOT / "docs/api.md").read_text()
    for name in dw.__all__:
        assert getattr(dw, name)
        assert re.search(rf"`(dw\.)?{name}\b", reference), name


def prose_of(page):
    return re.sub(r"```.*?```", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)


def anchors_of(page):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"^#+ (.+)", prose_of(page), flags=re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_links_in_the_docs_lead_somewhere():
    for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
        for link in re.findall(r"\]\((?!https:)([^)]+)", prose_of(page)):
            name, _, anchor = link.partition("#")
            target = page.parent / name if name else page
            assert target.exists(), f"{page.name}: {link}"
            assert not anchor or anchor in anchors_of(target), f"{page.name}: {link}"
