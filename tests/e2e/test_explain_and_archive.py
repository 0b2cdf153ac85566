"""A finished run explains its figures, and is deposited so that a stranger can rebuild it."""

import json
import os
import shlex
import shutil
import sys
import zipfile
from urllib.parse import unquote

import pytest
from running import BIN, REFERENCE, ROOT, command, contents, delaywell

import delaywell as dw
from delaywell.paper.config import load_config
from delaywell.paper.plan import plan_run
from delaywell.results.storage import plain
from delaywell.workflow.provenance.archive import write_archive
from delaywell.workflow.provenance.explain import explain

OWN_FIGURE = """
rule logo:
    input: "data/logo.svg", results("tables/regimes.csv")
    output: results("custom/logo.svg")
    shell: "cp {input[0]} {output}"
"""


def archive(results, file):
    write_archive(results, plan_run(load_config([results / "audit/manifest.json"]))[0], file)
    return file


def test_a_panel_is_explained_by_its_own_point_alone(finished):
    said = explain(finished.results, "study-small", "b")
    seeds = json.loads((finished.results / "audit/manifest.json").read_text())["seeds"]
    (simulated,) = (name for name in seeds if "-a2-" in name)
    assert said["Seeds"] == [f"{seeds[simulated]} for {simulated}"]
    assert set(said["Data"]) == {"figures/study-small.parquet", simulated, "fpe" + simulated[2:]}
    assert "drift = x - x ** 3" in said["Equation"][-1]
    assert "sigma = 1.2; s_cor = 0.25; gain = 2.0; delay = 0.1" in said["Parameters"][0]
    assert len(explain(finished.results, "study-small.pdf")["Seeds"]) == 2
    for arguments, words in ((["study-smal"], "Did you mean"), (["study-small", "c"], "has a, b")):
        with pytest.raises(dw.InputError, match=words):
            explain(finished.results, *arguments)


@pytest.mark.parametrize("figure", [*"123456789", "rare", "budget", "design-laser"])
def test_every_figure_of_the_paper_is_explained(figure):
    said = explain(REFERENCE, figure, "a")
    assert ("drift" in said["Equation"][-1]) == (figure not in "16")  # 6's data are not kept
    assert (said["Seeds"] == ["none"]) == (figure in "1367")


@pytest.mark.parametrize("config", sorted(ROOT.glob("configs/*.yaml")), ids=lambda path: path.stem)
def test_a_manifest_serves_as_the_config_that_made_it(config, tmp_path):
    plan = plan_run(load_config([ROOT / "config.yaml", config]))[0]
    recorded = plain(plan.recipes["audit/manifest.json"].spec.config)
    (tmp_path / "manifest.json").write_text(json.dumps({"config": recorded, "outputs": {}}))
    again = plan_run(load_config([tmp_path / "manifest.json"]))[0]
    assert {name: again.recipes[name].digest for name in again.wanted} == {
        name: plan.recipes[name].digest for name in plan.wanted
    }


def test_an_archive_has_the_same_bytes_anywhere_and_lists_its_files(finished, workflow, tmp_path):
    for path in workflow.folder.rglob("*"):
        os.utime(path, (1e9, 1e9))
    first = archive(finished.results, tmp_path / "first.zip")
    assert archive(workflow.results, tmp_path / "second.zip").read_bytes() == first.read_bytes()
    with zipfile.ZipFile(first) as deposit:
        graph = json.loads(deposit.read("ro-crate-metadata.json"))["@graph"]
        root = next(entity for entity in graph if entity["@id"] == graph[0]["about"]["@id"])
        parts = {unquote(part["@id"]) for part in root["hasPart"]}
        assert parts == set(deposit.namelist()) - {"ro-crate-metadata.json"}
    assert parts >= {"source/envs/requirements.lock", "source/CITATION.cff", "rules/custom.smk"}
    assert root.keys() >= {"name", "description", "datePublished", "license"}


def test_results_that_the_source_would_not_make_are_not_archived(workflow, tmp_path):
    path = workflow.results / "audit/manifest.json"
    manifest = json.loads(path.read_text())
    manifest["outputs"]["tables/regimes.csv"]["code"] = "0" * 16
    path.write_text(json.dumps(manifest))
    with pytest.raises(dw.InputError, match=r"regimes\.csv was made by other code"):
        archive(workflow.results, tmp_path / "run.zip")
    (workflow.results / "figures/study-small.png").write_bytes(b"")
    with pytest.raises(dw.InputError, match="truncated"):
        archive(workflow.results, tmp_path / "run.zip")
    with pytest.raises(dw.InputError, match="truncated"):
        explain(workflow.results, "study-small")
    assert not (tmp_path / "run.zip").exists()


@pytest.mark.long
def test_a_deposit_is_rebuilt_elsewhere_from_its_own_source(workflow, tmp_path):
    (workflow.folder / "data").mkdir()
    (workflow.folder / "data/logo.svg").write_text("<svg/>")
    (workflow.folder / "rules/custom.smk").write_text(OWN_FIGURE)
    workflow.run()
    delaywell("archive", workflow.results, tmp_path / "run.zip")
    shutil.rmtree(workflow.folder)
    shutil.unpack_archive(tmp_path / "run.zip", there := tmp_path / "elsewhere")
    options = {"cwd": there, "env": {"PYTHONPATH": str(there / "source/src")}}
    home = command(sys.executable, "-c", "import delaywell; print(delaywell.__file__)", **options)
    assert home.stdout.startswith(str(there))

    said = delaywell("explain", "results", "logo", **options).stdout
    assert "data/logo.svg" in said
    assert "gain = [1.0, 2.0]" in said
    program, *words = shlex.split(said.splitlines()[-1])
    command(BIN / program, *words, "all", **options)
    delaywell("verify", "--strict", "rebuilt", "results", **options)
    deposited, rebuilt = (contents(there / name) for name in ("results", "rebuilt"))
    differing = {name for name in deposited if deposited[name] != rebuilt[name]}
    assert differing <= {"audit/report.html", "audit/manifest.json"}  # they name the git commit
    words = "--dry-run", "--config", "results=rebuilt"
    assert "Nothing to be done" in command(BIN / "snakemake", *words, **options).output
