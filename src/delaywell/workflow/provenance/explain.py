"""`delaywell explain`: what made a figure, read from the manifest and the files' stamps alone."""

import string
from collections.abc import Mapping
from pathlib import Path
from shlex import join
from typing import Any

from delaywell.errors import InputError
from delaywell.formulas.parsing import suggest
from delaywell.model.points import AXES
from delaywell.results import storage
from delaywell.results.run import is_ours, read_manifest
from delaywell.results.version import MANIFEST
from delaywell.workflow.names import PICTURES
from delaywell.workflow.provenance.verify import RecordedRun

EQUATION = "dx/dt = drift − gain·(x(t − delay) − shift) + sigma·coupling·ξ(t), where"
NOISE = "ξ has the correlation time s_cor, unless a filter makes it, and"


def _picture(outputs: Mapping[str, Any], figure: str) -> str:
    """A figure may be given by its file, by its name, or by its number in the paper."""
    pictures = [name for name in outputs if Path(name).suffix.lower() in PICTURES]
    wanted = f"fig{figure}" if figure.isdigit() else figure
    found = [n for n in pictures if wanted in (n, Path(n).name, Path(n).stem, n.rpartition(".")[0])]
    if not found:
        names = list(dict.fromkeys(Path(name).stem for name in pictures))
        raise InputError(
            f"This run has no figure {figure!r}.{suggest(figure, names)} "
            f"It has {', '.join(names) or 'none'}."
        )
    if len({name.rpartition(".")[0] for name in found}) > 1:
        raise InputError(f"{figure!r} fits several files. Give one of {', '.join(found)}.")
    return found[-1]


def _behind(outputs: Mapping[str, Any], names: list[str]) -> list[str]:
    """These files, and all that they were made from."""
    found, waiting = dict.fromkeys(names), list(names)
    while waiting:
        new = [n for n in outputs.get(waiting.pop(), {}).get("inputs", []) if n not in found]
        found |= dict.fromkeys(new)
        waiting += new
    return list(found)


def _text(value: Any) -> str:
    """With every digit, unlike the report."""
    if isinstance(value, Mapping):
        given = {key: item for key, item in value.items() if item not in (None, {}, [])}
        return "; ".join(
            f"{key} = ({_text(item)})" if isinstance(item, Mapping) else f"{key} = {_text(item)}"
            for key, item in given.items()
        )
    return f"[{', '.join(map(_text, value))}]" if isinstance(value, list) else str(value)


def _stated(made: Mapping[str, Any]) -> list[tuple[Any, Any]]:
    """Each model that a stamp's parameters name, with the settings that it was taken at."""
    keys = ("model", *AXES, "calculus", "parameters", "filter", "methods")
    stated = [(g["definition"], {key: g.get(key) for key in keys}) for g in made.get("grids", [])]
    settings = made.get("settings") or made.get("entry") or made.get("point")
    return stated or [(made.get("definition"), settings or {})]


def _stated_behind(run: RecordedRun, name: str) -> list[tuple[Any, Any]]:
    """What a file's own numbers state. If they name no model, what each of its inputs does too."""
    origin, numbers = run.manifest["outputs"].get(name, {}), f"{name.rpartition('.')[0]}.parquet"
    stated = []
    if is_ours(origin) and numbers in run.held:
        stated = _stated(storage.read_stamp(run.folder / numbers)["parameters"])
    if not any(definition for definition, _ in stated):
        stated += [
            pair for source in origin.get("inputs", []) for pair in _stated_behind(run, source)
        ]
    return stated


def _panel_rows(table: Any, panel: str) -> list[dict[str, Any]]:
    """A row for each point of the panel, with the methods that are drawn for it."""
    letters = list(string.ascii_lowercase[: max(table["panel"].to_pylist()) + 1])
    if (letter := panel.strip("()").lower()) not in letters:
        raise InputError(f"The figure has no panel {panel!r}. It has {', '.join(letters)}.")
    drawn = ("panel", "method", "status", "x", "pdf", "risk", "escape_rate")
    settings = [name for name in table.column_names if name.removesuffix("_stderr") not in drawn]
    points: dict[str, dict[str, Any]] = {}
    for row in table.to_pylist():
        if row["panel"] == letters.index(letter):
            point = points.setdefault(row["point"], {key: row[key] for key in settings})
            point["methods"] = list(dict.fromkeys([*point.get("methods", []), row["method"]]))
    return list(points.values())


def explain(folder: Path, figure: str, panel: str | None = None) -> dict[str, list[str]]:
    """Lines of text, by heading."""
    run = RecordedRun(folder, read_manifest(folder))
    outputs, seeds, code = run.outputs, run.manifest["seeds"], run.manifest["code"]
    picture = _picture(outputs, figure)
    origin, numbers = outputs[picture], f"{picture.rpartition('.')[0]}.parquet"
    own = [numbers] if is_ours(origin) else []
    data = _behind(outputs, [*own, *origin.get("inputs", [])])
    for name, verdict, detail in run.check([picture, *data]):
        if verdict != "intact":
            raise InputError(f"{name} is {verdict}: {detail}. Run the workflow again first.")

    stated = _stated_behind(run, picture)
    settings, about = [given for _, given in stated if given], [picture]
    stored = storage.read(folder / numbers) if own else None
    about.append((stored.parameters if stored else origin).get("caption", ""))
    if panel and stored and "panel" in stored.table.column_names:
        settings = _panel_rows(stored.table, panel)
        points = [row.pop("point") for row in settings]
        data = [name for name in data if name in own or any(point in name for point in points)]
        stated = [pair for pair in stated if pair[1].get("model") == settings[0].get("model")]
        about[0] += f", panel {panel}"
    elif panel:
        about.append("Its numbers are not stored by panel, so this describes the whole figure.")

    models = list(dict.fromkeys(_text(definition) for definition, _ in stated if definition))
    unknown = "" if set(data) <= set(run.held) else "It is in files that this folder does not keep."
    drawn_by = stored.parameters.get("plot") if stored else origin.get("rule")
    rebuild = ["snakemake", "--cores", "2", "--replace-workflow-config", "--configfile"]
    rebuild += [str(folder / MANIFEST), "--config", "results=rebuilt", "--", f"rebuilt/{picture}"]
    sections = {
        "Figure": about,
        "Equation": [EQUATION, NOISE, *models] if models else [unknown],
        "Parameters": list(dict.fromkeys(map(_text, settings))),
        "Seeds": [f"{seeds[name]} for {name}" for name in data if name in seeds],
        "Data": [*data, *(name for name in origin.get("sources", {}) if name != origin["script"])],
        "Code": [
            _text({"script": origin.get("script"), "drawn by": drawn_by}),
            f"delaywell {_text(code)}",
        ],
        "Rebuild": [join(rebuild)],
    }
    return {heading: list(filter(None, lines)) or ["none"] for heading, lines in sections.items()}
