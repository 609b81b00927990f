"""What is said of a lab while its settings are being found."""

from dataclasses import dataclass, field

from pairscope_core.records.findings import Finding
from pairscope_core.records.notice import Notice


@dataclass
class Notes:
    findings: list[Finding] = field(default_factory=list)
    open_questions: list[str] = field(default_factory=list)
    """That no tags can answer, and that make no result wrong."""
    doubts: list[Notice] = field(default_factory=list)

    def found(self, what: str, value: str, evidence: str) -> None:
        self.findings.append(Finding(what=what, value=value, evidence=evidence))

    def revise(self, what: str, evidence: str) -> None:
        self.findings = [
            one.model_copy(update={"evidence": evidence}) if one.what == what else one
            for one in self.findings
        ]

    def leave_open(self, question: str) -> None:
        self.open_questions.append(question)

    def doubt(self, code: str, message: str) -> None:
        self.doubts.append(Notice.of(code, message))
