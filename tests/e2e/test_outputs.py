"""Small runs of the whole workflow: what they make."""

import pytest
from running import SMALL, STUDY, Workflow, contents, delaywell, small

import delaywell as dw


def test_a_study_gets_its_rows_and_its_plot(workflow):
    rows = workflow.table("tables/regimes")
    assert list(zip(rows.gain, rows.method, strict=True)) == [
        (gain, method) for gain in (1, 2) for method in ("m0", "m2", "mc")
    ]
    assert (rows.status == "ok").all()
    assert rows.risk[2] == pytest.approx(rows.risk[1], rel=0.06)
    assert set(workflow.table("figures/study-small").method) == {"m0", "m2", "mc"}
    assert dw.load(workflow.results).tables.keys() == {"regimes", "accuracy"}  # none of the paper's


def test_every_job_has_a_log_and_a_benchmark_file(workflow):
    made = {name.rpartition(".")[0] for name in contents(workflow.results)}
    for folder in (workflow.results / "logs", workflow.results / "benchmarks"):
        assert {str(p.relative_to(folder).with_suffix("")) for p in folder.rglob("*.*")} == made


@pytest.mark.parametrize(
    ("target", "files"),
    [
        ("tables", ["tables/regimes", "tables/thresholds", "tables/accuracy", "tables/budget"]),
        ("figures", ["figures/study-small"]),
        ("fig6", ["figures/fig6"]),
        ("audit", ["audit/claims", "audit/report", "audit/manifest"]),
    ],
)
def test_each_target_asks_for_its_files(tmp_path, target, files):
    lines = (
        Workflow(tmp_path, SMALL | {"figures": [1]}).run("--dry-run", target).output.splitlines()
    )
    outputs = " ".join(line for line in lines if line.strip().startswith("output:"))
    assert [name for name in files if f"results/{name}." not in outputs] == []


@pytest.mark.long
def test_bytes_do_not_depend_on_cores_order_or_folder(workflow):
    last = sorted(path.name for path in (workflow.results / "mc").iterdir())[-1]
    options = "--cores", "1", "--config", "results=else where"
    workflow.run(*options, "--", f"else where/mc/{last}")
    workflow.run(*options)
    assert contents(workflow.folder / "else where") == contents(workflow.results)


@pytest.mark.long
def test_a_run_with_another_seed_verifies_as_equal_within_sampling_error(workflow):
    workflow.run("--config", "seed=1", "results=other")
    folders = workflow.results, workflow.folder / "other"
    assert "(sampling)" in delaywell("verify", *folders).stdout
    assert delaywell("verify", *folders, "--strict", check=False).returncode == 1


def test_the_manifest_says_where_each_output_came_from(workflow):
    files = contents(workflow.results)
    manifest = files.pop("audit/manifest.json")
    assert {name: entry["sha256"] for name, entry in manifest["outputs"].items()} == files
    points = {name for name in files if name.startswith(("fpe/", "mc/"))}
    assert set(manifest["outputs"]["figures/study-small.pdf"]["inputs"]) == points
    assert manifest["seeds"].keys() == {name for name in points if name.startswith("mc/")}
    assert manifest["config"]["studies"][0]["paths"] == 3000


@pytest.mark.long
def test_shards_merge_to_the_unsplit_bytes_and_are_reused(workflow):
    whole = {path.name: path.read_bytes() for path in (workflow.results / "mc").iterdir()}
    sharded = {"monte_carlo": {"paths_per_job": 1000}, "results": "split"}
    workflow.configure(small(paths=2000) | sharded).run("tables")
    pending = workflow.configure(SMALL | sharded).pending("tables")
    assert (pending["shard"], pending["merge"]) == (2, 2)
    workflow.run("tables")
    assert {p.name: p.read_bytes() for p in (workflow.folder / "split/mc").iterdir()} == whole


@pytest.mark.long
def test_a_point_outside_the_theory_says_why_and_the_rest_go_on(tmp_path):
    axes = {"gain": [0, 2], "delay": 0.6, "shift": ["target", "cancel"], "methods": "m2"}
    swept = STUDY | axes | {"name": "swept", "sigma": [1, 1.1, 1.2]}
    workflow = Workflow(tmp_path, SMALL | {"studies": [STUDY | axes | {"paths": 1000}, swept]})
    assert "of study 'swept' are in doubt" in workflow.run().output
    rows = workflow.table("tables/regimes")
    assert set(rows[["gain", "shift_mode", "method", "status"]].itertuples(index=False)) == {
        (0, "target", "m2", "ok"),
        (0, "target", "mc", "ok"),
        (0, "cancel", "m2", "cancel_needs_gain"),
        (0, "cancel", "mc", "cancel_needs_gain"),
        (2, "target", "m2", "gain_delay_too_large"),
        (2, "target", "mc", "ok"),
        (2, "cancel", "m2", "gain_delay_too_large"),
        (2, "cancel", "mc", "gain_delay_too_large"),
    }
    assert rows.risk.isna().equals(rows.status != "ok")


@pytest.mark.long
def test_a_study_may_give_its_step_and_burn_in(workflow):
    workflow.configure(small(dt=0.05, burn_in=0)).run("tables")
    assert set(workflow.table("tables/regimes").query("method == 'mc'").status) == {
        "not_stationary"
    }
    assert all("steps of 0.05" in log.read_text() for log in workflow.results.glob("logs/mc/*.log"))


@pytest.mark.long
def test_a_design_that_cannot_be_simulated_says_why(tmp_path):
    model = {"drift": "x*(1 - x/10)/2 - x^2/(1 + x^2)", "coupling": "x", "target": 0.68}
    design = {"name": "d", "model": "m", "sigma": 0.3, "s_cor": 0.5, "delay": 1, "max_risk": 0.005}
    workflow = Workflow(
        tmp_path, SMALL | {"studies": [], "models": {"m": model}, "designs": design}
    )
    workflow.run()
    (row,) = workflow.table("tables/designs").itertuples()
    assert (row.status, row.met) == ("diverged", False)
    assert "push paths past x = 0" in row.message


@pytest.mark.long
def test_a_users_name_stays_text(tmp_path):
    name = "=1 <b>$x^$ {a} `touch ran` $(touch ran) 'q\""
    models = {name: {"drift": "-x", "target": 0}}
    workflow = Workflow(tmp_path, small(name=name, model=name, paths=0) | {"models": models})
    workflow.run()
    workflow.run("--report", "report.html")
    page = (workflow.results / "audit/report.html").read_text()
    assert "=1 &lt;b&gt;$x^$" in page
    assert "<b>$" not in page + (tmp_path / "report.html").read_text()
    assert set(workflow.table("tables/regimes").study) == {name}
    assert "\n\"'=1 <b>" in (workflow.results / "tables/regimes.csv").read_text()
    assert not list(tmp_path.rglob("ran"))


@pytest.mark.parametrize(
    ("setting", "words"), [("{path: 1e3}", "mean 'paths'"), ("{paths: 99, paths: 98}", "duplicate")]
)
def test_a_bad_config_stops_before_any_job_without_a_traceback(tmp_path, setting, words):
    done = Workflow(tmp_path).run("--config", f"monte_carlo={setting}", check=False)
    assert done.returncode
    assert words in done.output
    assert "Traceback" not in done.output
    assert not (tmp_path / "results").exists()
