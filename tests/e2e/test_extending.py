"""The recipes of docs/extending.md, taken from the page itself."""

import json
import os
import re
import sys

import pandas as pd
import pytest
from running import ROOT, SMALL, command, delaywell, package_to_edit, small

PAGE = (ROOT / "docs/extending.md").read_text()


def blocks(heading):
    section = PAGE.partition(f"## {heading}\n")[2].partition("\n## ")[0]
    return re.findall(r"```\w+\n(.*?)```", section, re.S)


def append(path, text):
    path.write_text(path.read_text() + "\n" + text)


def insert(path, before, text):
    assert before in path.read_text()
    path.write_text(path.read_text().replace(before, text + before, 1))


@pytest.mark.long
def test_a_rule_and_a_figure_of_your_own_are_built_and_listed(workflow):
    (rule, _), (script, figure) = blocks("Add a rule"), blocks("Add a figure")
    append(workflow.folder / "rules/custom.smk", f"{rule}\n\n{figure}")
    (workflow.folder / "scripts").mkdir()
    (workflow.folder / "scripts/risk_by_gain.py").write_text(script)
    workflow.configure(SMALL | {"custom": {"risk_limit": "7e-2"}}).run()
    assert set(pd.read_csv(workflow.results / "custom/risky_points.csv").gain) == {1}
    listed = json.loads((workflow.results / "audit/manifest.json").read_text())["outputs"]
    assert listed.keys() >= {"custom/risky_points.csv", "custom/risk_by_gain.png"}
    origin = listed["custom/risk_by_gain.png"]
    assert origin["script"] == "scripts/risk_by_gain.py"
    assert origin["inputs"] == ["tables/regimes.parquet"]
    page = (workflow.results / "audit/report.html").read_text()
    assert '<img alt="The risk against the gain, by each method." src="data:image/png' in page
    assert delaywell("verify", workflow.results).stdout.endswith(" intact\n")
    assert "Nothing to be done" in workflow.run().output
    append(workflow.folder / "scripts/risk_by_gain.py", "# edited")
    os.utime(workflow.folder / "scripts/risk_by_gain.py", (1e9, 1e9))
    assert workflow.pending().keys() >= {"risk_by_gain", "audit_report", "manifest"}
    done = workflow.configure(SMALL | {"custom": {"risk_limt": 1}}).run(check=False)
    assert "Did you mean 'risk_limit'" in done.output


@pytest.mark.long
def test_a_method_and_a_column_reach_the_table(workflow, tmp_path):
    package = package_to_edit(tmp_path)
    (module, line), (field, argument) = blocks("Add a method"), blocks("Add a column")
    (package / "theory/undelayed.py").write_text(module)
    insert(package / "methods.py", "    )\n}\nSOLVERS", line)
    insert(package / "results/histogram.py", "    below: int\n", field)
    insert(package / "montecarlo/stationary.py", "        below=", argument)
    workflow.configure(small(methods=["m2", "undelayed"]))
    workflow.run(env={"PYTHONPATH": str(package.parent)})
    rows = workflow.table("tables/regimes").set_index("method")
    assert (rows.risk["undelayed"].to_numpy() < rows.risk["m2"].to_numpy()).all()
    assert (rows.height["mc"] > 0.5).all()
    assert "undelayed" in set(workflow.table("figures/study-small").method)


def test_one_job_runs_under_the_debugger(workflow):
    order = next(workflow.results.glob("logs/fpe/*.json"))
    output = workflow.results / "fpe" / f"{order.stem}.parquet"
    before = output.read_bytes()
    output.unlink()
    words = (
        "-m",
        "pdb",
        "-c",
        "continue",
        "-c",
        "quit",
        json.loads(order.read_text())["path"],
        order,
    )
    command(sys.executable, *words, cwd=workflow.folder)
    assert output.read_bytes() == before
