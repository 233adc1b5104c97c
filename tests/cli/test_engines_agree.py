"""On any file, DuckDB gives what memory gives, or declines it."""

import json
import random
from datetime import date, datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from postsurvey._messages import held_warnings
from postsurvey.cli import main
from postsurvey.cli._large import _open
from postsurvey.cli._relation import Untidy, Uses
from postsurvey.files._formats import read_file
from postsurvey.files._source import Options, Source
from postsurvey.files._values import FEW

#: Ways to fill a column. Each is tidy.
COLUMNS = [
    lambda rng: str(rng.randrange(-50, 5000)),
    lambda rng: repr(rng.gauss(0, 1) * 10 ** rng.randrange(-8, 8)),
    lambda rng: f"{rng.uniform(1, 900):.3f}",
    lambda rng: f"{rng.randrange(900)}.0",
    lambda rng: f"{rng.randrange(900):03}",
    lambda rng: str(10**17 + rng.randrange(900)),
    lambda rng: f"H{rng.randrange(900)}",
    lambda rng: f"2020-01-{rng.randrange(1, 29):02}",
    lambda rng: rng.choice(["North", "South", "Köln", "None", "NA", '"Bath, ""Avon"""', '"two\nlines"']),
    lambda rng: rng.choice(["TRUE", "false", "NA"]),
    lambda rng: rng.choice(["DE", "NL", "NA"]),
    lambda rng: rng.choice(["0", "1", "2", "3+"]),
    lambda rng: rng.choice(["7", " 8 ", "NA", ".", "1e+05"]),
]
_CELLS = (
    "|NA|n/a|NaN|nan|NAN|#DIV/0!|Inf|-inf|007|-1|+5|1.5|1.50|1.|.5|0.125|1e-3|1e999|1_000|0x10|12%|"
    '$3|"1,234"|"0,5"|1.234.567|1 234|\u22121|\u0663|9999999999999999|north|North.|North\xa0|'
    '\u200bNorth|Ko\u0308ln|Total|true|T|refused|5" nail| "a,b"|"a" |"a|""|"a\r\nb"|a\\|a\x00|\x1a|'
    "# note|\x0b7|a\rb|1;2"
)
CELLS = _CELLS.split("|")
LINES = ["", " ", "# a comment", "Source: the census", "A title", "sep=,"]


def text_file(rng, faults):
    width, rows, mark = rng.choice([1, 2, 3, 3, 4]), rng.choice([3, 12, 500]), rng.choice(",\t")
    fill = rng.choices(COLUMNS, k=width)
    table = [["y", "g", "Net pay", "z"][:width], *([each(rng) for each in fill] for _ in range(rows))]
    for _ in range(faults):
        row, k = (
            rng.choice([0, 1, rng.randrange(len(table)), len(table) - 1, len(table)]),
            rng.randrange(width),
        )
        lone = (
            [""] * k + [rng.choice(["Total", "Note: rounded", "(kg)", "\u00a0", ""])] + [""] * (width - k - 1)
        )
        if rng.random() < 0.3:
            table.insert(row, rng.choice([lone, lone, list(table[0]), [rng.choice(LINES)]]))
        elif row < len(table) and k < len(table[row]):
            table[row][k] = rng.choice(CELLS if row else ["Y", "y", " y ", "", "Net  pay", "1", '"g"'])
    ends = rng.choice([["\n"], ["\r\n"], *[["\r"], ["\n"] * 50 + ["\r\n"]] * (faults > 1)])
    text = "".join(mark.join(row) + rng.choice(ends) for row in table)
    encoding = rng.choice(["utf-8", "utf-8", "utf-8-sig", *["cp1252"] * (faults > 1)])
    return rng.choice([text, text.rstrip("\r\n")]).encode(encoding, "replace")


def listed(column):
    return [None if pd.isna(each) else each for each in column]


