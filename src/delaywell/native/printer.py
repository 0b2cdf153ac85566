"""Print SymPy expressions as source for vector kernels.

SymPy's own printers leave it to the compiler whether a * b + c is rounded once or twice, which
differs between CPUs. This one fixes the order of every operation, and writes whole and half powers
as products and square roots.
"""

import math
from collections.abc import Iterable
from typing import Any

import sympy

from delaywell.errors import InputError
from delaywell.native import elementary, lanes, tables


def namespace(width: int) -> dict[str, Any]:
    """What printed source may call."""
    load, splat = lanes.of_width(width)
    return vars(lanes) | vars(elementary) | vars(tables) | {"load": load, "splat": splat}


class Printer:
    """Spells out every fused multiply-add, and groups constant factors so that LLVM hoists them.

    `varying` are the symbols that change inside the loop, starting with the one computed last.
    Brackets are never expanded: (x - 288)**3 would lose its digits.
    """

    def __init__(self, varying: Iterable[sympy.Symbol]) -> None:
        self.varying = list(varying)

    def __call__(self, expression: sympy.Expr) -> str:
        if expression.is_number:
            return _number(expression)
        if expression.is_Symbol:
            return str(expression.name)
        if expression.is_Add:
            return self._sum(expression)
        if expression.is_Mul:
            return "({} * {})".format(*self._factors(expression))
        if expression.is_Pow:
            return self._power(*expression.args)
        name = {"Abs": "abs"}.get(type(expression).__name__, type(expression).__name__)
        return f"{name}({', '.join(map(self, expression.args))})"

    def _varies(self, expression: sympy.Expr) -> bool:
        return not expression.free_symbols.isdisjoint(self.varying)

    def _factors(self, product: sympy.Expr) -> tuple[str, str]:
        constant = [factor for factor in product.args if not self._varies(factor)]
        if 0 < len(constant) < len(product.args):
            rest = [factor for factor in product.args if self._varies(factor)]
            return self(sympy.Mul(*constant)), self(sympy.Mul(*rest))
        return self(product.args[0]), self(sympy.Mul(*product.args[1:]))

    def _sum(self, expression: sympy.Expr) -> str:
        for symbol in self.varying:
            multiples = [term for term in expression.args if _degree(term, symbol) > 0]
            if len(multiples) > 1:
                # One step of Horner's rule.
                power = symbol ** min(_degree(term, symbol) for term in multiples)
                inner = self(sympy.Add(*(term / power for term in multiples)))
                rest = sympy.Add(*(term for term in expression.args if term not in multiples))
                if rest == 0:
                    return f"({self(power)} * {inner})"
                return f"fma({self(power)}, {inner}, {self(rest)})"
        # Terms are added in the order in which their symbols are computed, so the CPU waits least.
        terms = sorted(expression.args, key=self._lateness)
        text = self(terms[0])
        for term in terms[1:]:
            if term.is_Mul and not term.is_number:
                text = "fma({}, {}, {})".format(*self._factors(term), text)
            else:
                text = f"({text} + {self(term)})"
        return text

    def _lateness(self, term: sympy.Expr) -> tuple[int, bool]:
        ranks = [len(self.varying) - i for i, symbol in enumerate(self.varying) if term.has(symbol)]
        return max(ranks, default=0), bool(term.is_Mul)

    def _power(self, base: sympy.Expr, exponent: sympy.Expr) -> str:
        if not (exponent.is_number and float(2 * exponent).is_integer() and abs(exponent) < 200):
            return f"exp({self(exponent)} * log(splat({self(base)})))"
        if exponent < 0:
            return f"(1.0 / {self._power(base, -exponent)})"
        text = self(base)
        whole = int(exponent)
        factors = [text] * whole
        if whole > 3:  # by squaring, since LLVM computes a repeated factor only once
            factors = [self._power(base, sympy.Integer(whole // 2))] * 2 + [text] * (whole % 2)
        factors += [f"sqrt({text})"] * (float(exponent) != whole)
        return f"({' * '.join(factors) or '1.0'})"


def _degree(term: sympy.Expr, symbol: sympy.Symbol) -> int:
    """The whole power of `symbol` that is a factor of `term`."""
    for factor in sympy.Mul.make_args(term):
        base, exponent = factor.as_base_exp()
        if base == symbol and exponent.is_Integer:
            return int(exponent)
    return 0


def _number(expression: sympy.Expr) -> str:
    if not (expression.is_real and math.isfinite(value := float(expression))):
        raise InputError(
            f"An expression reduces to {expression}, which is not a finite real number. "
            "Check it for a division by zero or the root of a negative number."
        )
    return f"({value!r})"
