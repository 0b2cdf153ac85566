"""Run one point from the command line, and print or draw it."""

import json
import sys
from collections.abc import Callable, Mapping
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

import delaywell as dw
from delaywell.paper.models import DEFINITIONS
from delaywell.results.storage import plain
from delaywell.workflow.config import fields
from delaywell.workflow.config.load import load_config, model_name
from delaywell.workflow.jobs.design import summary, tradeoff_table
from delaywell.workflow.views import densities

ARRAYS = ("x", "pdf", "stderr", "edges", "counts")


class Request:
    """A command's options, checked before any work is done."""

    def __init__(self, options: Mapping[str, Any]) -> None:
        self.options = options
        self.plot = Path(options["plot"]) if options["plot"] else None
        if self.plot and self.plot.suffix.lower() not in (".png", ".pdf", ".svg"):
            raise dw.InputError(f"--plot is {self.plot}. End its name in .png, .pdf or .svg.")
        self.noise = dw.Noise(self.number("sigma"), self.number("s_cor"))
        shift = self.number("shift", fields.shift)
        self.control = dw.Control(self.number("gain") or 0.0, self.number("delay"), shift)
        self.model = self._model()

    def number(self, name: str, parse: Callable[[Any], Any] = fields.number) -> Any:
        return _parsed(f"--{name.replace('_', '-')}", self.options.get(name), parse)

    def sampling(self) -> dict[str, Any]:
        given = {name: self.options[name] for name in ("seed", "threads")}
        return given | {"paths": self.number("paths"), "progress": sys.stderr.isatty()}

    def _model(self) -> dw.Model:
        options, name = self.options, self.options["model"]
        given = {key: options[key] for key in ("drift", "potential", "coupling") if options[key]}
        if options["target"] is not None:
            given["target"] = self.number("target")
        parameters = {}
        for pair in options["parameter"] or ():
            key, equals, value = pair.partition("=")
            if not equals:
                raise dw.InputError(f"--parameter is {pair!r}. Write NAME=VALUE.")
            parameters[key.strip()] = _parsed(f"--parameter {key}", value, fields.number)
        if options["drift"] or options["potential"]:
            if name or "target" not in given:
                raise dw.InputError("A --drift or a --potential needs a --target, and no --model.")
            return dw.Model(**given, parameters=parameters)

        file = options["config"]
        if file and not name:
            raise dw.InputError(f"--config needs a --model. Name one of the models in {file}.")
        name = name or "bistable"
        if not file and name.lower() not in DEFINITIONS and Path("config.yaml").is_file():
            file = "config.yaml"
        # Only the models matter here, so the rest of the file is not checked.
        config = load_config(
            [file] if file else [], dict.fromkeys(("studies", "designs", "evolutions", "systems"))
        )
        entry = config.models[model_name(config, name)]
        if unknown := parameters.keys() - entry.parameters.keys():
            known = ", ".join(entry.parameters) or "none"
            raise dw.InputError(f"{name} has no parameter {min(unknown)!r}. It has {known}.")
        return entry.model_copy(
            update=given | {"parameters": entry.parameters | parameters}
        ).build()

    def show(self, result: Mapping[str, Any]) -> None:
        if self.options["as_json"]:
            print(json.dumps(plain(result)))
            return
        for name, value in result.items():
            if not name.endswith("_stderr") and name not in ("message", "predicted", "simulated"):
                error = result.get(f"{name}_stderr")
                spread = f" ± {error:.2g}" if error and np.isfinite(error) else ""
                print(f"{name.replace('_', ' '):18} {_text(value)}{spread}")
        if "message" in result:
            print(f"\n{result['message']}")

    def draw(self, view: str, table: Callable[[], Any], notes: dict[str, Any]) -> None:
        if self.plot:
            from delaywell.plots.style import save

            plot = import_module(f"delaywell.plots.{view}")
            save(plot.draw(table().to_pandas(), plain(notes)), self.plot)

    def label(self, method: str, shift: float) -> dict[str, Any]:
        fixed = {"panel": 0, "point": "", "status": "ok", "method": method, "shift": shift}
        return (
            vars(self.noise) | vars(self.control) | fixed | {"shift_mode": self.control.shift_mode}
        )


def _parsed(option: str, value: Any, parse: Callable[[Any], Any]) -> Any:
    try:
        return None if value is None else parse(value)
    except ValueError as error:
        raise dw.InputError(f"{option}: {error}") from None


def _text(value: Any) -> str:
    if isinstance(value, np.ndarray):
        return ", ".join(map(_text, value)) or "none"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return "none" if np.isnan(value) else f"{value:.6g}"
    return str(value)


def _scalars(result: Any) -> dict[str, Any]:
    return {name: value for name, value in vars(result).items() if name not in ARRAYS}


def solve(request: Request) -> None:
    p = dw.solve(request.model, request.noise, request.control, request.options["method"])
    request.show(_scalars(p))

    def table() -> Any:
        span = densities.span_of([(p.x, p.pdf)], [])
        return densities.curve(request.label(p.method, p.shift), p.x, p.pdf, span)

    request.draw("densities", table, densities.notes(request.model, "method", None))


def simulate(request: Request) -> bool:
    times = {name: request.number(name) for name in ("dt", "burn_in", "duration")}
    h = dw.simulate(request.model, request.noise, request.control, **request.sampling(), **times)
    request.show(_scalars(h))
    span = densities.span_of([((h.edges[1:] + h.edges[:-1]) / 2, h.pdf)], [])
    table = densities.dots(request.label("mc", h.shift), h.edges, h.pdf, h.stderr, span)
    request.draw("densities", lambda: table, densities.notes(request.model, "method", None))
    return h.stationary


def design(request: Request) -> bool:
    limits = {name: request.number(name) for name in ("max_risk", "max_gain")}
    control: Any = request.control
    d = dw.design(
        request.model,
        request.noise,
        control.delay,
        shift=control.shift,
        **limits,
        **request.sampling(),
    )
    row = summary(d)
    del row["gain_stderr"]
    request.show(row | {"predicted": _scalars(d.predicted), "simulated": _scalars(d.simulated)})
    notes = {"rows": [row | limits | {"status": "ok"}], "title": None}
    request.draw("design", lambda: tradeoff_table(d, request.model.target), notes)
    return d.met
