"""Read a formula as people write it, into a checked syntax tree. Its text is never executed.

There are three stages. `syntax_tree` rewrites notation such as x², √x, |x| and np.exp(x) as
Python's, and parses it. `checked` admits only arithmetic, the `FUNCTIONS`, known names and delayed
terms, and computes the parts that are constant. `fold` then evaluates the tree in any algebra:
floats here, and SymPy in `symbolic`. `canonical` gives the spelling on which digests rest, so a
change to it renames every stored point.

A message raised here is the end of a sentence, such as "divides by zero". `reading` puts the
formula in front of it.
"""

import ast
import difflib
import keyword
import math
import numbers
import operator
import re
import unicodedata
import warnings
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from functools import reduce
from types import SimpleNamespace
from typing import Any

from delaywell import checks
from delaywell.errors import InputError

# These bound the time that SymPy and the compiler spend on one formula. No result depends on them.
MAX_LENGTH = 1000
MAX_NESTING = 20
MAX_OPERATIONS = 200

TYPOGRAPHY = str.maketrans(
    {"^": "**", "−": "-", "–": "-", "×": "*", "·": "*", "⋅": "*", "≤": "<=", "≥": ">="}
)
SUPERSCRIPTS = re.compile("[⁰¹²³⁴⁵⁶⁷⁸⁹]+")
MODULE = r"(?<![\w.])(?:np|numpy|math|scipy\.special|special)\."
REWRITES = (
    (rf"{MODULE}pi\b", f"({math.pi!r})"),
    (rf"{MODULE}e\b", f"({math.e!r})"),
    (rf"{MODULE}(?=[^\W\d]\w* ?\()", ""),
    (r"√ ?(?=\()", " sqrt"),
    (r"√ ?((?>[\w.]+))(?! ?\()", r" sqrt(\1)"),
    (r"\|([^|<>]+)\|", r" abs(\1)"),
)
CONNECTIVES = ("and", "or", "not")
CONDITION_REWRITES = (("&&?", " and "), (r"\|\|?", " or "), ("~", " not "))
# The functions of several arguments, in whose brackets a comma is no decimal comma.
TAKES_COMMAS = re.compile(r"\b(f?min|f?max|minimum|maximum|pow|power) ?$", re.IGNORECASE)
# A number directly before a name or a bracket, as in 2x.
IMPLIED_PRODUCT = re.compile(r"(?<![\w.])((?>[\d.][\d._]*(?:[eE][-+]?\d+)?)) ?([^\W\d]\w*|\()")
# Python's parser reads these as keywords, but `lambda` is a good name for a parameter.
KEYWORDS = re.compile(rf"\b({'|'.join(keyword.kwlist)})\b")
KEYWORD_MARK = "__keyword"


def syntax_tree(text: str, condition: bool = False) -> ast.expr:
    """A `condition` may also hold comparisons, joined by `and`, `or` and `not`."""
    if len(text) > MAX_LENGTH:
        raise InputError(f"has {len(text)} characters. The limit is {MAX_LENGTH}: shorten it.")
    text = SUPERSCRIPTS.sub(lambda digits: "**" + digits[0], text.translate(TYPOGRAPHY))
    text = " ".join(unicodedata.normalize("NFKC", text).split())
    for pattern, replacement in REWRITES + CONDITION_REWRITES * condition:
        text = re.sub(pattern, replacement, text)
    if not (text := " ".join(text.split())):
        raise InputError("is empty. Give a formula.")
    if stray := re.search(rf"[^\w .,+\-*/(){'<>=' * condition}]", text):
        raise InputError(f"has {stray[0]!r}. Use numbers, names, + - * / ** and round brackets.")
    _check_brackets(text)
    words = CONNECTIVES if condition else ()
    for product in IMPLIED_PRODUCT.finditer(text):
        if product[2] not in words:
            raise InputError(
                f"lacks an operator. Write {product[1]}*{product[2]}, not {product[0]}."
            )
    operations = r"\*\*|[-+*/,<>]|\w\(" + "".join(rf"|\b{word}\b" for word in words)
    if len(re.findall(operations, text)) > MAX_OPERATIONS:
        raise InputError(f"has more operations than the limit of {MAX_OPERATIONS}. Simplify it.")
    return python_tree(text, words)


