"""The ways in which a line may list the names of columns. A comment need not use its table's delimiter."""

import re
from collections.abc import Iterator, Sequence

_OPENING = re.compile(r"(?i)^[\s#%/!;]*(\"#)?((columns?|fields?|format|data|header|units)\s*[:=])?")
_A_UNIT = re.compile(
    r"\s+(?=[(\[/])|(?<=/)\s+|\s+(?=in\s)|(?<=\sin)\s+|\s+(?=[pnuµμm]?s\b)|(?<=[tT]ime)\s(?=tag|stamp)"
)


def trimmed(cells: list[str]) -> list[str]:
    return cells[: max((n for n, cell in enumerate(cells, start=1) if cell), default=0)]


def splittings(line: str) -> Iterator[list[str]]:
    text = _OPENING.sub("", line[:2000]).strip()
    for pattern in (r"[,;|\t]", r"\s{2,}"):
        yield trimmed([_unquoted(name) for name in re.split(pattern, text)])
    yield [_unquoted(name.replace("\0", " ")) for name in _A_UNIT.sub("\0", text).split()]


def _unquoted(name: str) -> str:
    """The last mark of B' is a prime."""
    name = name.strip(' "')
    return name[1:].removesuffix("'") if name.startswith("'") else name


def lacks_row_number(line: str, names: Sequence[str], rows: Sequence[Sequence[str]]) -> bool:
    """pandas and R number the rows, and between spaces that column has no name."""
    return (
        line.startswith((" ", '"'))
        and len(rows) > 1
        and all(len(cells) == len(names) + 1 for cells in rows)
        and any(
            [cells[0] for cells in rows] == [str(n + first) for n in range(len(rows))] for first in (0, 1)
        )
    )
