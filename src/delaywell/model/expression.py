"""Read a user's formula through a whitelist of syntax. Its text is never executed."""

import ast
import difflib
import keyword
import math
import numbers
import operator
import re
import unicodedata
import warnings
from collections.abc import Callable, Collection, Mapping
from typing import Any

from delaywell.errors import InputError

MAX_LENGTH = 1000
MAX_NESTING = 20
MAX_OPERATIONS = 200
MAX_EXPONENT = 100

FUNCTIONS = ("cos", "exp", "log", "sin", "sqrt", "tanh")
OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
TYPOGRAPHY = str.maketrans({"^": "**", "−": "-", "–": "-", "×": "*", "·": "*", "⋅": "*"})
SUPERSCRIPTS = re.compile("[⁰¹²³⁴⁵⁶⁷⁸⁹]+")
# Python's parser reads these as keywords, but `lambda` is a good name for a parameter.
KEYWORDS = re.compile(rf"\b({'|'.join(keyword.kwlist)})\b")
KEYWORD_MARK = "__keyword"


def parse(text: Any, names: Collection[str], what: str = "expression") -> ast.expr:
    """The checked syntax tree of `text`, a formula in `names`, with its constants folded."""
    if isinstance(text, numbers.Real) and not isinstance(text, bool):
        text = str(text)
    if not isinstance(text, str):
        raise InputError(f"{what} is {text!r}. Give a formula as text, such as 'x - x**3'.")
    try:
        tree = _syntax(text)
        return _checked(tree, names)[0]
    except InputError as error:
        shown = text if len(text) <= 70 else text[:67] + "..."
        raise InputError(f"{what} {shown!r} {error}") from None


def canonical(text: Any, names: Collection[str], what: str = "expression") -> str:
    """One spelling for formulas that differ only in spacing and notation."""
    tree = parse(text, names, what)
    # Folded constants and added spaces may lengthen the text, which must still parse.
    spelled = ast.unparse(tree)
    for candidate in (spelled, spelled.replace(" ", "")):
        if len(candidate) <= MAX_LENGTH:
            return candidate
    return str(text)


def with_exponents(text: str, variables: Collection[str], parameters: Mapping[str, float]) -> str:
    """Put parameters' values into exponents: x**q is defined for x < 0 only if q is whole."""
    names = [*variables, *parameters]
    tree = parse(text, names)
    for power in ast.walk(tree):
        if isinstance(power, ast.BinOp) and isinstance(power.op, ast.Pow):
            used = {part.id for part in ast.walk(power.right) if isinstance(part, ast.Name)}
            if used and used.isdisjoint(variables):
                power.right = _constant(power.right, parameters)
    return canonical(ast.unparse(tree).replace(" ", ""), names)


def check_name(name: Any, taken: Collection[str], what: str) -> str:
    if not isinstance(name, str) or not name.isidentifier() or KEYWORD_MARK in name:
        raise InputError(f"{what} {name!r} is no name. Use letters, digits and underscores.")
    name = unicodedata.normalize("NFKC", name)
    if name in taken or name in FUNCTIONS:
        raise InputError(f"{what} {name!r} is already a variable or a function. Rename it.")
    return str(name)


def fold(
    tree: ast.expr,
    symbols: Mapping[str, Any],
    number: Callable[[float], Any],
    functions: Any,
) -> Any:
    """Evaluate a checked tree in another algebra, whose module is `functions`."""

    def walk(node: ast.expr) -> Any:
        match node:
            case ast.Constant(value=int() | float() as value):
                return number(value)
            case ast.Name(id=name):
                return symbols[name]
            case ast.UnaryOp(op=op, operand=operand):
                return OPERATORS[type(op)](walk(operand))
            case ast.BinOp(left=left, op=op, right=right):
                return OPERATORS[type(op)](walk(left), walk(right))
            case ast.Call(func=ast.Name(id=name), args=[argument]):
                return getattr(functions, name)(walk(argument))
        raise AssertionError(ast.dump(node))

    return walk(tree)


