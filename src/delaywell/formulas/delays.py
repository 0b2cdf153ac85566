"""Find the delayed terms, x(t - delay), in a set of formulas, and give each a name.

A *lag* is one variable at one delay. Once each is replaced by its name, a formula is an ordinary
function of the variables and the lags, which can be differentiated by either. The delays' values
stay out of it, so a new value needs no new compilation.
"""

import ast
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from delaywell.errors import InputError
from delaywell.formulas.parsing import LAG_MARK, TIME, constant, fold, reading

MAX_DELAYS = 4  # the places for delays among a kernel's constants


class Lag(NamedTuple):
    """One variable at one delay. `variable` and `delay` are indices into their lists."""

    name: str
    variable: int
    delay: int


@dataclass(frozen=True)
class Past:
    """The distinct delays of a set of formulas, and the lags that use them."""

    delays: tuple[float, ...]
    lags: tuple[Lag, ...]
    names: Mapping[str, str]  # for each term as it is spelled: a lag's name, or else the variable's

    def named(self, tree: ast.expr) -> ast.expr:
        """With a name in the place of each delayed term, so that no delay is in the code."""
        names = self.names

        class Namer(ast.NodeTransformer):
            def visit_Call(self, call: ast.Call) -> ast.AST:
                name = names.get(ast.unparse(call))
                return ast.Name(name) if name else self.generic_visit(call)

        renamed: ast.expr = Namer().visit(tree)
        return renamed


def past_of(
    trees: Iterable[ast.expr], variables: Sequence[str], parameters: Mapping[str, float]
) -> Past:
    """Two delays are the same only if they are spelled alike, so new values keep the same lags.

    A delay of zero makes no lag: its term is the present state.
    """
    delays: dict[str, float] = {}
    lags: dict[str, Lag] = {}
    names: dict[str, str] = {}
    for node in (node for tree in trees for node in ast.walk(tree)):
        match node:
            case ast.Call(
                func=ast.Name(id=state), args=[ast.BinOp(left=ast.Name(id=time), right=delay)]
            ) if state in variables and time == TIME:
                term = ast.unparse(node)
                with reading(term, "The term"):
                    if (value := fold(constant(delay, parameters), {})) < 0:
                        raise InputError(
                            f"has the delay {value:g}, so it lies ahead. Give 0 or more."
                        )
                if value:
                    delays[ast.unparse(delay)] = value
                    place = list(delays).index(ast.unparse(delay))
                    lags[term] = Lag(f"{state}{LAG_MARK}{place}", variables.index(state), place)
                names[term] = lags[term].name if value else state
    if len(delays) > MAX_DELAYS:
        raise InputError(
            f"The formulas have {len(delays)} delays ({', '.join(delays)}). "
            f"The limit is {MAX_DELAYS}: use fewer."
        )
    return Past(tuple(delays.values()), tuple(lags.values()), names)
