"""From a formula as people write it to Python's syntax tree, within limits of size."""

import ast
import keyword
import math
import re
import unicodedata
import warnings

from delaywell.errors import InputError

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
OF_SEVERAL = re.compile(r"\b(f?min|f?max|minimum|maximum|pow|power) ?$", re.IGNORECASE)
GLUED = re.compile(r"(?<![\w.])((?>[\d.][\d._]*(?:[eE][-+]?\d+)?)) ?([^\W\d]\w*|\()")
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
    for glued in GLUED.finditer(text):
        if glued[2] not in words:
            raise InputError(f"lacks an operator. Write {glued[1]}*{glued[2]}, not {glued[0]}.")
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
    takes_commas = [False]  # for each open bracket
    for place, character in enumerate(text):
        if character == "(":
            takes_commas.append(bool(OF_SEVERAL.search(text, max(0, place - 9), place)))
            if len(takes_commas) > MAX_NESTING + 1:
                raise InputError(f"nests brackets past the limit of {MAX_NESTING}. Simplify it.")
        elif character == ")" and len(takes_commas) > 1:
            takes_commas.pop()
        elif character == "," and not takes_commas[-1] and re.match(r"\d,\d", text[place - 1 :]):
            raise InputError("has a comma in a number. Use a decimal point: 0.25, not 0,25.")
