"""The cells of a published table, before any header is looked for."""

import pytest
import xlsxwriter

from postsurvey import SurveyError
from postsurvey._messages import held_warnings
from postsurvey.files._formats import open_cells
from postsurvey.files._source import Options


def cells_of(tmp_path, text):
    path = tmp_path / "table.csv"
    path.write_text(text, "utf-8")
    return open_cells(path, Options())[1]


def test_indentation_is_counted_in_quoted_and_bare_fields(tmp_path):
    sheet = cells_of(tmp_path, 'Title\nLabel,n\nTotal:,9\n"\xa0\xa0Male:",5\n    Under 5,5\n "a, b",4\n')
    assert sheet.cells[:, 0].tolist() == ["Title", "Label", "Total:", "Male:", "Under 5", "a, b"]
    assert sheet.indents[:, 0].tolist() == [0, 0, 0, 2, 4, 0]
    assert sheet.take(slice(3, 5)).indents[:, 0].tolist() == [2, 4]


@pytest.mark.parametrize(
    ("text", "separator"),
    [
        ("freq,sex,geo\\TIME\t2021 \nA,F,AT\t12 p\nA,M,AT\t13 p\n", "\t"),
        ("Title\nage;n\nyoung;1\nold;2\n" + "A note, of no use\n" * 30, ";"),
        ("Title; more\nage,n\nyoung,1\nold,2\n" + "A note; of no use\n" * 30, ","),
    ],
)
def test_the_separator_is_that_of_the_figures(tmp_path, text, separator):
    assert cells_of(tmp_path, text).separator == separator


def test_stray_quotes_pass_in_footnotes_but_not_among_figures(tmp_path):
    table = "age,n\nyoung,1\nold,2\n"
    assert len(cells_of(tmp_path, table + '\n1,"The "old" are over 64."\n').cells) == 5
    with pytest.raises(SurveyError, match="quotation mark on line 4"):
        cells_of(tmp_path, table + '"very old","1,2')


def test_sheets_of_notes_are_no_tables(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "book.xlsx") as book:
        for name in "Cover sheet", "Contents", "Notes", "MYE2":
            sheet = book.add_worksheet(name)
            for row in range(4):
                sheet.write_row(row, 0, [" " * row + name, row])
    source, sheet = open_cells(tmp_path / "book.xlsx", Options())
    assert source.name.endswith("sheet 'MYE2'")
    assert sheet.indents[:, 0].tolist() == [0, 1, 2, 3]


def test_indentation_in_a_cells_format_counts(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "book.xlsx") as book:
        book.add_worksheet("Notes").write(0, 0, "About", book.add_format({"indent": 5}))
        sheet = book.add_worksheet("Age & sex")
        for row, level in enumerate([0, 1, 2, 1], 2):
            sheet.write(row, 1, "label", book.add_format({"indent": level, "bold": True}))
            sheet.write(row, 2, row)
    assert open_cells(tmp_path / "book.xlsx", Options())[1].indents[:, 0].tolist() == [0, 3, 6, 3]


def test_a_tables_own_words_confirm_its_encoding(tmp_path):
    for word, doubts in ("männlich", 0), ("Köln", 1):
        (tmp_path / "t.csv").write_text(f"g;n\n{word};1\nx;2\n", "cp1252")
        with held_warnings() as said:
            assert open_cells(tmp_path / "t.csv", Options())[1].cells[1, 0] == word
        assert len(said) == doubts
