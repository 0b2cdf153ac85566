"""Turn a condition such as "x > 0 and v < 1" into a margin, which is positive where it holds.

a > b becomes a - b, `and` becomes min, `or` becomes max, and `not` changes the sign. Unlike a truth
value, a margin has a gradient, which tells how far away the edge is and in which direction.
"""

import ast
from collections.abc import Collection
from itertools import pairwise
from typing import Any

from delaywell.errors import InputError
from delaywell.formulas.parsing import checked, constant, fold, names_in, reading, syntax_tree


def margin(text: Any, variables: Collection[str], parameters: Collection[str]) -> ast.expr:
    """The checked syntax tree of the condition's margin."""
    if not isinstance(text, str):
        raise InputError(f"safe is {text!r}. Give a condition as text, such as 'x > 0'.")
    with reading(text, "safe"):
        tree = checked(_margin(syntax_tree(text, condition=True)), [*variables, *parameters])
        if names_in(tree).isdisjoint(variables):
            raise InputError(f"holds no variable. Use {', '.join(variables)}.")
        return tree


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


def interval_of(
    text: str, variable: str, parameters: Collection[str]
) -> tuple[float | None, float | None]:
    """The ends in a condition such as "x > 0", "-1 < x < 2" or "abs(x) < 1"."""
    lower: list[float] = []
    upper: list[float] = []
    gaps = [margin(text, [variable], parameters)]
    while gaps:
        match gaps.pop():
            case ast.Call(func=ast.Name(id="min"), args=parts):
                gaps += parts
            case ast.BinOp(left=ast.Name(), op=ast.Sub(), right=end) if not names_in(end):
                lower.append(fold(constant(end), {}))
            case ast.BinOp(left=end, op=ast.Sub(), right=ast.Name()) if not names_in(end):
                upper.append(fold(constant(end), {}))
            case ast.BinOp(
                left=end, op=ast.Sub(), right=ast.Call(func=ast.Name(id="abs"), args=[ast.Name()])
            ) if not names_in(end):
                upper.append(fold(constant(end), {}))
                lower.append(-upper[-1])
            case _:
                raise InputError(
                    f"safe {text!r} is no plain interval. Give its ends as numbers, (lo, hi)."
                )
    return max(lower, default=None), min(upper, default=None)
