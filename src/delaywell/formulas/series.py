"""Forcing from a table: F(t), joined by straight lines between its rows.

The table is not compiled into a kernel. In a formula, F(t - delay) becomes
interpolate(F__table, t - delay), where F__table is one more run-time constant: the address of the
table in memory. So a kernel serves every table, and whatever compiles a formula can read one.
`native.tables` does the lookup.

Beyond its ends, that lookup holds the nearest value, because pilot runs and the analysis at time 0
may look there. No result may rest on that, so each transient first calls `Series.check_covers`.
"""

import ast
from collections.abc import Collection, Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from delaywell import checks
from delaywell.arrays import Array
from delaywell.errors import InputError
from delaywell.formulas.parsing import TABLE_MARK, TIME, constant, fold, reading

INTERPOLATE = "interpolate"


class Address(float):
    """An array's place in memory, which a double holds exactly. It keeps the array alive."""

    array: Array


class Series(tuple[tuple[float, ...], tuple[float, ...]]):
    """The pair (times, values), checked, with the times rising."""

    @classmethod
    def of(cls, name: str, given: Any) -> "Series":
        if isinstance(given, cls):
            return given
        pair = list(given) if checks.is_many(given) and not isinstance(given, Mapping) else []
        if len(pair) != 2 or not all(map(checks.is_many, pair)):
            raise InputError(f"series {name} is no table. Give two lists: (times, values).")
        times, values = (
            [checks.finite(f"{what} {row} of series {name}", x) for row, x in enumerate(column, 1)]
            for what, column in zip(("time", "value"), pair, strict=True)
        )
        if len(times) != len(values) or len(times) < 2:
            raise InputError(
                f"series {name} has {len(times)} times and {len(values)} values. "
                "Give as many of each, and at least two."
            )
        direction = 1 if times[-1] >= times[0] else -1
        if len(wrong := np.flatnonzero(direction * np.diff(times) <= 0)):
            row = int(wrong[0]) + 1
            raise InputError(
                f"series {name} has the time {times[row]:.12g} in row {row + 1}, after "
                f"{times[row - 1]:.12g}. Give times that all rise, or all fall, and each once."
            )
        return cls((tuple(times[::direction]), tuple(values[::direction])))

    @property
    def times(self) -> tuple[float, ...]:
        return self[0]

    @cached_property
    def _table(self) -> Array:
        """As `native.tables` reads it."""
        times, values = np.array(self)
        slopes = np.append(np.diff(values) / np.diff(times), 0.0)
        return np.concatenate([[len(times)], times, values, slopes])

    @property
    def address(self) -> Address:
        address = Address(self._table.ctypes.data)
        address.array = self._table
        return address

    def check_covers(self, name: str, first: float, last: float) -> None:
        """Refuse times that the table does not reach, by more than their rounding."""
        start, end = self.times[0], self.times[-1]
        slack = 1e-12 * max(abs(start), abs(end))
        if first < start - slack or last > end + slack:
            raise InputError(
                f"series {name} runs from t = {start:.12g} to {end:.12g}, but is needed from "
                f"{first:.12g} to {last:.12g}. Extend the table, or keep to the times in it.",
                "outside_series",
            )

    @cached_property
    def _hash(self) -> int:
        return super().__hash__()

    def __hash__(self) -> int:
        # Kept, since a transient looks its model up in a cache at every step.
        return self._hash

    def __repr__(self) -> str:
        return f"<{len(self.times)} rows, from t = {self.times[0]:g} to {self.times[-1]:g}>"


def with_lookups(tree: ast.expr, names: Collection[str]) -> ast.expr:
    """With a call of `interpolate` in the place of each of these series."""

    def lookup(name: str, when: ast.expr) -> ast.expr:
        return ast.Call(ast.Name(INTERPOLATE), [ast.Name(name + TABLE_MARK), when], [])

    class Lookups(ast.NodeTransformer):
        def visit_Name(self, node: ast.Name) -> ast.AST:
            return lookup(node.id, ast.Name(TIME)) if node.id in names else node

        def visit_Call(self, call: ast.Call) -> ast.AST:
            if (name := ast.unparse(call.func)) in names and len(call.args) == 1:
                return lookup(name, call.args[0])
            return ast.Call(call.func, [self.visit(part) for part in call.args], [])

    replaced: ast.expr = Lookups().visit(tree) if names else tree
    return replaced


def lookups_in(tree: ast.expr, parameters: Mapping[str, float]) -> Iterator[tuple[str, float]]:
    """The series and the delay of each lookup."""
    for node in ast.walk(tree):
        match node:
            case ast.Call(args=[ast.Name(id=table), when]) if table.endswith(TABLE_MARK):
                with reading(ast.unparse(when), "The time"):
                    at_zero = fold(constant(when, {**parameters, TIME: 0.0}), {})
                yield table.removesuffix(TABLE_MARK), -at_zero
