"""A table as HTML: through great_tables, or plainly for a notebook that lacks it."""

from collections.abc import Sequence
from html import escape
from typing import TYPE_CHECKING

import pandas as pd

from postsurvey._display import as_html
from postsurvey._messages import import_extra
from postsurvey.publish._layout import Cell, Layout
from postsurvey.publish._text import flat_heading

if TYPE_CHECKING:
    from great_tables import GT

_INK, _GREY, _FAINT = "#222222", "#666666", "#d9d9d9"
_OPTIONS = {
    "table_font_size": "14px",
    "table_font_color": _INK,
    "table_margin_left": "0",
    "table_border_top_style": "none",
    "table_border_bottom_style": "none",
    "heading_align": "left",
    "heading_title_font_size": "110%",
    "heading_border_bottom_color": _INK,
    "column_labels_font_weight": "600",
    "column_labels_border_top_color": _INK,
    "column_labels_border_bottom_color": _INK,
    "column_labels_border_bottom_width": "1px",
    "column_labels_padding_horizontal": "8px",
    "row_group_font_weight": "600",
    "row_group_background_color": "#f3f4f6",
    "row_group_padding": "5px",
    "row_group_padding_horizontal": "8px",
    "row_group_border_top_width": "1px",
    "row_group_border_bottom_style": "none",
    "stub_border_style": "none",
    "table_body_hlines_style": "none",
    "table_body_border_top_style": "none",
    "table_body_border_bottom_color": _INK,
    "data_row_padding": "3px",
    "data_row_padding_horizontal": "8px",
    "source_notes_font_size": "85%",
    "source_notes_padding": "2px",
    "source_notes_padding_horizontal": "8px",
}


def great_table(layout: Layout, remarks: Sequence[str] = ()) -> "GT":
    """Build the table. All text is escaped here, and handed over as HTML that great_tables leaves alone."""
    gt = import_extra("great_tables", "publish", "A table in HTML")
    names = [f"c{k}" for k in range(len(layout.columns))]
    table = gt.GT(_body(layout, names), "label", "heading" if layout.is_banner else None)
    table = table.fmt(str, names).fmt(str, "label").cols_align("center", names)
    table = table.tab_stubhead(gt.html(_text(layout.corner))).tab_options(**_OPTIONS)
    for name, column in zip(names, layout.columns, strict=True):
        letter = f"({column.letter})" if column.letter else "&nbsp;"
        below = f'<br><span style="font-weight:400;color:{_GREY}">{letter}</span>' * layout.has_letters
        wrap = "nowrap" if len(column.label) <= 10 else "normal"
        heading = f'<span style="white-space:{wrap}">{_text(column.label)}</span>{below}'
        table = table.cols_label({name: gt.html(heading)})
    for k, (over, run) in enumerate(layout.runs()):
        if over:
            table = table.tab_spanner(gt.html(_text(over)), [names[each] for each in run], id=f"run{k}")
    if layout.title:
        table = table.tab_header(gt.html(f"<b>{_text(layout.title)}</b>"))
    for note in (*layout.footnotes, *(f"Note: {each}" for each in remarks)):
        # A block without a width of its own wraps at the table's, and does not stretch it.
        table = table.tab_source_note(gt.html(f'<div style="width:0;min-width:100%">{_text(note)}</div>'))
    rows = [row for row in layout.rows if row.cells]
    ruled = [k for k, row in enumerate(rows) if k and row.kind != "level" and not layout.is_banner]
    bases = [k for k, row in enumerate(rows) if row.kind == "base"]
    for places, css in (bases, f"color:{_GREY};"), (ruled, f"border-top:1px solid {_FAINT};"):
        if places:
            table = table.tab_style(gt.style.css(css), [gt.loc.body(rows=places), gt.loc.stub(places)])
    return table


def _body(layout: Layout, names: list[str]) -> pd.DataFrame:
    sizes, records, heading = [layout.printed_widths(k) for k in range(len(names))], [], ""
    stub, seen = min(layout.stub_width(), 36), set()
    for row in layout.rows:
        if not row.cells:
            heading = row.label
            while heading in seen:  # Groups of one name would be merged.
                heading += "\N{ZERO WIDTH SPACE}"
            seen.add(heading)
            continue
        indent = "padding-left:1em;" * layout.indents(row)
        label = f'<div style="{indent}min-width:{stub * 0.8:.0f}ch;max-width:48ch">{_text(row.label)}</div>'
        records.append([label, *map(_cell, row.cells, sizes), heading])
    body = pd.DataFrame(records, columns=["label", *names, "heading"], dtype=object)
    return body if layout.is_banner else body.drop(columns="heading")


def _cell(cell: Cell, sizes: tuple[float, float]) -> str:
    mark = f'<sup style="line-height:0;margin-left:.2em;font-weight:600">{cell.mark}</sup>' * bool(cell.mark)
    rest = f" {_text(cell.tail)}" * bool(cell.tail) + mark
    spans = (
        f'<span style="display:inline-block;min-width:{size:.1f}ch;text-align:{side}">{text}</span>'
        for text, size, side in zip((_text(cell.lead), rest), sizes, ("right", "left"), strict=True)
        if size
    )
    return f'<span style="white-space:pre;font-variant-numeric:tabular-nums">{"".join(spans)}</span>'


def _text(text: str) -> str:
    """Escape text. In great_tables, braces would start a unit."""
    return escape(text).replace("{", "&#123;").replace("}", "&#125;")


def as_fragment(layout: Layout, remarks: Sequence[str] = ()) -> str:
    return f'<div class="tex2jax_ignore mathjax_ignore">{great_table(layout, remarks).as_raw_html()}</div>'


def as_page(layout: Layout) -> str:
    head = f'<meta charset="utf-8">\n<title>{escape(layout.title or "Table")}</title>'
    return (
        f"<!DOCTYPE html>\n<html>\n<head>\n{head}\n</head>\n<body>\n{as_fragment(layout)}\n</body>\n</html>\n"
    )


def as_plain_html(layout: Layout, remarks: Sequence[str]) -> str:
    """Lay the table out as other results are in a notebook."""
    grid = [[str(cell) for cell in row.cells] or [""] * len(layout.columns) for row in layout.rows]
    labels = ["\N{ZERO WIDTH SPACE}\N{EM SPACE}" * layout.indents(row) + row.label for row in layout.rows]
    frame = pd.DataFrame(grid, labels, [flat_heading(each) for each in layout.columns])
    head, tag, body = as_html(layout.title, frame, (*layout.footnotes, *remarks), "").partition("<tbody>")
    return head + tag + body.replace("<th>", '<th style="text-align:left;font-weight:normal">')
