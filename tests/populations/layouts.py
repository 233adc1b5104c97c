"""One made-up population, written out in the layouts that agencies use."""

import csv
import io
from itertools import product

import numpy as np
import pandas as pd

SPANS = [(0, 4), (5, 17), (18, 24), (25, 44), (45, 64), (65, 120)]
AREAS, YEARS = ["Aby", "Bury", "Cole", "Dale"], [2022, 2023]
REGIONS = {
    "Land": AREAS,
    "East": AREAS[:2],
    "Aby": ["Aby"],
    "Bury": ["Bury"],
    "West": AREAS[2:],
    "Cole": ["Cole"],
    "Dale": ["Dale"],
}
_INDEX = pd.MultiIndex.from_product(
    [YEARS, AREAS, ["m", "f"], range(121)], names=["year", "area", "sex", "age"]
)
PEOPLE = pd.Series(np.random.default_rng(3).integers(150, 900, len(_INDEX)), _INDEX)
_CUBE = PEOPLE.to_numpy().reshape(2, 4, 2, 121)
EVERYONE, ADULTS = (0, 120), (18, 120)


def count(span=EVERYONE, sex="mf", area="Aby", year=2023):
    areas, sexes = [AREAS.index(each) for each in REGIONS[area]], ["mf".index(each) for each in sex]
    return int(_CUBE[YEARS.index(year)][areas][:, sexes][..., span[0] : span[1] + 1].sum())


def band(span, forms=("Under {2} years", "{0} to {1} years", "{0} years and over"), total="Total"):
    if span == EVERYONE:
        return total
    return forms[0 if span[0] == 0 else 2 if span[1] == 120 else 1].format(*span, span[1] + 1)


def text(rows, separator=","):
    stream = io.StringIO()
    csv.writer(stream, delimiter=separator, lineterminator="\n").writerows(rows)
    return stream.getvalue()


def outline(indent="\xa0" * 4):
    rows = [
        [
            "Label (Grouping)",
            *(f"{area}!!{kind}" for area in AREAS for kind in ("Estimate", "Margin of Error")),
        ]
    ]
    lines = [("Total:", EVERYONE, "mf")]
    for word, sex in ("Male:", "m"), ("Female:", "f"):
        lines += [(indent + word, EVERYONE, sex), *((indent * 2 + band(each), each, sex) for each in SPANS)]
    for label, span, sex in lines:
        rows.append([label, *(cell for area in AREAS for cell in (f"{count(span, sex, area):,}", "±1,020"))])
    return rows


def subject_table():
    sexes = {"Total": "mf", "Male": "m", "Female": "f"}
    rows = [
        ["Label (Grouping)", *(f"Aby!!{kind}{word}!!Estimate" for word in sexes for kind in ("", "Percent "))]
    ]

    def line(label, span):
        return [label, *(cell for sex in sexes.values() for cell in (f"{count(span, sex):,}", "5.1%"))]

    rows += [line("Total population", EVERYONE), ["AGE", *[""] * 6]]
    rows += [line("    " + band(each), each) for each in SPANS] + [["SELECTED AGE CATEGORIES", *[""] * 6]]
    rows += [line("    " + band(each), each) for each in [(0, 17), (18, 24), ADULTS, (16, 120)]]
    return [*rows, ["SUMMARY INDICATORS", *[""] * 6], ["    Median age (years)", *["39.2", "(X)"] * 3]]


def two_headers():
    cells = [("", EVERYONE, "mf")]
    for word, sex in ("!!Male:", "m"), ("!!Female:", "f"):
        cells += [(word, EVERYONE, sex), *((f"{word}!!{band(each)}", each, sex) for each in SPANS)]
    rows = [["GEO_ID", "NAME", *(f"B9_{k:03}E" for k in range(len(cells))), ""]]
    rows.append(["Geography", "Geographic Area Name", *(f"Estimate!!Total:{each[0]}" for each in cells), ""])
    return rows + [
        [f"0500000US9{k}", area, *(count(*each[1:], area) for each in cells), ""]
        for k, area in enumerate(AREAS)
    ]


