"""Every format has the same numbers, and keeps labels as text."""

import io
import re
import shutil
import subprocess
import sys
import zipfile
from html import unescape

import numpy as np
import openpyxl
import pandas as pd
import pytest

import postsurvey as ps
from postsurvey import publish
from postsurvey.cli import main
from tests.samples import clustered, survey

NASTY = [
    "=1+1",
    "{=SUM(A1)}",
    "<script>x</script> & {{m^2}}",
    "[a](http://b.c) | *d* _e_",
    r"\input{f} 5% $g$ #~ ≥ é",
    "<r>h</r>",
]


@pytest.fixture(scope="module")
def nasty():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({name: rng.choice(NASTY, 600) for name in "qrg"})
    labels = {"q": NASTY[2], "r": NASTY[2], "g": NASTY[4]}
    return publish.crosstab(ps.SurveyDesign(frame), "~q + r", by="g", labels=labels, title=NASTY[1])


@pytest.fixture(scope="module")
def tables():
    design = clustered()
    return {
        "one": publish.describe(design, "~gappy + x + age + I(-y)", by="sex", medians="x"),
        "fits": publish.models([design.glm("y ~ x + age"), design.glm("y ~ sex")], title="Fits"),
        "banner": publish.crosstab(design, "I(y > 30)", by="~sex + age"),
    }


def workbook(write):
    write(content := io.BytesIO())
    return openpyxl.load_workbook(content), zipfile.ZipFile(content)


def test_excel_has_unrounded_numbers_with_formats(tables):
    book, _ = workbook(lambda file: publish.to_excel(tables, file))
    assert book.sheetnames == list(tables)
    wanted = {
        "one": ["mean", "sd"],
        "fits": ["estimate", "lower", "upper", "pvalue"],
        "banner": ["effective_base"],
    }
    for name, columns in wanted.items():
        cells = [cell for row in book[name].iter_rows() for cell in row if cell.value is not None]
        numbers = np.array([cell.value for cell in cells if cell.data_type == "n"])
        frame = tables[name].to_frame()
        frame = frame.query("variable != 'x' and level == ''") if name != "banner" else frame
        assert all(np.isclose(numbers, each, 1e-14, 0).any() for each in frame[columns].to_numpy().ravel())
        assert all(cell.number_format != "General" for cell in cells if cell.data_type == "n")
        assert not [
            cell.value for cell in cells if cell.data_type == "s" and re.match(r"[-(<]?\d", cell.value)
        ]
        assert book[name].freeze_panes and book[name].print_title_rows
    assert book["banner"]["B5"].number_format == "#,##0%" and 0 < book["banner"]["B5"].value < 1


def test_excel_takes_no_label_for_a_formula_or_a_link(nasty):
    book, archive = workbook(
        lambda file: publish.to_excel({"a/b: [c]" * 9: nasty, "A B   C " * 9: nasty}, file)
    )
    assert set(NASTY) <= {str(cell.value).strip() for row in book.active.iter_rows() for cell in row}
    assert not re.search(b"<f[ >]|hyperlink", archive.read("xl/worksheets/sheet1.xml"))
    assert len(book.sheetnames) == 2


def test_excel_refuses_a_name_that_it_would_not_open(nasty, tmp_path):
    with pytest.raises(ps.SurveyError, match=r"ends in \.xlsx"):
        nasty.to_excel(tmp_path / "table.xls")


def test_halves_round_up_as_in_a_spreadsheet():
    design = ps.SurveyDesign(pd.DataFrame({"q": list("abbbbbbb") * 10}))
    assert re.findall(r"\d+%", repr(publish.crosstab(design, "q"))) == ["13%", "88%"]


@pytest.mark.parametrize("has_extra", [True, False])
def test_html_shows_labels_as_they_are(nasty, has_extra, monkeypatch):
    if not has_extra:
        monkeypatch.setitem(sys.modules, "great_tables", None)
        with pytest.raises(ImportError, match=r"postsurvey\[publish\]"):
            nasty.to_html()
    html = nasty._repr_html_()
    shown = unescape(re.sub("<[^>]*>", "", html))
    assert "<script" not in html and "<a " not in html and "<table" in html
    assert all(each in shown for each in NASTY) and shown.count("Effective base") == 2


