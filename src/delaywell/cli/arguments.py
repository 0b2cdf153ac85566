"""Turn a command's options, which arrive as text, into numbers, axes and a `Model` or a `System`.

Numbers are read as the config's are, by `workflow/config/values.py`. The equation comes from
formulas on the command line, or by name from a config, with any of its keys replaced.
"""

import math
import re
import sys
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from delaywell.errors import InputError
from delaywell.formulas.series import Series
from delaywell.model.scalar import Model
from delaywell.model.system import System
from delaywell.paper.models import DEFINITIONS
from delaywell.workflow.config import values

Parse = Callable[[Any], Any]
MOST_TRIED = 41  # values of one axis in `nearest_to_target`, each of which builds a model


class Arguments:
    """A command's options. A message about one of them names its flag."""

    def __init__(self, options: Mapping[str, Any]) -> None:
        self.options = options
        self.plot = Path(options["plot"]) if options.get("plot") else None
        if self.plot and self.plot.suffix.lower() not in (".png", ".pdf", ".svg"):
            raise InputError(f"--plot is {self.plot}. End its name in .png, .pdf or .svg.")

    def __getitem__(self, name: str) -> Any:
        return self.options.get(name)

    def read(self, name: str, parse: Parse = values.number) -> Any:
        return _parsed(f"--{name.replace('_', '-')}", self[name], parse)

    def numbers(self, *names: str) -> dict[str, Any]:
        """Keyword arguments, without those that were left out."""
        return {name: self.read(name) for name in names if self[name] is not None}

    def pairs(self, option: str, parse: Parse = values.number) -> dict[str, Any]:
        """A repeatable option of the form NAME=VALUE, such as --parameter."""
        found = {}
        for pair in self[option] or ():
            name, equals, value = (part.strip() for part in pair.partition("="))
            if not equals:
                raise InputError(f"--{option} is {pair!r}. Write NAME=VALUE.")
            found[name] = _parsed(f"--{option} {name}", value, parse)
        return found


def _parsed(option: str, value: Any, parse: Parse) -> Any:
    try:
        return None if value is None else parse(value)
    except ValueError as error:
        raise InputError(f"{option}: {error}") from None


def pieces(text: str, separators: str = ",;") -> list[str]:
    """Split at the separators that are outside round brackets, so that `max(x, 0)` stays whole."""
    found, depth = [""], 0
    for character in text.strip().removeprefix("[").removesuffix("]"):
        depth += (character == "(") - (character == ")")
        if character in separators and not depth:
            found.append("")
        else:
            found[-1] += character
    return [piece.strip() for piece in found]


def vector(text: str) -> list[float]:
    return [values.number(piece) for piece in pieces(text)]


def interval(text: str) -> tuple[float | None, ...]:
    if len(ends := text.split(":")) != 2:
        raise ValueError(f"{text!r} is no interval. Write LO:HI, and leave an open end empty.")
    return tuple(values.domain_end(end.strip()) for end in ends)


def region(text: str) -> tuple[float | None, ...] | str:
    """An interval, or a condition for the model to read."""
    return text if values.is_condition(text) else interval(text)


def axis(parse: Parse = values.number) -> Parse:
    """Reads one value, a list, or a range FROM:TO:COUNT with an optional :log."""

    def read(text: str) -> tuple[Any, ...]:
        if re.fullmatch(r"[-+]?\d+,\d+", text):
            raise ValueError(
                f"{text!r} may be one number or two. "
                f"Write {text.replace(',', '.')} or {text.replace(',', ', ')!r}."
            )
        if ":" not in text:
            return values.axis(parse)(re.split(r"[,;\s]+", text.strip("[] ")))
        if len(parts := text.split(":")) not in (3, 4):
            raise ValueError(f"{text!r} is no range. Write FROM:TO:COUNT or FROM:TO:COUNT:log.")
        return values.axis(parse)(dict(zip(("from", "to", "count", "scale"), parts, strict=False)))

    return read


