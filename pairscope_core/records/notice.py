"""A warning for the user."""

from pairscope_core.records.base import Record


class Notice(Record):
    code: str
    """Stable, for programs."""
    message: str
    """What was found and what to do, for people."""

    def as_line(self) -> str:
        return f"Warning ({self.code}): {self.message}"


def lost_time_notices(lost_s: float, duration_s: float) -> list[Notice]:
    if lost_s <= 1e-3 * duration_s:
        return []
    message = (
        f"{lost_s:.4g} s of {duration_s:.4g} s were lost: tags or the sync may have been missing. "
        "That time is left out of every count, so the results stand, on less data."
    )
    return [Notice(code="lost_time", message=message)]


def paper_calibration_notices(keys: tuple[str, ...]) -> list[Notice]:
    if not keys:
        return []
    message = (
        f"This estimate uses the paper's calibration, not yours, for {', '.join(keys)}. "
        "Put your own values in a settings file (`pairscope init` writes one)."
    )
    return [Notice(code="paper_calibration", message=message)]
