import pytest

from pairscope_core.errors import InputError
from pairscope_core.sheet import Sheet, parse_decimal, parse_number, read_rows, thousands_mark


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (tmp_path / "table.csv").write_bytes(text.encode())
        return tmp_path / "table.csv"

    return save


@pytest.mark.parametrize(
    "text",
    [
        "780.5,0.25\n1781.5,0.5\n",
        "780.5, 0.25\n1781.5, 0.5\n",
        "780,5;0,25\n1 781,5;0,5\n",
        "780,5\t0,25\n1.781,5\t0,5\n",
        "780,5 0,25\n1781,5   0,5\n",
        "  780.5 \t 0.25\n1781.5  0.5",
        '"780,5","0,25"\r\n"1,781.5",5E-1\r\n',
        "780.5|0.25\n1'781.5|.5\n",
    ],
)
def test_the_delimiter_is_told_from_the_marks_inside_numbers(saved, text):
    numbers = [[parse_number(cell) for cell in cells] for _, cells in read_rows(saved(text))]
    assert numbers == [[780.5, 0.25], [1781.5, 0.5]]


@pytest.mark.parametrize("delimiter", ["\t", ", ", ";"])
def test_numbers_in_a_note_do_not_make_spaces_the_delimiter(saved, delimiter):
    text = delimiter.join(["1500", "2500", "filter 3"])
    assert list(read_rows(saved(text))) == [(1, ["1500", "2500", "filter 3"])]


def test_rows_keep_their_numbers_past_empty_rows_and_notes_of_two_lines(saved):
    rows = read_rows(saved('Run 7\n\n,,\n1,2,"first\nsecond"\n3,4,\n'))
    assert [row for row, _ in rows] == [1, 4, 6]


@pytest.mark.parametrize("cell", ["", "nan", "inf", "1e999", "1_000", "1,2,3", "1.234.56", "12 34", "#REF!"])
def test_what_is_no_number_is_refused(cell):
    with pytest.raises(ValueError, match=r"^is "):
        parse_number(cell)


@pytest.mark.parametrize(
    ("neighbour", "value"), [("76.000.000", 2000), ("0,5", 2000), ("76000000.000", 2), ("1,000,000", 2)]
)
def test_a_lone_mark_before_three_digits_is_read_as_its_neighbours_show(neighbour, value):
    assert parse_decimal("2.000", thousands_mark([neighbour, "2.000"])) == value


def test_a_lone_mark_before_three_digits_is_not_guessed():
    with pytest.raises(ValueError, match="decimal mark or a thousands separator"):
        parse_decimal("2.000", thousands_mark(["76000000", "2.000"]))


def body_of(path):
    with Sheet(path) as sheet:
        _, sheet.header = next(sheet.rows())
        return [cells for _, cells in sheet.body()]


def test_comments_and_a_second_header_are_not_data(saved):
    text = "a,b\n1,2\n# moved the mirror\n\ufeffa,b\n3,4,\n"
    assert body_of(saved(text)) == [["1", "2"], ["3", "4"]]


def test_a_cell_that_a_spreadsheet_has_spoilt_is_no_comment(saved):
    assert body_of(saved("a,b\n1,2\n####,4\n#N/A,6\n")) == [["1", "2"], ["####", "4"], ["#N/A", "6"]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b\n1,2\n3,000,4\n", "row 3: 3 cells stand under 2"),
        ("a b c\n1 2 3\n4 5\n", "row 3: 2 cells stand under 3"),
        ('a,b,note\n1,2,"open\n3,4,\n5,6,\n', "row 2: a quote that opens here swallows"),
    ],
)
def test_a_table_whose_cells_could_be_misplaced_is_refused(saved, text, message):
    with pytest.raises(InputError, match=message):
        body_of(saved(text))