def python_tree(text: str, keywords: tuple[str, ...] = ()) -> ast.expr:
    """Of text that is in Python's notation already. Only these `keywords` keep their meaning."""
    marked = KEYWORDS.sub(lambda word: word[0] + KEYWORD_MARK * (word[0] not in keywords), text)
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(marked, mode="eval").body
    except (SyntaxError, ValueError):
        raise InputError("is not a formula. Check its brackets and operators.") from None
    for node in ast.walk(tree):
        if isinstance(node, ast.Name):
            node.id = node.id.removesuffix(KEYWORD_MARK)
    return tree


def _check_brackets(text: str) -> None:
    """Refuse brackets that nest too deeply, and decimal commas."""
    takes_commas = [False]  # for each open bracket
    for place, character in enumerate(text):
        if character == "(":
            takes_commas.append(bool(TAKES_COMMAS.search(text, max(0, place - 9), place)))
            if len(takes_commas) > MAX_NESTING + 1:
                raise InputError(f"nests brackets past the limit of {MAX_NESTING}. Simplify it.")
        elif character == ")" and len(takes_commas) > 1:
            takes_commas.pop()
        elif character == "," and not takes_commas[-1] and re.match(r"\d,\d", text[place - 1 :]):
            raise InputError("has a comma in a number. Use a decimal point: 0.25, not 0,25.")


MAX_EXPONENT = 100  # of nested powers together, since SymPy raises whole numbers exactly
TIME = "t"
LAG_MARK = "__lag"  # x__lag0 stands for x at the first delay
TABLE_MARK = "__table"  # F__table stands for the table of the series F

# No parameter may have one of these names. It may have that of any other function.
RESERVED = ("cos", "exp", "log", "sin", "sqrt", "tanh")
KINKED = ("abs", "max", "min", "sign")  # the functions that are not smooth
FUNCTIONS = tuple(sorted((*RESERVED, *KINKED, "atan", "cosh", "erf", "sinh")))
SYNONYMS = {"ln": "log", "arctan": "atan", "sgn": "sign", "power": "pow"}
SYNONYMS |= {"fabs": "abs", "absolute": "abs", "minimum": "min", "maximum": "max"}
SYNONYMS |= {"fmin": "min", "fmax": "max"}
# The algebra of floats, for `fold`.
NUMBERS = SimpleNamespace(
    **vars(math) | {"abs": abs, "min": min, "max": max, "sign": lambda x: float((x > 0) - (x < 0))}
)
OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}


@contextmanager
def reading(text: Any, what: str) -> Iterator[str]:
    """Yields the text, and puts it at the head of any error's message."""
    if isinstance(text, numbers.Real) and not isinstance(text, bool):
        text = str(text)
    if not isinstance(text, str):
        raise InputError(
            f"{what} is {checks.shown(text)}. Give a formula as text, such as 'x - x**3'."
        )
    try:
        yield text
    except InputError as error:
        shown = text if len(text) <= 70 else text[:67] + "..."
        raise InputError(f"{what} {shown!r} {error}") from None


def parse(
    text: Any, names: Collection[str], what: str = "expression", states: Collection[str] = ()
) -> ast.expr:
    """The checked syntax tree of `text`, a formula in `names`, with its constants folded.

    If some of the names are `states`, it may also hold the time t, and their past as x(t - delay).
    """
    with reading(text, what) as given:
        return checked(syntax_tree(given), names, states)


def canonical(
    text: Any, names: Collection[str], what: str = "expression", states: Collection[str] = ()
) -> str:
    """One spelling for formulas that differ only in spacing and notation."""
    return spelling(
        parse(text, names, what, states), text, lambda it: parse(it, names, what, states)
    )


def spelling(tree: ast.expr, given: Any, read: Callable[[str], object]) -> str:
    """The tree as text, unless folded constants and spaces make that too long to `read` again."""
    spelled = ast.unparse(tree)
    candidate = spelled if len(spelled) <= MAX_LENGTH else spelled.replace(" ", "")
    try:
        read(candidate)
    except InputError:
        return str(given)
    return candidate


