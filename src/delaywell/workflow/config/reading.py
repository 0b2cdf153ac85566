"""Read YAML and JSON as people save them, and merge the files as Snakemake does.

Scalars stay text until `values` reads them for their key. What would silently change a meaning,
such as a duplicate key or a decimal comma, is refused with its line.
"""

import codecs
import contextlib
import json
import re
from collections import Counter
from collections.abc import Iterable, Mapping
from functools import reduce
from itertools import pairwise
from pathlib import Path
from typing import Any

import yaml

from delaywell.errors import InputError
from delaywell.results.version import MANIFEST

MAX_BYTES = 1_000_000
MAX_DEPTH = 8
# The keys under these are users' names. All other keys are keywords, in any letter case.
NAMED = ("models", "parameters", "definitions", "series", "custom")
MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class _Loader(yaml.SafeLoader):
    """Leaves scalars as text, since YAML 1.1 reads 010 as 8, 1:30 as 90 and `no` as false."""

    def construct_mapping(self, node: Any, deep: bool = False) -> Any:
        seen: dict[str, Any] = {}
        for key, value in node.value:
            if isinstance(key, yaml.ScalarNode) and seen.setdefault(key.value, value) is not value:
                shown = f" (as {value.value!r})" if isinstance(value, yaml.ScalarNode) else ""
                raise InputError(
                    f"line {key.start_mark.line + 1}: the key {key.value!r} is a duplicate{shown}. "
                    "Keep one of the two."
                )
        return super().construct_mapping(node, deep)

    def construct_sequence(self, node: Any, deep: bool = False) -> Any:
        pairs = [p for p in pairwise(node.value) if all(isinstance(n, yaml.ScalarNode) for n in p)]
        tight = [(a, b) for a, b in pairs if b.start_mark.index - a.end_mark.index == 1]
        for whole, fraction in tight:
            # [0,1,2] is a list, but [0,25, 0,5] and [0,05] are not what they parse as.
            odd = len(tight) < len(pairs) or re.fullmatch(r"0\d+", fraction.value)
            if odd and re.fullmatch(r"-?\d+,\d+", text := f"{whole.value},{fraction.value}"):
                raise InputError(
                    f"line {whole.start_mark.line + 1}: {text} looks like a decimal comma. "
                    f"Write {text.replace(',', '.')}, or put a space after the comma."
                )
        return super().construct_sequence(node, deep)


_Loader.yaml_implicit_resolvers = {
    first: [(tag, pattern) for tag, pattern in resolvers if tag.endswith((":null", ":merge"))]
    for first, resolvers in yaml.SafeLoader.yaml_implicit_resolvers.items()
}


def decoded_text(data: bytes) -> str:
    for mark, encoding in MARKS:
        if data.startswith(mark):
            return data.decode(encoding)
    if b"\0" in data[:2]:
        return data.decode("utf-16-be" if data[0] == 0 else "utf-16-le")
    # A legacy code page cannot be told from another. That is harmless in a comment, and the
    # replacement character is refused anywhere else.
    return data.decode("utf-8-sig", errors="replace")


