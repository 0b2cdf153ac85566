"""Evaluate formulas and their derivatives by compiled code."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from delaywell.files import source_digest
from delaywell.model.formulas import WIDTH, Array, Formula
from delaywell.native.loader import Kernel, load_kernel


@dataclass(frozen=True)
class Evaluator:
    """The kernel takes (blocks, variables, parameters, out), in blocks of WIDTH points."""

    kernel: Kernel
    parameters: Array
    outputs: int

    def __call__(self, *variables: ArrayLike) -> Array:
        """Every formula at every point: the shape is (formulas, *points)."""
        points = np.array(variables, dtype=float)
        count, size = len(variables), points[0].size
        blocks = -(-size // WIDTH)
        padded = np.zeros((count, blocks * WIDTH))
        padded[:, :size] = points.reshape(count, size)
        blocked = np.ascontiguousarray(padded.reshape(count, blocks, WIDTH).swapaxes(0, 1))
        out = np.empty((blocks, self.outputs, WIDTH))
        self.kernel(blocks, blocked, self.parameters, out)
        rows = out.swapaxes(0, 1).reshape(self.outputs, -1)[:, :size]
        return rows.reshape(self.outputs, *points.shape[1:])


def evaluator(
    formulas: Sequence[Formula], variables: Sequence[str], parameters: Mapping[str, float]
) -> Evaluator:
    """Parameters are passed at run time, so new values need no new compilation."""
    recipe = (tuple(formulas), tuple(variables), tuple(parameters))

    def build() -> Callable[..., Any]:
        from delaywell.model.symbolic import evaluator_function

        return evaluator_function(*recipe)

    sources = source_digest(
        *(f"model/{name}.py" for name in ("expression", "formulas", "symbolic", "syntax"))
    )
    kernel = load_kernel((recipe, sources), "int real* real* real*", build)
    return Evaluator(kernel, np.array([*parameters.values(), 0.0]), len(formulas))