def _syntax(text: str) -> ast.expr:
    if len(text) > MAX_LENGTH:
        raise InputError(f"has {len(text)} characters. The limit is {MAX_LENGTH}: shorten it.")
    text = SUPERSCRIPTS.sub(lambda digits: "**" + digits[0], text.translate(TYPOGRAPHY))
    text = " ".join(unicodedata.normalize("NFKC", text).split())
    if not text:
        raise InputError("is empty. Give a formula.")
    if re.search(r"\d,\d", text):
        raise InputError("has a comma in a number. Use a decimal point: 0.25, not 0,25.")
    if stray := re.search(r"[^\w .+\-*/()]", text):
        raise InputError(f"has {stray[0]!r}. Use numbers, names, + - * / ** and round brackets.")
    if glued := re.search(r"(?<![\w.])((?>[\d.][\d._]*(?:[eE][-+]?\d+)?)) ?([^\W\d]\w*|\()", text):
        raise InputError(f"lacks an operator. Write {glued[1]}*{glued[2]}, not {glued[0]}.")
    depth = 0
    for character in text:
        depth += (character == "(") - (character == ")")
        if depth > MAX_NESTING:
            raise InputError(f"nests brackets past the limit of {MAX_NESTING}. Simplify it.")
    if len(re.findall(r"\*\*|[-+*/]|\w\(", text)) > MAX_OPERATIONS:
        raise InputError(f"has more operations than the limit of {MAX_OPERATIONS}. Simplify it.")
    try:
        with warnings.catch_warnings(action="ignore"):
            return ast.parse(KEYWORDS.sub(rf"\1{KEYWORD_MARK}", text), mode="eval").body
    except (SyntaxError, ValueError):
        raise InputError("is not a formula. Check its brackets and operators.") from None


def _checked(node: ast.expr, names: Collection[str]) -> tuple[ast.expr, float]:
    """The node with constants folded, and the product of its nested exponents."""
    match node:
        case ast.Constant(value=int() | float()):
            return _constant(node), 1
        case ast.Name(id=name):
            name = name.removesuffix(KEYWORD_MARK)
            if name in names:
                return ast.Name(name), 1
            if name == "pi":
                return ast.Constant(math.pi), 1
            raise InputError(
                f"uses the unknown symbol {name!r}.{suggest(name, names)} "
                f"Use {', '.join(names) or 'numbers'}, or define it under parameters."
            )
        case ast.UnaryOp(op=op, operand=operand) if type(op) in OPERATORS:
            operand, power = _checked(operand, names)
            return _folded(ast.UnaryOp(op, operand)), power
        case ast.BinOp(left=left, op=op, right=right) if type(op) in OPERATORS:
            (left, power), (right, other) = _checked(left, names), _checked(right, names)
            if isinstance(op, ast.Pow) and _is_constant(right):
                power *= max(1, abs(fold(right, {}, float, math)))
                if power > MAX_EXPONENT:
                    raise InputError(f"has an exponent past the limit of {MAX_EXPONENT}. Lower it.")
            if isinstance(op, ast.Div) and _is_constant(right) and not fold(right, {}, float, math):
                raise InputError("divides by zero. Correct it.")
            folded = _folded(ast.BinOp(left, op, right))
            return folded, 1 if _is_constant(folded) else max(power, other)
        case ast.Call(func=ast.Name(id=name), args=[argument], keywords=[]) if name not in names:
            if name.lower() not in FUNCTIONS:
                raise InputError(
                    f"calls the unknown function {name.removesuffix(KEYWORD_MARK)!r}. "
                    f"Use {', '.join(FUNCTIONS)}."
                )
            argument, power = _checked(argument, names)
            return _folded(ast.Call(ast.Name(name.lower()), [argument], [])), power
        case ast.Call(args=[_]):
            raise InputError("lacks an operator before a bracket. Write * for a product.")
    raise InputError(f"is not plain arithmetic. Use + - * / ** and {', '.join(FUNCTIONS)}.")


def _is_constant(node: ast.expr) -> bool:
    return not any(
        isinstance(part, ast.Name) and part.id not in FUNCTIONS for part in ast.walk(node)
    )


def _folded(node: ast.expr) -> ast.expr:
    return _constant(node) if _is_constant(node) else node


def _constant(node: ast.expr, parameters: Mapping[str, float] | None = None) -> ast.expr:
    try:
        value = fold(node, parameters or {}, float, math)
    except (ArithmeticError, TypeError, ValueError):
        value = math.nan
    if isinstance(value, complex) or not math.isfinite(value):
        raise InputError("has a constant that is not a finite real number. Correct it.")
    size = abs(value)
    literal = ast.Constant(int(size) if size.is_integer() and size < 1e15 else size)
    return ast.UnaryOp(ast.USub(), literal) if value < 0 else literal


def suggest(word: str, choices: Collection[str]) -> str:
    by_lower = {choice.lower(): choice for choice in choices}
    nearest = difflib.get_close_matches(word.lower(), by_lower, n=1)
    return f" Did you mean {by_lower[nearest[0]]!r}?" if nearest else ""
