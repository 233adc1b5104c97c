"""Questionnaire exports, archives, IPUMS extracts, and what a file says about its columns."""

import gzip
import zipfile
from datetime import time
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest
import xlsxwriter

from postsurvey import SurveyError, SurveyWarning, read_table
from tests.files.samples import (
    DDI,
    FIXED,
    MONKEY,
    QUALTRICS,
    archive,
    codebook,
    delimited,
    variable,
    workbook,
)

pytestmark = [
    pytest.mark.filterwarnings("ignore:.*Only some values have a label"),
    pytest.mark.filterwarnings("error:(?!.*Only some):postsurvey.SurveyWarning"),
]
CSV = "g,y\na,1\nb,2\n"


@pytest.fixture
def read(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def read(content, name="t.csv", **options):
        Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(name, **options)

    return read


def values(column):
    return [None if pd.isna(each) else each for each in column]


@pytest.mark.parametrize(
    "content",
    [
        delimited(QUALTRICS),
        delimited(QUALTRICS, "\t", "utf-16"),
        delimited([["My poll"], [], *QUALTRICS], ";"),
        workbook(QUALTRICS),
        workbook(QUALTRICS[:2] + QUALTRICS[3:]),
        delimited(row[4:] for row in QUALTRICS),
        archive({"My poll_March 1.csv": delimited(QUALTRICS)}),
    ],
    ids=["csv", "tsv", "title", "xlsx", "xlsx without ids", "questions alone", "zip"],
)
def test_qualtrics(read, content):
    frame = read(content)
    assert values(frame["Q1"]) == [40, None, 25]
    assert (
        frame.attrs["variable_labels"].items() >= {"Q1": "How old are you?", "Q2": "Your sex, please"}.items()
    )


def test_legacy_qualtrics(read):
    frame = read("V1,V2,V3,Q1,\nResponseID,ResponseSet,Status,Age?,\nR_1,Default,0,40,\nR_2,Default,0,25,\n")
    assert list(frame) == ["ResponseID", "ResponseSet", "Status", "Q1"] and frame["Q1"].tolist() == [40, 25]
    assert frame.attrs == {"variable_labels": {"Q1": "Age?"}}


@pytest.mark.parametrize(
    "content",
    [delimited(MONKEY), workbook(MONKEY), delimited(row[3:] for row in MONKEY)],
    ids=["csv", "xlsx", "questions alone"],
)
def test_survey_monkey(read, content):
    frame = read(content)
    pets = [f"Which pets? - {each}" for each in MONKEY[1][-3:]]
    names = ["Age?", "Sex", "Rate these - Price", "Rate these - Speed", *pets]
    assert list(frame)[-7:] == list(frame.attrs["variable_labels"]) == names
    assert values(frame["Rate these - Speed"]) == [2, None, 4]
    assert values(frame["Which pets? - Dog"]) == [None, "Dog", "Dog"]


@pytest.mark.parametrize(
    "text",
    [
        "Respondent ID,status,y\n,Response,1\n2,Refusal,2\n3,Response,3\n",
        "a,b,status,y\n,,Response,1\n1,2,Refusal,2\n3,4,Response,3\n",
        "StartDate,EndDate,y\nunknown,unknown,1\n2020-01-01,2020-01-02,2\n2020-01-01,2020-01-02,3\n",
        "V1,V2,y\na,b,1\nc,d,2\ne,f,3\n",
    ],
)
def test_a_respondent_is_not_taken_for_a_header(read, text):
    frame = read(text)
    assert frame["y"].tolist() == [1, 2, 3] and not frame.attrs


def test_repeated_names_stay_apart(read):
    rows = [["x", "y", "x", "x.1", "x"], [1, 2, 3, 4, 5]]
    pq.write_table(pa.table([[each] for each in rows[1]], rows[0]), "made.parquet")
    for content in delimited(rows), workbook(rows), Path("made.parquet").read_bytes():
        with pytest.warns(SurveyWarning, match="renamed: 'x.2', 'x.3'"):
            assert read(content).iloc[0].to_dict() == {"x": 1, "y": 2, "x.2": 3, "x.1": 4, "x.3": 5}
    pyreadstat.write_xport(pd.DataFrame({"XA": [1], "XB": [2], "XC": [3]}), "made.xpt", file_format_version=5)
    with pytest.warns(SurveyWarning, match="renamed: 'XA.1'"):
        assert read(Path("made.xpt").read_bytes().replace(b"XB  ", b"XA  ")).iloc[0].tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    "method", [zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA]
)
def test_a_zips_only_data_file_is_read(read, method):
    others = ["poll/", "__MACOSX/poll/._w1.csv", "poll/Codebook.xlsx", "poll/17100005_MetaData.csv", "a.pdf"]
    others += ["poll/ACS-Column-Metadata.csv", "poll/ACS-Table-Notes.txt", "poll/.DS_Store"]
    files = dict.fromkeys(others, CSV) | {"poll/w1.csv": CSV, "terms.txt": "Cite us, please.\nThanks.\n"}
    assert read(archive(files, method), "t.zip")["y"].tolist() == [1, 2]


