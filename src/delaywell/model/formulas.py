"""Formulas in named variables, their derivatives, and the values of their parameters."""

import ast
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from delaywell.errors import InputError
from delaywell.model import checks
from delaywell.model.expression import check_name, checked, constant, fold, names_in, parse, reading

Array = NDArray[np.float64]
WIDTH = 16


class Formula(NamedTuple):
    """`sign` times the derivative of `text` by the variables at the positions `by`."""

    text: str
    by: tuple[int, ...] = ()
    sign: int = 1

    @classmethod
    def of(cls, text: Any, variables: Sequence[str], parameters: Any) -> "Formula":
        return cls.of_tree(parse(text, [*variables, *parameters]), parameters)

    @classmethod
    def of_tree(
        cls, tree: ast.expr, parameters: Mapping[str, float], coupling: bool = False
    ) -> "Formula":
        """x**q with a parameter in q becomes pow(x, q), which finds out as it runs if q is whole.

        A square root in a `coupling` is spelled out instead, as it has a scheme of its own.
        """

        class Powers(ast.NodeTransformer):
            def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
                self.generic_visit(node)
                used = names_in(node.right)
                if not (isinstance(node.op, ast.Pow) and used and used <= set(parameters)):
                    return node
                value = constant(node.right, parameters)
                checked(ast.BinOp(ast.Name("x"), node.op, value), ["x"])  # against the limit
                if coupling and fold(value, {}) == 0.5:
                    return ast.BinOp(node.left, node.op, value)
                return ast.Call(ast.Name("pow"), [node.left, node.right], [])

        with reading(ast.unparse(tree), "expression"):
            return cls(ast.unparse(Powers().visit(tree)))

    def __neg__(self) -> "Formula":
        return self._replace(sign=-self.sign)

    def derivative(self, *by: int) -> "Formula":
        return self._replace(by=self.by + by)


class Parameters(dict[str, float]):
    """Checked values by name, in sorted order. Hashable, so that models are."""

    @classmethod
    def of(cls, given: Any, variables: Sequence[str]) -> "Parameters":
        if not isinstance(given or {}, Mapping):
            raise InputError(f"parameters is {given!r}. Give a mapping of names to numbers.")
        checked = {
            check_name(name, variables, "parameter"): checks.finite(f"parameter {name}", value)
            for name, value in (given or {}).items()
        }
        return cls(sorted(checked.items()))

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(tuple(self.items()))
