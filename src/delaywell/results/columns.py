"""The columns of the regime table. A result's field that is marked `column()` becomes one."""

from collections.abc import Sequence
from dataclasses import fields
from typing import Any

from delaywell.model.points import Point
from delaywell.results.density import Density
from delaywell.results.histogram import Histogram
from delaywell.results.rare import RareEvents

RESULTS = (Density, Histogram, RareEvents)
ARROW_TYPES: dict[Any, str] = {float: "double", int: "int64", bool: "bool", str: "string"}

POINT_COLUMNS = {
    "point": "string",
    "model": "string",
    "sigma": "double",
    "s_cor": "double",
    "gain": "double",
    "delay": "double",
    "shift_mode": "string",
}
_MEASURED = {
    field.name: ARROW_TYPES[field.type]
    for result in RESULTS
    for field in fields(result)
    if "column" in field.metadata
}
# The first release's columns keep their order. Later ones follow.
_RELEASED = (
    *("shift", "method", "status", "regime", "peak", "peak_stderr", "risk", "risk_stderr"),
    *("moment", "iterations", "bracketed"),
    *("escape_rate", "escape_rate_stderr", "escape_rate_bound", "warning"),
)
REGIME_COLUMNS = POINT_COLUMNS | dict.fromkeys(_RELEASED, "string") | _MEASURED
REGIME_COLUMNS |= {"paths": "int64"}


def doubles(names: str) -> dict[str, str]:
    return dict.fromkeys(names.split(), "double")


def point_columns(points: Sequence[Point]) -> dict[str, list[Any]]:
    return {
        column: [getattr(point, "name" if column == "point" else column) for point in points]
        for column in POINT_COLUMNS
    }


def point_row(point: Point, target: float) -> dict[str, Any]:
    """What is known before any computing. A cancelling shift is not."""
    words: dict[Any, Any] = {"target": target, "cancel": None}
    labels = {name: values[0] for name, values in point_columns([point]).items()}
    return labels | {"shift": words.get(point.shift, point.shift)}