def test_sheet_chooses_among_a_zips_files(read):
    packed = archive({"a/w1.csv": CSV, "a/w2.txt": "g\ty\na\t7\n", "w3.xlsx": workbook([["y"], [8]])})
    with pytest.raises(SurveyError, match=r"'a/w1.csv', 'a/w2.txt', 'w3.xlsx'. Choose one with sheet="):
        read(packed)
    for sheet, first in {"w1": 1, "W2.txt": 7, "a/w2.txt": 7, "w3.xlsx/data": 8}.items():
        assert read(packed, sheet=sheet)["y"][0] == first
    assert read(archive({"w3.xlsx": workbook([["y"], [8]])}), sheet="data")["y"][0] == 8
    with pytest.raises(SurveyError, match="'w4' is not one of its files"):
        read(packed, sheet="w4")
    with pytest.raises(SurveyError, match="no data file"):
        read(archive({"a.pdf": "%PDF", "b.pdf": "%PDF"}))


def test_ipums_by_either_file(read):
    Path("usa_1.xml").write_bytes(DDI)
    frames = [read(gzip.compress(FIXED.replace(b"\n", b"\r\n")), "usa_1.dat.gz"), read_table("usa_1.xml")]
    frames += [read(FIXED, "usa_1.dat"), read(FIXED, "other.dat", catalog="usa_1.xml")]
    frames += [read(archive({"x/a.dat.gz": gzip.compress(FIXED), "x/a.xml": DDI}), "t.zip")]
    frames += [
        read(
            '"PERWT",SEX,AGE,INC,NAICS\n123.45,1,0,99999,0110\n1.07,2,7,-250,é1\n100,2,40,-12,\n', "usa_1.csv"
        )
    ]
    for frame in frames:
        assert {name: values(each) for name, each in frame.items()} == {
            "PERWT": [123.45, 1.07, 100],
            "SEX": ["Male", "Female", "Female"],
            "AGE": [0, 7, 40],
            "INC": [99999, -250, -12],
            "NAICS": ["0110", "é1", None],
        }
        assert frame.attrs["value_labels"] == {"AGE": {0: "Less than 1 year old"}, "INC": {99999: "N/A"}}
        assert frame.attrs["variable_labels"]["SEX"] == "About SEX"


def test_a_hierarchical_extract_gives_each_person_the_households_variables(read):
    kinds = variable("RECTYPE", 1, 1, kind="character", records="H P")
    own = variable("ROOMS", 2, 1, records="H"), variable("AGE", 2, 2, records="P")
    Path("a.xml").write_bytes(codebook(kinds, *own, structure="hierarchical"))
    data = "H3\nP40\nP07\nH9\nH1\nP81\n"
    assert read(data, "a.dat").to_dict("list") == {
        "RECTYPE": ["P"] * 3,
        "ROOMS": [3, 3, 1],
        "AGE": [40, 7, 81],
    }
    assert read(data, "a.dat", sheet="H")["ROOMS"].tolist() == [3, 9, 1]
    with pytest.raises(SurveyError, match="Line 7 is a record of type 'X'"):
        read(data + "X1\n", "a.dat")


BOMB = b'<!DOCTYPE codeBook [<!ENTITY a "aaaa"><!ENTITY b "&a;&a;&a;">]><codeBook>&b;</codeBook>'


