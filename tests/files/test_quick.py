"""The quick route through a text file gives the careful reader's frame and warnings, to the last bit."""

import os
import random
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest

from postsurvey import SurveyError
from postsurvey._messages import held_warnings
from postsurvey.files import _quick
from postsurvey.files._delimited import read_cells
from postsurvey.files._digits import read_digits
from postsurvey.files._layout import to_frame
from postsurvey.files._source import Options, Source

#: Ways to fill a column, given the decimal mark.
COLUMNS = [
    lambda rng, mark: str(rng.randrange(-50, 5000)),
    lambda rng, mark: str(rng.randrange(5000)),
    lambda rng, mark: str(rng.randrange(5)),
    lambda rng, mark: str(rng.randrange(10**15)),
    lambda rng, mark: repr(rng.gauss(0, 1) * 10 ** rng.randrange(-8, 18)).replace(".", mark),
    lambda rng, mark: repr(round(rng.uniform(0, 9), 2)).replace(".", mark),
    lambda rng, mark: f"{rng.uniform(1, 900):.3f}".replace(".", mark),
    lambda rng, mark: f"{rng.uniform(-9, 9):.2f}".replace(".", mark),
    lambda rng, mark: f"{rng.randrange(900)}{mark}0",
    lambda rng, mark: rng.choice(["", "NA", "0", "0", f"{rng.randrange(900)}{mark}25"]),
    lambda rng, mark: f"{rng.randrange(900):03}",
    lambda rng, mark: str(10**17 + rng.randrange(900)),
    lambda rng, mark: f"household {rng.randrange(900)}",
    lambda rng, mark: f"2020-01-{rng.randrange(1, 29):02}",
    lambda rng, mark: "word " * rng.randrange(20),
    lambda rng, mark: rng.choice(["North", "South", "Köln", "NA", 'Bath; "Avon", UK', "two\nlines", ""]),
    lambda rng, mark: rng.choice(["TRUE", "false", "NA"]),
    lambda rng, mark: rng.choice(["DE", "NL", "NA"]),
]
_CELLS = (
    "|NA|n/a|nan|NAN|#DIV/0!|Inf|-inf|007|-07|-0|-0.0|-1|-9|-9.0|+5|1.5|1.50|1,5|1.|.5|-|-.5|1-2|1.2.3|0.125|"
    "1e-3|1e999|1,5e3|1_000|0x10|12%|$3|1,234|1.234|1.234.567|1.234,5|1 234| 7 |\u22121|\u0663|north|North.|"
    "9999999999999999|-9999999999999999|9007199254740993.0|123456789012345678901234|North\xa0|\u200bNorth|"
    'Ko\u0308ln|Total|true|refused|5" nail|a\r\nb|a\rb|a\x00|\x1a|# note|\x0b7|\x857|y|2020'
)
CELLS = _CELLS.split("|")
RAW = ['5" nail', ' "a,b"', '"a" ', '"a', '""', '"a"b', "a\rb", "1,2", "1;2", '"a\n1,2,3"', '"a,1\n2,b"']
LINES = ["", " ", "# a comment", "Source: the census", "A title", "sep=,", "Notes:,rounded"]
OPTIONS = [
    *[{}] * 8,
    {"decimal": ","},
    {"decimal": "."},
    {"missing": ["-9", "refused", "1.5"]},
    {"missing": []},
    {"text": ["y"]},
    {"skip": 1},
    {"keep_totals": True, "counts": True},
    {"matters": lambda name: name == "g"},
    {"is_outcome": lambda name: True},
]


def text_file(rng, faults):
    width, rows, separator = rng.choice([2, 2, 3, 4]), rng.choice([230, 260]), rng.choice(",,;\t|")
    mark, all_quoted = rng.choice("..,"), rng.random() < 0.15

    def written(cell):
        needs = all_quoted or any(each in cell for each in (separator, '"', "\n", "\r"))
        return '"' + cell.replace('"', '""') + '"' if needs else cell

    fill = rng.choices(COLUMNS, k=width)
    names = rng.choice([["y", "g", "Net pay", "z"]] * 4 + [["y", "", "y", ""], ["y", "2020", "2021", "g"]])
    table = [names[:width], *([written(each(rng, mark)) for each in fill] for _ in range(rows))]
    k = rng.randrange(width)
    for _ in range(faults):
        row = rng.choice([0, 1, *[rng.randrange(141, 159)] * 6, len(table) - 1, len(table)])
        k, kind = rng.choice([k, rng.randrange(width)]), rng.random()
        if kind < 0.2:
            lone = [""] * k + [rng.choice(["Total", "Note: rounded", "(kg)", "\xa0", ""])] + [""] * width
            table.insert(row, rng.choice([lone[:width], list(table[0]), [rng.choice(LINES)]]))
        elif row < len(table) and k < len(table[row]):
            table[row][k] = rng.choice(RAW) if kind < 0.3 else written(rng.choice(CELLS))
    ends = rng.choice([["\n"], ["\r\n"], ["\n", "\r\n"], *[["\n"] * 200 + ["\r", "\n\n"]] * (faults > 2)])
    text = "".join(separator.join(row) + rng.choice(ends) for row in table)
    encoding = rng.choice(["utf-8", "utf-8", "utf-8-sig", "utf-16", "cp1252"])
    return rng.choice([text, text.rstrip("\r\n"), text + "\n"]).encode(encoding, "replace")


