"""Text files and workbooks, as people save them."""

import csv
import gzip
import io

import numpy as np
import pandas as pd
import pytest
import xlsxwriter
from hypothesis import given
from hypothesis import strategies as st

from postsurvey import SurveyError, SurveyWarning, read_table

pytestmark = pytest.mark.filterwarnings("error::postsurvey.SurveyWarning")

CLEAN = "zip,town,y\n007,Orléans,1234.5\n010,Köln,20\n120,Ely,3.25\n"
TABLE = {"zip": ["007", "010", "120"], "town": ["Orléans", "Köln", "Ely"], "y": [1234.5, 20, 3.25]}
ROWS = [list(TABLE), *zip(*TABLE.values(), strict=True)]
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def read(content, name="t.csv", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(tmp_path / name, **options).to_dict("list")

    return read


def workbook(edit=None, **sheets):
    data = io.BytesIO()
    with xlsxwriter.Workbook(data, {"in_memory": True}) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for k, row in enumerate(rows):
                sheet.write_row(k, 0, row)
        if edit:
            edit(sheet)
    return data.getvalue()


SAME = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last newline": CLEAN.strip(),
    "tabs": CLEAN.replace(",", "\t"),
    "decimal commas": SEMICOLONS,
    "thousands points": SEMICOLONS.replace("1234", "1.234"),
    "thousands spaces": SEMICOLONS.replace("1234", "1\u00a0234"),
    "thousands commas": CLEAN.replace("1234.5", '"1,234.5"'),
    "currency": CLEAN.replace("1234.5", '"$1,234.50"'),
    "separator line": "sep=;\n" + SEMICOLONS,
    "title": "Towns,,\n,,\n" + CLEAN,
    "title over semicolons": "Towns, by code\n\n" + SEMICOLONS.replace("\n", "\n\n"),
    "comments": "# Source: a, b, c\n# Made: today\n" + CLEAN,
    "export details": "Exported:,2020\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n,,\n  \n"),
    "spaces": CLEAN.replace(",", " , ").replace("Ely", '"Ely"'),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "combining accents": CLEAN.replace("é", "e\u0301"),
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "workbook": workbook(data=ROWS),
    "workbook with a cover": workbook(cover=[["About"], ["Towns"]], data=[["Towns"], [], *ROWS]),
    "numbers as text": workbook(data=[[None, *map(str, row)] for row in ROWS]),
}


@pytest.mark.parametrize("form", SAME)
def test_a_file_as_people_save_it_is_the_clean_one(read, form):
    assert read(SAME[form]) == TABLE


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.encode("cp1252"), "Western European.*Orléans"),
        (CLEAN + "Total,,1257.75\n", "line 5 .*the total of the other rows"),
        (CLEAN + ",,1257.75\n", "1 line summing up the other rows: 5"),
        (CLEAN + ",,\nNA,All towns,1257.75\n", "1 line summing up.*All towns"),
        (CLEAN + "Total (n=3),,1257.75\n", "1 line summing up"),
        (CLEAN + "Total,,1257.75\nAverage,,419.3\nMedian,,20\n", "3 lines summing up"),
        (SEMICOLONS + "Mittelwert;;419,25\nSumme;;1.257,75\n", "2 lines summing up"),
        (CLEAN + "\nSource: the census, 2020\n", "1 line of notes.*Source"),
        (CLEAN + "\nFigures are rounded,,\n", "1 line of notes"),
        (CLEAN.replace("y\n", "y\n,,kg\n", 1), "1 line of notes.*kg"),
        (CLEAN.replace("120", "zip,town,y\n120"), "1 line of notes"),
        ("Place,,Values\n" + CLEAN, "names were read from line 2.*skip=1"),
    ],
)
def test_a_guess_or_a_line_left_out_is_announced(read, content, message):
    with pytest.warns(SurveyWarning, match=message):
        assert read(content) == TABLE


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("\n \n", "empty"),
        ("a,b\n", "no rows"),
        (bytes(range(256)) * 4, "binary"),
        ("<!DOCTYPE html><p>Not found", "HTML"),
        (CLEAN[:-8], "Line 4 .*truncated"),
        (CLEAN + '130,"St Iv', "line 5 is not closed"),
        (CLEAN.encode("utf-16")[:-1], "truncated"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], "truncated"),
        (CLEAN.replace("3.25", "3,25"), "Line 4 .*has 4 fields, but the header has 3"),
        ("a,b\n1,2,5\n3,4,5\n", "Line 2 .*has 3 fields"),
        ("g;n\na;1.234\nb;955\n", "1.234 with decimal='.' but 1234 with decimal=','"),
        ("g,n\nПляж,1\n".encode("cp1251"), "Line 2 .*encoding="),
        (CLEAN.encode() + b"130,Li\xe8ge,1\n", "line 5 has a character in another encoding"),
        (CLEAN + "Total,,2000\n", "not the sum of the other rows"),
        ("g,y\na,1\na,2\na Total,3\nb,4\nb Total,4\nGrand Total,7\n", "one of several totals"),
        (workbook(data=ROWS)[:-200], "truncated"),
        (workbook(data=[]), "empty"),
        (workbook(one=ROWS, two=ROWS), "'one', 'two'. Choose one with sheet="),
        (workbook(lambda sheet: sheet.write("XFD1000000", "x"), data=ROWS), "limit is 200,000,000 cells"),
        (b"\xd0\xcf\x11\xe0" + bytes(600) + "EncryptedPackage".encode("utf-16-le"), "password"),
    ],
    ids=lambda value: value if isinstance(value, str) else "bytes",
)
def test_refusals_name_the_file_and_the_cause(read, content, message):
    with pytest.raises(SurveyError, match=f"t.csv.*{message}"):
        read(content)


