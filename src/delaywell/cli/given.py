"""Read a command's options, which are text, as numbers, lists and intervals."""

import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from delaywell.errors import InputError
from delaywell.workflow.config import values

Parse = Callable[[Any], Any]


class Given:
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

    def parameters(self, parse: Parse = values.number) -> dict[str, Any]:
        found = {}
        for pair in self["parameter"] or ():
            name, equals, value = pair.partition("=")
            if not equals:
                raise InputError(f"--parameter is {pair!r}. Write NAME=VALUE.")
            found[name.strip()] = _parsed(f"--parameter {name}", value, parse)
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