@pytest.mark.parametrize(
    ("data", "ddi", "message"),
    [
        (FIXED[:-4], DDI, "Line 3 has 10 characters, but the codebook describes 17"),
        (FIXED.replace(b"\n", b"00\n"), DDI, "Line 1 has 19 characters"),
        (FIXED.replace(b"-0250", b"02x50"), DDI, "Line 2 has '02x50' where the codebook has the number INC"),
        (FIXED, DDI[:-30], r"a.xml: This DDI file is truncated"),
        (FIXED[:-1] + b"01", DDI, "last line is short"),
        (FIXED, BOMB, "declares XML entities"),
        (b"20220000000100010\n" * 3, b"<other/>", "Put its DDI codebook beside it as a.xml"),
    ],
    ids=range(7),
)
def test_ipums_refusals(read, data, ddi, message):
    Path("a.xml").write_bytes(ddi)
    with pytest.raises(SurveyError, match=message):
        read(data, "a.dat")


@pytest.mark.parametrize("kind", ["sav", "por", "dta", "xport"])
def test_questions_and_value_labels_are_kept(read, kind):
    labels = {} if kind in ("xport", "por") else {"variable_value_labels": {"A": {9: "Refused"}}}
    made = pd.DataFrame({"A": [1, 9], "B": [1.5, 2]})
    getattr(pyreadstat, f"write_{kind}")(made, "made", column_labels=["How many?", None], **labels)
    frame = read_table("made")
    assert frame.to_dict("list") == made.to_dict("list")
    expected = {"variable_labels": {"A": "How many?"}} | (
        {"value_labels": {"A": {9: "Refused"}}} if labels else {}
    )
    assert frame.attrs == expected
    frame.to_parquet("again.parquet")
    assert read_table("again.parquet").attrs == expected


def test_codes_that_were_asked_for_keep_their_labels():
    for kind in "sav", "dta", "rds":
        path = Path(__file__).parent / "saved" / f"sample.{kind}"
        codes, labelled = read_table(path, labels=False), read_table(path, labels=True)
        for name, labels in codes.attrs["value_labels"].items():
            assert set(labels.values()) <= set(labelled[name].cat.categories)
        assert "value_labels" not in labelled.attrs


def test_a_cut_portable_file_is_refused(read):
    pyreadstat.write_por(pd.DataFrame({"A": np.arange(99.0)}), "made")
    with pytest.raises(SurveyError, match="truncated"):
        read(Path("made").read_bytes()[:-100])


@pytest.mark.parametrize(
    ("kind", "forms", "day", "second"),
    [
        ("sav", ["DATE11", "DATETIME20", "TIME8"], 86_400, 1),
        ("dta", ["%tdDD/NN/CCYY", "%tc", "%tcHH:MM"], 1, 1000),
        ("xport", ["DATE9.", "DATETIME20.", "TIME8."], 1, 1),
    ],
)
def test_a_date_out_of_range_costs_only_itself(read, kind, forms, day, second):
    days = np.array([18_262 + (141_428 if kind == "sav" else 3_653), 4e6, -1e9, np.nan])  # 1 January 2020.
    made = pd.DataFrame({"D": days * day, "M": (days * 86_400 + 61) * second, "T": 3_660.0 * second})
    getattr(pyreadstat, f"write_{kind}")(made, "made", variable_format=dict(zip(made, forms, strict=True)))
    with pytest.warns(SurveyWarning, match="2 dates outside the years 1 to 9999"):
        frame = read_table("made")
    assert frame.iloc[0].tolist() == [
        pd.Timestamp("2020-01-01"),
        pd.Timestamp("2020-01-01 00:01:01"),
        time(1, 1),
    ]
    assert frame["D"].count() == frame["M"].count() == 1


def test_a_parquet_date_out_of_range(read):
    days = pa.array([18_262, 4_000_000], pa.int32()).cast(pa.date32())
    pq.write_table(pa.table({"d": days, "m": pa.array([0, 2**62], pa.timestamp("us", "UTC"))}), "made")
    with pytest.warns(SurveyWarning, match="1 date outside"):
        frame = read_table("made")
    assert values(frame["d"]) == [pd.Timestamp("2020-01-01"), None] and frame["m"].count() == 1


def test_a_sheets_date_out_of_range(read):
    with xlsxwriter.Workbook("made.xlsx") as book:
        book.add_worksheet().write_column(0, 0, ["d", 43_831, 9_999_999], book.add_format({"num_format": 14}))
    with pytest.warns(SurveyWarning, match="1 date outside"):
        assert values(read_table("made.xlsx")["d"]) == [pd.Timestamp("2020-01-01"), None]
