"""Settings as people type them, respelled as TOML and the model want them."""

import functools
import re
import tomllib
from collections.abc import Iterator, Mapping
from itertools import accumulate
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel

from pairscope_core.errors import SettingsError
from pairscope_core.settings.model import Settings

LARGEST = 200_000  # characters of a file
LONGEST_LINE = 10_000
DEEPEST = 24  # levels of nesting

_TEXT_OR_COMMENT = re.compile(r""""[^"]*+"|'[^']*+'|#.*""")
_ASSIGNMENT = re.compile(
    r"""(\s*+[\w.\- ]++=\s*+)("[^"]*"|[“„”‘][^#]*[”“’]|[^#"'\[{]*(?<!\s)|)(\s*+(?:#.*)?)"""
)
_LOOSE_NUMBER = re.compile(r"([+-]?)(\d*)(?:[.,](\d*))?([eE][+-]?\d+)?", re.ASCII)
_ODD_SPACES = str.maketrans("\xa0\u202f\u2009\u3000", "    ")


def strict_toml(text: str) -> str:
    """Mend the lines that TOML refuses or misreads although their meaning is plain."""
    lines = text.split("\n")
    for index, line in enumerate(lines):
        before, quote, after = line.partition('"')
        lines[index] = line = line if _is_toml(line) else before.translate(_ODD_SPACES) + quote + after
        if found := _ASSIGNMENT.fullmatch(line):
            key, value, rest = found.groups()
            if re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", value):
                raise SettingsError(
                    f"line {index + 1}: {key.strip()} {value} can be read in two ways. "
                    f"Write {value.replace(',', '')} or {value.replace(',', '.')}."
                )
            if (mended := _mended(value)) != value or not _is_toml(line):
                lines[index] = key + mended + rest.translate(_ODD_SPACES)
    return "\n".join(lines)


def _is_toml(text: str) -> bool:
    try:
        tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        return False
    return True


def _mended(value: str) -> str:
    if value.startswith(tuple("“„”‘")):
        value = f'"{value[1:-1]}"'
    if value.startswith('"'):
        # No setting holds a tab or a line end, so "C:\temp\run.ptu" is a path, though TOML sees both in it.
        lone_backslash = "\\" in re.sub(r"\\\\|\\u[0-9a-fA-F]{4}|\\U[0-9a-fA-F]{8}", "", value)
        return value.replace("\\", "\\\\") if lone_backslash else value
    if value.lower() in ("true", "false"):
        return value.lower()
    number = _LOOSE_NUMBER.fullmatch(value.replace("−", "-"))
    if number and (number[2] or number[3]) and not _is_toml(f"x = {value}"):
        sign, whole, fraction, exponent = number.groups("")
        return f"{sign}{int(whole or 0)}{'.' if fraction else ''}{fraction}{exponent}"
    return value


def _check_limits(text: str) -> None:
    depth = 0
    for number, line in enumerate(text.split("\n"), start=1):
        if len(line) > LONGEST_LINE:
            raise SettingsError(f"line {number} has {len(line):,} characters; the limit is {LONGEST_LINE:,}.")
        bare = _TEXT_OR_COMMENT.sub("", line)
        depths = list(
            accumulate((1 if mark in "[{" else -1 for mark in re.findall(r"[][{}]", bare)), initial=depth)
        )
        dots = max(len(key.split(".")) for key in re.split(r"[=,]", bare))
        if max(depths) + dots > DEEPEST:
            raise SettingsError(
                f"line {number} nests tables or lists over {DEEPEST} deep, which no setting does."
            )
        depth = max(depths[-1], 0)


def parse_toml(text: str) -> dict[str, Any]:
    """The tables of a settings file; an error quotes the line."""
    _check_limits(text)
    try:
        return tomllib.loads(strict_toml(text))
    except tomllib.TOMLDecodeError as error:
        lines = text.rstrip().split("\n")
        place = re.search(r"at line (\d+)", str(error))
        number = min(int(place[1]), len(lines)) if place else len(lines)
        cause = str(error).partition(" (at ")[0]
        advice = 'Write key = 0.5 with a point and no unit or separators, or key = "text" in straight quotes'
        if cause.startswith("Cannot"):
            advice = "Give each table and each key only once"
        raise SettingsError(f"line {number}, {lines[number - 1].strip()!r:.80}: {cause}. {advice}.") from None


def _words_in(annotation: Any, key: str = "") -> Iterator[tuple[str, str]]:
    """Every key of a model as ("", key), and every word that a key may hold as (key, word)."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        for name, field in annotation.model_fields.items():
            yield "", name
            yield from _words_in(field.annotation, name)
    elif get_origin(annotation) is Literal:
        yield from ((key, word) for word in get_args(annotation) if isinstance(word, str))
    else:
        for place, part in enumerate(get_args(annotation)):
            yield from _words_in(part, "" if get_origin(annotation) is dict and place == 0 else key)


@functools.cache
def _vocabulary() -> dict[tuple[str, str], str]:
    return {(key, word.lower()): word for key, word in _words_in(Settings)}


def known_key(key: str) -> str:
    """The model's spelling of `key`, or `key` itself if it has none."""
    return _vocabulary().get(("", key.strip().lower()), key)


def _merge(table: dict[str, Any], key: str, value: Any) -> None:
    """`[Detectors.D1]` and `[detectors.D2]` are parts of one table."""
    if key not in table:
        table[key] = value
    elif isinstance(table[key], dict) and isinstance(value, dict):
        for inner in value.items():
            _merge(table[key], *inner)
    else:
        raise SettingsError(f"{key} is given twice, in different letter case. Keep one.")


def respelled(value: Any, key: str = "") -> Any:
    """A copy in which keys and fixed words have the model's letter case, and text has no stray spaces."""
    if isinstance(value, Mapping):
        table: dict[str, Any] = {}
        for typed, inner in value.items():
            name = known_key(str(typed))
            # A driver's options are its own.
            _merge(table, name, inner if (key, name) == ("device", "options") else respelled(inner, name))
        return table
    if isinstance(value, list | tuple):
        return [respelled(item, key) for item in value]
    if isinstance(value, str):
        return _vocabulary().get((key, value.strip().lower()), value.strip())
    return value
