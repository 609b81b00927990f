"""What the tags tell of a lab that no settings describe."""

from typing import Any

from pairscope_core.records.base import Record
from pairscope_core.records.notice import Notice


class Finding(Record):
    what: str
    """A key of the settings, or a plain word."""
    value: str
    evidence: str


class FoundSetup(Record):
    findings: list[Finding]
    open_questions: list[str]
    """What no tags can tell, with the flag that decides it. None of it makes a result wrong."""
    settings: dict[str, Any]
    """The tables `pump`, `sync`, `gate` and `detectors` of a settings file."""
    duration_s: float
    """Of the excerpt that was looked at."""
    simulated: bool
    warnings: list[Notice]

    @property
    def rows(self) -> list[tuple[str, ...]]:
        """With their headings."""
        return [("found", "", "evidence"), *((one.what, one.value, one.evidence) for one in self.findings)]
