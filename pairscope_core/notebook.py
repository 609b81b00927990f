"""What results need in a notebook. pandas is optional, and pyplot is slow to import."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from pairscope_core.errors import InputError, UnavailableError

Row = Mapping[str, object]


def data_frame(rows: Iterable[Row], index: str | None = None) -> Any:
    """A `pandas.DataFrame`."""
    try:
        import pandas
    except ImportError:
        raise UnavailableError("to_pandas() needs pandas. In a notebook, run: %pip install pandas") from None
    frame = pandas.DataFrame(list(rows))
    for name in frame.columns[frame.isna().all()]:
        frame[name] = float("nan")  # so that a result that nothing determines is still a column of numbers
    return frame.set_index(index) if index in frame else frame


def panels(count: int, ax: Any) -> list[Any]:
    """matplotlib's axes: those given, or those of a new figure."""
    if ax is not None:
        if len(given := list(getattr(ax, "flat", ax if isinstance(ax, Sequence) else [ax]))) < count:
            raise InputError(f"This plot needs {count} axes, but ax has {len(given)}. Name fewer results.")
        return given[:count]
    from matplotlib import pyplot

    across = 2 if count == 4 else min(count, 3)
    down = -(-count // across)
    figure = pyplot.figure(figsize=(1.2 + 3.4 * across, 3.1 * down), layout="constrained")
    return [figure.add_subplot(down, across, place) for place in range(1, count + 1)]


def plot_rows(rows: Sequence[Row], x: str, titles: Mapping[str, Sequence[str]], ax: Any) -> Any:
    """A panel for each title, with its columns against `x`, and error bars from their `_sigma` columns."""
    if not rows or not titles:
        raise InputError("There is nothing to plot: no result is known.")
    for name in x, *(name for names in titles.values() for name in names):
        if not any(name in row for row in rows):
            raise InputError(f"There is no column {name!r}. There are: {', '.join(rows[0])}.")
    found = panels(len(titles), ax)
    for axes, (title, names) in zip(found, titles.items(), strict=True):
        for name, marker in zip(names, "os", strict=False):
            known = [row for row in rows if row.get(name) is not None and row.get(x) is not None]
            places, values = ([row[key] for row in known] for key in (x, name))
            places = [place.replace("$", r"\$") if isinstance(place, str) else place for place in places]
            sigmas = [row.get(f"{name}_sigma") or 0 for row in known]
            axes.errorbar(places, values, sigmas, fmt=marker, markersize=3, linewidth=1, label=name)
        axes.set(xlabel=x.replace("$", r"\$"), ylabel=title)
        if len(names) > 1:
            axes.legend(frameon=False)
    return found[0] if len(found) == 1 else found
