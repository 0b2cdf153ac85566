import io
import json
import shlex
import sys

import numpy as np
import pandas as pd
import pytest
from running import ROOT, command, delaywell
from scipy.special import erfc
from typer.main import get_command

import delaywell as dw
from delaywell.cli.app import app

POINT = "--sigma", "1.2", "--s-cor", "0.25", "--delay", "0.1"
PROBLEM = dw.BISTABLE, dw.Noise(1.2, 0.25), dw.Control(1, 0.1)


@pytest.mark.parametrize("name", ["", *get_command(app).commands])
def test_help_has_an_example_and_imports_nothing_heavy(name):
    done = delaywell(*name.split(), "--help", env={"PYTHONPROFILEIMPORTTIME": "1"})
    assert "Example: delaywell" in done.stdout
    assert "typer" in done.stderr
    assert "numba" not in done.stderr
    assert "numpy" not in done.stderr


def test_version():
    assert delaywell("--version").stdout == f"delaywell {dw.__version__}\n"


def test_solve_and_simulate_give_the_librarys_numbers(tmp_path):
    own = "--drift", "x − k*x^3", "--parameter", "k=1", "--target", "1"
    for words, result in (
        (["solve", *own], dw.solve(*PROBLEM)),
        (["simulate", "--paths", "2e3"], dw.simulate(*PROBLEM, paths=2000)),
    ):
        plot = tmp_path / f"{words[0]}.png"
        printed = delaywell(*words, *POINT, "--gain", "1", "--json", "--plot", plot).stdout
        assert json.loads(printed)["risk"] == pytest.approx(result.risk, rel=1e-9)
        assert plot.read_bytes().startswith(b"\x89PNG")


@pytest.fixture
def said(capsys):
    """What a command prints, without the wait for a new process."""

    def run(line):
        assert not app(shlex.split(line), standalone_mode=False)
        text = capsys.readouterr().out
        return json.loads(text) if "--json" in line else pd.read_csv(io.StringIO(text))

    return run


def test_the_calculus_and_a_wall_reach_the_solver(said):
    # Itô's square-root diffusion keeps its mean. A wall at the bottom of -x leaves half a Gaussian.
    rate = "--drift '0.1*(0.042 - r)' --coupling 'sqrt(r)' --variable r --target 0.042"
    row = said(f"solve {rate} --sigma 0.08 --calculus Itô --json")
    assert (row["calculus"], row["mean"]) == ("ito", pytest.approx(0.042, rel=1e-3))
    row = said("solve --drift -x --target 0 --domain 0: --boundary reflect --sigma 1 --json")
    assert row["mean"] == pytest.approx(np.pi**-0.5, rel=1e-4)


@pytest.mark.parametrize(
    "system",
    [
        "--drift v --drift 'x - x^3 - v/2' --coupling 0 --coupling 1",
        "--drift 'v; x - x^3 - v/2' --coupling '[[0], [1]]'",
        f"--config {ROOT / 'configs/oscillator.yaml'} --model oscillator",
    ],
)
def test_a_system_may_be_spelled_in_several_ways(said, system):
    line = f"trajectories {system} --variables x,v --target 1,0 --sigma 0.5 --duration 2 --paths 2"
    arguments = {"drift": ["v", "x - x^3 - v/2"], "coupling": [[0], [1]], "target": [1, 0]}
    own = dw.System(**arguments, variables=["x", "v"], safe="x > 0" if "config" in line else None)
    expected = dw.trajectories(own, dw.Noise(0.5), duration=2, paths=2).to_frame()
    assert said(line).x.to_numpy() == pytest.approx(expected.x.to_numpy(), abs=1e-12)


def test_a_system_is_simulated_and_a_ramp_is_followed(said):
    bowl = "--potential '(x^2 + y^2)/2' --variables x,y --target 0,0 --safe 'x < 0.5'"
    row = said(f"simulate {bowl} --sigma 1 --paths 2e3 --json")
    assert row["risk"] == pytest.approx(0.23975, abs=4 * row["risk_stderr"])  # erfc(1/2)/2
    ramp = "--drift 't - x' --target 0 --sigma 1 --mean 0 --std 0 --times '1, 2'"
    row = said(f"snapshots {ramp} --paths 2e4 --json")
    assert row["mean"] == pytest.approx([np.exp(-1), 1 + np.exp(-2)], abs=0.02)


SPRING = (
    "--drift 'v; -friction - k*x' --define 'friction = v' --variables x,v --coupling '0; 1' "
    "--target 0,0 --safe 'abs(x) < 1'"
)  # x is Gaussian, with variance σ² / (2 k)


def test_a_system_with_a_definition_is_swept(said):
    rows = said(f"sweep {SPRING} --parameter 'k=1, 2' --sigma 1 --method mc --paths 2e3")
    assert (abs(rows.risk - erfc(np.sqrt([1, 2]))) < 4 * rows.risk_stderr).all()


