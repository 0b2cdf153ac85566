"""Print a result for a person or for a program, and draw it."""

import json
import sys
from collections.abc import Mapping
from typing import Any

import numpy as np

from delaywell.cli.given import Given
from delaywell.results.result import Result

# These are printed apart, or only as JSON.
UNLISTED = ("message", "warning", "predicted", "full", "simulated")


def show(given: Given, result: Result, row: Mapping[str, Any] | None = None) -> None:
    """A line for each number of the result's row."""
    row = result.row() if row is None else row
    if given["as_json"]:
        _print_json(row)
    else:
        for name, value in row.items():
            if not (name.endswith("_stderr") or name in UNLISTED or value is None):
                print(f"{name.replace('_', ' '):18} {_text(value, row.get(f'{name}_stderr'))}")
        if "message" in row:
            print(f"\n{row['message']}")
    draw(given, result)


def show_table(given: Given, frame: Any) -> None:
    if given["as_json"]:
        _print_json(frame.to_dict("records"))
    else:
        frame.to_csv(sys.stdout, index=False)


def draw(given: Given, result: Result) -> None:
    if given.plot:
        from delaywell.plots.single import save_result

        save_result(result, given.plot)


def _print_json(value: Any) -> None:
    from delaywell.results.storage import plain  # only programs wait for PyArrow

    print(json.dumps(plain(value)))


def _text(value: Any, error: Any = None) -> str:
    if isinstance(value, np.ndarray | tuple):
        errors = [None] * len(value) if error is None else error
        separator = "; " if np.ndim(value) > 1 else ", "
        return separator.join(map(_text, value, errors)) or "none"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if not isinstance(value, float):
        return str(value)
    spread = f" ± {error:.2g}" if error and np.isfinite(error) else ""
    return "none" if np.isnan(value) else f"{value:.6g}{spread}"
