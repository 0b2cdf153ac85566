"""Differentiate formulas with SymPy, and generate the source of the kernel that evaluates them.

All variables are real, and a kink has the one-sided slopes on either side of it. Derivatives are
taken by forward-mode automatic differentiation, in `Tape`, so their cost grows only in proportion
to the formula's length.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from types import SimpleNamespace
from typing import Any

import sympy

from delaywell.formulas.evaluation import WIDTH, Formula
from delaywell.formulas.parsing import FUNCTIONS, MAX_EXPONENT, fold, python_tree
from delaywell.native.compiler import define
from delaywell.native.printer import Printer, namespace


def symbols(prefix: str, count: int) -> list[sympy.Symbol]:
    """Generated source uses these names alone, never a user's."""
    return [sympy.Symbol(f"{prefix}{i}") for i in range(count)]


def _number(value: float) -> sympy.Expr:
    return sympy.Float(value) if isinstance(value, float) else sympy.Integer(value)


def _exp(argument: sympy.Expr) -> sympy.Expr:
    # SymPy rewrites exp(n*log(9*x)) with 9**n, which for a huge whole n would never finish.
    huge = {n: sympy.Float(n) for n in argument.atoms(sympy.Rational) if abs(n) > MAX_EXPONENT}
    return sympy.exp(argument.xreplace(huge))


# SymPy's own Abs, sign, Min and Max have derivatives for complex numbers, or with deltas in them.
# Each class is named as the function that a kernel calls.
class sign(sympy.Function):  # type: ignore[misc]
    @classmethod
    def eval(cls, x: sympy.Expr) -> sympy.Expr | None:
        return sympy.sign(x) if x.is_number else None

    def fdiff(self, _: int = 1) -> sympy.Expr:
        return sympy.S.Zero


class magnitude(sympy.Function):  # type: ignore[misc]
    @classmethod
    def eval(cls, x: sympy.Expr) -> sympy.Expr | None:
        return abs(x) if x.is_number else None

    def fdiff(self, _: int = 1) -> sympy.Expr:
        return sign(self.args[0])


class larger(sympy.Function):  # type: ignore[misc]
    @classmethod
    def eval(cls, a: sympy.Expr, b: sympy.Expr) -> sympy.Expr | None:
        if a.is_number and b.is_number:
            return sympy.Max(a, b) if a.is_real and b.is_real else sympy.nan
        return None

    def fdiff(self, index: int = 1) -> sympy.Expr:
        return (1 + sign(self.args[index - 1] - self.args[2 - index])) / 2


class power(sympy.Function):  # type: ignore[misc]
    """power(base, exponent, n) is the nth derivative of base**exponent, for a constant exponent."""

    base = property(lambda self: self.args[0])

    def fdiff(self, index: int = 1) -> sympy.Expr:
        base, exponent, order = self.args
        return power(base, exponent, order + 1) if index == 1 else sympy.S.Zero

    def _eval_power(self, outer: sympy.Expr) -> sympy.Expr | None:
        base, exponent, order = self.args
        return power(base, 2 * exponent, 0) if outer == 2 and order == 0 else None


class unsigned(sympy.Function):  # type: ignore[misc]
    """unsigned(base, exponent) is the base if the exponent is whole, and else its magnitude."""

    def fdiff(self, index: int = 1) -> sympy.Expr:
        return sign(self.args[0]) * sign(self) if index == 1 else sympy.S.Zero


class interpolate(sympy.Function):  # type: ignore[misc]
    """interpolate(table, t, n) is the nth derivative of a series, between its rows."""

    def fdiff(self, index: int = 1) -> sympy.Expr:
        table, time, order = self.args
        return interpolate(table, time, order + 1) if index == 2 else sympy.S.Zero


def mirrored(root: sympy.Expr) -> sympy.Expr:
    """A power that is undefined for a negative base, continued there as its mirror image."""
    if isinstance(root, power):
        return power(unsigned(*root.args[:2]), *root.args[1:])
    return magnitude(root.base) ** root.exp