def _distinct(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if repeated := [key for key, count in Counter(key for key, _ in pairs).items() if count > 1]:
        raise InputError(f"the key {repeated[0]!r} is a duplicate. Keep one of the two.")
    return dict(pairs)


def _parsed(text: str) -> Any:
    """JSON first, as Snakemake does: it allows tabs, and YAML does not."""
    with contextlib.suppress(json.JSONDecodeError):
        return json.loads(text, object_pairs_hook=_distinct, parse_float=str, parse_int=str)
    content = yaml.load(text, _Loader)
    if isinstance(content, dict) and "__use_yte__" in content:
        import yte  # Snakemake's templates

        return yte.process_yaml(text, require_use_yte=True)
    return content


def _recorded_config(manifest: Path) -> Any:
    """A run's manifest stands for the config that made the run."""
    try:
        return dict(json.loads(manifest.read_bytes())["config"])
    except (ValueError, KeyError, TypeError):
        raise InputError("it is not the manifest of a run. Give a config another name.") from None


def read_file(path: Path) -> dict[str, Any]:
    try:
        if path.name == Path(MANIFEST).name:
            return dict(normalised(_recorded_config(path)))
        if path.stat().st_size > MAX_BYTES:
            raise InputError("it is over the limit of 1 MB. Write axes as {from, to, count}.")
        content = _parsed(decoded_text(path.read_bytes()).replace("\xa0", " "))
        if not isinstance(content or {}, dict):
            raise InputError("it must hold `key: value` lines at its top level.")
        return dict(normalised(content or {}))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the path.") from None
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else "?"
        raise InputError(
            f"{path}: line {line} is not valid YAML ({error.problem}). "
            "Indent with spaces, and put formulas in quotes."
        ) from None
    except (yaml.YAMLError, UnicodeError, RecursionError):
        raise InputError(f"{path} is not readable YAML. Save it as UTF-8 text.") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def read_files(
    files: Iterable[str | Path], overrides: Mapping[str, Any] | None = None
) -> dict[str, Any]:
    """Later files are merged over earlier ones, and `overrides` over all."""
    return reduce(merged, [*(read_file(Path(f)) for f in files), normalised(overrides or {})], {})


def read_command_line(defaults: Path, settings: Any) -> dict[str, Any]:
    """The config of a run, from Snakemake's `config_settings`.

    We read the files again, since Snakemake passes a duplicate key, and reads 010 as 8.
    """
    check_arguments(settings.config_args or [])
    files, overrides = list(settings.configfiles or []), _with_nulls(settings.config)
    if not all(path.is_file() for path in files):  # a pipe can be read only once
        files, overrides = [], _with_nulls(settings.overwrite_config)
    replaced = settings.replace_workflow_config and settings.overwrite_config
    return read_files(files if replaced else [defaults, *files], overrides)


def _with_nulls(value: Any) -> Any:
    """Snakemake hands on the `null` of --config as text."""
    if isinstance(value, Mapping):
        return {key: _with_nulls(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_with_nulls(item) for item in value]
    return None if value in ("null", "Null", "NULL", "~") else value


def check_arguments(arguments: Iterable[str]) -> None:
    """Of `--config KEY=VALUE` as typed, since Snakemake's parser hides duplicates and commas."""
    for key, _, value in (argument.partition("=") for argument in arguments):
        try:
            with contextlib.suppress(yaml.YAMLError):  # then Snakemake took it as plain text
                yaml.load(value, _Loader)
        except InputError as error:
            raise InputError(f"--config {key}: {error}") from None


def normalised(
    value: Any, named: bool = False, depth: int = 0, budget: list[int] | None = None
) -> Any:
    """A copy with keywords in lower case."""
    budget = budget or [MAX_BYTES // 2]
    budget[0] -= 1
    if depth > MAX_DEPTH or budget[0] < 0:
        raise InputError("it nests or repeats past the limits. Check its anchors and brackets.")
    if isinstance(value, str) and "\ufffd" in value:
        raise InputError(f"{value!r} has a character that is not UTF-8. Save the file as UTF-8.")
    if isinstance(value, list | tuple):
        return [normalised(item, False, depth + 1, budget) for item in value]
    if not isinstance(value, Mapping):
        return value
    copy = {}
    for given, item in value.items():
        key = normalised(str(given).strip() if named else str(given).strip().lower())
        if key in copy:
            raise InputError(f"the key {given!r} is a duplicate of {key!r}. Keep one of the two.")
        copy[key] = normalised(item, not named and key in NAMED, depth + 1, budget)
    return copy


def merged(base: Mapping[str, Any], over: Mapping[str, Any]) -> dict[str, Any]:
    """Mappings merge, null drops a key, and all else replaces."""
    result = dict(base)
    for key, value in over.items():
        if isinstance(value, Mapping):
            value = merged(base[key] if isinstance(base.get(key), Mapping) else {}, value)
        result[key] = value
        # A null that drops nothing stays, since its key may be a slip that must be reported.
        if value is None and base.get(key) is not None:
            del result[key]
    return result