def outcome(read, source):
    with held_warnings() as said:
        try:
            return read(source), said
        except SurveyError as error:
            return str(error), said


@pytest.fixture
def goes_quickly(monkeypatch):
    """Check that both routes agree on a file, and return whether the quick one took it."""
    declined = []
    monkeypatch.setattr(_quick, "to_frame", lambda *given: declined.append(1) or to_frame(*given))

    def check(data, **options):
        declined.clear()
        source = Source("t.csv", data, Options(**options))
        frame, said = outcome(_quick.read_text, source)
        expected, doubts = outcome(lambda source: to_frame(read_cells(source), source), source)
        assert said == doubts
        if isinstance(expected, str):
            assert frame == expected
            return False
        pd.testing.assert_frame_equal(frame, expected, check_exact=True)
        assert frame.attrs == expected.attrs
        for name in expected.select_dtypes(float):
            assert (np.signbit(frame[name]) == np.signbit(expected[name])).all()
        return not declined

    return check


@pytest.mark.parametrize(("faults", "files", "least"), [(0, 40, 0.6), (1, 80, 0.5), (3, 80, 0.2)])
def test_random_files(faults, files, least, goes_quickly, monkeypatch):
    rng, quick = random.Random(faults), []
    for _ in range(files * int(os.environ.get("POSTSURVEY_FUZZ", 1))):
        monkeypatch.setattr(_quick, "MANY", rng.choice([2, 2, 200]))
        monkeypatch.setattr(_quick, "THREADED", rng.choice([0, 2**22]))
        monkeypatch.setattr(_quick, "_CELLS_AT_ONCE", rng.choice([100, 1000]))
        monkeypatch.setattr("postsurvey.files._scan.BLOCK", rng.choice([64, 1000, 2**17]))
        quick.append(goes_quickly(text_file(rng, faults), **rng.choice(OPTIONS)))
    assert np.mean(quick) > least


@pytest.mark.parametrize("line", ["{k}.125", "{k}", "{k}.5", '"{k},25"'])
def test_each_odd_cell_in_the_middle_of_many_numbers(line, goes_quickly):
    lines = [f"{line.format(k=k)},a" for k in range(1, 221)]
    for cell in CELLS:
        odd = '"' + cell.replace('"', '""') + '",a'
        goes_quickly("\n".join(["y,g", *lines[:145], odd, *lines[145:]]).encode())


def test_titles_notes_and_an_exports_header_do_not_slow_a_file(goes_quickly):
    rows = "".join(f'R_{k},100,"a\nb",{k}.5\n' for k in range(400))
    assert goes_quickly(f"A title\n\nid,p,t,y\n{rows}\nSource: a poll\n".encode())
    assert goes_quickly(f"ResponseId,Progress,Q1,Q2\nResponse ID,Progress,Why?,Age?\n{rows}".encode())


def test_digits_are_rounded_as_float_rounds_them():
    rng = random.Random(1)
    texts = [repr(rng.uniform(-1, 1) * 10 ** rng.randrange(-2, 16)) for _ in range(20_000)]
    for _ in range(20_000):  # As near as 19 digits come to the midpoint of two floats, and on it.
        low = rng.uniform(1, 9.9) * 10 ** (power := rng.randrange(18))
        middle = (Fraction(low) + Fraction(np.nextafter(low, np.inf))) / 2
        digits = str(int(middle * 10 ** (18 - power)) + rng.randrange(-1, 2))
        texts.append(f"{digits[: power + 1]}.{digits[power + 1 :]}")
    read = read_digits(np.array(texts, "S24").view(np.uint8).reshape(-1, 24))
    assert read.plain[:20_000].mean() > 0.9 and read.plain[20_000:].mean() > 0.8
    assert (read.values == np.array([float(each) for each in texts]))[read.plain].all()


@pytest.mark.parametrize("gap", ["\n", "\r\n\r\n", ",,\n", " \n"])
def test_empty_rows_do_not_slow_a_file_or_shift_its_lines(goes_quickly, gap):
    rows = [f'{k},"a\n\nb",{"x" if k == 300 else k}\n' + gap * (k in (3, 200, 201, 398)) for k in range(400)]
    assert goes_quickly(("id,t,y\n" + "".join(rows)).encode())


@pytest.mark.parametrize(
    ("inner", "last", "quick"),
    [
        ("a,0,a", "Total,80000,", True),
        ("a,0,a", "\n,80000.0,Sum\nSource: a poll", True),
        ("a,0,a", "Total,70000,", False),
        ("Subtotal,0,a", "Total,80000,", False),
        ("a,0,Total", "Total,80000,", False),
        ("a,x,a", "Total,80000,", False),
    ],
)
def test_only_a_total_that_is_borne_out_goes_quickly(goes_quickly, inner, last, quick):
    rows = [f"a,{k}.5,b" for k in range(400)]
    assert goes_quickly("\n".join(["g,y,h", *rows[:200], inner, *rows[200:], last]).encode()) == quick


@pytest.mark.parametrize("odd", ["1,2", "3,2", "3,3", "0,5", "1,05", "-1,5", "01,5", "100,5", "1,2345"])
def test_both_routes_doubt_the_same_multiple_choices(goes_quickly, odd):
    rows = [f'"{a},{b}",x' for a in range(1, 30) for b in range(a + 1, 31)]
    assert goes_quickly("\n".join(["q,g", *rows[:250], f'"{odd}",x', *rows[250:]]).encode())
