"""The page that `--report` asks for."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from pairscope_core.outputs import check_report_ending, writing


@contextmanager
def report_draft(report: Path | None, force: bool) -> Iterator[Path | None]:
    """The file to write it in, if one is wanted. A name that will not do is refused before the work."""
    if not report:
        yield None
        return
    check_report_ending(report)
    with writing(report, force) as draft:
        yield draft
    print(f"Wrote {report}.", file=sys.stderr)
