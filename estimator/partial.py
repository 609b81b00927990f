"""The estimate for a table that lacks the pulses or some columns: those figures that its counts give."""

import itertools
from collections.abc import Mapping, Sequence

from pairscope.estimator.continuous import CROWDED
from pairscope.estimator.results.figures import figures_from_tables
from pairscope_core.patterns import ARMS, DETECTORS, INCLUSIVE, PATTERNS
from pairscope_core.records.estimate import METRICS, Estimate, Fit, Method, Metric
from pairscope_core.records.notice import Notice
from pairscope_core.tags import SECOND_PS
from pairscope_core.wording import digits, listed

# So many pulses leave no accidentals, and make the clicks Poisson's.
_COUNTLESS = 1e24
# From this share of the pulses on, an arm's two detectors may click together in 1 % of its clicks.
_BRIGHT = 0.02

Side = Sequence[str]


class _Columns:
    """Inclusive counts, of which some may be missing."""

    def __init__(self, counts: Mapping[str, int], pairs_of_clicks: bool) -> None:
        self._known = {INCLUSIVE.index(key): count for key, count in counts.items() if key != "pulses"}
        self._pairs_of_clicks, self._pulses = pairs_of_clicks, counts.get("pulses")
        self.guessed: set[str] = set()

    def arm(self, names: Side) -> list[str]:
        """A detector that is in no coincidence, while its partner is, took no part."""
        there = [name for name in names if any(name in INCLUSIVE[index] for index in self._known)]
        joined = [name for name in there if any(name in INCLUSIVE[index] != name for index in self._known)]
        return joined or there

    def clicks(self, *sides: Side) -> int | None:
        """The pulses with a click on each side. With a window, each pair of clicks counts instead."""
        total, guessed = 0, set()
        if not all(sides):
            return None
        for parts in itertools.product(*([[a] for a in side] + [side] * (len(side) > 1) for side in sides)):
            names = sorted(name for part in parts for name in part)
            index, doubles = INCLUSIVE.index("".join(names)), len(names) - len(sides)
            if doubles and self._pairs_of_clicks:
                continue
            count = self._known.get(index)
            if count is None and any(n == 0 and part & index == part for part, n in self._known.items()):
                count = 0
            if count is None:
                if not doubles or self._is_bright(parts):
                    return None
                count = max((n for more, n in self._known.items() if more & index == index), default=0)
                guessed.add(INCLUSIVE[index])
            total += (-1) ** doubles * count
        self.guessed |= guessed
        return total

    def _is_bright(self, parts: Sequence[Side]) -> bool:
        arms = (part for part in parts if len(part) > 1)
        singles = (sum(self._known.get(INCLUSIVE.index(name), 0) for name in arm) for arm in arms)
        return bool(self._pulses) and max(singles) > _BRIGHT * (self._pulses or 0)


def estimate_partial(
    counts: Mapping[str, int],
    counted_s: float | None,
    window_ps: float | None,
    rate_hz: float | None,
    method: Method = "ml",
) -> Estimate:
    """`counts` are inclusive, by keys such as `pulses` and `D1D3`. `rate_hz` is the pump's."""
    pulses = counts.get("pulses")
    window_ps = window_ps if counted_s and not pulses else None
    # Accidentals are as if each window were a pulse.
    slots = (counted_s or 0) * SECOND_PS / window_ps if window_ps else pulses
    slots_hz = rate_hz if pulses else (slots or _COUNTLESS) / counted_s if counted_s else None
    columns = _Columns(counts, pairs_of_clicks=bool(window_ps))
    signal, idler = (columns.arm(names) for names in ARMS.values())
    s, i, c = columns.clicks(signal), columns.clicks(idler), columns.clicks(signal, idler)

    def table(both: int, first: int, second: int, among: float) -> list[float]:
        return [both, first - both, second - both, among - first - second + both]

    tables: dict[str, list[float]] = {}
    if slots_hz:
        for name, count in ("singles_s_hz", s), ("singles_i_hz", i), ("coincidences_hz", c):
            if count is not None:
                tables[name] = [count, 0, 0, (slots or _COUNTLESS) - count]
    has_accidentals = bool(slots) and s is not None and i is not None
    if c is not None:
        among = slots if slots and has_accidentals else _COUNTLESS
        for name, own, herald in ("klyshko_s", s, i), ("klyshko_i", i, s):
            if herald is not None:
                tables[name] = table(c, c if own is None else own, herald, among)
        if s is not None and i is not None:
            for name, is_known in ("car", has_accidentals), ("pair_rate_hz", slots_hz):
                tables |= {name: table(c, s, i, among)} if is_known else {}
    for name, arm, heralds in ("alpha_s", signal, idler), ("alpha_i", idler, signal):
        for herald_side in (heralds, *([one] for one in heralds)) if len(arm) == 2 else ():
            first, second = ([one] for one in arm)
            found = [columns.clicks(herald_side, *more) for more in ([first, second], [first], [second], [])]
            if len(known := [count for count in found if count is not None]) == 4:
                tables[name] = table(known[0], known[1], known[2], known[3])
                break

    warnings = _gaps(counts, columns, [*signal, *idler])
    if not has_accidentals and {"klyshko_s", "klyshko_i"} & {*tables}:
        warnings.append(_accidentals_unknown(bool(slots), bool(counted_s), s is not None and i is not None))
    if window_ps and slots and (crowd := ((s or 0) + (i or 0)) / slots) > CROWDED:
        message = (
            f"A window holds {digits(crowd)} clicks by chance, which brings CAR and α close to 1 whatever "
            "the source. Check the window, which is in picoseconds, and the time of a row."
        )
        warnings.append(Notice(code="too_bright", message=message))
    if not any(count for key, count in counts.items() if key != "pulses"):
        warnings.append(
            Notice(code="no_clicks", message="Every count is 0. Check the source and the columns.")
        )
    figures = figures_from_tables(tables, slots_hz)
    return Estimate(
        method=method,
        pulses=pulses or 0,
        counts=dict.fromkeys(PATTERNS, 0),
        columns=dict(counts),
        P=None,
        P_sigma=None,
        metrics=dict.fromkeys(METRICS, Metric()),
        figures=figures,
        possible=[name for name in figures if name in tables],
        window_ps=window_ps,
        fit=Fit(),
        warnings=warnings,
    )


def _gaps(counts: Mapping[str, int], columns: _Columns, used: list[str]) -> list[Notice]:
    sentences = []
    if unused := [name for name in DETECTORS if counts.get(name) and name not in used]:
        sentences.append(f"No coincidence with {listed(unused)} is given, so its clicks were left out.")
    if columns.guessed:
        sentences.append(
            f"There is no column for {listed(sorted(columns.guessed))}, so an arm whose two detectors click "
            "together may count twice. In faint light that is rare."
        )
    return [Notice(code="missing_columns", message=" ".join(sentences))] if sentences else []


def _accidentals_unknown(has_slots: bool, is_timed: bool, has_singles: bool) -> Notice:
    needs = [] if has_singles else ["columns for the singles of both arms"]
    if not has_slots:
        time = "" if is_timed else ", with a row's time (--row-s)"
        needs.append(f"the pump's rate (--pump-rate-hz) or a continuous pump's window (--window-ps){time}")
    message = (
        "The accidental coincidences are not known, so car is null, and the Klyshko efficiency and any pair "
        f"rate have them in. To take them out, give {', and '.join(needs)}."
    )
    return Notice(code="accidentals_unknown", message=message)