def goes_through_duckdb(path, unused=(), doubts=True):
    """Return whether DuckDB takes a file, having checked every value and warning if it does."""
    options = Options(matters=lambda name: name not in unused)
    try:
        with held_warnings() as said:
            relation = _open(path, Source(str(path), b"", options), Uses())
    except Untidy:
        return False
    with held_warnings() as expected:
        frame = read_file(path, options)
    assert relation.columns == list(frame)
    # What follows a colon lists cells, which may come in another order.
    assert not doubts or [each.split(": ")[1] for each in said] == [each.split(": ")[1] for each in expected]
    for k, name in enumerate(frame, 1):
        if name not in unused:
            assert listed(row[0] for row in relation.project(f"#{k}").fetchall()) == listed(frame[name]), name
    return True


@pytest.mark.parametrize(("faults", "files"), [(0, 12), (1, 40), (2, 25)])
def test_random_text_files(faults, files, tmp_path, monkeypatch):
    monkeypatch.setattr("postsurvey.cli._records._BLOCK", 200)  # So that a small file has a middle.
    rng, path = random.Random(faults), tmp_path / "s.csv"
    for _ in range(files):
        few = rng.choice([5, FEW])  # With few, the witnesses leave cells out.
        monkeypatch.setattr("postsurvey.cli._witness.FEW", few)
        path.write_bytes(text_file(rng, faults))
        assert goes_through_duckdb(path, rng.choice([(), ("g", "z")]), few == FEW) or faults


def rows(line, odd=""):
    """Put an odd line in the middle of many."""
    lines = [line.format(k=k, word="".join(chr(97 + int(digit)) for digit in str(k))) for k in range(1, 1000)]
    return "y,g\n" + "\n".join([*lines[:600], odd, *lines[600:]])


@pytest.mark.parametrize(
    ("text", "accepted"),
    [
        (rows("{k},a", "0.5,a"), True),
        (rows("{k},a", "refused,a"), False),
        (rows("{k}e1,a", "123e-1,a"), True),
        (rows("1,0{k}", "1,-5"), True),
        (rows("1,é{word}", "1,NA"), True),
        (rows("1,{word}", "1,e\u0301"), False),
        (rows("1,a", "y,g"), False),
        (rows("1,a", "\u00a0,"), False),
        (rows("1,a", '1,"a\n2,b"'), True),
        (rows("1,a") + "\n999,Total", False),
        (rows("1,a") + "\n999,", False),
        (rows("1,a") + "\n999,Total\n1,Average", False),
        (rows("{k},a") + "\n5,", True),
        (rows("1,1234567890123456{k}", "1,-9"), True),
        (rows("1,a") + "\n\nFigures are rounded,", False),
        ("y,g,z\n" + "1,a,1\n" * 500 + '1,"a,1\n2,b",2\n' + "1,a,1\n" * 500, False),
        (rows("{k}.125,1", '1,"0,5"'), False),
        (rows("{k}.125,a", '1,"0,5"'), True),
        ("y,Y\n1,2\n", False),
        ("y,y_1,,\n1,2,3,\n4,5,6,\n", True),
    ],
    ids=lambda value: "",
)
def test_what_only_one_line_shows(text, accepted, tmp_path, monkeypatch):
    monkeypatch.setattr("postsurvey.cli._records._BLOCK", 200)
    monkeypatch.setattr("postsurvey.cli._witness.FEW", 5)
    monkeypatch.setattr("postsurvey.cli._text_relation.BATCH", 300)
    (tmp_path / "s.csv").write_text(text, "utf-8")
    assert goes_through_duckdb(tmp_path / "s.csv", ["g"] if ".125" in text else []) == accepted


def estimates(capsys, *words):
    status = main(["estimate", *words, "--format", "json"])
    printed = capsys.readouterr()
    return pd.DataFrame(json.loads(printed.out)) if status == 0 else printed.err