REAL_FUNCTIONS: dict[str, Any] = {"exp": _exp, "sign": sign, "abs": magnitude, "max": larger}
REAL_FUNCTIONS |= {"min": lambda a, b: -larger(-a, -b), "pow": lambda base, q: power(base, q, 0)}
REAL_FUNCTIONS["interpolate"] = lambda table, time: interpolate(table, time, 0)
ALGEBRA = SimpleNamespace(
    **{name: getattr(sympy, name, None) for name in FUNCTIONS} | REAL_FUNCTIONS
)


def to_sympy(text: str, names: Mapping[str, sympy.Symbol]) -> sympy.Expr:
    return fold(python_tree(text), names, _number, ALGEBRA)


def expanded(
    formula: Formula, names: Mapping[str, sympy.Symbol], variables: Sequence[sympy.Symbol]
) -> sympy.Expr:
    """A formula as one expression. Fit for a first derivative; see `Tape` for more."""
    expression = formula.sign * to_sympy(formula.text, names)
    return reduce(sympy.diff, (variables[i] for i in formula.by), expression)


class Tape:
    """Expressions as a list of elementary operations (a Wengert list), for the chain rule.

    The third derivative of a whole expression can be exponentially long. This stays linear.
    """

    def __init__(self) -> None:
        self.definitions: dict[sympy.Symbol, sympy.Expr] = {}
        self._named: dict[sympy.Expr, sympy.Symbol] = {}
        self._derivatives: dict[tuple[sympy.Expr, sympy.Symbol], sympy.Expr] = {}

    def _name(self, expression: sympy.Expr) -> sympy.Expr:
        if expression.is_Symbol or expression.is_number:
            return expression
        if expression not in self._named:
            self._named[expression] = sympy.Symbol(f"t{len(self.definitions)}")
            self.definitions[self._named[expression]] = expression
        return self._named[expression]

    def add(self, expression: sympy.Expr) -> sympy.Expr:
        if expression.is_Symbol or expression.is_number:
            return expression
        parts = [self.add(part) for part in expression.args]
        if expression.is_Mul:
            return reduce(lambda left, right: self._name(left * right), parts)
        return self._name(expression.func(*parts))

    def derivative(self, step: sympy.Expr, variable: sympy.Symbol) -> sympy.Expr:
        if step not in self.definitions:
            return sympy.diff(step, variable)
        if (step, variable) not in self._derivatives:
            definition = self.definitions[step]
            chain = (
                _partial(definition, part) * self.derivative(part, variable)
                for part in sorted(definition.free_symbols, key=str)
            )
            self._derivatives[step, variable] = self._name(sympy.Add(*chain))
        return self._derivatives[step, variable]


def _partial(expression: sympy.Expr, symbol: sympy.Symbol) -> sympy.Expr:
    # SymPy writes (u**n)' as n u**n / u, which is 0/0 at u = 0 until the powers are joined.
    return sympy.powsimp(sympy.diff(expression, symbol), combine="exp")


def evaluator_function(
    formulas: Sequence[Formula], variables: Sequence[str], parameters: Sequence[str]
) -> Callable[..., Any]:
    """The function for an `Evaluator`'s kernel, before it is compiled."""
    xs, constants = symbols("x", len(variables)), symbols("c", len(parameters))
    names = dict(zip([*variables, *parameters], xs + constants, strict=True))
    tape = Tape()
    results = [
        formula.sign
        * reduce(
            tape.derivative, (xs[i] for i in formula.by), tape.add(to_sympy(formula.text, names))
        )
        for formula in formulas
    ]
    show = Printer([])
    loop = [
        *(f"{x} = load(points, block * {len(xs)} + {i})" for i, x in enumerate(xs)),
        *(f"{name} = {show(value)}" for name, value in tape.definitions.items()),
        *(
            f"store(out, block * {len(results)} + {i}, splat({show(result)}))"
            for i, result in enumerate(results)
        ),
    ]
    lines = [
        "def evaluate(blocks, points, constants, out):",
        *(f"    {c} = splat(constants[{i}])" for i, c in enumerate(constants)),
        "    for block in range(blocks):",
        *(f"        {line}" for line in loop),
    ]
    return define("\n".join(lines), "evaluate", namespace(WIDTH))
