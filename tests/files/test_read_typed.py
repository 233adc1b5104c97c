"""Formats that store types. R wrote the files in files/, by the script there."""

from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from postsurvey import SurveyError, SurveyWarning, read_table

FILES = Path(__file__).parent / "saved"
LABELLED = ["dta", "sav", "rds", "RData"]
EVERY = [*LABELLED, "sas7bdat", "xpt"]
pytestmark = pytest.mark.filterwarnings("ignore:.*Only some values have a label")


def read(kind, **options):
    return read_table(FILES / f"sample.{kind}", sheet="spss" if kind == "RData" else None, **options)


def values(column):
    return [None if pd.isna(each) else each for each in column]


@pytest.mark.parametrize("kind", EVERY)
def test_codes_text_numbers_and_dates_survive(kind):
    table = read(kind)
    assert values(table["zip"]) == ["007", "010", None, "120"]
    assert values(table["town"]) == ["Orléans", "Köln", "Ely", "Ely"]
    assert values(table["y"]) == [1.5, None, 3, 4]
    assert table["day"][3] == pd.Timestamp("2020-01-05")


@pytest.mark.parametrize("kind", LABELLED)
def test_labels_their_order_and_declared_missing_values_survive(kind):
    table = read(kind)
    assert values(table["size"]) == ["small", "large", None, "small"]
    assert list(table["size"].cat.categories) == ["small", "medium", "large"]
    assert table["size"].cat.ordered == (kind != "dta")  # Stata does not record it.
    assert values(table["vote"]) == ["no", "yes", None, None]
    assert list(table["vote"].cat.categories) == ["yes", "no"]


@pytest.mark.parametrize("kind", LABELLED)
def test_a_partly_labelled_column_stays_numbers_unless_asked(kind):
    with pytest.warns(SurveyWarning, match=r"'hours' \(99 is '99 or more'\)"):
        assert values(read(kind)["hours"]) == [10, 20, 99, 30]
    assert values(read(kind, labels=True)["hours"]) == ["10", "20", "99 or more", "30"]
    assert values(read(kind, labels=False)["vote"]) == [2, 1, None, None]
    assert values(read(kind, missing=99)["hours"]) == [10, 20, None, 30]
    assert values(read(kind, missing="no")["vote"]) == [None, "yes", None, None]


@pytest.mark.parametrize("kind", EVERY)
@pytest.mark.parametrize("cut", [7, 80, 300])
def test_a_truncated_file_is_refused(tmp_path, kind, cut):
    path = tmp_path / f"cut.{kind}"
    path.write_bytes((FILES / f"sample.{kind}").read_bytes()[:-cut])
    with pytest.raises(SurveyError, match="truncated"):
        read_table(path)


def test_r_objects():
    with pytest.raises(SurveyError, match=r"'spss', 'counts'. Choose one with sheet="):
        read_table(FILES / "sample.RData")
    counts = read_table(FILES / "sample.RData", sheet="counts")
    assert counts.set_index(["size", "sex"])["Freq"].to_dict() == {
        ("small", "f"): 1,
        ("small", "m"): 1,
        ("large", "f"): 1,
        ("large", "m"): 0,
    }
    with pytest.warns(SurveyWarning, match="renamed: 'a.1'"):
        assert list(read_table(FILES / "duplicates.rds")) == ["a", "b", "a.1"]


def test_parquet(tmp_path):
    path = tmp_path / "t.parquet"
    size = pd.Categorical(["s", "l"], ["s", "m", "l"], ordered=True)
    frame = pd.DataFrame({"zip": ["007", "010"], "size": size, "y": [1.5, 2]})
    frame.set_index("zip").to_parquet(path)
    pd.testing.assert_frame_equal(read_table(path), frame)
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(SurveyError, match="truncated"):
        read_table(path)


def test_long_identifiers_stay_apart_beside_a_null(tmp_path):
    pq.write_table(pa.table({"id": [2**60, 2**60 + 1, None]}), tmp_path / "t.parquet")
    assert values(read_table(tmp_path / "t.parquet")["id"]) == [2**60, 2**60 + 1, None]


@pytest.mark.parametrize("content", [b"PARE\0\0\0PARE", b"\x1c" + bytes(7) + b"ENCRYPTEDSAV\x15"])
def test_encrypted_files_are_refused(tmp_path, content):
    (tmp_path / "t").write_bytes(content)
    with pytest.raises(SurveyError, match="password"):
        read_table(tmp_path / "t")