def test_a_system_has_rare_events(said):
    row = said(f"simulate-rare {SPRING} --parameter k=1 --sigma 0.3 --rtol 0.1 --json")
    assert row["risk"] == pytest.approx(erfc(1 / 0.3), abs=4 * row["risk_stderr"])


def test_a_system_has_snapshots(said):
    line = f"snapshots {SPRING} --parameter k=1 --sigma 0.1 --mean 0.5,0 --times 1 --paths 1e3"
    w = np.sqrt(3) / 2  # the damped frequency
    mean = 0.5 * np.exp(-0.5) * np.array([np.cos(w) + np.sin(w) / (2 * w), -np.sin(w) / w])
    assert said(f"{line} --json")["mean"][0] == pytest.approx(mean, abs=0.01)


def test_a_models_safe_region_may_be_a_condition(said):
    row = said("solve --drift -x --target 0 --sigma 1 --safe 'abs(x) < 1' --json")
    assert row["risk"] == pytest.approx(erfc(1))


def test_a_sweep_follows_the_targets_own_well_whatever_the_axis_starts_with(said):
    table = said("sweep --drift x-x^3+h --target 1 --sigma 0.5 --gain 1 --parameter h=-0.5:0.5:5")
    assert list(table.status) == ["well_vanished", *["ok"] * 4]
    assert list(table["shift"][1:]) == [1] * 4


def test_a_sweep_prints_its_table(said):
    table = said("sweep --drift -k*x --target 0 --safe :1 --sigma '1, 2' --parameter k=1:4:3:log")
    assert list(zip(table.k, table.sigma, strict=True)) == [
        (k, s) for k in (1, 2, 4) for s in (1, 2)
    ]
    assert table.risk.to_numpy() == pytest.approx(erfc(table.k**0.5 / table.sigma) / 2, rel=1e-4)


def test_a_model_may_come_from_a_config():
    words = "--config", ROOT / "configs/lake.yaml", "--model", "lake", "--sigma", "0.35"
    assert "bimodal" in delaywell("solve", *words).stdout


@pytest.mark.parametrize(
    ("risk", "code"), [("0.02", 0), pytest.param("1e-30", 1, marks=pytest.mark.long)]
)
def test_design_exits_with_whether_it_met_the_request(tmp_path, risk, code):
    words = "--max-risk", risk, "--paths", "5e3", "--json", "--plot", tmp_path / "design.pdf"
    done = delaywell("design", *POINT, *words, check=False)
    assert (done.returncode, json.loads(done.stdout)["met"]) == (code, not code)
    assert (tmp_path / "design.pdf").exists()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("solve --sigma 0,25", "--sigma: '0,25' has a comma"),
        ("solve --sigma 1 --gain 2 --delay 0.5", "aτ < 1"),
        ("solve --sigma 1 --model lazer", "Did you mean 'laser'"),
        ("solve --sigma 1 --drift 2x --target 1", "2*x"),
        ("solve --sigma 1 --plot out.jpg", ".png"),
        ("solve --sigma 1 --model lake --config none.yaml", "Check the path"),
        ("simulate --sigma 3 --dt 1", "smaller step"),
        ("solve --sigma 1 --s-cor 1 --calculus ito", "white"),
        ("solve --sigma 1 --drift -x(t-1) --target 0", "use simulate"),
        ("solve --sigma 1 --drift v;-x-v --variables x,v --target 0,0", "one variable"),
        ("simulate --sigma 1 --drift v;-x-v --target 0,0", "--variables"),
        ("sweep --sigma 0,25", "one number or two"),
        ("verify nowhere", "manifest.json is missing"),
    ],
)
def test_a_mistake_gets_one_line(tmp_path, words, message):
    done = delaywell(*words.split(), check=False, cwd=tmp_path)
    assert done.returncode
    assert message in done.stderr
    assert done.stderr.count("\n") == 1


def test_init_overwrites_nothing(tmp_path):
    (tmp_path / "config.yaml").write_text("mine")
    assert "overwritten" in delaywell("init", tmp_path, check=False).stderr
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_a_progress_bar_is_for_terminals_alone():
    script = "import pty, sys; pty.spawn(sys.argv[1:])"
    words = sys.executable, "-c", NO_WAIT, "simulate", *POINT, "--paths", "1e3"
    assert " paths" in command(sys.executable, "-c", script, *words).stdout.partition("below")[0]
    assert not command(*words).stderr


# The bar is made to show at once, so that the test does not depend on the machine's speed.
NO_WAIT = """
import tqdm
bar = tqdm.tqdm
tqdm.tqdm = lambda **options: bar(**options | {"delay": 0, "ncols": 80, "nrows": 24})
from delaywell.cli.app import main
main()
"""
