"""Results as a notebook sees them."""

import doctest
import inspect
import pkgutil
import sys

import matplotlib as mpl
import numpy as np
import pytest
from matplotlib.figure import Figure
from running import ROOT, command

import delaywell as dw
from delaywell.model.problem import Problem
from delaywell.results.columns import REGIME_COLUMNS

PROBLEM = dw.BISTABLE, dw.Noise(1.2, 0.25), dw.Control(1, 0.1)
START = {"times": [0.2, 1], "mean": -1, "std": 0.2}
BOWL = {"potential": "x^2/2", "variables": ["x"], "target": [0]}
RESULTS = {
    "Density": lambda: dw.solve(*PROBLEM),
    "Histogram": lambda: dw.simulate(*PROBLEM, paths=2000),
    "Evolution": lambda: dw.evolve(*PROBLEM, **START),
    "Snapshots": lambda: dw.snapshots(*PROBLEM, **START, paths=2000),
    "Marginals": lambda: dw.simulate_system(dw.System(**BOWL), dw.Noise(1), paths=2000),
    "Design": lambda: dw.design(*PROBLEM[:2], 0.1, 0.05, paths=5000),
}
VERBS = [name for name in dw.__all__ if name.islower()]


@pytest.mark.parametrize("kind", RESULTS)
def test_a_result_is_a_frame_a_plot_and_a_short_line(kind):
    mpl.use("agg")
    result = RESULTS[kind]()
    assert isinstance(result, getattr(dw, kind))
    assert len(result.to_frame()) > 100
    assert repr(result).startswith(f"{kind}(")
    assert len(repr(result)) < 130
    with mpl.rc_context({"font.size": 17}):
        settings = mpl.rcParams.copy()
        axes = Figure().subplots()
        assert result.plot(axes, log=True) is axes
        assert mpl.rcParams == settings
    assert axes.get_yscale() == "log"
    assert axes.get_xlabel()
    assert max(len(line.get_xdata()) for line in axes.lines) > 20


def test_importing_is_light_and_plotting_keeps_a_users_settings():
    script = """
import sys, delaywell as dw
print(sorted({"numpy", "matplotlib", "pandas", "numba"} & set(sys.modules)))
import matplotlib
matplotlib.use("agg")
matplotlib.rcParams["font.size"] = 17
print(dw.solve(dw.BISTABLE, dw.Noise(1)).plot().xaxis.label.get_size())
"""
    assert command(sys.executable, "-c", script).stdout == "[]\n17.0\n"


@pytest.mark.parametrize("name", VERBS)
def test_a_verb_documents_each_argument_and_its_example_runs(name, monkeypatch):
    verb = getattr(dw, name)
    assert [a for a in inspect.signature(verb).parameters if f" {a}: " not in verb.__doc__] == []
    assert "Returns:" in verb.__doc__
    monkeypatch.chdir(ROOT)
    (example,) = doctest.DocTestFinder().find(verb, globs={})
    outcome = doctest.DocTestRunner().run(example)
    assert outcome.attempted
    assert not outcome.failed


def test_a_sweep_has_the_numbers_of_solve_and_goes_on_past_a_failure():
    axes = {"gain": np.array([1, 20]), "delay": 0.1, "shift": ["cancel", 0.9]}
    table = dw.sweep(dw.BISTABLE, sigma=1.2, s_cor=0.25, **axes, method=["m0", "M2", "joint"])
    assert list(table) == ["study", *REGIME_COLUMNS]
    assert len(table) == 12
    assert set(table.status[table.gain == 20]) == {"gain_delay_too_large"}
    for row in table[table.gain == 1].itertuples():
        control = dw.Control(1, 0.1, "cancel" if row.shift_mode == "cancel" else 0.9)
        p = dw.solve(*PROBLEM[:2], control, row.method)
        assert (row.risk, row.shift, row.regime) == (p.risk, p.shift, p.regime)
        assert row.point.endswith(p.problem.digest)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"method": "m3"}, "Choose from m2"),
        ({"method": "mc", "paths": 5}, "at least 32"),
        ({"method": "rare", "rtol": 5}, "between 0 and 1"),
        ({"delay": [1, -1]}, "negative"),
        ({"gain": []}, "empty"),
        ({"shift": "middle"}, "'target' or 'cancel'"),
    ],
)
def test_a_bad_sweep_gets_its_cause(options, words):
    with pytest.raises(dw.InputError, match=words):
        dw.sweep(dw.BISTABLE, sigma=1, **options)


def test_a_refusal_names_a_method_that_would_serve():
    with pytest.raises(dw.InputError, match=r"aτ < 1.*or use .*simulate"):
        dw.solve(dw.BISTABLE, dw.Noise(1), dw.Control(3, 0.4))


def test_one_value_of_a_problem_can_be_replaced():
    problem = Problem(dw.LASER, dw.Noise(2))
    changed = problem.with_values({"control.gain": 4, "noise.s_cor": 0.1, "Y": 290})
    assert (changed.control.gain, changed.noise.s_cor) == (4, 0.1)
    assert changed.model.parameters["Y"] == 290
    with pytest.raises(dw.InputError, match="Did you mean 'c1'"):
        problem.with_values({"C1": 1})


def test_a_run_of_format_1_loads_as_results():
    run = dw.load(ROOT / "tests/data/format-1")
    rows = run.tables["regimes"]
    simulated = rows[rows.method == "mc"].iloc[0]
    solved = rows[(rows.point == simulated.point) & (rows.method == "m2")].iloc[0]
    p, h = run.density(solved.point, "m2"), run.histogram(solved.point)
    assert (p.risk, h.risk, h.risk_stderr) == (solved.risk, simulated.risk, simulated.risk_stderr)
    assert np.trapezoid(p.pdf, p.x) == pytest.approx(1, abs=1e-5)
    assert h.below + h.counts.sum() + h.above == h.paths * h.samples
    assert solved.point.endswith(p.problem.digest)
    assert h.plot(p.plot(Figure().subplots())).get_legend()
    with pytest.raises(dw.InputError, match="has no point"):
        run.density("nowhere")
    with pytest.raises(dw.InputError, match="holds no results"):
        dw.load(ROOT / "docs")


def test_no_module_hides_a_public_name():
    """Importing `delaywell.NAME` would replace the function `dw.NAME` by that module."""
    modules = {module.name for module in pkgutil.iter_modules(dw.__path__)}
    assert not modules & set(dw.__all__)
