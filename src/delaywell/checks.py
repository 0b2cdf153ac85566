"""Checks on what users pass.

Each takes the argument's name and its value. It returns the value in a standard form, so that equal
inputs have equal digests, or raises an `InputError` that says what to give instead.
"""

import math
import numbers
import reprlib
from collections.abc import Collection, Iterable
from dataclasses import is_dataclass
from typing import Any

from delaywell.errors import InputError

MAX_TIMES = 1000  # each keeps a whole density


def shown(value: Any) -> str:
    """A value as a message quotes it. A model, a result or a long list is not printed whole."""
    if is_dataclass(value) and not isinstance(value, type):
        name = type(value).__name__
        return f"{'an' if name[0] in 'AEIOU' else 'a'} {name}"
    short = reprlib.Repr()
    short.maxstring = short.maxother = 70
    return short.repr(value)


def is_many(value: Any) -> bool:
    """Whether it holds several values. Text and an array of no dimensions are one each."""
    if isinstance(value, str | bytes) or getattr(value, "shape", None) == ():
        return False
    return isinstance(value, Iterable)


def finite(name: str, value: Any) -> float:
    """`value` as a float, with -0.0 made 0.0 so that equal values print alike."""
    if getattr(value, "shape", None) == ():  # NumPy's scalars, of any precision
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(f"{name} is {shown(value)}. Give a number.")
    number: Any = value
    if not abs(number) < 1e300:
        raise InputError(f"{name} is {value}. Give a finite number.")
    return float(value) + 0.0


def non_negative(name: str, value: Any) -> float:
    if (number := finite(name, value)) < 0:
        raise InputError(f"{name} is {value}, which is negative. Give zero or more.")
    return number


def positive(name: str, value: Any) -> float:
    if (number := finite(name, value)) <= 0:
        raise InputError(f"{name} is {value}. Give a positive number.")
    return number


def whole(name: str, value: Any, least: int, most: float = math.inf) -> int:
    """An integer, which may be written as a float such as 1e6."""
    if not finite(name, value).is_integer() or value < least:
        raise InputError(f"{name} is {value}. Give a whole number of at least {least}.")
    if value > most:
        raise InputError(f"{name} is {value}, above the limit of {most:g}. Give less.")
    return int(value)


def choice(name: str, value: Any, choices: Collection[str]) -> str:
    """One of some words, in any letter case."""
    if not isinstance(value, str) or value.lower() not in choices:
        raise InputError(f"{name} is {shown(value)}. Choose from {', '.join(choices)}.")
    return value.lower()


def sequence(name: str, values: Any) -> list[Any]:
    if not is_many(values):
        raise InputError(f"{name} is {shown(values)}. Give a list.")
    return list(values)


def rounded(value: float, digits: int) -> float:
    """To so many significant digits.

    NumPy's last digits differ between machines, so what it computes is rounded before it feeds a
    simulation, which then gives the same bits everywhere.
    """
    return float(f"{value:.{digits}g}") + 0.0


def times(values: Any) -> list[float]:
    checked = [non_negative("a time", value) for value in sequence("times", values)]
    whole("the number of times", len(checked), 1, MAX_TIMES)
    return checked


def arguments(**given: tuple[Any, type]) -> None:
    """Catch arguments that are missing or out of order. Each is a value and its class."""
    for name, (value, kind) in given.items():
        if not isinstance(value, kind):
            raise InputError(f"{name} is {shown(value)}. Give a dw.{kind.__name__}.")
