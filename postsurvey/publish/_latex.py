"""A table as LaTeX for pdflatex.

great_tables' own LaTeX neither wraps labels, repeats headings on a new page, nor fits a wide table.
"""

import re
import unicodedata
from numbers import Real

from postsurvey._messages import listing, show, warn
from postsurvey.errors import SurveyError
from postsurvey.publish._layout import Cell, Layout, Row, column_widths, wrapped

# Points: in a centimetre, in a character of \small type, and on either side of a column.
_CM, _CHARACTER, _SIDE = 28.45, 5.0, 4.0
_GREEK = "alpha beta gamma delta epsilon zeta eta theta kappa mu nu xi pi rho sigma tau phi chi psi omega"
_SPELLED = {
    **{c: f"\\{c}" for c in "&%$#_{}"},
    **{c: f"\\ensuremath{{{c}}}" for c in "<>|"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "`": r"\textasciigrave{}",
    '"': "''",
    **{unicodedata.lookup(f"GREEK SMALL LETTER {n}"): f"\\ensuremath{{\\{n}}}" for n in _GREEK.split()},
    **{
        unicodedata.lookup(name): f"\\ensuremath{{{command}}}"
        for name, command in {
            "GREEK SMALL LETTER LAMDA": r"\lambda",
            "GREEK CAPITAL LETTER DELTA": r"\Delta",
            "GREATER-THAN OR EQUAL TO": r"\geq",
            "LESS-THAN OR EQUAL TO": r"\leq",
            "NOT EQUAL TO": r"\neq",
            "ALMOST EQUAL TO": r"\approx",
            "MINUS SIGN": "-",
            "INFINITY": r"\infty",
            "MULTIPLICATION SIGN": r"\times",
            "DAGGER": r"\dagger",
            "DOUBLE DAGGER": r"\ddagger",
            "SUBSCRIPT TWO": "_2",
        }.items()
    },
}
_ESCAPES = str.maketrans(_SPELLED)
# What is neither ASCII, nor a Latin letter or a sign that pdflatex knows.
_FOREIGN = re.compile(
    r"[^\x00-\u017e\u0218-\u021b\u2010-\u2014\u2018-\u201a\u201c-\u201e\u2022\u2026\u2030\u20ac\u2122]"
)
_PREAMBLE = r"""\documentclass{article}
\usepackage[paperwidth=%.1fcm,paperheight=29.7cm,margin=2.5cm]{geometry}
\usepackage{booktabs,longtable}
%s\begin{document}
"""
# Letters and quotation marks that LaTeX's first font encoding lacks.
_NEEDS_T1 = re.compile("[«»ÐðÞþĄąĐđĘęĮįŊŋŲų\u201a\u201e]")


def as_latex(layout: Layout, width: float, document: bool) -> str:
    if not (isinstance(width, Real) and 6 <= width <= 200):
        raise SurveyError(f"width={show(width)} must be the text's width in centimetres, from 6 to 200.")
    room = width * _CM
    sizes = [each * _CHARACTER + 2 * _SIDE for each in column_widths(layout, 1)]
    wanted = layout.stub_width() * _CHARACTER + 4
    least = min(wanted, 0.25 * room)
    panels = list(layout.panels(sizes, room - least))
    lines = [
        r"\begingroup\small",
        rf"\setlength{{\tabcolsep}}{{{_SIDE:g}pt}}\setlength{{\LTcapwidth}}{{{room:.0f}pt}}",
    ]
    for k, panel in enumerate(panels):
        taken = sum(each * _CHARACTER + 2 * _SIDE for each in column_widths(panel, 1))
        stub = max(min(max(wanted, 0.6 * room - taken), room - taken), least)
        lines += _panel(panel, stub, 0.92 * taken + stub, k == 0, k == len(panels) - 1)
    body = "\n".join([*lines, r"\endgroup", ""])
    if foreign := dict.fromkeys(_FOREIGN.findall(body)):
        warn(f"pdflatex has no font for {listing(foreign)}. Use xelatex, with a font that has them.")
    encoding = "\\usepackage[T1]{fontenc}\n" * bool(_NEEDS_T1.search(body))
    if document:
        return _PREAMBLE % (width + 5, encoding) + body + "\\end{document}\n"
    return f"% In the preamble: \\usepackage{{booktabs,longtable}} {encoding.strip()}".rstrip() + f"\n{body}"


def _panel(layout: Layout, stub: float, whole: float, first: bool, last: bool) -> list[str]:
    """Each column is two of LaTeX's, which meet where its cells line up."""
    count, title = 1 + 2 * len(layout.columns), _text(layout.title)

    def across(text: str) -> str:
        return rf"\multicolumn{{{count}}}{{@{{}}p{{{whole:.0f}pt}}@{{}}}}{{\raggedright {text}}}"

    head = [r"\toprule", *_head(layout), r"\midrule"]
    continued = [across(rf"\emph{{{title or 'Table'} (continued)}}") + r" \\"]
    lines = [rf"\begin{{longtable}}{{@{{}}p{{{stub:.0f}pt}}{'r@{}l' * len(layout.columns)}@{{}}}}"]
    if not first:  # A longtable takes a number even without a caption.
        lines.insert(0, r"\addtocounter{table}{-1}")
    lines += [rf"\caption{{{title}}} \\"] * bool(title) if first else continued
    lines += [*head, r"\endfirsthead", *continued, *head, r"\endhead", r"\bottomrule", r"\endfoot"]
    notes = (across(rf"\footnotesize {_text(each)}") + r" \\" for each in layout.footnotes if last)
    lines += [r"\bottomrule", *notes, r"\endlastfoot"]
    widths = [(size, *layout.widths(k)) for k, size in enumerate(column_widths(layout, 1))]
    for k, block in enumerate(layout.blocks()):
        lines += [r"\addlinespace[3pt]"] * bool(k)
        for row in block:
            text = (
                _row(row, widths, not block[0].cells)
                if row.cells
                else across(rf"\textbf{{{_text(row.label)}}}")
            )
            lines.append(
                text + (r" \\*" if row is not block[-1] and (len(block) < 20 or row is block[0]) else r" \\")
            )
    return [*lines, r"\end{longtable}"]


def _head(layout: Layout) -> list[str]:
    widths, lines = column_widths(layout, 1), []

    def centred(text: str, columns: int, width: int) -> str:
        stack = r"\\{}".join(map(_text, wrapped(text, width)))
        stack = (
            rf"\begin{{tabular}}[b]{{@{{}}c@{{}}}}{{}}{stack}\end{{tabular}}" if r"\\{}" in stack else stack
        )
        return rf"\multicolumn{{{2 * columns}}}{{c}}{{{stack}}}"

    def line(corner: str, cells: list[str]) -> str:
        return " & ".join([f"{{{corner}}}", *cells]) + r" \\"

    if layout.has_runs:
        runs = layout.runs()
        lines.append(
            line("", [centred(over, len(run), sum(widths[k] + 1 for k in run)) for over, run in runs])
        )
        lines.append(
            "".join(rf"\cmidrule(lr){{{2 * run[0] + 2}-{2 * run[-1] + 3}}}" for over, run in runs if over)
        )
    lines.append(
        line(
            _text(layout.corner),
            [centred(c.label, 1, n) for c, n in zip(layout.columns, widths, strict=True)],
        )
    )
    if layout.has_letters:
        lines.append(line("", [centred(each.letter and f"({each.letter})", 1, 9) for each in layout.columns]))
    return lines


def _row(row: Row, widths: list[tuple[int, int, int]], under_heading: bool) -> str:
    label = rf"\textit{{{_text(row.label)}}}" if row.kind == "base" else _text(row.label)
    indent = r"\hangindent=2em\hspace*{1em}" if row.kind == "level" or under_heading else r"\hangindent=1em"
    return " & ".join([rf"\raggedright{indent}{{}}{label}", *map(_cell, row.cells, widths)])


def _cell(cell: Cell, widths: tuple[int, int, int]) -> str:
    """LaTeX gives all the room that a wide heading makes to the second column, so half is taken here."""
    whole, lead, rest = widths
    spare = (whole - lead - rest - bool(rest)) * _CHARACTER * 0.45
    lead_text, tail = (re.sub(r"-(?=\d)", "$-$", _text(each)) for each in (cell.lead, cell.tail))
    mark = rf"\textsuperscript{{\,{_text(cell.mark)}}}" * bool(cell.mark)
    return (
        rf"\hspace*{{{spare:.0f}pt}}" * (spare >= 1 and bool(cell.parts))
        + f"{lead_text} & {'~' * bool(tail)}{tail}{mark}"
    )


def _text(text: str) -> str:
    return re.sub(r"-(?=-)", "-{}", unicodedata.normalize("NFC", text).translate(_ESCAPES))
