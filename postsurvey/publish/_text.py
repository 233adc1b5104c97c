"""A table as plain text and as Markdown."""

import re
import shutil
from collections.abc import Sequence
from textwrap import fill

from postsurvey.publish._layout import (
    Cell,
    Column,
    Layout,
    Row,
    column_widths,
    heading_width,
    width_of,
    wrapped,
)

_GAP = "  "
_WIDTH, _STUB, _LEAST_STUB = 100, 44, 20
_MARKUP = re.compile(r"[\\`*_\[\]<>|#&~$^@{}]|(?<=\w):(?=//)|(?<=www)\.|^[-+](?= )|(?<=^\d)[.)](?= )")


def as_text(layout: Layout, remarks: Sequence[str] = ()) -> str:
    """Lay out a table for a terminal. One that is too wide comes in panels."""
    widths, room = (
        [each + 2 for each in column_widths(layout, 2)],
        max(shutil.get_terminal_size((120, 24)).columns, _WIDTH),
    )
    stub = min(layout.stub_width(), _STUB)
    if _LEAST_STUB <= room - sum(widths) < stub:  # Wrapping the labels spares a second panel.
        stub = room - sum(widths)
    lines = wrapped(layout.title, _WIDTH)
    for k, panel in enumerate(layout.panels(widths, room - stub)):
        lines += [""] * bool(k) + _panel(panel, stub)
    notes = (*layout.footnotes, *(f"Note: {each}" for each in remarks))
    lines += [fill(note, _WIDTH, subsequent_indent="  ") for note in notes]
    return "\n".join(line.rstrip() for line in lines)


def _panel(layout: Layout, stub: int) -> list[str]:
    widths = column_widths(layout, len(_GAP))
    whole = stub + sum(widths) + len(_GAP) * len(widths)
    rule, lines = "-" * whole, []
    for k, (corner, headings) in enumerate(layout.tiers()):
        texts = [text for text, _ in headings]
        spans = [sum(widths[each] + len(_GAP) for each in run) - len(_GAP) for _, run in headings]
        lines += _headings(corner, stub, texts, spans)
        if k == 0 and layout.has_runs:
            lines += _headings(
                "", stub, ["-" * n * bool(each) for each, n in zip(texts, spans, strict=True)], spans
            )
    lines = [rule, *lines, rule]
    sizes = [layout.widths(k) for k in range(len(widths))]
    for row in layout.rows:
        indent = "  " * layout.indents(row)
        if not row.cells:
            lines += wrapped(row.label, max(whole, _WIDTH // 2))
            continue
        *above, last = _label(row.label, indent, stub)
        if width_of(last) > stub:
            above, last = [*above, last], ""
        cells = (_aligned(*each) for each in zip(row.cells, sizes, widths, strict=True))
        lines += [*above, _GAP.join([_padded(last, stub), *cells])]
    return [*lines, rule]


def _label(text: str, indent: str, stub: int) -> list[str]:
    """Wrap a label. Later lines are indented further, so that they are not taken for rows."""
    first, *later = wrapped(text, stub - len(indent)) or [""]
    return [
        indent + first,
        *(f"{indent}   {each}" for each in wrapped(" ".join(later), stub - len(indent) - 3)),
    ]


def _headings(corner: str, stub: int, texts: Sequence[str], widths: Sequence[int]) -> list[str]:
    """Centre headings, which stand on the lowest line."""
    broken = [wrapped(text, heading_width(text, width)) for text, width in zip(texts, widths, strict=True)]
    height = max(1, *map(len, broken))
    stacks = [
        [_centred(line, width) for line in [""] * (height - len(each)) + each]
        for each, width in zip(broken, widths, strict=True)
    ]
    first = [_padded(line, stub) for line in [""] * (height - 1) + [corner]]
    return [_GAP.join(line) for line in zip(first, *stacks, strict=True)]


def _aligned(cell: Cell, sizes: tuple[int, int], width: int) -> str:
    lead, rest = sizes
    return _centred(cell.lead.rjust(lead) + (f" {cell.rest.ljust(rest)}" if rest else ""), width)


def _padded(text: str, width: int) -> str:
    return text + " " * (width - width_of(text))


def _centred(text: str, width: int) -> str:
    return _padded(" " * ((width - width_of(text)) // 2) + text, width)


def flat_heading(column: Column) -> str:
    """Return a column's headings as one line."""
    label = f"{column.label} ({column.letter})" if column.letter else column.label
    return f"{column.over}: {label}" if column.over else label


def as_markdown(layout: Layout) -> str:
    """Write a pipe table. A mark follows its figure on the line, as Markdown cannot raise it."""
    nested = {id(block[0]) for block in layout.blocks() if len(block) > 1 and block[1].kind == "level"}
    grid = [[_escaped(each) for each in (layout.corner, *map(flat_heading, layout.columns))]]
    for row in layout.rows:
        cells = [_escaped(str(each)) for each in row.cells] or [""] * len(layout.columns)
        grid.append([_markdown_label(row, id(row) in nested or not row.cells), *cells])
    widths = [max(3, *map(width_of, column)) for column in zip(*grid, strict=True)]
    lines = [f"| {' | '.join(map(_padded, line, widths))} |" for line in grid]
    right = [False, *(not layout.widths(k)[1] for k in range(len(layout.columns)))]
    rules = (
        "-" * (n + 1) + ":" if flush else ":" + "-" * (n + 1) for n, flush in zip(widths, right, strict=True)
    )
    lines.insert(1, f"|{'|'.join(rules)}|")
    title = [f"**{_escaped(layout.title)}**"] * bool(layout.title)
    return "\n\n".join([*title, "\n".join(lines), *map(_escaped, layout.footnotes)]) + "\n"


def _markdown_label(row: Row, strong: bool) -> str:
    text = _escaped(row.label)
    return f"&emsp;{text}" if row.kind == "level" else f"**{text}**" if strong and text else text


def _escaped(text: str) -> str:
    return _MARKUP.sub(lambda found: "\\" + found[0], text)
