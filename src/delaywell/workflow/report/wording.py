"""Numbers and settings as the report prints them."""

import math
from collections.abc import Mapping
from typing import Any

SYMBOLS = {"sigma": "σ", "s_cor": "s", "gain": "a", "delay": "τ"}
INTERVALS = ("safe", "domain")


def number_text(value: Any, digits: int = 4) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "–"
    return f"{value:.{digits}g}".replace("-", "−") if isinstance(value, int | float) else str(value)


def _values(values: Any) -> str:
    if not isinstance(values, list | tuple):
        return number_text(values)
    if len(values) > 6:
        return f"{len(values)} values from {number_text(values[0])} to {number_text(values[-1])}"
    return ", ".join(
        f"[{_values(v)}]" if isinstance(v, list | tuple) else number_text(v) for v in values
    )


def _interval(lower: float | None, upper: float | None) -> str:
    first = "−∞" if lower is None else number_text(lower)
    return f"({first}, {'∞' if upper is None else number_text(upper)})"


def settings_text(settings: Mapping[str, Any]) -> str:
    def text(key: str, value: Any) -> str:
        if key in ("parameters", "definitions") and isinstance(value, dict):  # one may be `gain`
            return f"({'; '.join(f'{name} = {_values(v)}' for name, v in value.items())})"
        if key in INTERVALS and not isinstance(value, str):
            return _interval(*value)
        return f"({settings_text(value)})" if isinstance(value, dict) else _values(value)

    given = {key: value for key, value in settings.items() if value not in (None, {})}
    return "; ".join(f"{SYMBOLS.get(key, key)} = {text(key, v)}" for key, v in given.items())
