"""Distances between a predicted density and a histogram."""

import numpy as np

from delaywell.model.formulas import Array


def l1_between(first: Array, second: Array) -> float:
    """Of two sets of masses in the same bins. All that lies outside counts as one more bin."""
    return float(np.abs(first - second).sum() + abs(first.sum() - second.sum()))


def l1_distance(predicted: Array, edges: Array, pdf: Array, stderr: Array) -> dict[str, float]:
    """The distance, and as its error the distance that sampling noise alone would give."""
    widths = np.diff(edges)
    noise = float(np.sqrt(2 / np.pi) * (stderr * widths).sum())
    return {"l1": l1_between(predicted, pdf * widths), "l1_stderr": noise}
