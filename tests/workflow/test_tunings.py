"""The config's `tunings`, and the command `tune`."""

import json
import shlex

import pytest
from running import ROOT, Workflow, delaywell
from scipy.special import erfcinv

import delaywell as dw
from delaywell.cli.app import app
from delaywell.paper.config import load_config, validated
from delaywell.paper.plan import plan_run

WELL = {"drift": "-k*x", "parameters": {"k": 1}, "target": 0, "safe": [-1, 1]}
ENTRY = {"name": "Least k", "model": "well", "sigma": 0.5, "vary": {"k": [1, 4]}, "cost": "k"}
ENTRY |= {"max_risk": 1e-3}
LEAST = (0.5 * erfcinv(1e-3)) ** 2  # the risk is erfc(√k / σ)


def config(*entries, **more):
    nothing_else = {"figures": [], "designs": [], "studies": []}
    return nothing_else | {"models": {"well": WELL}, "tunings": list(entries)} | more


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"vary": {"k": [2, 1]}}, "range of k"),
        ({"vary": {"q": [1, 2]}}, "no 'q'"),
        ({"cost": "k +"}, "cost"),
        ({"max_rate": 0.1}, "max_risk and max_rate"),
        ({"max_risk": None}, "No limit"),
        ({"sigma": None}, "sigma is missing"),
        ({"max_risk": None, "max_probability": 0.1, "within": 1, "start": [0, 0]}, "start"),
    ],
)
def test_a_mistake_is_named_before_any_job(keys, words):
    with pytest.raises(dw.InputError, match=rf"tunings\[0\]: .*{words}"):
        validated(config(ENTRY | keys))


def test_the_ship_has_a_tuning_with_its_table_and_figure():
    plan, _ = plan_run(load_config([ROOT / "config.yaml", ROOT / "configs/ship.yaml"]))
    made = {"tunings/storm.parquet", "tables/tunings.csv", "figures/tuning-storm.pdf"}
    assert made <= set(plan.outputs)


def test_the_command_fails_if_the_limit_is_out_of_reach(capsys, tmp_path):
    model = "--drift -k*x --parameter k=1 --target 0 --safe -1:1 --sigma 0.5 --threads 1"
    line = f"tune {model} --vary k=0.2:0.5 --cost k --max-risk 1e-3 --json --plot {tmp_path}/a.png"
    assert app(shlex.split(line), standalone_mode=False) == 1
    printed = json.loads(capsys.readouterr().out)
    assert (printed["met"], printed["parameters"]) == (False, {"k": 0.5})
    assert printed["risk"] == pytest.approx(0.0455, abs=4 * printed["risk_stderr"])
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.long
def test_a_tuning_is_stored_drawn_and_loaded(tmp_path):
    unsafe = ENTRY | {"name": "unsafe", "max_risk": None, "max_probability": 0.1, "within": 1}
    entries = ENTRY, unsafe | {"start": 2}
    workflow = Workflow(tmp_path, config(*entries))
    workflow.run()
    run = dw.load(workflow.results)
    good, bad = run.tables["tunings"].itertuples()
    assert (good.met, good.parameter, bad.met, bad.status) == (True, "k", False, "failed")
    assert LEAST < good.value < 1.03 * LEAST

    best = run.tuning("Least k")
    assert best.parameters == {"k": best.result.problem.value("k")} == {"k": good.value}
    assert best.result.risk == best.worst.value == good.estimate
    assert (
        best.to_frame().cost.tolist()
        == workflow.table("figures/tuning-Least_k-bf39e2").cost.tolist()
    )
    with pytest.raises(dw.InputError, match="not safe"):
        run.tuning("unsafe")

    first = workflow.results.rename(tmp_path / "first")
    workflow.configure(config(*entries, seed=1)).run()
    assert "searches of two seeds" in delaywell("verify", workflow.results, first).stdout
