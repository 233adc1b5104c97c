"""Small files of the kinds that services and archives deliver."""

import csv
import io
import zipfile

import xlsxwriter

QUALTRICS = [
    ["StartDate", "Progress", "Duration (in seconds)", "ResponseId", "Q1", "Q2"],
    [
        "Start Date",
        "Progress",
        "Duration (in seconds)",
        "Response ID",
        "How old\nare you?",
        "Your sex, please",
    ],
    [
        f'{{"ImportId":"{each}"}}'
        for each in ("startDate", "progress", "duration", "_recordId", "QID1", "QID2")
    ],
    ["2024-03-01 09:10:00", 100, 200, "R_1abc", 40, "f"],
    ["2024-03-02 09:10:00", 50, 31, "R_2abc", "", "m"],
    ["2024-03-03 09:10:00", 100, 214, "R_3abc", 25, "f"],
]
MONKEY = [
    [
        "Respondent ID",
        "Collector ID",
        "Custom Data 1",
        "Age?",
        "Sex",
        "Rate these",
        "",
        "Which pets?",
        "",
        "",
    ],
    ["", "", "", "Open-Ended Response", "Response", "Price", "Speed", "Cat", "Dog", "Other (please specify)"],
    [1141, 42, "", 40, "f", 1, 2, "Cat", "", ""],
    [1142, 42, "", 44, "m", 3, "", "Cat", "Dog", "A newt"],
    [1143, 42, "", 57, "f", 5, 4, "", "Dog", ""],
]


def delimited(rows, separator=",", encoding="utf-8"):
    text = io.StringIO()
    csv.writer(text, delimiter=separator).writerows(rows)
    return text.getvalue().encode(encoding)


def workbook(rows):
    data = io.BytesIO()
    with xlsxwriter.Workbook(data, {"in_memory": True}) as book:
        sheet = book.add_worksheet("data")
        for k, row in enumerate(rows):
            sheet.write_row(k, 0, row)
    return data.getvalue()


def archive(files, method=zipfile.ZIP_DEFLATED):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w") as packed:
        for name, content in files.items():
            packed.writestr(zipfile.ZipInfo(name), content, method)
    return data.getvalue()


def variable(name, start, width, decimals=0, kind="numeric", labels=(), more="", records=""):
    categories = "".join(
        f"<catgry><catValu>{a}</catValu><labl>{b}</labl></catgry>" for a, b in dict(labels).items()
    )
    return (
        f'<var name="{name}" dcml="{decimals}" rectype="{records}"><labl>About {name}</labl>'
        f'{categories}{more}<location StartPos="{start}" EndPos="{start + width - 1}"/>'
        f'<varFormat type="{kind}"/></var>'
    )


def codebook(*variables, structure="rectangular"):
    return (
        '<?xml version="1.0"?><codeBook xmlns="ddi:codebook:2_5"><fileDscr><fileTxt>'
        f'<fileName>usa_1.dat</fileName><fileStrc type="{structure}"/></fileTxt></fileDscr>'
        f"<dataDscr>{''.join(variables)}</dataDscr></codeBook>"
    ).encode()


DDI = codebook(
    variable("PERWT", 1, 5, decimals=2),
    variable("SEX", 6, 1, labels={1: "Male", 2: "Female"}),
    variable("AGE", 7, 2, labels={"00": "Less than 1 year old", "07": "7", "40": "40"}),
    variable("INC", 9, 5, more="<codInstr>Codes\n99999 = N/A\n</codInstr>"),
    variable("NAICS", 14, 4, kind="character"),
)
FIXED = b"12345100999990110\n00107207-0250 \xe91\n10000240  -12\n"
