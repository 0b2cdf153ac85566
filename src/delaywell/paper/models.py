"""The paper's two models, as `config.yaml` defines them. A test keeps the two in step."""

from functools import cache
from typing import Any

from delaywell.model.scalar import Model

DEFINITIONS: dict[str, dict[str, Any]] = {
    "bistable": {"drift": "x - x**3", "coupling": "1", "target": 1.0},
    "laser": {
        "drift": "Y - c1*x + c2*x**2 - c3*x**3",
        "parameters": {"Y": 292.0, "c1": 59.79, "c2": 3.19, "c3": 0.046},
        "coupling": "x",
        "target": 42.0,
    },
}

# Each is built on first use, since building a model compiles it.
BISTABLE: Model
LASER: Model


@cache
def __getattr__(name: str) -> Model:
    if name not in ("BISTABLE", "LASER"):
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return Model(**DEFINITIONS[name.lower()])