def test_what_is_no_table_is_refused(read, tmp_path):
    with pytest.raises(SurveyError, match="damaged, encrypted or misnamed"):
        read("an error page", "t.xlsx")
    with pytest.raises(SurveyError, match="absent"):
        read_table(tmp_path / "absent.csv")


def test_options_settle_each_doubt(read):
    assert read("g;n\na;1.234\nb;955\n", decimal=",")["n"] == [1234, 955]
    assert read("g;n\na;1.234\nb;955\n", decimal=".")["n"] == [1.234, 955]
    assert read("g,n\nПляж,1\n".encode("cp1251"), encoding="cp1251")["g"] == ["Пляж"]
    assert read("Place,,Values\n" + CLEAN, skip=1) == TABLE
    assert read(CLEAN.replace(",", " "), separator=" ") == TABLE
    assert read(workbook(one=[["a"], [1], [2]], two=ROWS), sheet="Two") == TABLE
    assert read(CLEAN + "Total,,2000\n", keep_totals=True)["y"][-1] == 2000
    assert read("a,b\n1.1,1\n1.10,2\n", text="a")["a"] == ["1.1", "1.10"]
    assert np.isnan(read("a,b\n-9.0,1\nrefused,2\n3,3\n", missing=[-9, "refused"])["a"][:2]).all()


def test_another_column_settles_the_decimal_mark(read):
    assert read("n;w\n1.234;0,5\n955;2\n")["n"] == [1234, 955]
    assert read("n;w\n1.234;0.5\n955;2\n")["n"] == [1.234, 955]
    assert read('g,n\na,"1,234"\nb,955\n')["n"] == [1234, 955]


def test_types(read):
    table = read("id,flag,share,x\n12345678901234567,TRUE,10%,NA\n12345678901234568,false,2.5%,\u22121\n")
    assert table["id"] == ["12345678901234567", "12345678901234568"]
    assert (table["flag"], table["share"]) == ([True, False], [0.1, 0.025])
    assert table["x"] == pytest.approx([np.nan, -1], nan_ok=True)


def test_words_for_nothing_are_labels_in_text(read):
    labels = read("g,y\nNone,1\nnull,2\nNA,3\nsome,4\n")["g"]
    assert labels[:2] == ["None", "null"] and pd.isna(labels[2])
    with pytest.warns(SurveyWarning, match="two-letter codes"):
        assert read("g,y\nZA,1\nNA,2\n")["g"] == ["ZA", "NA"]


def test_rows_that_only_look_odd_are_kept(read):
    assert len(read("y\n1\n\n3\n")["y"]) == 3
    assert len(read("a,b\nNA,NA\n1,2\n3,NA\n4,\n")["a"]) == 4
    assert len(read("id,loss,y\n1,Total,5\n2,Partial,1\n3,Partial,2\n4,Total,9\n")["y"]) == 4
    assert len(read("#,g\n1,a\n2,b\n")["#"]) == 2
    assert len(read("g,y\nNew York,\nEly,2\nSt Ives,\n")["g"]) == 3


def test_last_rows_that_do_not_sum_up_the_others_are_kept(read):
    assert read(CLEAN + ",,2000\n")["y"][-1] == 2000
    assert read("g,y\nGood,5\nPoor,1\nGood,4\nAverage,3\n")["y"] == [5, 1, 4, 3]
    assert read("g,y\na,1\n,2\nb,3\n,6\n")["y"] == [1, 2, 3, 6]
    assert read(CLEAN + ",,1257.75\n", keep_totals=True)["y"][-1] == 1257.75
    for end in ",Total,2000\n,Mean,5\n", ",Total (n=3),2000\n":
        with pytest.warns(SurveyWarning, match="may be totals, but that the other rows do not add up to: 5"):
            assert read(CLEAN + end)["y"][3] == 2000


