"""A table as LaTeX for pdflatex.

great_tables' own LaTeX neither wraps labels, repeats headings on a new page, nor fits a wide table.
"""

import re
import unicodedata
from math import ceil
from numbers import Real

from postsurvey._messages import listing, show, warn
from postsurvey.errors import SurveyError
from postsurvey.publish._layout import Cell, Layout, Row, heading_width, printed_width, words, wrapped

# Points: in a centimetre, in a digit of 9-point type, and on either side of a column.
_CM, _DIGIT, _SIDE = 28.45, 4.65, 4.0
#: The points in an em at each size of type. A smaller one is taken if it spares a second panel.
_EMS = {9: 9.25, 8: 8.5, 7: 7.97}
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
# A title that has a number of its own.
_NUMBERED = re.compile(r"Table [A-Z]?\d")
_PREAMBLE = r"""\documentclass{article}
\usepackage[paperwidth=%.1fcm,paperheight=29.7cm,margin=2.5cm]{geometry}
\usepackage{array,booktabs,longtable}
%s\begin{document}
"""
# Letters and quotation marks that LaTeX's first font encoding lacks.
_NEEDS_T1 = re.compile("[«»ÐðÞþĄąĐđĘęĮįŊŋŲų\u201a\u201e]")


def as_latex(layout: Layout, width: float, document: bool) -> str:
    if not (isinstance(width, Real) and 6 <= width <= 200):
        raise SurveyError(f"width={show(width)} must be the text's width in centimetres, from 6 to 200.")
    sizes = [sum(each) + 2 * _SIDE for each in _widths(layout)]
    labels = (printed_width(row.label) + 2 * layout.indents(row) for row in layout.rows if row.cells)
    wanted = max(printed_width(layout.corner), *labels) * _DIGIT + 4
    least = min(wanted, 0.2 * width * _CM)
    rooms = {size: width * _CM * _EMS[9] / em for size, em in _EMS.items()}
    size = next((size for size, room in rooms.items() if least + sum(sizes) <= room), 9)
    room = rooms[size]
    panels = layout.panels(sizes, room - least)
    lines = [
        rf"\begingroup\fontsize{{{size}}}{{{size + 2}}}\selectfont",
        rf"\setlength{{\tabcolsep}}{{{_em(_SIDE)}}}\setlength{{\LTcapwidth}}{{{width:g}cm}}",
    ]
    for k, panel in enumerate(panels):
        taken = sum(sum(each) + 2 * _SIDE for each in _widths(panel))
        fill = (0.75 if layout.is_banner else 0.5) * room - taken  # Room for the questions and the footnotes.
        stub = int(max(min(max(wanted, fill), room - taken), least))
        lines += _panel(panel, stub, taken + stub, k == 0, k == len(panels) - 1)
    body = "\n".join([*lines, r"\endgroup", ""])
    if foreign := dict.fromkeys(_FOREIGN.findall(body)):
        warn(f"pdflatex has no font for {listing(foreign)}. Use xelatex, with a font that has them.")
    encoding = "\\usepackage[T1]{fontenc}\n" * bool(_NEEDS_T1.search(body))
    if document:
        return _PREAMBLE % (width + 5, encoding) + body + "\\end{document}\n"
    return (
        f"% In the preamble: \\usepackage{{array,booktabs,longtable}} {encoding.strip()}".rstrip()
        + f"\n{body}"
    )


def _widths(layout: Layout) -> list[tuple[int, int]]:
    """Return the points on either side of where each column's cells line up, with room for its headings."""
    needs, wholes = [layout.printed_widths(k) for k in range(len(layout.columns))], []
    for column, need in zip(layout.columns, needs, strict=True):
        lines = wrapped(column.label, heading_width(column.label, max(int(sum(need)), 8)))
        wholes.append(
            max(sum(need), printed_width(f"({column.letter})"), *map(printed_width, lines)) * _DIGIT + 1
        )
    for over, run in layout.runs():
        lines = wrapped(over, heading_width(over, int(sum(wholes[k] for k in run) / _DIGIT)))
        lacking = max(map(printed_width, lines), default=0) * _DIGIT - sum(wholes[k] for k in run)
        for k in run:
            wholes[k] += max(lacking, 0) / len(run)
    halves = [(whole - sum(need) * _DIGIT) / 2 for whole, need in zip(wholes, needs, strict=True)]
    return [
        (ceil(a * _DIGIT + half), ceil(b * _DIGIT + half)) for (a, b), half in zip(needs, halves, strict=True)
    ]


