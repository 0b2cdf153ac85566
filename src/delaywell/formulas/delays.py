"""The delayed terms in a set of formulas, and whether they let an equilibrium be stable."""

import ast
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from delaywell.errors import InputError
from delaywell.formulas.parsing import LAG_MARK, TIME, constant, fold, reading

MAX_DELAYS = 4


class Lag(NamedTuple):
    """The past of one variable. `variable` and `delay` are places in their lists."""

    name: str
    variable: int
    delay: int


@dataclass(frozen=True)
class Past:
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
    """Delays are told apart by their spelling, so new values keep the structure. Zero is none."""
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
