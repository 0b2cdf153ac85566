import json
import sys

import pytest
from running import ROOT, command, delaywell

import delaywell as dw

POINT = "--sigma", "1.2", "--s-cor", "0.25", "--delay", "0.1"
PROBLEM = dw.BISTABLE, dw.Noise(1.2, 0.25), dw.Control(1, 0.1)


@pytest.mark.parametrize("name", ["", "init", "solve", "simulate", "design", "verify"])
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


def test_a_model_may_come_from_a_config():
    words = "--config", ROOT / "configs/lake.yaml", "--model", "lake", "--sigma", "0.35"
    assert "bimodal" in delaywell("solve", *words).stdout


@pytest.mark.parametrize(("risk", "code"), [("0.02", 0), ("1e-30", 1)])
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