def test_markdown_keeps_its_columns_and_escapes_markup(nasty):
    lines = [line for line in nasty.to_markdown().splitlines() if line.startswith("|")]
    assert {len(re.findall(r"(?<!\\)\|", line)) for line in lines} == {9}
    assert r"\[a\](http\://b.c) \| \*d\* \_e\_" in lines[0] and "<script>" not in lines[0]


def test_a_wide_table_prints_in_panels_that_fit(nasty, monkeypatch):
    monkeypatch.setenv("COLUMNS", "100")
    text = repr(nasty)
    assert max(map(len, text.splitlines())) <= 100 and all(f"({each})" in text for each in "ABCDEF")


def test_latex_escapes_labels_and_warns_of_letters_that_pdflatex_lacks(nasty):
    assert r"\textbackslash{}input\{f\} 5\% \$g\$" in nasty.to_latex() and r"\input" not in nasty.to_latex()
    with pytest.warns(ps.SurveyWarning, match="xelatex"):
        publish.describe(clustered(), "y", labels={"y": "年齢"}).to_latex()


@pytest.mark.skipif(shutil.which("pdflatex") is None, reason="pdflatex is not installed")
def test_latex_compiles_within_the_margins(nasty, tables, tmp_path):
    more = "".join(each.to_latex() for each in tables.values())
    (tmp_path / "t.tex").write_text(
        nasty.to_latex(document=True).replace(r"\end{doc", more + r"\end{doc"), "utf-8"
    )
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "t.tex"]
    for _ in range(2):  # The second run reads the widths that the first found.
        log = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True).stdout
        assert all(float(each) < 1 for each in re.findall(r"Overfull \\hbox \(([\d.]+)pt", log))


class TestCommand:
    @pytest.fixture
    def run(self, tmp_path, monkeypatch, capsys):
        monkeypatch.chdir(tmp_path)
        survey().to_csv("s.csv", index=False)
        (tmp_path / "sex.csv").write_text("sex,n\nf,1920\nm,1780\n")

        def run(*arguments, status=0):
            design = ["--strata", "stratum", "--clusters", "psu", "--weights", "w"]
            assert main(["crosstab", "s.csv", *arguments, *design]) == status
            return capsys.readouterr()

        return run

    def test_it_prints_the_librarys_table(self, run):
        printed = run("age + area", "--by", "sex", "--digits", "1", "--title", "Ages").out
        assert printed == f"{publish.crosstab(clustered(), '~age + area', 'sex', digits=1, title='Ages')}\n"

    def test_it_weights_before_it_takes_the_subset(self, run):
        run("age ~ sex", "--rake", "--population", "sex.csv", "--subset", "x > 6", "--output", "t.csv")
        design = clustered().rake({"sex": {"f": 1920, "m": 1780}}).subset("x > 6")
        assert pd.read_csv("t.csv").se.tolist() == pytest.approx(100 * design.mean("age").se.to_numpy(), 1e-9)

    @pytest.mark.parametrize(
        ("suffix", "start"), [("xlsx", b"PK"), ("html", b"<!DOCTYPE"), ("tex", b"% In the"), ("md", b"| ")]
    )
    def test_the_outputs_name_sets_its_format(self, run, tmp_path, suffix, start):
        run("age", "--by", "sex", "--output", f"t.{suffix}")
        assert (tmp_path / f"t.{suffix}").read_bytes().startswith(start)

    def test_mistakes(self, run):
        assert "not written as .pdf" in run("age", "--output", "t.pdf", status=2).err
        assert "--adjust 'x' is not known" in run("age", "--adjust", "x", status=2).err


def test_excel_writes_a_rare_share_as_a_bound_and_keeps_its_number():
    table = publish.crosstab(ps.SurveyDesign(pd.DataFrame({"q": ["a"] + ["b"] * 399})), "q")
    rare, common = (workbook(table.to_excel)[0].active[name] for name in ("B3", "B4"))
    assert (rare.value, rare.number_format) == (0.0025, '[<0.005]"<1%";#,##0%')
    assert (common.value, common.number_format) == (0.9975, '[>=0.995]">99%";#,##0%')


def test_latex_does_not_number_a_title_twice():
    assert r"\caption*{Table 2. Who}" in publish.describe(clustered(), "x", title="Table 2. Who").to_latex()
    assert r"\caption{Who}" in publish.describe(clustered(), "x", title="Who").to_latex()
