"""The paper's two models, as `config.yaml` defines them. A test keeps the two in step."""

from typing import Any

DEFINITIONS: dict[str, dict[str, Any]] = {
    "bistable": {"drift": "x - x**3", "coupling": "1", "target": 1.0},
    "laser": {
        "drift": "Y - c1*x + c2*x**2 - c3*x**3",
        "parameters": {"Y": 292.0, "c1": 59.79, "c2": 3.19, "c3": 0.046},
        "coupling": "x",
        "target": 42.0,
    },
}