PARQUET = {
    "padded": (pa.array(["N", "N ", " ", None]), True),
    "hard space": (pa.array(["N", "N\u00a0", "S", "S"]), False),
    "digits": (pa.array(["01", "1", "NA", "1"], pa.large_string()), True),
    "float32": (pa.array([0.1, 0.1, np.nan, None], pa.float32()), True),
    "nan": (pa.array([0.5, 0.5, np.nan, None]), True),
    "whole": (pa.array([1.0, 2, 2, 1]), True),
    "long": (pa.array([2**60, 2**60 + 1, None, 2**60]), True),
    "decimal": (pa.array([Decimal("0.10"), Decimal("2.00"), None, Decimal("0.10")]), True),
    "truth": (pa.array([True, None, False, True]), True),
    "date": (pa.array([date(2020, 1, 2), None, date(9999, 12, 31), date(2020, 1, 2)]), True),
    "moment": (pa.array([datetime(2020, 1, 2, k % 2) for k in range(4)]), True),
    "zone": (pa.array([0, 1, 1, 0], pa.timestamp("s", "Asia/Tokyo")), False),
    "sorted categories": (pa.array(pd.Categorical(["b", "a ", "a", None])), True),
    "categories": (pa.array(pd.Categorical(list("lsls"), list("sml"))), True),
    "periods": (pa.array(pd.period_range("2020", periods=4, freq="Y")), False),
}


@pytest.mark.parametrize("kind", PARQUET)
def test_parquet_types_as_domains(kind, tmp_path, capsys):
    (values, accepted), path = PARQUET[kind], str(tmp_path / "s.parquet")
    pq.write_table(pa.table({"y": [1.5, 20, 300, 4000], "g": values}), path, row_group_size=3)
    result = estimates(capsys, path, "y", "--by", "g", "--dropna", "--engine", "duckdb")
    if accepted:
        expected = estimates(capsys, path, "y", "--by", "g", "--dropna", "--engine", "memory")
        pd.testing.assert_frame_equal(result, expected, rtol=1e-12)
    else:
        assert "DuckDB cannot be used" in result and "'g'" in result


def test_unordered_categories_are_not_ranked(tmp_path, capsys):
    path = str(tmp_path / "s.parquet")
    pd.DataFrame({"y": [1, 20, 300], "g": pd.Categorical(list("bab"), list("ba"))}).to_parquet(path)
    assert estimates(capsys, path, "y", "--subset", "g == 'b'", "--engine", "duckdb")["estimate"][0] == 301
    assert "categories of 'g'" in estimates(capsys, path, "y", "--subset", "g > 'a'", "--engine", "duckdb")
    merging = ["y ~ g", "--population", "unread.csv", "--collapse", "--engine", "duckdb"]
    assert "categories of 'g'" in estimates(capsys, path, *merging)


def test_weights_copies_the_parquet_columns_that_it_does_not_use(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pq.write_table(pa.table({"g": list("aabb"), "answers": [[1], [2, 3], [4], [5]]}), "s.parquet")
    (tmp_path / "n.csv").write_text("g,n\na,10\nb,30\n")
    command = "weights s.parquet ~g --population n.csv --output w.parquet --engine duckdb"
    assert main(command.split()) == 0
    written = sorted((row["answers"], row["final_weight"]) for row in pq.read_table("w.parquet").to_pylist())
    assert written == [([1], 5), ([2, 3], 5), ([4], 15), ([5], 15)]


def test_parquet_names_and_indexes(tmp_path):
    frame, path = pd.DataFrame({"g": list("abb"), "y": [1.5, 2, 3]}), tmp_path / "s.parquet"
    for table, accepted in [
        (frame.set_index("g"), True),
        (frame.iloc[[2, 0, 1]], True),
        (frame.set_axis([2020, 2021], axis=1), True),
        (frame.rename_axis("id"), False),
        (frame.assign(Y=1), False),
    ]:
        table.to_parquet(path)
        assert goes_through_duckdb(path) == accepted


@pytest.mark.parametrize(
    ("text", "outcome"), [("y,g\n10,a\n20,b\n30,a\n60,Total\n", "y"), ("y\n10.2\n19.9\n30\n", "round(y)")]
)
def test_the_automatic_choice_falls_back_on_memory(text, outcome, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("postsurvey.cli._large.LARGE", {".csv": 1})
    path = tmp_path / "s.csv"
    path.write_text(text)
    result = estimates(capsys, str(path), outcome)
    assert result.loc[0, ["estimate", "se"]].tolist() == pytest.approx([60, 300**0.5], rel=1e-12)
    assert "postsurvey: error" in estimates(capsys, str(path), outcome, "--engine", "duckdb")
