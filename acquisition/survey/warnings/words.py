"""Numbers and lists, as the warnings write them."""

from collections.abc import Iterable

from acquisition.survey.warnings.effects import METRICS


def listed(names: Iterable[str]) -> str:
    *most, last = names
    return f"{', '.join(most)} and {last}" if most else last


def digits(number: float, count: int = 2) -> str:
    return f"{float(f'{number:.{count}g}'):,.10g}"


def percent(share: float) -> str:
    return f"{digits(100 * share)} %"


def duration(time_ps: float) -> str:
    for unit, size_ps in ("ms", 1e9), ("µs", 1e6), ("ns", 1e3):
        if time_ps >= size_ps:
            return f"{digits(time_ps / size_ps)} {unit}"
    return f"{time_ps:.0f} ps"


def pulses(count: int) -> str:
    return f"{count} pulse{'s' * (count != 1)}"


def ordinal(number: int) -> str:
    return f"{number}{'th' if 10 < number % 100 < 14 else {1: 'st', 2: 'nd', 3: 'rd'}.get(number % 10, 'th')}"


def effect(biases: dict[str, float]) -> str:
    """Such as "lowers p_g by about 6 % and η_H by about 3 %"."""
    ordered, clauses = sorted(biases, key=lambda name: (*METRICS, name).index(name)), []
    for verb, sign in ("lowers", -1), ("raises", 1):
        if parts := [f"{name} {_amount(biases[name])}" for name in ordered if biases[name] * sign > 0]:
            clauses.append(f"{verb} {listed(parts)}")
    return ", and ".join(clauses)


def _amount(bias: float) -> str:
    if bias > 1.5:
        return "many times over" if bias > 30 else f"about {digits(bias + 1)}-fold"
    return f"by about {percent(abs(bias))}"
