"""Read a value of the config or the command line as people write it, or say what is wrong."""

import math
import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from decimal import Decimal
from typing import Any

from delaywell.formulas.parsing import suggest
from delaywell.model.points import RANGE_KEYS, range_values
from delaywell.montecarlo.kernel.layout import LANES

MAX_NAME = 80
MAX_PATHS = 10**11


def check_keys(given: Mapping[str, Any], known: Sequence[str]) -> None:
    for key, value in given.items():
        if key not in known:
            if key.isdigit() and not value:
                raise ValueError(f"the key {key!r} comes from a decimal comma. Use a point.")
            advice = suggest(key, known) or f" Use {', '.join(known)}."
            shown = f" (set to {value})" if isinstance(value, str | int | float) else ""
            raise ValueError(f"unknown key {key!r}{shown}.{advice}")


def _decimal(value: Any) -> Decimal:
    text = str(value).strip().replace("−", "-").replace("–", "-")
    if re.fullmatch(r"[-+]?\d*(,\d{3}){2,}", text):
        raise ValueError(f"{value!r} has commas. Write {text.replace(',', '_')}.")
    if re.fullmatch(r"[-+]?\d*,\d+", text):
        raise ValueError(f"{value!r} has a comma. Use a decimal point: {text.replace(',', '.')}.")
    try:
        parsed = Decimal(re.sub(r"(?i)\.(?=inf|nan)", "", text))
    except ArithmeticError:
        raise ValueError(f"{value!r} is not a number. Write one such as 0.25 or 1e6.") from None
    if not parsed.is_finite() or not math.isfinite(float(parsed)):
        raise ValueError(f"{value!r} is not finite. Give a finite number.")
    return parsed


def number(value: Any) -> float:
    return float(_decimal(value)) + 0.0


def non_negative(value: Any) -> float:
    if (parsed := number(value)) < 0:
        raise ValueError(f"{value} is negative. Give zero or more.")
    return parsed


def positive(value: Any) -> float:
    if (parsed := number(value)) <= 0:
        raise ValueError(f"{value} is {'negative' if parsed else 'zero'}. Give a positive number.")
    return parsed


def share(value: Any) -> float:
    if (parsed := positive(value)) >= 1:
        raise ValueError(f"{value} is not below 1. Give a share, such as 0.05 for 5%.")
    return parsed


def whole(least: int, most: int) -> Callable[[Any], int]:
    def parse(value: Any) -> int:
        parsed = _decimal(value)
        if not least <= parsed <= most or parsed != parsed.to_integral_value():
            raise ValueError(
                f"{value} is past a limit. Give a whole number from {least} to {most:,}."
            )
        return int(parsed)

    return parse


def paths_or_none(value: Any) -> int:
    return 0 if number(value) == 0 else whole(LANES, MAX_PATHS)(value)


def domain_end(value: Any) -> float | None:
    open_end = value in (None, "") or re.fullmatch(r"(?i)[-+−]?\.?inf(inity)?|null", str(value))
    return None if open_end else number(value)


def is_condition(value: Any) -> bool:
    return isinstance(value, str) and re.search("[<>≤≥]", value) is not None


def region(value: Any) -> tuple[float | None, ...] | str:
    if is_condition(value):
        return str(value)
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise ValueError(f"{value!r} is no interval. Give [lo, hi], or a condition such as x < 1.")
    return tuple(map(domain_end, value))


def shift(value: Any) -> float | str:
    if (word := str(value).strip().lower()) in ("target", "cancel"):
        return word
    if word.isalpha() and word not in ("inf", "nan"):
        advice = suggest(word, ["target", "cancel"])
        raise ValueError(f"{value!r} is no shift.{advice} Give a number, target or cancel.")
    return number(value)


def shift_or_state(value: Any) -> float | str | tuple[float, ...]:
    return each(number)(value) if isinstance(value, list | tuple) else shift(value)


def keyword(*choices: str) -> Callable[[Any], str]:
    def parse(value: Any) -> str:
        if (word := str(value).strip().lower()) not in choices:
            raise ValueError(
                f"{value!r} is unknown.{suggest(word, choices)} Use {', '.join(choices)}."
            )
        return word

    return parse


def calculus(value: Any) -> str:
    return keyword("stratonovich", "ito")(re.sub("[ôōÔŌ]", "o", name(value)))


def text(value: Any) -> str:
    if isinstance(value, Mapping | list):
        raise ValueError(f"{value!r} is not text. Put it in quotes.")
    return str(value).strip()


def name(value: Any) -> str:
    word = unicodedata.normalize("NFC", text(value))  # macOS spells ü as two characters
    if re.search(r"[/\\]|\.\.|^[.~]", word):
        raise ValueError(
            f"the name {word!r} could leave the results folder. "
            "Use no slash, no '..', and no leading dot or tilde."
        )
    if not 0 < len(word) <= MAX_NAME or not word.isprintable():
        raise ValueError(f"the name {word!r} must have 1 to {MAX_NAME} printable characters.")
    return word


def listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]


def each(parse: Callable[[Any], Any]) -> Callable[[Any], tuple[Any, ...]]:
    return lambda values: tuple(map(parse, listed(values)))


def axis(
    parse: Callable[[Any], Any], may_be_empty: bool = False
) -> Callable[[Any], tuple[Any, ...]]:
    """A value, a list or a range, as distinct values: words as given, then numbers in order."""

    def parse_axis(given: Any) -> tuple[Any, ...]:
        if isinstance(given, Mapping):
            check_keys(given, RANGE_KEYS)  # which knows what a decimal comma does to a mapping
        values = range_values(given, number) if isinstance(given, Mapping) else listed(given)
        if not values and not may_be_empty:
            raise ValueError("[] is an empty axis. Give at least one value.")
        distinct = dict.fromkeys(map(parse, values))
        return tuple(sorted(distinct, key=lambda v: v if isinstance(v, int | float) else -math.inf))

    return parse_axis
