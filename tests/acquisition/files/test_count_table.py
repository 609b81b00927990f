import itertools

import pytest

from pairscope.acquisition.files import open_file
from pairscope.acquisition.files.count_table import sum_tables
from pairscope_core.errors import InputError
from pairscope_core.patterns import PATTERNS
from pairscope_core.settings import load_settings

FRAMES = [
    [
        75_000_000 + frame,
        *(40_001 // 7 ** pattern.count("O") + 3 * n + frame for n, pattern in enumerate(PATTERNS[1:])),
    ]
    for frame in range(3)
]
SUMS = tuple(map(sum, zip(*FRAMES, strict=True)))
GROUPS = [group for size in range(5) for group in itertools.combinations(range(4), size)]


def by_pattern():
    return [PATTERNS, *FRAMES]


def inclusive():
    names = ["".join(f"D{d + 1}" for d in group) or "pulses" for group in GROUPS]

    def count(frame, group):
        return sum(n for p, n in zip(PATTERNS, frame, strict=True) if all(p[d] == "O" for d in group))

    return [names, *([count(frame, group) for group in GROUPS] for frame in FRAMES)]


def written(table, delimiter=",", number=str, name=str, line_end="\n"):
    rows = [map(name, table[0]), *(map(number, row) for row in table[1:])]
    return "".join(delimiter.join(row) + line_end for row in rows)


@pytest.fixture
def read(tmp_path):
    def read_text(text, encoding="utf-8"):
        (tmp_path / "counts.csv").write_bytes(text.encode(encoding))
        return sum_tables([open_file(tmp_path / "counts.csv", load_settings())])[0]

    return read_text


SAVED = {
    "clean": (written, "utf-8"),
    "excel-text": (lambda t: written(t, "\t", line_end="\r\n"), "utf-16"),
    "german": (lambda t: "Zählung; 1,5 mW\n\n" + written(t, ";", lambda n: f"{n},00"), "cp1252"),
    "exponents": (lambda t: written(t, ";", lambda n: f"{n:.8E}".replace(".", ",")), "utf-8-sig"),
    "thousands": (lambda t: written(t, ";", lambda n: f"{n:,}".replace(",", ".")), "utf-8"),
    "quoted": (lambda t: written(t, ",", lambda n: f'"{n:,}"'), "utf-8"),
    "typed": (lambda t: written(t, " , ", name=str.lower, line_end=" \n\n,,\n"), "utf-8"),
    "reordered": (
        lambda t: written([["run 3" if n else "note", *r[::-1]] for n, r in enumerate(t)]),
        "utf-8",
    ),
    "metadata": (lambda t: "detector,D1,D2,D3,D4\nbias,12,13,12,11\n" + written(t), "utf-8"),
    "joined": (lambda t: written(t[:2]) + written([t[0], *t[2:]]), "utf-8"),
}


@pytest.mark.parametrize("form", [by_pattern, inclusive])
@pytest.mark.parametrize(("save", "encoding"), SAVED.values(), ids=SAVED)
def test_both_forms_give_the_same_counts_however_they_were_saved(read, form, save, encoding):
    sums = read(save(form()), encoding)
    assert (sums.tallies[1, 1].counts, sums.tallies[1, 1].frames, sums.notices) == (SUMS, 3, [])
    assert sums.tallies[1, 1].counted_s == pytest.approx(sum(SUMS) / 76e6)


@pytest.mark.parametrize(
    "text",
    [
        "Pulses,D3,D1,D3 & D1\n7.6E+07,310,210,10\n",
        "pulses,OXXX,XXOX,OXOX\n7.6E+07,200,300,10\n",
        "pulses,XXXX,OXXX,XXOX,OXOX\n7.6E+07,75999490,200,300,10\n",
    ],
)
def test_a_table_needs_columns_only_for_its_own_detectors(read, text):
    sums = read(text)
    assert (sums.detectors, sums.notices) == (("D1", "D3"), [])
    assert {p: n for p, n in zip(PATTERNS, sums.tallies[1, 1].counts, strict=True) if n} == {
        "XXXX": 75_999_490,
        "OXXX": 200,
        "XXOX": 300,
        "OXOX": 10,
    }


def test_sums_are_exact_beyond_what_a_float_holds(read):
    assert read(f"XXXX,OXXX\n{2**53},0\n1.0,1\n").tallies[1, 1].counts[0] == 2**53 + 1


def test_rows_are_summed_by_attenuator_setting(read):
    sums = read("gamma_s;gamma_i;XXXX;OXXX\n1;1;10;1\n0,5;1,000;20;2\n1,0;1;40;4\n")
    assert {gammas: tally.pulses for gammas, tally in sums.tallies.items()} == {(1, 1): 55, (0.5, 1): 22}


@pytest.mark.parametrize("rows", [",10,1\n,20,3\n,30,4\n", "1,30,4\nTotal,30,4\n"])
def test_a_row_of_totals_is_not_counted_twice(read, rows):
    sums = read("frame,XXXX,OXXX\n" + rows)
    assert (sums.tallies[1, 1].pulses, sums.notices[0].code) == (34, "total_row")


def test_multiples_of_one_row_are_no_totals(read):
    assert read("XXXX,OXXX\n10,1\n10,1\n20,2\n").tallies[1, 1].pulses == 44


def test_clicks_rounded_by_more_than_their_noise_are_a_warning(read):
    assert [notice.code for notice in read("XXXX,OXXX\n4.56E+09,2.41E+06\n").notices] == ["rounded_counts"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("XXXX,OXXX\n10,1\n10,-1\n", "row 3: OXXX is -1, but cannot be negative"),
        ("XXXX,OXXX\n10,1.5\n", "row 2: OXXX is 1.5, which is not a whole number"),
        ("XXXX,OXXX\n10,\n", "row 2: OXXX is empty"),
        ("XXXX,OXXX\n1e300,1\n", "row 2: XXXX is too large"),
        ("XXXX;OXXX\n76000000;40.000\n", "row 2: OXXX is '40.000', where"),
        ("XXXX,OXXX,XOXX\n10,1,1\n", "row 1: there is no column for OOXX"),
        ("pulses,XXXX,OXXX\n100,90,1\n", "row 2: pulses is 100, but the patterns add up to 91"),
        ("pulses,OXXX\n100,101\n", "row 2: pulses is 100, but the patterns add up to 101"),
        ("pulses,D1,D2,D1D2\n100,5,9,6\n", "row 2: .*contradict .*D1D2 is 6, more than D1, which is 5"),
        ("pulses,D1,D2,D1D2\n100,60,60,5\n", "row 2: .*contradict .*pulses is 100, so few"),
        ("XXXX,OXXX,gamma_s\n10,1,50\n", "row 2: gamma_s is 50"),
        ("XXXX,OXXX,duration_ps,lost_ps\n10,1,5,6\n", "row 2: lost_ps is 6, more than"),
        ("XXXX,OXXX,calibration\n10,1,{}\n", "row 2: cannot read the calibration"),
        ("XXXX,OXXX\n", "no row of counts"),
    ],
)
def test_an_impossible_table_is_refused_by_row_and_cause(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


SIDE_HEADER = (
    "XXXX,OXXX,side_arms,side_signal,side_idler,side_after_signal,side_after_idler,"
    "side_after_D1,side_after_D2,side_after_D3,side_after_D4\n"
)


def test_side_peaks_are_summed_over_the_rows_that_have_them(read):
    rows = "90,10,7,2,1,500,400,300,250,200,210\n" * 5000 + "80,10,1,0,0,5.0E+01,0,50,0,0,0\n"
    tally = read(SIDE_HEADER + rows).tallies[1, 1]
    assert tally.side_peaks == (
        35_001,
        10_000,
        5000,
        2_500_050,
        2 * 10**6,
        1_500_050,
        1_250_000,
        10**6,
        1_050_000,
    )
    assert (tally.has_side_peaks, tally.frames) == (True, 5001)
    mixed = read(SIDE_HEADER + rows + "9,1,,,,,,,,,\n").tallies[1, 1]
    assert (mixed.has_side_peaks, mixed.pulses) == (False, 500_100)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            SIDE_HEADER.replace(",side_after_D4", ""),
            "row 1: there are side peaks, but no column for side_after_D4",
        ),
        (SIDE_HEADER + "90,10,7,2,1,500,400\n", "row 2: side_after_D1 is empty, but the row has other"),
        (SIDE_HEADER + "90,10,-7,2,1,500,400,300,250,200,210\n", "row 2: side_arms is -7, but cannot be"),
        (SIDE_HEADER + "90,10,7,2.5,1,500,400,300,250,200,210\n", "row 2: side_signal is 2.5, which is not"),
        (SIDE_HEADER + "90,10,7,2,#REF!,500,400,300,250,200,210\n", "row 2: side_idler is '#REF!'"),
        (SIDE_HEADER + "90,10,901,2,1,500,400,300,250,200,210\n", "row 2: .*contradict .*side_arms is 901"),
        (SIDE_HEADER + "90,10,7,2,1,500,400,300,250,200,21", "row 2: .*contradict .*side_after_idler is 400"),
        (SIDE_HEADER + "90,10,7,2,1,50,400,300,250,200,210\n", "row 2: .*contradict .*side_after_D1 is 300"),
    ],
)
def test_partial_or_damaged_side_peaks_are_refused_by_row_and_cause(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)
