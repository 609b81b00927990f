"""What a user says about a run in words and numbers: its label, notes and parameters."""

import math
import re
from collections.abc import Mapping
from typing import Annotated

from pydantic import Field

from pairscope_core.display import printable
from pairscope_core.errors import InputError

MOST_PARAMETERS = 32
_NO_CONTROL_CHARACTERS = r"^[^\x00-\x08\x0b\x0c\x0e-\x1f]*$"

Label = Annotated[str, Field(max_length=200, pattern=_NO_CONTROL_CHARACTERS)]
Notes = Annotated[str, Field(max_length=5000, pattern=_NO_CONTROL_CHARACTERS)]
ParameterName = Annotated[str, Field(max_length=40, pattern=r"^[^\W\d_][\w ./%°()-]*$")]

_NUMBER = re.compile(r"[-+]?((0|[1-9]\d*)(\.\d*)?|\.\d+)([eE][-+]?\d+)?", re.ASCII)


def split_parameters(given: Mapping[str, float | str | None]) -> dict[str, dict[str, float | str]]:
    """As a run's two fields. Those that are None are left out."""
    return {
        "parameters": {name: value for name, value in given.items() if isinstance(value, int | float)},
        "text_parameters": {name: value for name, value in given.items() if isinstance(value, str)},
    }


def parameters_in_words(parameters: Mapping[str, float | str]) -> str:
    return ", ".join(
        f"{name} = {printable(value)}" if isinstance(value, str) else f"{name} = {value:g}"
        for name, value in parameters.items()
    )


def typed_parameter(typed: str) -> tuple[str, float | str | None]:
    """From NAME=VALUE. A plain number is a number; 007, or anything in quotes, is text; nothing is None."""
    name, sign, value = (part.strip() for part in typed.partition("="))
    if not (name and sign):
        raise InputError(f"{typed!r:.60} is not NAME=VALUE, such as power_mW=50 or crystal=B.")
    if len(value) > 1 and value[0] == value[-1] and value[0] in "\"'":
        return name, value[1:-1]
    if re.fullmatch(r"[-+]?\d+,\d+", value):
        raise InputError(f"{typed!r:.60} has a comma in its number. Write a point, or put text in quotes.")
    if _NUMBER.fullmatch(number := value.replace("−", "-")) and math.isfinite(float(number)):
        return name, float(number)
    return name, value or None
