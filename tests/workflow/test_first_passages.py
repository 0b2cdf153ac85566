"""First passages in the config and on the command line, and series from CSV files."""

import hashlib
import io
import json
import zipfile

import pandas as pd
import pytest
from running import Workflow, delaywell

import delaywell as dw
from delaywell.paper.config import validated
from delaywell.paper.plan import plan_run
from delaywell.workflow.config.series_file import read_series

TABLE = "time,F\n0,0\n10,0.34\n14,0.34\n25,0\n"
EXACT = 3.038e-3  # by the time 25 under this table, from the backward equation
MODEL = {"drift": "x - x^3 - k*F(t)", "parameters": {"k": 1}, "target": 1, "safe": [0, None]}


def config(file, **entry):
    entry = {"name": "p", "model": "m", "sigma": 0.08, "times": [20, 25], "rtol": 0.1} | entry
    return {
        "figures": [],
        "models": {"m": MODEL | {"series": {"F": str(file)}}},
        "first_passages": [entry],
    }


@pytest.mark.parametrize(
    "saved",
    [
        TABLE.encode("utf-8-sig"),
        TABLE.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        b"Forcing, run 2\n\nTime;F;\n25;0;\n;;\n14;0,34;\n10;0,34;\n0;0;\n",
        b'# note, with a comma\nF,site,year\n0,a,0\n"0,34",b,10\n"0,34",,14\n0,,25',
        "  t   \xb0C\n  0   0\n 10   3.4e-1\n 14   .34\n 25   0\n".encode("cp1252"),
    ],
)
def test_a_series_is_read_as_people_save_it(tmp_path, saved):
    (file := tmp_path / "f.csv").write_bytes(saved)
    assert read_series(file, "F") == ((0, 10, 14, 25), (0, 0.34, 0.34, 0))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (TABLE.replace("10,0.34", "10,"), "line 3 has '' under 'F'"),
        (TABLE.replace("0,0\n", "0,n/a\n"), "line 2 has 'n/a'"),
        (TABLE.replace("0,0\n", "yr,W\n0,0\n"), "line 2 has 'yr'"),
        (TABLE.replace("0.34", "0,34"), "line 3 has 3 cells"),
        (TABLE.replace("14,", "9,"), "line 4 has the time 9, after 10"),
        (TABLE.replace("0.34", '"1,234"'), "may be 1.234 or 1234"),
        ("time;F\n1.990;0,5\n2.000;0,7\n", "Use one decimal mark"),
        ("a,b\n0,0\n1,1\n", "Name the one that holds the time"),
        ("0,0\n1,1\n", "no header"),
    ],
)
def test_a_faulty_series_is_refused_with_its_line(tmp_path, text, words):
    (file := tmp_path / "f.csv").write_text(text)
    with pytest.raises(dw.InputError, match=words):
        read_series(file, "F")


@pytest.mark.parametrize(
    ("entry", "words"),
    [
        ({"times": 26}, "Extend the table"),
        ({"start_time": 21}, "before the start"),
        ({"start": -1}, "is not safe"),
        ({"history": [1, 2]}, "history needs a number for each"),
        ({"parameters": {"q": 1}}, "no parameter 'q'"),
    ],
)
def test_mistakes_stop_the_run_before_any_job(tmp_path, entry, words):
    (file := tmp_path / "f.csv").write_text(TABLE)
    with pytest.raises(dw.InputError, match=words):
        validated(config(file, **entry))


def test_each_point_is_a_job_whose_seed_follows_the_numbers_of_its_series(tmp_path):
    def seeds(text):
        (file := tmp_path / "f.csv").write_text(text)
        plan, _ = plan_run(validated(config(file, sigma=[0.08, 0.1], parameters={"k": [1, 2]})))
        recipes = [plan.recipes[name] for name in plan.entries["first_passages"]]
        assert plan.recipes[recipes[0].series[0]].sources == (str(file),)
        return {recipe.spec.seed for recipe in recipes}

    assert len(plain := seeds(TABLE)) == 4
    assert seeds(TABLE.replace(",", ";")) == plain
    assert seeds(TABLE.replace("0.34", "0.35")).isdisjoint(plain)


def test_the_command_prints_a_row_for_each_time(tmp_path):
    (file := tmp_path / "f.csv").write_text("a,b\n2000,0\n2010,0.34\n2014,0.34\n2025,0\n")
    words = "--drift", "x - x^3 - F(t)", "--target", "1", "--safe", "0:", "--sigma", "0.08"
    clock = "--series", f"F={file}:a:b", "--start-time", "2000", "--times", "2020, 2025"
    printed = delaywell("first-passage", *words, *clock, "--rtol", "0.1").stdout
    last = pd.read_csv(io.StringIO(printed)).set_index("time").loc[2025]
    assert last.probability == pytest.approx(EXACT, abs=4 * last.probability_stderr)
    assert last.probability_stderr < 0.1 * EXACT


@pytest.mark.long
def test_a_run_records_its_csv_file_and_loads_without_it(tmp_path):
    workflow = Workflow(tmp_path)
    (file := workflow.folder / "f.csv").write_text(TABLE)
    settings = config("f.csv", parameters={"k": [0.9, 1]}) | {"studies": [], "designs": []}
    (workflow.folder / "own.json").write_text(json.dumps(settings))
    workflow.run("--configfile", "own.json")
    manifest = json.loads((workflow.results / "audit/manifest.json").read_text())
    (stored,) = (it for name, it in manifest["outputs"].items() if name.startswith("series/"))
    assert stored["sources"] == {"f.csv": hashlib.sha256(TABLE.encode()).hexdigest()}
    delaywell("archive", workflow.results, tmp_path / "run.zip", cwd=workflow.folder)
    assert "f.csv" in zipfile.ZipFile(tmp_path / "run.zip").namelist()
    assert "first_passages" in delaywell("explain", workflow.results, "first_passage-p").stdout
    assert (workflow.results / "figures/first_passage-p.pdf").exists()
    delaywell("verify", workflow.results)

    file.unlink()
    run = dw.load(workflow.results)
    row = run.tables["first_passages"].query("k == 1 and time == 25").iloc[0]
    assert row.probability == pytest.approx(EXACT, abs=4 * row.probability_stderr)
    found = run.first_passage(row.point)
    assert (found.probability[-1], found.stderr[-1]) == (row.probability, row.probability_stderr)
    assert found.problem.dynamics.series["F"].times == (0, 10, 14, 25)
    assert found.path_x[0] == 1
