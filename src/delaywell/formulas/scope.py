"""The names that an equation's formulas may use, and the expansion of those that are defined.

A *definition* names a subexpression, such as a flow or a control law, so that it is written once.
Formulas keep these names in their canonical text. Before anything is computed, each is replaced by
its formula, so no method needs to know of definitions. A definition may use others, in any order.

u(t - delay) is the past of the definition u: its formula, with t - delay in the place of every t,
and so with each variable delayed too.
"""

import ast
import graphlib
from collections.abc import Collection, Mapping, Sequence
from itertools import count
from typing import Any

from delaywell import checks
from delaywell.errors import InputError
from delaywell.formulas import conditions
from delaywell.formulas.evaluation import Named
from delaywell.formulas.parsing import (
    FUNCTIONS,
    TIME,
    canonical,
    check_name,
    checked,
    names_in,
    parse,
    reading,
    syntax_tree,
)

# Definitions that use each other twice double a formula at every level. These limits, on the nodes
# of the expanded tree and on its depth, keep SymPy's time to seconds and Python's stack from
# ending.
MAX_NODES, MAX_DEPTH = 2000, 100


def checked_names(given: Any, taken: Collection[str], what: str) -> dict[str, Any]:
    """A mapping whose keys are new names that can be called, as in u(t - delay). It is sorted."""
    if not isinstance({} if given is None else given, Mapping):
        raise InputError(
            f"Give each {what} under its name, in a mapping, not {checks.shown(given)}."
        )
    found: dict[str, Any] = {}
    for spelled, value in (given or {}).items():
        if (name := check_name(spelled, [], what)) in (*taken, *found, *FUNCTIONS, TIME):
            raise InputError(
                f"{what} {name!r} has the name of a variable, a parameter, a series, a function "
                "or the time. Rename it."
            )
        found[name] = value
    return dict(sorted(found.items()))


class Scope:
    """Reads formulas in the variables, the parameters, the series, the definitions and the time."""

    def __init__(
        self,
        variables: Sequence[str],
        parameters: Collection[str],
        series: Collection[str],
        definitions: Any,
    ) -> None:
        self.variables, self.series = tuple(variables), tuple(series)
        self._plain = [*variables, *parameters, *series]
        if series and TIME in self._plain:
            raise InputError("A series needs t for the time. Rename your own t.")
        texts = checked_names(definitions, self._plain, "definition")
        self.names = [*self._plain, *texts]
        # What changes in time, and so has a past. A definition of constants can be a delay instead.
        self.varying = [*variables, *series]
        clock = [TIME] * (TIME not in self._plain)
        for name, used in _in_order_of_use(texts).items():
            if not used.isdisjoint([*self.varying, *clock]):
                self.varying.append(name)
        labels = {name: f"definition {name} =" for name in texts}
        self.definitions = Named({k: self.canonical(v, labels[k]) for k, v in texts.items()})
        self._trees = {k: parse(v, self.names, labels[k], self.varying) for k, v in texts.items()}
        for name, text in self.definitions.items():
            self.tree(text, labels[name])  # one that is not used is checked too

    def canonical(self, text: Any, what: str) -> str:
        """The formula's one spelling, which keeps the names of the definitions."""
        return canonical(text, self.names, what, self.varying)

    def canonical_condition(self, text: Any) -> str:
        return conditions.canonical(text, self.names, self.varying)

    def tree(self, text: Any, what: str = "expression", more: Collection[str] = ()) -> ast.expr:
        """The checked formula, without definitions. It may also use the names in `more`."""
        tree = parse(text, [*self.names, *more], what, self.varying)
        with reading(text, what):
            return self._expanded(tree, more)

    def margin(self, text: Any) -> ast.expr:
        """The margin of a condition on the present state, without definitions."""
        tree = conditions.margin(text, self.names, self.varying)
        with reading(text, "safe"):
            tree = self._expanded(tree)
            calls = (node for node in ast.walk(tree) if isinstance(node, ast.Call))
            if past := [call for call in calls if ast.unparse(call.func) in self.variables]:
                raise InputError(
                    f"holds the past, as {ast.unparse(past[0])}. Give a condition on the present."
                )
            if names_in(tree).isdisjoint(self.variables):
                raise InputError(f"holds no variable. Use {', '.join(self.variables)}.")
        return tree

    def _expanded(self, tree: ast.expr, more: Collection[str] = ()) -> ast.expr:
        if _identifiers(tree).isdisjoint(self._trees):
            return tree
        nodes, states = count(), [*self.variables, *self.series]

        def expand(node: ast.expr, when: ast.expr | None, depth: int) -> ast.expr:
            """The node as it was at the time `when`, or at the present if that is None."""
            if next(nodes) > MAX_NODES or depth > MAX_DEPTH:
                raise InputError("is too long once its definitions are written out. Simplify it.")

            def inner(part: ast.expr) -> ast.expr:
                return expand(part, when, depth + 1)

            match node:
                case ast.Name(id=name) if name in self._trees:
                    return inner(self._trees[name])
                case ast.Call(func=ast.Name(id=name), args=[earlier]) if name in self._trees:
                    return expand(self._trees[name], inner(earlier), depth + 1)
                case ast.Name(id=name) if when and name in (TIME, *states):
                    return when if name == TIME else ast.Call(ast.Name(name), [when], [])
                case ast.Call(func=function, args=arguments):
                    return ast.Call(ast.Name(ast.unparse(function)), [*map(inner, arguments)], [])
                case ast.BinOp(left=left, op=op, right=right):
                    return ast.BinOp(inner(left), op, inner(right))
                case ast.UnaryOp(op=op, operand=operand):
                    return ast.UnaryOp(op, inner(operand))
            return node

        return checked(expand(tree, None, 0), [*self._plain, *more], states)


def _identifiers(tree: ast.expr) -> set[str]:
    """All names in it, whether they stand for values or are called."""
    return {node.id for node in ast.walk(tree) if isinstance(node, ast.Name)}


def _in_order_of_use(texts: Mapping[str, Any]) -> dict[str, set[str]]:
    """The names in each definition. Each definition comes after all that it uses."""
    used = {}
    for name, text in texts.items():
        with reading(text, f"definition {name} =") as given:
            used[name] = _identifiers(syntax_tree(given))
    graph = {name: sorted(names & texts.keys()) for name, names in used.items()}
    try:
        return {name: used[name] for name in graphlib.TopologicalSorter(graph).static_order()}
    except graphlib.CycleError as error:
        circle = " uses ".join(reversed(error.args[1]))
        raise InputError(
            f"The definitions go in a circle: {circle}. Write one of them without the others."
        ) from None
