"""The shipped configs, and the tutorial."""

import re

import pytest
from running import BIN, ROOT, Workflow, command


@pytest.fixture(scope="module")
def example(tmp_path_factory):
    workflow = Workflow(tmp_path_factory.mktemp("examples"))

    def run(name):
        workflow.run("--configfile", f"configs/{name}.yaml")
        workflow.results = workflow.folder / "results" / name
        assert any((workflow.results / "figures").glob("*.pdf"))
        return workflow

    return run


@pytest.mark.parametrize("name", ["lake", "climate"])
def test_control_lowers_the_risk_as_predicted(example, name):
    rows = example(name).table("tables/regimes")
    assert (rows.status == "ok").all()
    risk = rows.pivot(index="gain", columns="method", values="risk")
    assert risk.m2.to_numpy() == pytest.approx(risk.mc.to_numpy(), rel=0.15)
    assert risk.mc.iloc[1] < risk.mc.iloc[0] / 2


def test_the_triple_well_passes_through_every_regime(example):
    rows = example("triple-well").table("figures/study-triple-well")
    assert set(rows.regime) == {"bimodal", "inflated_tail", "unimodal"}


def test_transients_follow_simulation(example):
    workflow = example("transients")
    assert workflow.table("tables/evolutions").query("name == 'rescue'").l1.max(skipna=False) < 0.05
    l1 = workflow.table("tables/accuracy").set_index("method").l1
    assert l1["joint"] < l1["m2"] < l1["m0"]


def test_systems_agree_with_their_rescaled_forms(example):
    rows = example("systems").table("tables/systems").query("quantity == 'mean(x)'")
    means = rows.pivot(index="name", columns="equation", values="value")
    assert len(means) == 2
    assert means.rescaled.to_numpy() == pytest.approx(means.delay.to_numpy(), abs=0.02)


def test_the_tutorial_runs_and_prints_what_it_shows(tmp_path):
    blocks = re.findall(r"```(\w+)\n(.*?)```", (ROOT / "docs/tutorial.md").read_text(), re.S)
    script = "".join(
        {"sh": text, "python": f"python - <<'END'\n{text}END\n"}.get(kind, "")
        for kind, text in blocks
    )
    printed = command("bash", "-ec", f'PATH="{BIN}:$PATH"\n{script}', cwd=tmp_path).stdout
    shown = [line for kind, text in blocks if kind == "text" for line in text.splitlines()]
    assert shown
    assert not set(shown) - set(printed.splitlines())