def coded_estimates():
    rows = [["NAME", "SEX", "AGE", "ESTBASE2022_CIV", *(f"POPEST{year}_CIV" for year in YEARS)]]
    for area, (code, sex), age in product(["Land", *AREAS], enumerate(["mf", "m", "f"]), [*range(121), 999]):
        span = EVERYONE if age == 999 else (age, age)
        rows.append([area, code, age, 77, *(count(span, sex, area, year) for year in YEARS)])
    return rows


def stacked_blocks():
    rows = []
    for word, sex in ("Total", "mf"), ("Male", "m"), ("Female", "f"):
        labels = [
            band(each, ("Aged 0 - {1}", "Aged {0}-{1}", "Aged {0}+"), "All Ages")
            for each in [EVERYONE, *SPANS]
        ]
        rows += [
            [],
            ["Estimates by age band"],
            ["Date   :", 2023],
            ["Sex    :", word],
            [],
            ["Area", "code", *labels],
            [],
        ]
        rows += [
            [area, f"X{k}0", *(count(each, sex, area) for each in [EVERYONE, *SPANS])]
            for k, area in enumerate(REGIONS)
        ]
        rows += [[], ["", "Figures may not sum because they are rounded."]]
    return rows


def _coded_rows():
    for (code, sex), span, area in product(
        {"F": "f", "M": "m", "T": "mf"}.items(), [EVERYONE, *SPANS, (45, 120)], AREAS
    ):
        age = band(span, ("Y_LT{2}", "Y{0}-{1}", "Y_GE{0}"), "TOTAL")
        yield code, age, area, [count(span, sex, area, year) for year in YEARS]


def packed():
    rows = [[f"A,NR,{sex},{age},{area}", f"{a} ", f"{b} bp"] for sex, age, area, (a, b) in _coded_rows()]
    return [["freq,unit,sex,age,geo\\TIME_PERIOD", "2022 ", "2023 "], *sorted(rows)]


def long_with_vectors():
    rows = [["REF_DATE", "GEO", "Gender", "Age group", "UOM", "SCALAR_FACTOR", "VECTOR", "VALUE", "STATUS"]]
    for year, area, (word, sex) in product(
        YEARS, REGIONS, {"Total - gender": "mf", "Men+": "m", "Women+": "f"}.items()
    ):
        for span in [EVERYONE, *SPANS, ADULTS]:
            label, figure = band(span, total="All ages"), count(span, sex, area, year)
            rows.append([year, area, word, label, "Persons", "units", f"v{len(rows)}", figure, ""])
        rows.append([year, area, word, "Median age", "Years", "units", f"v{len(rows)}", 41.5, ""])
    return [*rows, [], ["Footnotes:"], [1, "Age at last birthday, in years."]]


def spanning_headings():
    sexes = {"männlich": "m", "weiblich": "f", "Insgesamt": "mf"}
    rows = [["Tabelle: 1-1"], ["Bevölkerung (Anzahl)", *[""] * 12], ["", "Kreise", *[""] * 11]]
    rows += [["", *(cell for area in AREAS for cell in (area, "", ""))], ["", *[*sexes] * 4]]
    for year in YEARS:
        rows.append([f"31.12.{year}", *[""] * 12])
        for span in [*SPANS, EVERYONE]:
            label = band(
                span, ("unter {2} Jahre", "{0} bis unter {2} Jahre", "{0} Jahre und mehr"), "Insgesamt"
            )
            figures = (count(span, sex, area, year) for area in AREAS for sex in sexes.values())
            rows.append([label, *(f"{each:,}".replace(",", ".") for each in figures)])
    return [*rows, ["__________"], ["© Amt, 2025"]]


#: Each layout's rows, its separator, and the choice that leaves Aby in 2023.
LAYOUTS = {
    "outline": (outline(), ",", {"area": "Aby"}),
    "outline without indents": (outline(""), ",", {"area": "aby"}),
    "subject table": (subject_table(), ",", {}),
    "two headers": (two_headers(), ",", {"NAME": "Aby"}),
    "coded estimates": (coded_estimates(), ",", {"name": "Aby", "year": 2023}),
    "stacked blocks": (stacked_blocks(), ",", {"area": "Aby", "year": 2023}),
    "packed": (packed(), "\t", {"geo": "Aby", "TIME_PERIOD": "2023"}),
    "long": (long_with_vectors(), ",", {"GEO": "Aby", "year": 2023}),
    "spanning headings": (spanning_headings(), ";", {"Kreise": "Aby", "year": 2023}),
}
