"""The job that writes `audit/report.html`: a run as one page that needs no network.

All that the page says is read from the run's stored tables and figures.
"""

import base64
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jinja2
import yaml

from delaywell.files import write_text
from delaywell.model.points import AXES, Grid, is_system
from delaywell.results.columns import axes_of
from delaywell.workflow.job import Job
from delaywell.workflow.names import PICTURES
from delaywell.workflow.provenance.versions import code_version
from delaywell.workflow.report.wording import number_text, settings_text
from delaywell.workflow.specs import RunSpec, decoded

TEMPLATE = Path(__file__).with_name("report.html")
MOST_ROWS, MOST_WARNINGS = 60, 8


def _parameters(made: Mapping[str, Any]) -> list[str]:
    definition = made["grids"][0]["definition"] if made["grids"] else made["definition"]
    lines = (
        settings_text(part or {})
        for part in (definition, *map(_axes, made["grids"]), made["settings"])
    )
    return [line for line in lines if line]


def _axes(grid: Mapping[str, Any]) -> dict[str, Any]:
    shown = axes_of(decoded(Grid, grid))
    axes = {axis: grid[axis] for axis in AXES if axis in shown}
    return axes | {key: grid.get(key) for key in ("filter", "parameters")}


def _simulated_points(tables: Mapping[str, Any], made: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Each simulated point of a figure's study, with each solver's distance to it."""
    if not made["grids"] or "accuracy" not in tables:
        return []
    grid = decoded(Grid, made["grids"][0])
    regimes, accuracy = (t[t.study == grid.study] for t in (tables["regimes"], tables["accuracy"]))
    shown = [name for name in axes_of(grid) if name != "shift"]
    shown.sort(key=lambda name: name not in AXES)
    simulated = regimes.query("method == 'mc' and status == 'ok'").drop_duplicates("point")
    found = []
    for _, row in simulated.head(MOST_ROWS).iterrows():
        label = settings_text(row[shown].to_dict()) + ", cancelled" * (row.shift_mode == "cancel")
        errors = accuracy[accuracy.point == row.point].set_index("method")
        noise = next(iter(errors.l1_stderr), None)
        found.append({"label": label, "mc": row, "l1": errors.l1.to_dict(), "l1_stderr": noise})
    return found


def _warnings(rows: list[dict[str, Any]]) -> list[str]:
    """What went wrong or is in doubt, the most common first."""
    methods: dict[str, Counter[str]] = {}
    for row in rows:
        failed = row.get("status") not in (None, "ok")
        status = f"No result: {row['status'].replace('_', ' ')}." if failed else None
        if text := " ".join(filter(None, [status, row.get("warning")])):
            methods.setdefault(text, Counter())[row.get("method") or ""] += 1
    lines = []
    for text, counts in sorted(methods.items(), key=lambda item: -item[1].total())[:MOST_WARNINGS]:
        where = (f"{m} at {n:,} point{'s' * (n > 1)}" for m, n in counts.items() if m)
        lines.append(f"{text} ({', '.join(where)})".removesuffix(" ()"))
    if len(methods) > MOST_WARNINGS:
        lines.append(f"The table has {len(methods) - MOST_WARNINGS:,} more kinds of warning.")
    return lines


def _figure(job: Job[RunSpec], name: str, tables: Mapping[str, Any]) -> dict[str, Any]:
    stored = job.read(f"figures/{name}.parquet", "figure")
    made, rows = stored.parameters, stored.results.get("rows", [])
    study = made["grids"][0]["study"] if made["grids"] else None
    of_study = tables["regimes"][tables["regimes"].study == study]
    flagged = of_study[(of_study.status != "ok") | of_study.warning.notna()]
    flagged_rows = flagged[["method", "status", "warning"]].fillna("").to_dict("records")
    return made | {
        "name": name,
        "kind": name.partition("-")[0],
        "image": base64.b64encode(job.input(f"figures/{name}.png").read_bytes()).decode(),
        "parameters": _parameters(made),
        "of_system": any(is_system(grid["definition"]) for grid in made["grids"]),
        "paths": _paths(of_study),
        "simulated": _simulated_points(tables, made),
        "warnings": _warnings(flagged_rows or rows),
        "rows": rows,
    }


def _own_figure(job: Job[RunSpec], name: str) -> dict[str, Any]:
    """A browser cannot show a PDF as a picture, so that gets a link alone."""
    kind = PICTURES[Path(name).suffix.lower()]
    content = base64.b64encode(job.input(name).read_bytes()).decode()
    image = f"data:{kind};base64,{content}" if kind.startswith("image/") else None
    return {**job.own[name], "name": name, "image": image}


def _paths(regimes: Any) -> str:
    counts = sorted(set(regimes.paths.dropna().astype(int)))
    return " to ".join(f"{count:,}" for count in dict.fromkeys(counts[:1] + counts[-1:]))


def write_report(job: Job[RunSpec], template: Path = TEMPLATE, **more: Any) -> None:
    """Another template may extend ours, and is given `more`."""
    stored = {name: job.read(f"tables/{name}.parquet") for name in job.spec.tables}
    tables = {name: file.frame() for name, file in stored.items()}
    loader = jinja2.DictLoader(
        {path.name: path.read_text("utf-8") for path in (TEMPLATE, template)}
    )
    environment = jinja2.Environment(
        loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True
    )
    environment.filters["number"] = number_text
    config = dict(job.spec.config)
    page = environment.get_template(template.name).render(
        figures=[_figure(job, name, tables) for name in job.spec.figures],
        own_figures=[_own_figure(job, name) for name in sorted(job.own)],
        tables={name: f.parameters["caption"] for name, f in stored.items() if len(f.table)},
        config=config,
        config_text=yaml.safe_dump(
            config, sort_keys=False, default_flow_style=None, allow_unicode=True
        ),
        code=code_version(),
        **more,
    )
    write_text(job.output(".html"), page)
