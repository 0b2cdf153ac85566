"""Turn a condition such as "x > 0 and v < 1" into a margin, which is positive where it holds.

a > b becomes a - b, `and` becomes min, `or` becomes max, and `not` changes the sign. Unlike a truth
value, a margin has a gradient, which tells how far away the edge is and in which direction.
"""

import ast
import math
from collections.abc import Collection, Mapping
from itertools import pairwise
from typing import Any

from delaywell import checks
from delaywell.arrays import Interval
from delaywell.errors import InputError
from delaywell.formulas.parsing import (
    checked,
    constant,
    fold,
    names_in,
    reading,
    spelling,
    syntax_tree,
)


def margin(text: Any, names: Collection[str], states: Collection[str] = ()) -> ast.expr:
    """The checked syntax tree of the condition's margin. The arguments are those of `parse`."""
    if not isinstance(text, str):
        raise InputError(f"safe is {checks.shown(text)}. Give a condition as text, as 'x > 0'.")
    with reading(text, "safe"):
        return checked(_margin(syntax_tree(text, condition=True)), names, states)


def canonical(text: Any, names: Collection[str], states: Collection[str] = ()) -> str:
    """One spelling for conditions that differ only in spacing and notation."""
    margin(text, names, states)  # which refuses what is no condition
    tree = syntax_tree(text, condition=True)
    for node in ast.walk(tree):
        if isinstance(node, ast.Compare):
            sides = (checked(side, names, states) for side in (node.left, *node.comparators))
            node.left, *node.comparators = sides
    return spelling(tree, text, lambda it: margin(it, names, states))


def _margin(node: ast.expr) -> ast.expr:
    match node:
        case ast.BoolOp(op=op, values=values):
            return _joined("min" if isinstance(op, ast.And) else "max", list(map(_margin, values)))
        case ast.UnaryOp(op=ast.Not(), operand=operand):
            return ast.UnaryOp(ast.USub(), _margin(operand))
        case ast.Compare(left=left, ops=ops, comparators=rest) if ast.Eq not in map(type, ops):
            gaps: list[ast.expr] = [
                ast.BinOp(a, ast.Sub(), b)
                if isinstance(op, ast.Gt | ast.GtE)
                else ast.BinOp(b, ast.Sub(), a)
                for op, (a, b) in zip(ops, pairwise([left, *rest]), strict=True)
            ]
            return _joined("min", gaps)
    raise InputError("is no condition. Compare with < or >, and join with `and` or `or`.")


def _joined(function: str, parts: list[ast.expr]) -> ast.expr:
    return ast.Call(ast.Name(function), parts, []) if len(parts) > 1 else parts[0]


def interval_of(tree: ast.expr, variable: str, parameters: Mapping[str, float]) -> Interval | None:
    """The ends, if this is the margin of a condition such as "-1 < x < top" or "abs(x) < 1"."""
    lower, upper, gaps = -math.inf, math.inf, [tree]

    def value(end: ast.expr) -> float:
        with reading(ast.unparse(end), "The edge"):
            return float(fold(constant(end, parameters), {}))

    while gaps:
        match gaps.pop():
            case ast.Call(func=ast.Name(id="min"), args=parts):
                gaps += parts
            case ast.BinOp(left=big, op=ast.Sub(), right=small):
                fixed_big, fixed_small = (names_in(it) <= parameters.keys() for it in (big, small))
                if fixed_small and ast.unparse(big) == variable:
                    lower = max(lower, value(small))
                elif fixed_big and ast.unparse(small) == variable:
                    upper = min(upper, value(big))
                elif fixed_big and ast.unparse(small) == f"abs({variable})":
                    lower, upper = max(lower, -value(big)), min(upper, value(big))
                else:
                    return None
            case _:
                return None
    return lower, upper
