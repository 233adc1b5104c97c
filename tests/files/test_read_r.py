"""R files with unusual columns and objects. R wrote them, by files/write_objects.R."""

import gzip
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from postsurvey import SurveyError, SurveyWarning, read_table

FILES = Path(__file__).parent / "saved"
pytestmark = pytest.mark.filterwarnings("error")
TABLE = {
    "y": [10, 20, 30],
    "down": [3, 2, 1],
    "na_level": ["yes", None, "no"],
    "twice": ["a", "a", "b"],
    "whole_text": ["1", None, "100000"],
    "real_text": ["0.3", None, "1e+05"],
    "sorted": [1, 2, 3],
    "raw": [1, 2, 255],
    "flag": [True, None, False],
    "text": ['é a?\n\\?"', "ü", "NA"],
    "day": [pd.Timestamp("9999-12-31"), None, pd.Timestamp("1960-01-01")],
    "moment": [pd.Timestamp("2019-12-31 23:30Z"), None, pd.Timestamp("2020-06-01 08:00Z")],
    "noted": [1.5, -np.inf, None],
    "padded": ["one", None, "nine"],
    "open": [1, None, None],
}


@pytest.mark.parametrize(
    "name", ["objects.RData", "objects-ascii.RData", "objects-2.RData", "objects-native.rds"]
)
def test_the_frame_is_read_whatever_lies_beside_it(name):
    table = read_table(FILES / name)
    assert {name: [None if pd.isna(x) else x for x in each] for name, each in table.items()} == TABLE


def test_a_named_vector_is_read_if_it_is_asked_for():
    table = read_table(FILES / "objects.RData", sheet="targets")
    assert table.to_dict("list") == {"column 1": ["north", "south"], "Freq": [10, 20]}


@pytest.mark.parametrize("name", ["objects.RData", "objects-ascii.RData"])
def test_a_stream_cut_anywhere_is_refused(name, tmp_path):
    data = gzip.decompress((FILES / name).read_bytes())
    for end in [*np.random.default_rng(1).integers(6, len(data), 15), len(data) - 1]:
        (tmp_path / name).write_bytes(data[:end])
        with pytest.raises(SurveyError, match="truncated"):
            read_table(tmp_path / name)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ((FILES / "objects-list.rds").read_bytes(), "'answers' is a list"),
        ((FILES / "objects-native.rds").read_bytes() * 2, "More follows"),
        (b"\x28\xb5\x2f\xfd\x04", "Zstandard"),
        (b"RDX1\n\0\0\0\1", "version 1"),
        (b"A\n2\n262144\n131840\n" + b"19\n1\n" * 5000 + b"254\n", "nested"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_unsupported_is_named(content, message, tmp_path):
    (tmp_path / "t.rds").write_bytes(content)
    with pytest.raises(SurveyError, match=message) as caught:
        read_table(tmp_path / "t.rds")
    assert "damaged" not in str(caught.value)


def test_a_frame_without_row_names_and_a_table_of_three_variables():
    assert read_table(FILES / "objects-odd.RData", sheet="no_rows")["y"].tolist() == [1, 2]
    cube = read_table(FILES / "objects-odd.RData", sheet="cube").set_index(["cyl", "am", "vs"])["Freq"]
    assert (cube["8", "0", "0"], cube["4", "1", "1"], cube["6", "0", "1"], cube.sum()) == (12, 7, 4, 32)


def test_text_that_is_not_in_its_marked_encoding_does_not_run_together():
    with pytest.raises(SurveyError, match="Name its code page with encoding="):
        read_table(FILES / "objects-odd.RData", sheet="mismarked")
    table = read_table(FILES / "objects-odd.RData", sheet="mismarked", encoding="cp1252")
    assert table["town"].tolist() == ["Köln", "Käln"]


@pytest.mark.parametrize(
    ("name", "sheet", "message"),
    [
        ("objects-odd.RData", "stray", "'f' is a factor of 2 levels, but has the codes 5"),
        ("objects-odd.RData", "ragged", "'y' has 3 values, 'w' has 2 values"),
        ("objects-odd.RData", "long", "'id' is an integer64 whose negative values were lost"),
        ("objects-twins.rds", None, "several tables: 'wave', 'wave'"),
        ("objects-twins.rds", "wave", "give each a name of its own"),
    ],
)
def test_what_has_no_one_reading_is_refused(name, sheet, message):
    with pytest.raises(SurveyError, match=message):
        read_table(FILES / name, sheet=sheet)


def test_bytes_after_the_end_are_damage(tmp_path):
    (tmp_path / "t.rds").write_bytes((FILES / "objects-native.rds").read_bytes() + b"\xfe\0\0\0")
    with pytest.raises(SurveyError, match="damaged"):
        read_table(tmp_path / "t.rds")


@pytest.mark.parametrize(("name", "sheet"), [("objects-native.rds", None), ("objects-odd.RData", "cube")])
def test_a_changed_byte_gives_a_table_or_a_message(name, sheet, tmp_path):
    data, rng = (FILES / name).read_bytes(), np.random.default_rng(2)
    data = gzip.decompress(data) if name.endswith("RData") else data
    for place in rng.integers(12, len(data), 150):
        byte = bytes([rng.choice([0, 1, 13, 16, 19, 49, 254, 255])])
        (tmp_path / name).write_bytes(data[:place] + byte + data[place + 1 :])
        with suppress(SurveyError, SurveyWarning):
            read_table(tmp_path / name, sheet=sheet)