def dynamics(given: Arguments, parameters: Mapping[str, float]) -> Model | System:
    """From the formulas on the command line, or by name with any of its keys replaced."""
    names = [name for text in given["variable"] or () for name in pieces(text)]
    if given["drift"] or given["potential"]:
        if given["model"] or given["target"] is None:
            raise InputError("A --drift or a --potential needs a --target, and no --model.")
        is_system = len(names) > 1 or len(_each(given["drift"])) > 1
        if is_system and not names:
            raise InputError(
                "Several drifts make a system. Name its --variables, such as x,v. "
                "If a comma stands for a decimal point, write a point."
            )
        stated: dict[str, Any] = {}
    else:
        stated = _named(given["model"], given["config"])
        is_system, known = "variables" in stated, stated.get("parameters") or {}
        if unknown := parameters.keys() - known.keys():
            listed = ", ".join(known) or "none"
            raise InputError(f"The model has no parameter {min(unknown)!r}. It has {listed}.")
    changes = _of_system(given, names) if is_system else _of_model(given, names)
    stated |= {key: value for key, value in changes.items() if value not in (None, "", [])}
    stated["parameters"] = {**(stated.get("parameters") or {}), **parameters}
    if defined := given.pairs("define", values.text):
        stated["definitions"] = {**(stated.get("definitions") or {}), **defined}
    for name, text in given.pairs("series", values.text).items():
        stated["series"] = {**(stated.get("series") or {}), name: _series(name, text)}
    return System(**stated) if is_system else Model(**stated)


def _series(name: str, text: str) -> Series:
    """From FILE, or from FILE:TIME:VALUE."""
    from delaywell.workflow.config.series_file import read_series  # only such a call waits for YAML

    file, *columns = [text] if Path(text).is_file() else text.rsplit(":", 2)
    if len(columns) == 1:
        raise InputError(f"--series {name}: {text!r} is no file. Write FILE, or FILE:TIME:VALUE.")
    return read_series(Path(file).expanduser(), name, *columns)


def nearest_to_target(given: Arguments, axes: Mapping[str, Sequence[float]]) -> Model | System:
    """At those values of the swept parameters that put a well nearest to the target.

    A sweep follows the well of its model. At the end of an axis, that may be the wrong one.
    """

    def distance(parameters: Mapping[str, float]) -> float:
        try:
            model = dynamics(given, parameters)
        except InputError:
            return math.inf
        return (
            math.dist(model.wells[0], model.target_state) if model.has_well else sys.float_info.max
        )

    chosen = {name: axis[0] for name, axis in axes.items()}
    for name, axis in [*axes.items()] * min(len(axes), 2):
        tried = axis[:: math.ceil(len(axis) / MOST_TRIED)]
        chosen = min([chosen, *(chosen | {name: value} for value in tried)], key=distance)
    return dynamics(given, chosen)


def _each(texts: list[str] | None, separators: str = ",;") -> list[str]:
    return [piece for text in texts or () for piece in pieces(text, separators)]


def _of_model(given: Arguments, names: list[str]) -> dict[str, Any]:
    if len(names) > 1 or len(given["coupling"] or ()) > 1:
        raise InputError("A scalar model has one --variable and one --coupling. Give each once.")
    return {
        "drift": next(iter(given["drift"] or ()), None),
        "potential": given["potential"],
        "coupling": next(iter(given["coupling"] or ()), None),
        "variable": next(iter(names), None),
        "target": given.read("target"),
        "safe": given.read("safe", region),
        "domain": given.read("domain", interval),
        "boundary": given.read("boundary", values.keyword("reflect")),
    }


def _of_system(given: Arguments, names: list[str]) -> dict[str, Any]:
    if given["domain"] or given["boundary"]:
        raise InputError("A system has no --domain or --boundary. Leave them out.")
    # The config's [[0], [1]] is read as the rows 0; 1.
    rows = _each([re.sub(r"]\s*,\s*\[", ";", text) for text in given["coupling"] or ()], ";")
    return {
        "drift": _each(given["drift"]),
        "potential": given["potential"],
        "coupling": [pieces(row) for row in rows],
        "variables": names,
        "target": given.read("target", vector),
        "safe": given["safe"],
    }


def _named(name: str | None, file: Path | None) -> dict[str, Any]:
    """The arguments of a model or a system of the config."""
    # A formula on the command line needs no config, and so does not wait for this import.
    from delaywell.paper.config import load_config
    from delaywell.workflow.config.schema import LISTS
    from delaywell.workflow.config.validation import model_name, system_entry

    if file and not name:
        raise InputError(f"--config needs a --model. Name one of the models in {file}.")
    name = name or "bistable"
    if not file and name.lower() not in DEFINITIONS and Path("config.yaml").is_file():
        file = Path("config.yaml")
    # Only the models and systems matter here, so the rest of the file is not checked.
    unused = dict.fromkeys(key for key in LISTS if key != "systems")
    config = load_config([file] if file else [], unused)
    entry = system_entry(config, name) or config.models[model_name(config, name)]
    return entry.arguments
