"""Any parameter of a model is an axis of a sweep or a study."""

import numpy as np
import pytest
from running import SMALL, Workflow, delaywell
from scipy.special import erfc

import delaywell as dw

# The well near 1 meets the barrier at tilt = -2/(3 √3) = -0.3849.
TILTED = {"drift": "x - x^3 + tilt", "parameters": {"tilt": 0}, "target": 1}


@pytest.mark.parametrize("method", ["m2", "joint", "full"])
def test_each_value_has_its_exact_risk(method):
    model = dw.Model(drift="m - k*x", parameters={"k": 1, "m": 0}, target=0, safe=(None, 1))
    axes = {"k": np.geomspace(0.5, 2, 3), "m": [-0.2, 0.1]}
    table = dw.sweep(model, sigma=[1, 1.5], s_cor=0.2, parameters=axes, method=method)
    assert len(table.drop_duplicates(["k", "m", "sigma"])) == table.point.nunique() == 12
    variance = table.sigma**2 / (2 * table.k * (1 + 0.2 * table.k))
    exact = erfc((1 - table.m / table.k) / np.sqrt(2 * variance)) / 2
    assert table.risk.to_numpy() == pytest.approx(exact.to_numpy(), rel=0.02)


def test_a_vanished_well_gets_a_status_and_the_rest_go_on():
    tilts = [0.2, 0, -0.38, -0.39, -1]
    table = dw.sweep(dw.Model(**TILTED), sigma=0.5, gain=[0, 1], parameters={"tilt": tilts})
    assert list(table.status) == ["ok"] * 6 + ["well_vanished"] * 4
    assert table.risk.isna().equals(table.status != "ok")
    for row in table.query("status == 'ok'").itertuples():
        alone = dw.Model(**TILTED | {"parameters": {"tilt": row.tilt}})
        assert row.risk == dw.solve(alone, dw.Noise(0.5), dw.Control(row.gain)).risk


def test_a_new_value_compiles_nothing(tmp_path, monkeypatch):
    monkeypatch.setenv("DELAYWELL_CACHE", str(tmp_path))
    lake = {"drift": "a - x + x^n/(1 + x^n)", "coupling": "x", "target": 0.5}
    model = dw.Model(**lake, parameters={"a": 0.5, "n": 8})
    dw.sweep(model, sigma=0.2, parameters={"a": [0.5, 0.49]})
    before = set(tmp_path.rglob("*"))
    table = dw.sweep(model, sigma=0.2, parameters={"a": [0.47, 0.48], "n": [7, 8.5]})
    assert set(table.status) == {"ok"}
    assert before == set(tmp_path.rglob("*")) != set()


def test_a_parameter_named_like_a_column_hides_nothing():
    model = dw.Model(drift="-gain*x", parameters={"gain": 1}, target=0)
    table = dw.sweep(model, sigma=1, gain=3, parameters={"gain": [1, 2]})
    assert (list(table.gain), list(table.parameter_gain)) == ([3, 3], [1, 2])


@pytest.mark.parametrize(
    ("parameters", "words"),
    [({"Tilt": 1}, "Did you mean 'tilt'"), ({"tilt": []}, "tilt"), ([1], "a mapping")],
)
def test_a_bad_axis_gets_its_cause(parameters, words):
    with pytest.raises(dw.InputError, match=words):
        dw.sweep(dw.Model(**TILTED), sigma=1, parameters=parameters)


@pytest.mark.long
def test_a_study_has_the_axis_in_its_tables_plots_and_record(tmp_path):
    study = {"model": "tilted", "sigma": 0.8, "methods": "m2"}
    line = {"from": -0.01, "to": -1, "count": 9, "scale": "log"}
    studies = [
        study | {"name": "few", "parameters": {"tilt": [0.1, -1]}, "paths": 2000},
        study | {"name": "line", "parameters": {"tilt": line}},
        study | {"name": "map", "parameters": {"tilt": line}, "gain": [0, 1]},
        study | {"name": "plain"},
    ]
    workflow = Workflow(tmp_path, SMALL | {"models": {"tilted": TILTED}, "studies": studies})
    workflow.run()
    run = dw.load(workflow.results)
    rows = run.tables["regimes"]
    assert sorted(rows.query("study == 'line'").tilt) == pytest.approx(-np.logspace(0, -2, 9))
    assert rows.tilt.isna().equals(rows.study == "plain")
    assert (rows.status == "well_vanished").equals(rows.tilt < -0.3849)
    assert all("tilt" in workflow.table(f"figures/study-{name}") for name in ("few", "line", "map"))
    (point,) = rows.query("study == 'few' and method == 'mc' and tilt > 0").point
    histogram = run.histogram(point)
    assert histogram.problem.model.parameters["tilt"] == 0.1
    assert histogram.risk == pytest.approx(run.density(point).risk, abs=4 * histogram.risk_stderr)
    delaywell("verify", workflow.results)
    assert not workflow.pending()


@pytest.mark.parametrize("phase", [90, 100, 150])
def test_a_well_is_followed_through_many_periods(phase):
    model = dw.Model(drift="-sin(x - c) - x/1000", target=0, parameters={"c": 0})
    assert model.with_parameters({"c": phase}).target == pytest.approx(0.999 * phase, abs=0.01)


@pytest.mark.parametrize("harvest", [1, 1.05, 2])
def test_a_well_that_merges_with_extinction_has_vanished_whatever_is_safe(harvest):
    formulas = {"drift": "x*(1 - x/100) - h*x", "coupling": "x"}
    model = dw.Model(**formulas, parameters={"h": 0.2}, target=80, safe=(20, None))
    with pytest.raises(dw.InputError) as caught:
        model.with_parameters({"h": harvest})
    assert caught.value.cause == "well_vanished"
