"""The audit as one page that needs no network."""

import base64
import math
from pathlib import Path
from typing import Any

import jinja2
import yaml

from delaywell.files import write_text
from delaywell.results import storage
from delaywell.workflow.audit.captions import caption_of
from delaywell.workflow.audit.provenance import provenance
from delaywell.workflow.config.load import validated
from delaywell.workflow.job import Job
from delaywell.workflow.plan import CLAIMS, Plan
from delaywell.workflow.points import AXES

TEMPLATE = Path(__file__).with_name("report.html")
VERDICTS = ("differs", "partly", "reproduced", "not_run")
SYMBOLS = {"sigma": "σ", "s_cor": "s", "gain": "a", "delay": "τ", "shift": "shift"}
MOST_ROWS = 60


def _number(value: Any, digits: int = 4) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "–"
    return f"{value:.{digits}g}".replace("-", "−") if isinstance(value, int | float) else str(value)


def _values(values: Any) -> str:
    if not isinstance(values, list | tuple):
        return _number(values)
    if len(values) > 6:
        return f"{len(values)} values from {_number(values[0])} to {_number(values[-1])}"
    return ", ".join(
        f"[{_values(v)}]" if isinstance(v, list | tuple) else _number(v) for v in values
    )


def _settings(settings: dict[str, Any]) -> str:
    given = {key: value for key, value in settings.items() if value not in (None, {})}
    return "; ".join(
        f"{SYMBOLS.get(key, key)} = {f'({_settings(v)})' if isinstance(v, dict) else _values(v)}"
        for key, v in given.items()
    )


def _parameters(spec: dict[str, Any]) -> list[str]:
    grids = spec.get("grids", [])
    definition = grids[0]["definition"] if grids else spec.get("definition", {})
    lines = [_settings(definition), *(_settings({axis: g[axis] for axis in AXES}) for g in grids)]
    lines.append(_settings(spec.get("entry") or {"sigma": spec.get("sigma")}))
    return [line for line in lines if line]


def _ours(plan: Plan, name: str, spec: dict[str, Any]) -> str:
    if not name.startswith("fig"):
        return "All of it; the paper has no such figure."
    if name == "fig1":
        return "The drawing."
    chosen = {key[5:]: values for key, values in plan.config.choices if key.startswith(name)}
    parts = [_settings(chosen)] if chosen else []
    if any(grid["simulated"] for grid in spec.get("grids", [])):
        parts.append("the simulation's step, burn-in, sampling and bins")
    return "; ".join(parts) or "Nothing."


def _accuracy(tables: dict[str, Any], study: str | None) -> list[dict[str, Any]]:
    simulated = tables["regimes"].query("method == 'mc'").drop(columns="method")
    rows = tables["accuracy"][tables["accuracy"].study == study].merge(
        simulated, on=["study", "point"]
    )
    found = []
    for _, of_point in rows.groupby("point", sort=False):
        first = of_point.iloc[0]
        label = _settings({axis: first[axis] for axis in AXES[:-1]}) + ", cancelled" * (
            first.shift_mode == "cancel"
        )
        found.append(
            {
                "label": label,
                "first": first,
                "l1": dict(zip(of_point.method, of_point.l1, strict=True)),
            }
        )
    return found[:MOST_ROWS]


def _figure(job: Job, plan: Plan, name: str, tables: dict[str, Any]) -> dict[str, Any]:
    spec = plan.jobs[f"figures/{name}.parquet"].spec
    stored = job.read(f"figures/{name}.parquet", "figure")
    kind, title = name.partition("-")[0], stored.results.get("title")
    return {
        "name": name,
        "title": f"{kind.capitalize()}: {title}"
        if title
        else name.replace("fig", "Figure ").replace("budget", "Error budget"),
        "caption": caption_of(f"figures/{name}"),
        "image": base64.b64encode((job.results / f"figures/{name}.png").read_bytes()).decode(),
        "parameters": _parameters(spec),
        "ours": _ours(plan, name, spec),
        "code": f"delaywell.plots.{spec['view']}",
        "accuracy": _accuracy(tables, spec["grids"][0]["study"] if "grids" in spec else None),
        "kind": kind,
        "rows": stored.results.get("rows", []),
    }


def write_report(job: Job) -> None:
    plan = Plan(validated(job.spec["config"]))
    tables = {Path(name).stem: storage.read(job.results / name).frame() for name in plan.tables}
    claims = job.read(CLAIMS, "claims").table.to_pylist()
    budget = tables["budget"].drop_duplicates(["point", "source"])
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True
    )
    environment.filters |= {"number": _number, "caption": caption_of}
    page = environment.from_string(TEMPLATE.read_text(encoding="utf-8")).render(
        claims={verdict: [c for c in claims if c["verdict"] == verdict] for verdict in VERDICTS},
        figures=[_figure(job, plan, name, tables) for name in plan.figures],
        budget=[
            dict(list(rows.set_index("source").iterrows()))
            for _, rows in budget.groupby("point", sort=False)
        ],
        tables=list(tables),
        config=plan.config,
        config_text=yaml.safe_dump(
            job.spec["config"], sort_keys=False, default_flow_style=None, allow_unicode=True
        ),
        **provenance(),
    )
    write_text(job.path, page)
