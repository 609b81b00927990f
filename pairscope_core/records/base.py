"""What all records have in common."""

from collections.abc import Iterable, Mapping
from typing import Any, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError

from pairscope_core.errors import InputError


class Record(BaseModel):
    """Immutable, and never NaN. Unknown fields are ignored, so that a newer stage may add some."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, use_attribute_docstrings=True)


class Input(Record):
    """A record that people type: an unknown key is a mistake."""

    model_config = ConfigDict(extra="forbid")


R = TypeVar("R", bound=Record)


def known_keys(names: Iterable[str]) -> BeforeValidator:
    """For a field of an answer that would otherwise refuse a key that a newer pairscope has added."""
    known = tuple(names)

    def keep(given: Any) -> Any:
        return {name: given[name] for name in known if name in given} if isinstance(given, dict) else given

    return BeforeValidator(keep)


def checked(record: type[R], **fields: object) -> R:
    """A record from a user's arguments."""
    try:
        return record.model_validate(fields)
    except ValidationError as error:
        raise InputError(f"{explain(error)}.") from None


def explain(error: ValidationError) -> str:
    """Pydantic's findings as one line that names each key."""
    return explain_findings(error.errors())


def explain_findings(errors: Iterable[Mapping[str, Any]]) -> str:
    findings = []
    for found in errors:
        key = ".".join(str(part) for part in found["loc"] if part != "[key]")
        message = found["msg"].removeprefix("Value error, ")
        if found["type"] == "extra_forbidden":
            findings.append(f"unknown key {key}")
        elif found["type"] == "missing":
            findings.append(f"{key} is required")
        elif isinstance(found["input"], dict | list | tuple | bytes) or not key:
            findings.append(f"{key}: {message}" if key else message)
        else:
            findings.append(f"{key} is {found['input']!r:.60}: {message[0].lower()}{message[1:]}")
    return "; ".join(findings)
