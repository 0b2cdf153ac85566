"""The record of a user's own rules, which leave no receipts."""

import json
import os
import shutil

import pytest
from running import SMALL, Workflow, delaywell, small

pytestmark = pytest.mark.long

RULES = """
rule each:
    input: results("tables/regimes.csv")
    output: results("parts/{name}.txt")
    params: limit=setting("limit", 1)
    shell: "(echo {params.limit}; cat {input}) > {output}"

rule wanted:
    input: results("parts/asked.txt")

rule gathered:
    input: results("parts/hidden.txt")
    output: directory(results("custom/folder"))
    shell: "mkdir {output}; cp {input} {output}/copy.txt; echo fixed > {output}/other.txt"
"""
FILES = "parts/asked.txt", "custom/folder/copy.txt"


@pytest.fixture(scope="module")
def built(finished, tmp_path_factory):
    workflow = Workflow(shutil.copytree(finished.folder, tmp_path_factory.mktemp("own") / "run"))
    (workflow.folder / "rules/custom.smk").write_text(RULES)
    workflow.run()
    return workflow


@pytest.fixture
def own(built, tmp_path):
    workflow = Workflow(tmp_path)
    shutil.copytree(built.results, workflow.results)
    (workflow.folder / "rules/custom.smk").write_text(RULES)
    return workflow


def forget(workflow):
    """Leave Snakemake no reason of its own to rerun anything."""
    shutil.rmtree(workflow.folder / ".snakemake", ignore_errors=True)
    for path in workflow.results.rglob("*"):
        os.utime(path, (1e9, 1e9))


def assert_current(workflow, limit=1, verdict=" intact\n"):
    expected = f"{limit}\n" + (workflow.results / "tables/regimes.csv").read_text()
    assert [(workflow.results / name).read_text() for name in FILES] == [expected] * 2
    assert delaywell("verify", workflow.results).stdout.endswith(verdict)
    assert "Nothing to be done" in workflow.run().output


def test_wildcards_and_folders_are_built_and_listed(built):
    listed = json.loads((built.results / "audit/manifest.json").read_text())["outputs"]
    mine = {name for name, entry in listed.items() if "rule" in entry}
    assert mine == {*FILES, "custom/folder/other.txt"}
    assert listed[FILES[0]]["inputs"] == ["tables/regimes.csv"]
    assert (listed[FILES[1]]["rule"], listed[FILES[1]]["script"]) == (
        "gathered",
        "rules/custom.smk",
    )
    assert_current(built)


def test_an_unchanged_run_is_not_forced(own):
    forget(own)
    assert own.pending() == {}


@pytest.mark.parametrize("name", FILES)
def test_a_damaged_file_is_named_and_made_again(own, name):
    (own.results / name).write_text("cut")
    forget(own)
    assert f"{name} is not as last recorded" in own.run().output
    assert_current(own)


def test_a_file_that_is_missing_from_a_folder_is_made_again(own):
    (own.results / FILES[1]).unlink()
    forget(own)
    own.run()
    assert_current(own)


def test_a_new_setting_is_never_recorded_for_the_old_files(own):
    forget(own)
    own.configure(SMALL | {"custom": {"limit": 2}}).run()
    assert_current(own, limit=2)


def test_a_table_that_changed_in_between_reaches_them(own):
    own.configure(small(gain=[1])).run("tables")
    forget(own)
    own.run()
    assert_current(own, verdict=" intact, 2 unlisted\n")  # the files of the dropped point
