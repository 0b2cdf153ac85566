"""The shipped configs, the tutorial, and the examples in the docs."""

import re
import sys

import numpy as np
import pytest
from running import BIN, ROOT, Workflow, command

import delaywell as dw

pytestmark = pytest.mark.long
PAGES = "api", "design", "full", "passage", "rare", "results", "simulation", "validity"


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
    ramp = workflow.table("tables/evolutions").query("name == 'ramp'")
    assert ramp["mean"].to_numpy() == pytest.approx(ramp.simulated_mean.to_numpy(), abs=0.01)
    l1 = workflow.table("tables/accuracy").set_index("method").l1
    assert l1["joint"] < l1["m2"] < l1["m0"]


def test_a_slower_or_higher_overshoot_tips_more_often(example):
    rows = example("tipping").table("tables/first_passages")
    assert (rows.status == "ok").all()
    grid = rows.query("name == 'overshoot'").pivot(index="height", columns="speed")[
        "probability_bound"
    ]
    assert (np.diff(grid, axis=0) > 0).all()
    assert (np.diff(grid, axis=1) < 0).all()


def test_systems_agree_with_their_rescaled_forms(example):
    rows = example("systems").table("tables/systems").query("quantity == 'mean(x)'")
    means = rows.pivot(index="name", columns="equation", values="value")
    assert len(means) == 2
    assert means.rescaled.to_numpy() == pytest.approx(means.delay.to_numpy(), abs=0.02)


def test_splitting_and_the_full_solver_agree_where_the_closure_is_too_low(example):
    run = dw.load(example("rare").results)
    rows = run.tables["regimes"].query("gain == 2").set_index("method")
    events = run.rare_events(rows.point["rare"])
    assert events.risk == rows.risk["rare"] > 2 * rows.risk["m2"]
    assert events.risk == pytest.approx(rows.risk["full"], abs=3 * events.risk_stderr)
    assert events.plot().get_yscale() == "log"


def test_a_longer_delay_makes_the_population_crash_more(example):
    workflow = example("population")
    rows = workflow.table("tables/regimes")
    assert set(zip(rows.status, rows.calculus, strict=True)) == {("ok", "ito")}
    assert list(rows.tau) == pytest.approx(np.linspace(1.1, 1.9, 9))
    assert rows.risk.is_monotonic_increasing
    assert rows.risk.iloc[-1] > 100 * rows.risk.iloc[0]
    assert "safe = (0.33, ∞)" in (workflow.results / "audit/report.html").read_text()


def test_the_oscillator_has_its_exact_density(example):
    workflow = example("oscillator")
    rows = workflow.table("tables/systems").set_index("quantity")
    for quantity, exact in {"risk": 0.5, "cov(v, v)": 0.25}.items():
        assert rows.value[quantity] == pytest.approx(exact, abs=4 * rows.value_stderr[quantity])
    assert set(workflow.table("figures/system-oscillator").variable) == {"x", "v", "x,v"}
    assert workflow.table("figures/trajectory-oscillator").time.max() == pytest.approx(100)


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


@pytest.mark.parametrize("page", ["README.md", *(f"docs/{name}.md" for name in PAGES)])
def test_a_pages_python_runs_and_prints_what_it_shows(page, finished, tmp_path):
    blocks = re.findall(r"```(\w+)\n(.*?)```", (ROOT / page).read_text(), re.S)
    script = "".join(text for kind, text in blocks if kind == "python")
    assert "import delaywell" in script
    (tmp_path / "results").symlink_to(finished.results)
    script = script.replace("fig2", "study-small")  # the one figure of that small run
    printed = command(sys.executable, "-c", script, cwd=tmp_path).stdout
    assert all(text in printed for kind, text in blocks if kind == "text")