def test_long_identifiers_stay_apart_beside_a_sign(read):
    codes = ["12345678901234567", "12345678901234568", "-9"]
    assert read("psu\n" + "\n".join(codes))["psu"] == codes


def test_percentages_beside_bare_numbers(read):
    assert read("y\n10%\n0\n0.25\n")["y"] == [0.1, 0, 0.25]
    with pytest.warns(SurveyWarning, match="'10%', read as 0.1, beside '20' without the sign"):
        read("y\n10%\n20\n")


def test_doubts_about_cells(read):
    with pytest.warns(SurveyWarning, match="'about 3', first on line 4"):
        read("g,y\na,1\nb,2\nc,about 3\n")
    with pytest.warns(SurveyWarning, match="'north' as 'North'"):
        assert read("g,y\nnorth,1\nNorth,2\nNorth,3\n")["g"] == ["North"] * 3
    with pytest.warns(SurveyWarning, match="kept apart"):
        assert read("g,y\na1,1\nA1,2\n")["g"] == ["a1", "A1"]
    with pytest.warns(SurveyWarning, match="Lines 2 to 3 look like separate rows"):
        read('id,note,y\n1,"a,5\n2,b",6\n3,c,7\n')


@pytest.mark.parametrize("separator", ",;\t")
@pytest.mark.parametrize("remark", ["x" * 1_200_000, 'a, "b"; c, d\n' * 12_000 + "e"], ids=["line", "lines"])
def test_a_field_may_be_of_any_length(read, separator, remark):
    frame, limit = pd.DataFrame({"remark": [remark, "short"], "y": [10, 20]}), csv.field_size_limit()
    assert read(frame.to_csv(sep=separator, index=False)) == frame.to_dict("list")
    assert csv.field_size_limit() == limit
    with pytest.raises(csv.Error, match="limit"):
        next(csv.reader(["x" * (limit + 1)]))


def test_a_label_merged_down_belongs_to_each_row(read):
    rows = [["g", "sex", "n"], [None, "f", 1], [None, "m", 2]]
    assert read(workbook(lambda sheet: sheet.merge_range("A2:A3", "North"), data=rows))["g"] == ["North"] * 2


@given(
    numbers=st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=6),
    label=st.text('ab ,;"\n\t|é', max_size=6),
    separator=st.sampled_from(",;\t|"),
    decimal=st.sampled_from(".,"),
)
@pytest.mark.filterwarnings("ignore:.*look like separate rows")
def test_what_pandas_writes_comes_back_exactly(tmp_path_factory, numbers, label, separator, decimal):
    frame = pd.DataFrame({"g": f"x{label}x", "y": [0.5, *numbers]})
    path = tmp_path_factory.getbasetemp() / "written.csv"
    frame.to_csv(path, sep=separator, decimal=decimal, index=False)
    assert read_table(path).to_dict("list") == frame.to_dict("list")


def test_a_multiple_choice_is_doubted_and_makes_no_thousands_of_weights(read):
    text = 'q,w\n1,1.234\n"1,2",2.500\n"2,10",1.100\n'
    with pytest.warns(SurveyWarning, match="'q'.*'1,2'.*multiple choice"):
        assert read(text)["w"] == [1.234, 2.5, 1.1]
    assert read(text, text="q")["q"] == ["1", "1,2", "2,10"]
    assert read(text, decimal=",")["w"] == [1234, 2500, 1100]
    with pytest.warns(SurveyWarning, match="multiple choice"):
        read("ResponseId\tQ1\nResponse ID\tWhich?\nR_1\t1,2\nR_2\t3\n")


@pytest.mark.parametrize(
    "text",
    [
        "name,age\nAnn,unknown\nBob,20\nCy,30\nDi,31\n",
        "id,age,pay\nA,refused,refused\nB,20,300\nC,30,400\nD,33,400\n",
    ],
)
def test_a_first_respondent_who_gave_no_figure_is_no_header(read, text):
    with pytest.warns(SurveyWarning, match="among its numbers"):
        assert len(read(text)["age"]) == 4


def test_a_respondent_without_ids_is_no_row_of_items(read):
    assert read("Respondent ID,Collector ID,age,sex\n,,40,m\n2,7,41,f\n3,7,42,m\n")["age"] == [40, 41, 42]


def test_a_header_taken_for_a_title_is_doubted(read):
    with pytest.warns(SurveyWarning, match="Line 2.*looks like data"):
        read("id,,,\nA1,yes,no,x\nA2,no,no,x\nA3,no,yes,y\n")


def test_a_column_of_zeros_makes_no_total_of_the_answer_total(read):
    assert read("id,status,trust\n5,0,Total\n6,0,Some\n7,0,Little\n8,0,Total\n")["id"] == [5, 6, 7, 8]
