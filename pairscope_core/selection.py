"""Which runs a user means: by number, as in 3-8 or latest, or by what is said of them."""

import re
from collections.abc import Iterable, Iterator, Mapping
from datetime import date, datetime
from typing import TypedDict

from pairscope_core.errors import InputError, NotFoundError
from pairscope_core.records.base import checked
from pairscope_core.records.queries import RunQuery, RunsQuery
from pairscope_core.records.run import Run
from pairscope_core.wire.questions import RUN, RUNS, Asker, latest_run

Selection = int | str | Iterable[int | str]

_RANGE = re.compile(r"([0-9]{1,18}|latest)(?:(?:-|–|\.\.)([0-9]{1,18}|latest))?")


def pages_of_runs(archive: Asker, query: RunsQuery) -> Iterator[list[Run]]:
    """All that the query finds, in pages of its `limit`."""
    while page := archive.ask(RUNS, query).runs:
        yield page
        if len(page) < query.limit:
            return
        query = query.model_copy(update={"after" if query.oldest_first else "before": page[-1].id})


def selected(archive: Asker, wanted: Selection, original: bool = False) -> list[Run]:
    """Such as 3, "3-8", "3,5", "3-latest" or a list of those. A range leaves out runs with no frame."""
    parts = [wanted] if isinstance(wanted, int | str) or not isinstance(wanted, Iterable) else wanted
    found: dict[int, Run] = {}
    for part in " ".join(map(str, parts)).lower().replace(",", " ").split():
        if not (ends := _RANGE.fullmatch(part)):
            raise InputError(f"{part!r:.40} names no run. Give a number, a range such as 3-8, or latest.")
        first = _number(archive, ends[1])
        last = _number(archive, ends[2]) if ends[2] else first
        if first > last:
            raise InputError(f"The range {part} runs backwards.")
        # This raises if either end is not there.
        runs = [archive.ask(RUN, RunQuery(run=number, original=original)) for number in {first, last}]
        if first < last:
            query = RunsQuery(after=first - 1, before=last + 1, oldest_first=True, original=original)
            runs = [run for page in pages_of_runs(archive, query) for run in page if run.last_seq]
        found |= {run.id: run for run in runs}
    if not found:
        raise InputError("No run was named that has a frame.")
    return list(found.values())


def is_one_run(words: list[str]) -> bool:
    """And not a range or a list, however few runs that holds."""
    return len(words) == 1 and not re.search(r"\w[-–,. ]+\w", words[0])


def _number(archive: Asker, word: str) -> int:
    if word == "latest":
        if latest := latest_run(archive):
            return latest.id
        raise NotFoundError("No run has a frame yet.")
    if not int(word):
        raise InputError("There is no run 0: runs count from 1.")
    return int(word)


class Search(TypedDict, total=False):
    """The keywords of `runs`."""

    label: str | None
    since: datetime | date | str | None
    until: datetime | date | str | None
    where: Mapping[str, float | str] | str | Iterable[str] | None
    hidden: bool | None
    original: bool


def as_query(search: Search, **more: object) -> RunsQuery:
    where = search.get("where") or []
    if isinstance(where, Mapping):
        where = [
            f'{name}="{value}"' if isinstance(value, str) else f"{name}={value}"
            for name, value in where.items()
        ]
    return checked(
        RunsQuery, **{**search, **more, "where": [where] if isinstance(where, str) else list(where)}
    )
