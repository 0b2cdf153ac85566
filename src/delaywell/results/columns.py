"""The columns of the regime table."""

from collections.abc import Sequence
from typing import Any

from delaywell.workflow.points import Point

POINT_COLUMNS = {
    "point": "string",
    "model": "string",
    "sigma": "double",
    "s_cor": "double",
    "gain": "double",
    "delay": "double",
    "shift_mode": "string",
}
REGIME_COLUMNS = POINT_COLUMNS | {
    "shift": "double",
    "method": "string",
    "status": "string",
    "regime": "string",
    "peak": "double",
    "peak_stderr": "double",
    "risk": "double",
    "risk_stderr": "double",
    "moment": "double",
    "iterations": "int64",
    "bracketed": "bool",
    "escape_rate": "double",
    "escape_rate_stderr": "double",
    "escape_rate_bound": "double",
    "warning": "string",
}


def point_columns(points: Sequence[Point]) -> dict[str, list[Any]]:
    return {
        column: [getattr(point, "name" if column == "point" else column) for point in points]
        for column in POINT_COLUMNS
    }


def point_row(point: Point, target: float) -> dict[str, Any]:
    """What is known before any computing. A cancelling shift is not."""
    shift = None if point.shift == "cancel" else point.control.position(target)
    return {name: values[0] for name, values in point_columns([point]).items()} | {"shift": shift}