def check_name(name: Any, taken: Collection[str], what: str) -> str:
    """The name in normal form, if it is an identifier that is neither `taken` nor reserved."""
    valid = isinstance(name, str) and name.isidentifier()
    if not valid or any(mark in name for mark in (KEYWORD_MARK, LAG_MARK, TABLE_MARK)):
        raise InputError(f"{what} {name!r} is no name. Use letters, digits and underscores.")
    name = unicodedata.normalize("NFKC", name)
    if name in taken or name in RESERVED:
        raise InputError(f"{what} {name!r} is already a variable or a function. Rename it.")
    return str(name)


def fold(
    tree: ast.expr,
    symbols: Mapping[str, Any],
    number: Callable[[float], Any] = float,
    functions: Any = NUMBERS,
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
            case ast.Call(func=ast.Name(id=name), args=several):
                return reduce(getattr(functions, name), map(walk, several))
        raise AssertionError(ast.dump(node))

    return walk(tree)


def names_in(tree: ast.expr) -> set[str]:
    """The names that stand for values, as opposed to functions."""
    called = {node.func for node in ast.walk(tree) if isinstance(node, ast.Call)}
    return {n.id for n in ast.walk(tree) if isinstance(n, ast.Name) and n not in called}


def checked(tree: ast.expr, names: Collection[str], states: Collection[str] = ()) -> ast.expr:
    """The tree in canonical form, if it holds nothing but what `parse` allows."""
    known = [*names, TIME] if states and TIME not in names else list(names)

    def visit(node: ast.expr) -> tuple[ast.expr, float]:
        """The node with constants folded, and the product of its nested exponents."""
        match node:
            case ast.Constant(value=int() | float()):
                return constant(node), 1
            case ast.Name(id=name):
                return _symbol(name, known), 1
            case ast.UnaryOp(op=op, operand=operand) if type(op) in OPERATORS:
                operand, power = visit(operand)
                return _folded(ast.UnaryOp(op, operand)), power
            case ast.BinOp(left=ast.Name(id="e"), op=ast.Pow(), right=right) if "e" not in names:
                return call("exp", [right])
            case ast.BinOp(left=left, op=op, right=right) if type(op) in OPERATORS:
                (left, power), (right, other) = visit(left), visit(right)
                if not names_in(right):
                    power = _check_operand(op, fold(right, {}), power)
                folded = _folded(ast.BinOp(left, op, right))
                return folded, max(power, other) if names_in(folded) else 1
            case ast.Call(func=ast.Name(id=name), args=[when], keywords=[]) if name in states:
                if TIME in names:
                    raise InputError(f"needs t for the time in {name}(...). Rename your own t.")
                return _past(name, visit(when)[0], states), 1
            case ast.Call(func=ast.Name(id=name), args=[ast.BinOp(left=ast.Name(id="t"))]) if (
                states and len(name) == 1 and name not in names
            ):
                raise InputError(f"has the past of {name}, which is no variable. Name it as one.")
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
                return call(name, arguments)
            case ast.Call(func=function, args=[_], keywords=[]) if not hasattr(function, "attr"):
                raise InputError("lacks an operator before a bracket. Write * for a product.")
        raise InputError(f"is not plain arithmetic. Use + - * / ** and {', '.join(FUNCTIONS)}.")

    def call(spelled: str, arguments: list[ast.expr]) -> tuple[ast.expr, float]:
        name = SYNONYMS.get(spelled.lower(), spelled.lower())
        _check_call(name, spelled, len(arguments), known)
        if name == "pow":
            return visit(ast.BinOp(arguments[0], ast.Pow(), arguments[1]))
        parts, powers = zip(*map(visit, arguments), strict=True)
        return _folded(ast.Call(ast.Name(name), list(parts), [])), max(powers)

    return visit(tree)[0]


def _symbol(name: str, known: Collection[str]) -> ast.expr:
    if name in known:
        return ast.Name(name)
    if name in ("pi", "π"):
        return ast.Constant(math.pi)
    raise InputError(
        f"uses the unknown symbol {name!r}.{suggest(name, known)} "
        f"Use {', '.join(known) or 'numbers'}, or define it under parameters."
    )


def _check_operand(op: ast.operator, right: float, power: float) -> float:
    """The product of nested exponents, after this operation with a constant."""
    if isinstance(op, ast.Div) and not right:
        raise InputError("divides by zero. Correct it.")
    if isinstance(op, ast.Pow) and (power := power * max(1, abs(right))) > MAX_EXPONENT:
        raise InputError(f"has an exponent past the limit of {MAX_EXPONENT}. Lower it.")
    return power


def _check_call(name: str, spelled: str, count: int, known: Collection[str]) -> None:
    if name not in (*FUNCTIONS, "pow"):
        if spelled in known:
            raise InputError("lacks an operator before a bracket. Write * for a product.")
        raise InputError(f"calls the unknown function {spelled!r}. Use {', '.join(FUNCTIONS)}.")
    needed = 2 if name in ("min", "max", "pow") else 1
    if count < needed or (count > needed and name not in ("min", "max")):
        raise InputError(f"gives {spelled} {count} argument{'s' * (count != 1)}. Give {needed}.")


def _past(state: str, when: ast.expr, states: Collection[str]) -> ast.expr:
    """x(t - delay), from any sum in which t stands once and alone."""
    terms = list(_summands(when, 1))
    varying = [(sign, ast.unparse(t)) for sign, t in terms if names_in(t) & {TIME, *states}]
    if TIME not in names_in(when):
        raise InputError(
            f"lacks an operator before a bracket. Write * for a product, or {state}(t - delay)."
        )
    if varying != [(1, TIME)]:
        raise InputError(
            f"has {state}({ast.unparse(when)}). Write {state}(t - delay), "
            "with a delay made of numbers and parameters."
        )
    parts = [(-sign, term) for sign, term in terms if TIME not in names_in(term)]
    if not parts:
        return ast.Name(state)
    delay = parts[0][1] if parts[0][0] > 0 else ast.UnaryOp(ast.USub(), parts[0][1])
    for sign, term in parts[1:]:
        delay = ast.BinOp(delay, ast.Add() if sign > 0 else ast.Sub(), term)
    return ast.Call(ast.Name(state), [ast.BinOp(ast.Name(TIME), ast.Sub(), _folded(delay))], [])


def _summands(node: ast.expr, sign: int) -> Iterator[tuple[int, ast.expr]]:
    """The terms of a sum, each with its sign."""
    match node:
        case ast.BinOp(left=left, op=ast.Add() | ast.Sub() as op, right=right):
            yield from _summands(left, sign)
            yield from _summands(right, sign if isinstance(op, ast.Add) else -sign)
        case ast.UnaryOp(op=op, operand=operand):
            yield from _summands(operand, sign if isinstance(op, ast.UAdd) else -sign)
        case _:
            yield sign, node


def _folded(node: ast.expr) -> ast.expr:
    return node if names_in(node) else constant(node)


def constant(node: ast.expr, parameters: Mapping[str, float] | None = None) -> ast.expr:
    """The node's value, as a literal."""
    try:
        value = fold(node, parameters or {})
    except (ArithmeticError, TypeError, ValueError):
        value = math.nan
    if isinstance(value, complex) or not math.isfinite(value):
        raise InputError("has a constant that is not a finite real number. Correct it.")
    size = abs(float(value))
    literal = ast.Constant(int(size) if size.is_integer() and size < 1e15 else size)
    return ast.UnaryOp(ast.USub(), literal) if value < 0 else literal


def suggest(word: str, choices: Collection[str]) -> str:
    """A sentence that offers the choice nearest to a mistyped word, or else nothing."""
    by_lower = {choice.lower(): choice for choice in choices}
    nearest = difflib.get_close_matches(word.lower(), by_lower, n=1)
    return f" Did you mean {by_lower[nearest[0]]!r}?" if nearest else ""
