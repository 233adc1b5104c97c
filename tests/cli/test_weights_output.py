"""`weights` writes the sample's cells as they came."""

import csv
import io
import shlex
from datetime import date
from decimal import Decimal
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest
import xlsxwriter

from postsurvey import read_table
from postsurvey.cli import main
from tests.files.samples import MONKEY, QUALTRICS, delimited, workbook

ROWS = [
    ["sex", "zip", "price", "code", "n", "x", "ok", "note", "hours"],
    ["f", "00501", "1.50", "007.10", "2", "0.25", "TRUE", " padded ", "about 3"],
    ["m", "02134", "19.90", "1.1", "", "3", "FALSE", "+49 170 1234", "1"],
    ["f", "10001", "NA", "1.10", "NA", "1e-07", "TRUE", "NA", "2"],
    ["m", "60601", "0.10", "12", "-5", "", "", "- fine, @me\nNorth", "-"],
]


@pytest.fixture
def weigh(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def weigh(sample, output="out.csv", more="", by="sex", counts="f,101\nm,50"):
        """Return the rows of a text file, and what was said."""
        Path("n.csv").write_text(f"{by},n\n{counts}\n")
        assert main(shlex.split(f"weights {sample} {by} --population n.csv --output {output} {more}")) == 0
        said = capsys.readouterr().err
        if output.endswith("parquet"):
            return pq.read_table(output), said
        text = Path(output).read_bytes().decode()
        separator = next(each for each in "\t;," if each in text.partition("\n")[0])
        return list(csv.reader(io.StringIO(text, newline=""), delimiter=separator)), said

    return weigh


@pytest.mark.parametrize(("separator", "output"), [(",", "out.csv"), ("\t", "out.tsv"), (";", "out.csv")])
def test_text_comes_back_as_it_was_without_a_doubt(weigh, separator, output):
    rows = [[*row, row[-2], ""] for row in ROWS]
    Path("s.csv").write_bytes(delimited([["A title"], *rows], separator, "utf-16"))
    written, said = weigh("s.csv", output)
    assert [row[:-1] for row in written] == rows and "warning" not in said
    assert [row[-1] for row in written] == ["final_weight", "50.5", "25.0", "50.5", "25.0"]


def test_the_weights_take_the_files_decimal_comma(weigh):
    Path("s.csv").write_text("sex;w\nf;1,250\nm;2,500\nf;3,750\n")
    weigh("s.csv")
    assert Path("out.csv").read_text() == "sex;w;final_weight\nf;1,250;50,5\nm;2,500;50\nf;3,750;50,5\n"
    assert read_table("out.csv")["w"].tolist() == [1.25, 2.5, 3.75]


@pytest.mark.parametrize(("rows", "by"), [(QUALTRICS, "Q2"), (MONKEY, "Sex")])
@pytest.mark.parametrize("save", [delimited, workbook])
def test_an_export_keeps_its_header(weigh, rows, by, save):
    Path("s").write_bytes(save(rows))
    assert [row[:-1] for row in weigh("s", by=by)[0]] == [list(map(str, row)) for row in rows]
    pd.testing.assert_frame_equal(read_table("out.csv").drop(columns="final_weight"), read_table("s"))
    assert read_table("out.csv")["final_weight"].sum() == 151
    assert weigh("s", "out.parquet", by=by)[0].num_rows == 3
    assert read_table("out.parquet").attrs == read_table("s").attrs


def test_of_copied_text_only_an_active_formula_is_guarded(weigh):
    notes = ["=1+1", "@SUM(A1)", "-2+cmd|' /C calc'!A0", "+HYPERLINK (A1)", "-x", "@me", "+49 (0) 170", "-"]
    Path("s.csv").write_bytes(delimited([["sex", "note"], *zip("fm" * 4, notes, strict=True)]))
    written, said = weigh("s.csv")
    assert [row[1] for row in written[1:]] == ["'" + each for each in notes[:4]] + notes[4:]
    assert "before 4 texts" in said


@pytest.mark.parametrize("engine", ["memory", "duckdb"])
def test_text_takes_a_type_in_parquet_only_if_nothing_is_lost(weigh, engine):
    Path("s.csv").write_bytes(delimited([*row, ""] for row in ROWS))
    table, said = weigh("s.csv", "out.parquet", f"--engine {engine}")
    found = table.sort_by("zip").to_pydict()
    assert list(found) == [*ROWS[0], "final_weight"] and "warning" not in said
    for k in 1, 3, 7, 8:
        assert found[ROWS[0][k]] == [row[k] for row in ROWS[1:]]
    assert list(map(str, found["price"])) == ["1.50", "19.90", "None", "0.10"]
    assert (found["n"], found["x"]) == ([2, None, None, -5], [0.25, 3, 1e-7, None])
    assert found["ok"] == [True, False, True, None]


def test_codes_and_declared_missing_values_are_kept(weigh):
    made = pd.DataFrame(
        {"sex": [1, 2, 1], "q": [1, 9, None], "t": [" a", "", "b"], "d": [13797216000, 9e13, None]}
    )
    pyreadstat.write_sav(
        made,
        "s.sav",
        column_labels={"q": "Agree?"},
        variable_value_labels={"sex": {1: "f", 2: "m"}, "q": {1: "Yes", 9: "Refused"}},
        missing_ranges={"q": [9]},
        variable_format={"d": "DATE11"},
    )
    written, said = weigh("s.sav", more="--no-labels", counts="1,101\n2,50")
    assert [row[:4] for row in written[1:]] == [
        ["1", "1", " a", "2020-01-01"],
        ["2", "9", "", "90000000000000"],
        ["1", "", "b", ""],
    ]
    assert "declared missing in 'q'" in said and "warning" not in said
    assert [row[1] for row in weigh("s.sav")[0]] == ["q", "Yes", "Refused", ""]
    assert weigh("s.sav", "out.parquet")[0]["sex"].to_pylist() == ["f", "m", "f"]
    assert weigh("s.sav", "out.parquet")[0]["q"].to_pylist() == [1, 9, None]
    with pytest.warns(UserWarning, match="date outside"):
        expected = read_table("s.sav")
    again = read_table("out.parquet")
    pd.testing.assert_frame_equal(again[list(made)].astype({"d": "M8[s]"}), expected)
    assert again.attrs == expected.attrs


def test_statas_letters_and_single_precision(weigh):
    made = pd.DataFrame({"sex": list("fm"), "q": [1, "a"]})
    pyreadstat.write_dta(made, "s.dta", missing_user_values={"q": ["a"]})
    assert [row[1] for row in weigh("s.dta")[0]] == ["q", "1", ".a"]
    assert weigh("s.dta", "out.parquet")[0]["q"].to_pylist() == [1, None]
    made.assign(q=pd.Series([0.1, 2], dtype="float32")).to_stata("s.dta", write_index=False)
    assert [row[1] for row in weigh("s.dta")[0]] == ["q", "0.1", "2.0"]


@pytest.mark.parametrize("kind", ["sav", "dta", "rds", "sas7bdat", "xpt"])
def test_a_parquet_copy_reads_as_its_original(weigh, kind):
    path = Path(__file__).parents[1] / "files" / "saved" / f"sample.{kind}"
    Path("towns.csv").write_text("town,n\nOrléans,5\nKöln,5\nEly,10\n", "utf-8")
    for output in "out.parquet", "out.csv":
        assert main(["weights", str(path), "town", "--population", "towns.csv", "--output", output]) == 0
    expected = read_table(path, labels=True)
    pd.testing.assert_frame_equal(
        read_table("out.parquet", labels=True)[list(expected)], expected, check_dtype=False
    )
    assert "2020-01-05," in Path("out.csv").read_text("utf-8")


@pytest.mark.parametrize("engine", ["memory", "duckdb"])
def test_parquet_columns_are_copied(weigh, engine):
    columns = {
        "sex": ["f", "m"],
        "t": [" a\xa0", ""],
        "id": [2**60 + 1, None],
        "whole": [1.0, 2.0],
        "d": [date(2020, 1, 2), None],
        "price": [Decimal("1.50"), Decimal("2.00")],
    }
    pq.write_table(pa.table(columns), "s.parquet")
    assert (
        weigh("s.parquet", "out.parquet", f"--engine {engine}")[0]
        .sort_by("sex")
        .select(list(columns))
        .to_pydict()
        == columns
    )
    assert weigh("s.parquet")[0][1] == ["f", " a\xa0", str(2**60 + 1), "1", "2020-01-02", "1.50", "101.0"]


def test_a_multiple_choice_gives_the_weights_no_decimal_comma(weigh):
    Path("s.csv").write_text('sex,q\nf,"1,2"\nm,3\nf,"2,4"\nm,1\n')
    assert weigh("s.csv")[0][1] == ["f", "1,2", "50.5"]


def test_lists_and_a_last_moment_in_a_time_zone_are_written_whole(weigh):
    moments = pa.array([0, 253402300799, 0, None], pa.timestamp("s", "Asia/Tokyo"))
    lists = [[0.123456789012, 2], [], None, [1]]
    pq.write_table(pa.table({"sex": list("fmfm"), "at": moments, "l": lists}), "s.parquet")
    assert [row[1:3] for row in weigh("s.parquet")[0][1:4]] == [
        ["1970-01-01 09:00:00+09:00", "[0.123456789012, 2.0]"],
        ["9999-12-31T23:59:59+00:00", "[]"],
        ["1970-01-01 09:00:00+09:00", ""],
    ]
    with pytest.warns(UserWarning, match="1 date outside"):
        assert read_table("s.parquet")["at"].count() == 2


def test_a_date_that_parquet_loses_is_reported(weigh):
    frame = pd.DataFrame({"sex": list("fmfm"), "d": [1e18, 1.3e10, 1.3e10, None]})
    pyreadstat.write_sav(frame, "s.sav", variable_format={"d": "DATE11"})
    assert "'d' has 1 date" in weigh("s.sav", "out.parquet")[1]


def test_a_sheets_duration_is_written_in_hours(weigh):
    with xlsxwriter.Workbook("s.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_column(0, 0, ["sex", *"fmfm"])
        sheet.write_column(0, 1, ["t", 1.25, 0.5, 2, 3], book.add_format({"num_format": "[h]:mm:ss"}))
    assert [row[1] for row in weigh("s.xlsx")[0][1:3]] == ["30:00:00", "12:00:00"]
