"""Whatever the layout, the counts are those of the population that was written out."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xlsxwriter

import postsurvey as ps
from postsurvey import SurveyError, SurveyWarning
from postsurvey.cli import main
from tests.populations.layouts import ADULTS, AREAS, LAYOUTS, SPANS, count, text

pytestmark = pytest.mark.filterwarnings("error::postsurvey.SurveyWarning")
every_layout = pytest.mark.parametrize("name", LAYOUTS)


@pytest.fixture
def read(tmp_path):
    def read(content, by, where=None, encoding="utf-8"):
        path = tmp_path / "table.csv"
        path.write_text(content, encoding, newline="")
        return ps.read_population(path, by, where)

    return read


def layout(name):
    rows, separator, where = LAYOUTS[name]
    return text(rows, separator), where


def assert_right(counts):
    """Weight one row in each of the widest bands that every layout can fill."""
    sexes = [1, 2] if 1 in counts.index.levels[1] else ["m", "f"]
    cells = pd.DataFrame(
        [(f"{low}-{high}", sex) for low, high in SPANS for sex in sexes], columns=["age", "sex"]
    )
    weights = ps.SurveyDesign(cells).poststratify("age + sex", counts).weights
    assert weights.tolist() == pytest.approx([count(span, sex) for span in SPANS for sex in "mf"])


@every_layout
def test_age_by_sex(read, name):
    content, where = layout(name)
    counts = read(content, ["age", "sex"], where)
    assert counts.index.names == ["age", "sex"] and counts.dtype == np.int64
    assert_right(counts)


@every_layout
def test_one_margin_and_a_range_of_ages(read, name):
    content, where = layout(name)
    assert read(content, "Age", where).sum() == count()
    assert sorted(read(content, "gender", where | {"age": "18+"})) == sorted(
        count(ADULTS, sex) for sex in "mf"
    )
    assert read(content, "age", where | {"age": "18 to 44"}).sum() == count((18, 44))


@pytest.mark.parametrize("name", [each for each in LAYOUTS if each != "subject table"])
def test_areas_count_once(read, name):
    content, where = layout(name)
    where = {key: level for key, level in where.items() if str(level) == "2023"}
    assert read(content, "area", where).to_dict() == {area: count(area=area) for area in AREAS}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert read(content, "age", where).sum() == count(area="Land")
    assert all("were added up" in str(each.message) for each in caught)
    assert bool(caught) == ("Land" not in content)


@every_layout
@pytest.mark.parametrize("form", ["utf-16", "semicolons", "tabs", "title", "empty rows", "workbook"])
def test_saved_again(read, tmp_path, name, form):
    rows, separator, where = LAYOUTS[name]
    if form == "workbook":
        with xlsxwriter.Workbook(tmp_path / "table.xlsx", {"strings_to_numbers": True}) as book:
            book.add_worksheet("Notes").write_column(0, 0, ["Made in", 2024, 2025])
            sheet = book.add_worksheet("Data")
            for k, row in enumerate(rows):
                sheet.write_row(
                    k + 2,
                    1,
                    [int(x.replace(".", "")) if str(x)[-4:-3] == "." and x[0].isdigit() else x for x in row],
                )
        return assert_right(ps.read_population(tmp_path / "table.xlsx", ["age", "sex"], where))
    rows = [["Population, by age"], ["Exported:", "2024"], [], *rows] if form == "title" else rows
    rows = (
        [each for k, row in enumerate(rows) for each in [row, []][: 1 + (k > 4)]]
        if form == "empty rows"
        else rows
    )
    if name != "spanning headings":
        separator = {"semicolons": ";", "tabs": "\t"}.get(form, separator)
    content = text(rows, separator).replace("\n", "\r\n")
    assert_right(read(content, ["age", "sex"], where, "utf-16" if form == "utf-16" else "utf-8-sig"))


def test_the_result_says_what_it_kept_and_left_out(read):
    counts = read(layout("long")[0], "age", {"year": 2023})
    assert isinstance(counts, pd.Series) and type(counts * 2) is pd.Series
    for said in (
        "Kept year '2023'",
        "'Total - gender'",
        "'Median age': not counts",
        "'18 years and over': they overlap",
        "'East'",
    ):
        assert said in repr(counts)


@pytest.mark.parametrize("name", ["coded estimates", "packed", "long", "spanning headings"])
def test_years_are_never_added_or_picked(read, name):
    with pytest.raises(SurveyError, match=r"several dates.*2022.*2023.*where="):
        read(layout(name)[0], "age")


@every_layout
@pytest.mark.parametrize("mark", [":", "x", "", "suppressed"])
def test_a_needed_count_that_is_missing_is_named(read, name, mark):
    rows, separator, where = LAYOUTS[name]
    figure = str(count((30, 30) if name == "coded estimates" else (25, 44), "f"))
    rows = [
        [
            mark
            if "".join(filter(str.isdigit, str(x))) == figure
            and k > 0
            and ("Aby" in str(row) or "Land" not in str(rows))
            else x
            for k, x in enumerate(row)
        ]
        for row in rows
    ]
    with pytest.raises(SurveyError, match=r"(25\D+4[45]|30).* is missing or suppressed"):
        read(text(rows, separator), ["age", "sex"], where)


def test_an_open_class_takes_the_ages_that_have_no_count(read):
    content = (
        "age,geo\\time\t2020\nTOTAL,AT\t1210\nUNK,AT\t0\nY1,AT\t400\nY2,AT\t:\nY_LT1,AT\t500\nY_OPEN,AT\t310"
    )
    assert read(content, "age").to_dict() == {"Y_LT1": 500, "Y1": 400, "Y_GE2": 310}


def test_an_open_class_starts_at_the_same_age_in_every_area(read):
    ages = ["Y_LT84", "Y84", "Y85", "Y_OPEN"]
    figures = {"AT": [9000, 811, 723, 150], "BE": [7000, 650, ":", 940]}
    rows = [[geo, *pair] for geo, each in figures.items() for pair in zip(ages, each, strict=True)]
    counts = read(text([["geo", "age", "n"], *rows]), "age", {"geo": ["AT", "BE"]})
    assert counts.to_dict() == {"Y_LT84": 16000, "Y84": 1461, "Y_GE85": 1813}


@pytest.mark.parametrize("unit", [1, 100])
@pytest.mark.parametrize("seed", range(12))
def test_a_tree_in_any_order_counts_once_or_is_refused(read, seed, unit):
    rng = np.random.default_rng(seed)
    towns = pd.Series(rng.integers(1000, 9000, rng.integers(6, 13)) // unit * unit)
    regions = towns.groupby(towns.index % 3).sum().rename("region {}".format)
    table = pd.concat([pd.Series({"Land": towns.sum()}), regions, towns.rename("town {}".format)])
    table = table.sample(frac=1, random_state=seed).rename_axis("area").rename("n")
    design = ps.SurveyDesign(pd.DataFrame({"area": [f"town {k}" for k in towns.index] * 12}))
    with pytest.raises(SurveyError, match="counted twice"):
        design.poststratify("area", table, collapse=True)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SurveyWarning)
        try:
            assert read(table.to_csv(), "area").sum() == towns.sum()
        except SurveyError as error:
            assert "'Land' seems to hold" in str(error)


def test_regions_listed_above_their_towns_without_a_top(read):
    towns = pd.Series(np.random.default_rng(1).integers(1000, 9000, 30))
    table = pd.concat(
        [towns.groupby(towns.index % 4).sum().rename("region {}".format), towns.rename("town {}".format)]
    )
    assert read(table.rename_axis("area").rename("n").to_csv(), "area").tolist() == towns.tolist()


def test_headings_and_years_as_a_spreadsheet_rewrites_them(read):
    content = (
        'Sex,Time Period,Obs Value,Conf Status\nF,"2,022",51,\nM,"2,022",48,\nF,"2,023",53,\nM,"2,023",49,'
    )
    assert read(content, "sex", {"year": 2023}).tolist() == [53, 49]


def test_a_dash_is_zero_if_the_total_says_so(read):
    assert read("area,n\nA,700\nB,-\nC,45\nTotal,745", "area").tolist() == [700, 0, 45]


def test_thousands_are_multiplied_out(read):
    assert read("unit,sex,OBS_VALUE\nTHS_PER,F,12.5\nTHS_PER,M,11.25", "sex").tolist() == [12_500, 11_250]


def test_labels_written_once_and_an_unnamed_dimension(read):
    content = "Sex,,Count\nMen,No degree,70\n,Degree,30\nWomen,No degree,65\n,Degree,45"
    assert read(content, ["education", "sex"]).to_dict()[("Degree", "Women")] == 45


@pytest.mark.parametrize("order", [list, reversed, sorted])
def test_nested_areas_with_one_round_count_each(read, order):
    areas = {"Land": 9700, "East": 4300, "Aby": 1400, "Bury": 2900, "West": 5400, "Cole": 2100, "Dale": 3300}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SurveyWarning)
        counts = read(text([["area", "n"], *((each, areas[each]) for each in order(areas))]), "area")
    assert counts.to_dict() == {each: areas[each] for each in AREAS}


@pytest.mark.parametrize("noise", [0, 2])
def test_a_shuffled_tree_is_found_by_its_ages_and_without_them_if_exact(read, noise):
    rng = np.random.default_rng(5)
    towns = pd.DataFrame((rng.normal(1, 0.1, (60, 40)) * rng.integers(500, 3000, (60, 1))).astype(int))
    regions = towns.groupby(np.arange(60) % 9).sum().rename("region {}".format)
    table = pd.concat([towns.rename("town {}".format), regions, towns.sum().to_frame("Land").T])
    table = (table + rng.integers(-noise, noise + 1, table.shape)).sample(frac=1, random_state=1)
    counts = read(table.rename_axis("area").add_prefix("Age ").to_csv(), "area")
    assert counts.to_dict() == table.filter(like="town", axis=0).sum(axis=1).to_dict()
    totals = table.sum(axis=1).rename_axis("area").rename("n").to_csv()
    if not noise:
        assert read(totals, "area").to_dict() == counts.to_dict()
        return
    with pytest.raises(SurveyError, match="'Land' seems to hold other levels"):
        read(totals, "area")


def outline(*rows):
    return text(
        [["Label (Grouping)", "Elm!!Estimate"], *(["    " * depth + label, n] for depth, label, n in rows)]
    )


@pytest.mark.parametrize(
    ("content", "by", "expected"),
    [
        (
            outline(
                (0, "Total:", 997), (1, "White", 730), (1, "Two races:", 267), (2, "A", 201), (2, "B", 66)
            ),
            "race",
            [730, 201, 66],
        ),
        (
            outline(
                (0, "Total:", 997), (1, "Under .50", 730), (1, ".50 to .99", 201), (1, "1.00 and over", 66)
            ),
            "poverty",
            [730, 201, 66],
        ),
        (
            outline((0, "Total:", 997), (1, "Built 2020 or later", 730), (1, "Built 2019 or earlier", 267)),
            "built",
            [267, 730],
        ),
        ("district,n\nA,769364\nB,769364\nC,769365", "district", [769364, 769364, 769365]),
        (
            "area,n\nLand,9713\nEast,4306\nAby,4306\nWest,5407\nCole,2104\nDale,3303",
            "area",
            [4306, 2104, 3303],
        ),
        ("Age,Male,Female,Males per 100 females\n0-14,1811,1723,105\n15+,6203,6311,98", "age", [3534, 12514]),
        ("Age,PopMale,PopFemale,PopTotal\n0-14,1811,1723,3534\n15+,6203,6311,12514", "sex", [8014, 8034]),
        ("health,n\nGood,5003\nAverage,3011\nBelow median,1200\nBoth,17", "health", [5003, 3011, 1200, 17]),
        ("Age,n\n0-14,3534\n15-64(a),12514\n65+ *,3426\nTotal(b),19474", "age", [3534, 12514, 3426]),
        ("Age,Male,Female,Diverse\n0-14,1811,1723,40\n15+,6203,6311,50", "age", [3574, 12564]),
        ("Name,Households,Males,Females\nAby,941,1811,1723\nBury,5077,6203,6311", "name", [3534, 12514]),
        ("Area,0-14,15+,Age not stated\nAby,1811,6203,40", "age", [1811, 6203, 40]),
        ("Income,n\nUnder £100,1811\n£100-£199,6203\n£200 or more,1507", "income", [1811, 6203, 1507]),
        ("County,n\nAlder County,2011\nBirch County,6203", "county", [2011, 6203]),
        ("Ward,n\nAll Saints,9120\nBridge,3011\nCastle,3000", "ward", [9120, 3011, 3000]),
        ("Sex,N,Mid,S\nMale,1500,3507,700", "area", [1500, 3507, 700]),
        ("Status,n\nEmployed,5003\nBelow average income,3011", "status", [5003, 3011]),
        (
            ",2023\nmale,\n0-14,18\n15+,62\nTotal,80\nfemale,\n0-14,17\n15+,64\nTotal,81\nTotal,\n0-14,35\n15+,126\nTotal,161",
            "age",
            [35, 126],
        ),
        ("nation,n\nGermans,8123\nOthers,1877\nof which: EU,611", "nation", [8123, 1877]),
        ("Year,2022,\nSex,Male,Female\nAge,,\n0-14,1811,1723\n15+,6203,6311", "age", [3534, 12514]),
    ],
)
def test_levels_are_told_from_what_only_looks_like_a_total_a_date_or_a_measure(read, content, by, expected):
    assert read(content, by).tolist() == expected


def test_many_areas_that_do_not_nest_are_all_kept(read):
    for seed in range(10):
        sizes = np.random.default_rng(seed).lognormal(8, 1.5, 30 * 2 ** (seed // 2)).astype(int) + 1
        assert (
            read(text([["area", "n"], *((f"a {k}", n) for k, n in enumerate(sizes))]), "area").sum()
            == sizes.sum()
        )


@pytest.mark.parametrize(
    ("content", "by", "where", "message"),
    [
        ("age,n\n15-19,50\n20+,700", "age", {"age": "18+"}, "'15-19' of 'age' straddles"),
        ("age,n\n20-39,50\n40+,700", "age", {"age": "18+"}, "covers 20"),
        ("age,n\n0-19,50\n40+,700", "age", None, "no count for 'age' '20-39'"),
        ("age,n\n0-29,50\n20+,700", "age", None, "overlap"),
        ("age,n\n0-19,50\n20+,700\nTotal,650", "age", None, "add to 750, but the table's total is 650"),
        ("age,n\n0-19,50\n20+,700\n20+,700", "age", None, "duplicate counts for '20\\+'"),
        ("age,n\n0-19,50\n20+,700\n30+,", "sex", None, "no 'sex' to count by.*'age'"),
        ("age,n\n0-19,50\n20+,", "age", None, "'20\\+' is missing"),
        ("0-19,50\n20-39,700\n40+,80", "age", None, "no column names"),
        (
            "age,owners,renters\n0-19,50,4\n20+,700,9",
            "age",
            None,
            "several kinds of figures: 'owners', 'renters'",
        ),
        ("geo,sex,n\nEU27_2020,F,901\nAT,F,40\nBE,F,55", "sex", None, "'EU27_2020' seems to hold"),
        ('name,sex,n\nOhio,F,901\n"Ada, Ohio",F,40', "sex", None, "'Ohio' seems to hold"),
        ("geo,sex,n\nAT,F,40\nBE,F,55", "sex", {"geo": "DE"}, "has no 'DE'. Choose from 'AT', 'BE'"),
        ("geo,sex,n\nAT,F,40\nBE,F,55", "sex", {"yaer": 2020}, "no 'yaer' to choose from"),
        (
            "state,county,n\nA,Lake,41\nA,Elm,52\nA,Oak,67\nB,Lake,13\nB,Fir,24\nB,Yew,95",
            "county",
            None,
            "'Lake' stands under",
        ),
        ("Label,n\nAll,100\nMale,49\nFemale,51\n0-17,20\n18+,80", ["age", "sex"], None, "Read each alone"),
        (
            "age,sex,n\n0-9,F,400\n0-9,M,410\n10+,F,900\nTotal,F,1300\nTotal,M,1290",
            ["age", "sex"],
            None,
            "no count for '10\\+'",
        ),
        ("sex,age,n\nM,0-64,8014\nM,65+,1507\nF,0-64,8034", "age", None, "no count for 'F' with '65"),
        (
            "Area,n\nAby,suppressed\nBury,6203\nLONDON,\nKingston upon Hull City,",
            "area",
            None,
            "'Aby', 'LONDON', 'Kingston",
        ),
        ("Wave,age,n\nQ1 2022,0+,50\nQ1 2023,0+,52", "age", None, "several dates"),
        ("CensusYear,age,n\n2016,0+,50\n2022,0+,52", "age", None, "several dates"),
        ("age,count\n0-14,3534\n15-64,<5\n65+,3426", "age", None, "'15-64' is missing or suppressed"),
        ("age,n\n0-19,50", [], None, "must name the dimensions"),
    ],
)
def test_what_is_ambiguous_or_lacking_is_refused(read, content, by, where, message):
    with pytest.raises(SurveyError, match=message):
        read(content, by, where)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("age,n\n18-39,50\n40+,700\nTotal,950", "add to 750, but the table's total is 950"),
        ("People (in thousands)\nage,n\n18-39,50\n40+,700", "seem to be thousands"),
        ("age,People (millions)\n18-39,5.5\n40+,7", "thousands or millions"),
        ("age,percent\n18-39,30\n40+,70", "not counts"),
        ("age,n\n18-39,50\n40+,700\nWorking age,500", "'Working age' is no band"),
    ],
)
def test_doubts_are_warned_of(read, content, message):
    with pytest.warns(SurveyWarning, match=message):
        read(content, "age")


@every_layout
def test_damaged_tables_end_in_counts_or_a_survey_error(read, name):
    rows, separator, where = LAYOUTS[name]
    rng = np.random.default_rng(len(name))
    junk = [
        "",
        ":",
        "Total",
        "2023",
        "-5",
        "1e999",
        "a!!b",
        "Male",
        "5-1",
        "90+",
        "x:y",
        "  z",
        "\\",
        "%",
        "T",
    ]
    for _ in range(25):
        changed = [list(row) for row in rows[: rng.choice([3, 12, 60])] if rng.random() > 0.1]
        for row in filter(None, changed):
            if rng.random() < 0.25:
                row[rng.integers(len(row))] = rng.choice(junk)
            if rng.random() < 0.05:
                del row[rng.integers(len(row))]
        by = [["age"], ["sex"], ["area", "age"], ["age", "sex"]][rng.integers(4)]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", SurveyWarning)
            try:
                counts = read(text(changed, separator), by, where if rng.random() < 0.5 else None)
            except SurveyError:
                continue
        assert counts.index.is_unique and (counts >= 0).all()


@pytest.mark.parametrize("formula", [["~age + sex"], ["~age + sex", "--rake"], ["~age:sex", "--rake"]])
def test_the_command_line_weights_to_an_agencys_table(tmp_path, capsys, formula):
    sample, table, output = (tmp_path / name for name in ("sample.csv", "table.csv", "out.csv"))
    pd.DataFrame({"age": [18, 30, 50, 70] * 4, "sex": ["m"] * 8 + ["f"] * 8}).to_csv(sample, index=False)
    table.write_text(layout("long")[0])
    command = ["weights", str(sample), *formula, "--population", str(table), "--output", str(output)]
    assert main(command) == 2
    assert '--where "REF_DATE=2023"' in capsys.readouterr().err
    assert (
        main(
            [
                *command,
                "--where",
                "year=2023",
                "--where",
                "age=18+",
                "--where",
                "geo=Aby",
                "--where",
                "geo=Bury",
            ]
        )
        == 0
    )
    assert "Kept the sum over GEO 'Aby', 'Bury'" in capsys.readouterr().err
    weights = pd.read_csv(output).groupby("sex")["final_weight"].sum()
    assert weights.tolist() == pytest.approx([count(ADULTS, sex, "East") for sex in "fm"])