def _panel(layout: Layout, stub: int, whole: float, first: bool, last: bool) -> list[str]:
    """Each column is two of LaTeX's, of fixed widths, so that one run of pdflatex is enough."""
    widths, title = _widths(layout), _text(layout.title)

    def across(text: str) -> str:
        column = rf"@{{}}>{{\raggedright\arraybackslash}}p{{{_em(whole - 1)}}}@{{}}"
        return rf"\multicolumn{{{1 + 2 * len(widths)}}}{{{column}}}{{{text}}}"

    head = [r"\toprule", *_head(layout, widths), r"\midrule"]
    continued = [across(rf"\emph{{{title or 'Table'} (continued)}}") + r" \\"]
    columns = "".join(f"w{{r}}{{{_em(a)}}}@{{}}w{{l}}{{{_em(b)}}}" for a, b in widths)
    lines = [rf"\begin{{longtable}}{{@{{}}>{{\raggedright\hangindent=1.5em}}p{{{_em(stub)}}}{columns}@{{}}}}"]
    lines.append(r"\strut " + "& " * (2 * len(widths)) + r"\kill")  # Sets the widths before the headings do.
    star = "*" * bool(_NUMBERED.match(layout.title))
    if star or not (first and title):  # A longtable takes a number even without a caption.
        lines.insert(0, r"\addtocounter{table}{-1}")
    lines += [rf"\caption{star}{{{title}}} \\"] * bool(title) if first else continued
    lines += [*head, r"\endfirsthead", *continued, *head, r"\endhead", r"\bottomrule", r"\endfoot"]
    notes = (across(_text(each)) + r" \\" for each in layout.footnotes if last)
    lines += [r"\bottomrule", *notes, r"\endlastfoot"]
    for k, block in enumerate(layout.blocks()):
        lines += [r"\addlinespace[3pt]"] * bool(k)
        for row in block:
            text = _row(row, layout.indents(row)) if row.cells else across(rf"\textbf{{{_text(row.label)}}}")
            stays = row is layout.rows[0] or (row is not block[-1] and (len(block) < 20 or row is block[0]))
            lines.append(text + r" \\" + "*" * stays)
    return [*lines, r"\end{longtable}"]


def _head(layout: Layout, widths: list[tuple[int, int]]) -> list[str]:
    lines = []
    for corner, headings in layout.tiers():
        cells = [rf"\mbox{{{_text(corner)}}}"]
        for text, run in headings:
            room = sum(sum(widths[k]) + 2 * _SIDE for k in run) - 2 * _SIDE
            whole = [text] if printed_width(text) * _DIGIT <= room + 1 else []
            stack = r"\\{}".join(
                map(_text, whole or wrapped(text, heading_width(text, int(room / _DIGIT / 1.1))))
            )
            stack = stack if whole else rf"\begin{{tabular}}[b]{{@{{}}c@{{}}}}{{}}{stack}\end{{tabular}}"
            column = f"w{{c}}{{{_em(room - 1)}}}" + "@{}" * (run[-1] == len(widths) - 1)
            cells.append(rf"\multicolumn{{{2 * len(run)}}}{{{column}}}{{{stack}}}")
        lines.append(" & ".join(cells) + r" \\")
    rules = [rf"\cmidrule(lr){{{2 * run[0] + 2}-{2 * run[-1] + 3}}}" for over, run in layout.runs() if over]
    return [lines[0], *rules, *lines[1:]]


def _row(row: Row, indented: bool) -> str:
    label = " ".join(_text(each).replace(" ", "~") for each in words(row.label))
    label = rf"\textit{{{label}}}" if row.kind == "base" else label
    return " & ".join([(r"\hspace*{1em}" if indented else r"\strut ") + label, *map(_cell, row.cells)])


def _cell(cell: Cell) -> str:
    lead, tail = (re.sub(r"-(?=\d)", "$-$", _text(each)) for each in (cell.lead, cell.tail))
    mark = rf"\textsuperscript{{\,{_text(cell.mark)}}}" * bool(cell.mark)
    return f"{lead} & {'~' * bool(tail)}{tail}{mark}"


def _em(points: float) -> str:
    """Write a length that was worked out for 9-point type, so that it follows the size in use."""
    return f"{points / _EMS[9]:.3f}em"


def _text(text: str) -> str:
    return re.sub(r"-(?=-)", "-{}", unicodedata.normalize("NFC", text).translate(_ESCAPES))
