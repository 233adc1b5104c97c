"""Tables as sheets of a workbook. Each number has a cell of its own, and its brackets are its format."""

import io
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from decimal import Decimal
from itertools import accumulate
from typing import Any

from postsurvey._messages import import_extra
from postsurvey.publish._labels import one_line
from postsurvey.publish._layout import Cell, Figure, Layout, Row, column_widths, printed_width, wrapped

_GREY, _FAINT, _SHADE = "#666666", "#D9D9D9", "#F3F4F6"
# The height of a line in points, and the room on A4 or Letter paper, upright and on its side, in
# characters and in points. Below the least scale, a sheet is printed on several pages across.
_LINE, _PAPER, _LEAST_SCALE = 13.5, ((96, 690), (134, 490)), 0.6
_STUB, _FONT = 48, {"font_name": "Arial", "font_size": 10}


def workbook(layouts: Mapping[str, Layout]) -> bytes:
    xlsxwriter = import_extra("xlsxwriter", "publish", "A table in Excel")
    content, taken = io.BytesIO(), {"history"}
    with xlsxwriter.Workbook(content, {"in_memory": True, "default_format_properties": _FONT}) as book:
        formats: dict[tuple[tuple[str, object], ...], Any] = {}
        for name, layout in layouts.items():
            _Sheet(book, book.add_worksheet(_sheet_name(name, taken)), formats, layout).fill()
    return content.getvalue()


def _sheet_name(name: object, taken: set[str]) -> str:
    """Return the nearest name that Excel allows."""
    stem = one_line(re.sub(r"[\[\]:*?/\\]", " ", str(name)))[:31].strip("' ") or "Table"
    found, count = stem, 1
    while found.lower() in taken:
        count += 1
        found = f"{stem[:25]} ({count})"
    taken.add(found.lower())
    return found


def number_format(figure: Figure) -> str:
    digits = "#,##0" + ("." + "0" * figure.decimals) * bool(figure.decimals) + "%" * (figure.kind == "share")
    if figure.kind == "pvalue":
        return f'[<{figure.least}]"<{figure.least}";{digits}'
    before, after = ("".join(f"\\{c}" for c in each) for each in (figure.before, figure.after))
    if figure.bound:
        half = Decimal(figure.least) / 200
        test = f">={1 - half:f}" if figure.rounded else f"<{half:f}"
        return f'[{test}]{before}"{figure.bound}"{after};{before}{digits}{after}'
    if figure.value < 0 and (before or not figure.rounded):  # The sign goes inside, and not on a zero.
        return f"{before}{digits}{after};{before}{'-' * bool(figure.rounded)}{digits}{after}"
    return before + digits + after


@dataclass
class _Sheet:
    """A column of the layout takes one of the sheet's for each part of its cells, and one for marks."""

    #: XlsxWriter's workbook and worksheet, and the workbook's formats by their properties.
    book: Any
    sheet: Any
    formats: dict[tuple[tuple[str, object], ...], Any]
    layout: Layout
    #: The heights of the rows so far.
    heights: list[float] = field(default_factory=list)

    def __post_init__(self) -> None:
        layout = self.layout
        cells = [layout.cells(k) for k in range(len(layout.columns))]
        self.parts = [max(1, *(len(each.parts) for each in column)) for column in cells]
        slots = list(map(_slot_widths, cells, self.parts, column_widths(layout, 2)))
        self.starts = list(accumulate(map(len, slots), initial=1))
        self.widths = [min(max(layout.stub_width() + 3, 24), _STUB), *(n for each in slots for n in each)]
        self.last = len(self.widths) - 1
        # Text that runs across the table stops where a screen or a page would.
        self.reach = max(k for k, n in enumerate(accumulate(self.widths)) if n <= 140)

    def style(self, **properties: object) -> Any:
        if (key := tuple(properties.items())) not in self.formats:
            self.formats[key] = self.book.add_format({"valign": "vcenter", **properties})
        return self.formats[key]

    def text(self, first: int, last: int, text: str, **properties: Any) -> None:
        """Write text on the current row, and make the row tall enough. It is never read as a formula."""
        row, style = len(self.heights) - 1, self.style(text_wrap=True, **properties)
        if last > first:
            self.sheet.merge_range(row, first, row, last, "", style)
        if text:  # XlsxWriter would take text within <r> and </r> for its own markup.
            self.sheet.write_string(row, first, text[:32_000] + " " * text.endswith("</r>"), style)
        else:
            self.sheet.write_blank(row, first, None, style)
        scale = properties.get("font_size", 10) / 10
        room = max(int(sum(self.widths[first : last + 1]) * 1.1 / scale) - 2 * properties.get("indent", 0), 1)
        lines = sum(math.ceil(printed_width(line) / 1.25 / room) for line in wrapped(text, room))
        self.heights[-1] = min(max(self.heights[-1], lines * _LINE * scale + 1.5), 409)

    def new_row(self) -> None:
        self.heights.append(_LINE + 1.5)

    def fill(self) -> None:
        layout, sheet = self.layout, self.sheet
        if layout.title:
            self.new_row()
            self.text(0, self.reach, layout.title, bold=True, font_size=12)
            self.heights[-1] += 6
        self.head()
        top, ends = len(self.heights), []
        for block in layout.blocks():
            for row in block:
                self.row(row, row is layout.rows[-1])
            ends.append(len(self.heights))
        for note in layout.footnotes:
            self.new_row()
            self.text(0, self.reach, note, font_size=9, font_color=_GREY)
        ends[-1] = len(self.heights)
        for k, width in enumerate(self.widths):
            sheet.set_column(k, k, width)
        for k, height in enumerate(self.heights):
            sheet.set_row(k, height)
        sheet.freeze_panes(top, 1)
        sheet.hide_gridlines(2)
        sheet.ignore_errors({"number_stored_as_text": "A1:XFD1048576"})
        self.pages(top, ends)

    def head(self) -> None:
        layout, starts = self.layout, self.starts
        tiers = layout.tiers()
        for k, (corner, headings) in enumerate(tiers):
            self.new_row()
            is_last, is_over = k == len(tiers) - 1, layout.has_runs and k == 0
            style = {"bold": not (is_last and layout.has_letters), "top": int(k == 0), "valign": "bottom"}
            self.text(0, 0, corner, **style, bottom=int(is_last))
            for text, run in headings:
                line = (
                    {"bottom": 1, "bottom_color": "#A6A6A6"} if is_over and text else {"bottom": int(is_last)}
                )
                edge = self.edge(run[0])
                self.text(
                    starts[run[0]], starts[run[-1] + 1] - 1, text, **style, **line, **edge, align="center"
                )

    def edge(self, column: int) -> dict[str, object]:
        """Return a faint rule for the left of a run's first column."""
        columns = self.layout.columns
        starts = self.layout.has_runs and (column == 0 or columns[column].run != columns[column - 1].run)
        return {"left": 1, "left_color": _FAINT} if starts else {}

    def row(self, row: Row, is_last: bool) -> None:
        self.new_row()
        if not row.cells:
            shaded = {"bg_color": _SHADE}
            self.text(0, self.reach, row.label, bold=True, **shaded)
            for k in range(self.reach + 1, self.last + 1):
                self.text(k, k, "", **shaded)
            return
        style: dict[str, object] = {"bottom": 1} if is_last else {}
        if row.kind == "base":
            style["font_color"] = _GREY
        if row.kind != "level" and row is not self.layout.rows[0] and not self.layout.is_banner:
            style |= {"top": 1, "top_color": _FAINT}
        self.text(0, 0, row.label, indent=int(self.layout.indents(row)), align="left", **style)
        for k, cell in enumerate(row.cells):
            self.cell(cell, k, style)

    def cell(self, cell: Cell, column: int, style: dict[str, object]) -> None:
        row, start, parts = len(self.heights) - 1, self.starts[column], self.parts[column]
        slots = self.starts[column + 1] - start
        for k in range(slots):
            part = cell.mark if k == parts else cell.parts[k] if k < len(cell.parts) else ""
            own = style | (self.edge(column) if k == 0 else {"align": "left"})
            if k == 0 or k < len(cell.parts) - 1:
                own |= {"align": "right", "indent": int(slots == 1)}
            if isinstance(part, Figure) and math.isfinite(part.value):
                part = replace(part, before=" " * bool(k) + part.before)
                self.sheet.write_number(
                    row, start + k, part.value, self.style(num_format=number_format(part), **own)
                )
            elif part:
                small = {"font_size": 8, "bold": True} if k == parts else {}
                self.sheet.write_string(row, start + k, str(part), self.style(**own, **small))
            else:
                self.sheet.write_blank(row, start + k, None, self.style(**own))

    def pages(self, top: int, ends: list[int]) -> None:
        """Repeat the headings on each page, and break pages only between variables and between columns."""
        sheet, whole = self.sheet, sum(self.widths) + 0.72 * len(self.widths)
        across, down = _PAPER[whole > _PAPER[0][0] * 1.3]
        scale = max(min(across / whole, 1.0), _LEAST_SCALE)
        if (across, down) == _PAPER[1]:
            sheet.set_landscape()
        sheet.set_paper(9)
        sheet.set_margins(0.5, 0.5, 0.5, 0.65)
        sheet.set_footer("&C&8&P / &N")
        sheet.repeat_rows(0, top - 1)
        sheet.repeat_columns(0)
        sheet.set_h_pagebreaks(_breaks(self.heights, top, ends, down / scale))
        if scale > _LEAST_SCALE:
            sheet.fit_to_pages(1, 0)
        else:
            sheet.set_print_scale(round(100 * scale))
            sheet.set_v_pagebreaks(
                _breaks([n + 0.72 for n in self.widths], 1, self.starts[1:], 0.95 * across / scale)
            )


def _slot_widths(cells: list[Cell], parts: int, least: int) -> list[float]:
    """Return the widths for a column's parts and marks. What its heading needs goes on either side."""
    texts = [{str(each.parts[k]) for each in cells if k < len(each.parts)} for k in range(parts)]
    widths = [max(map(printed_width, each), default=0) + 1 for each in texts]
    if mark := max(printed_width(cell.mark) for cell in cells):
        widths.append(0.85 * mark + 0.5)
    spare = max(least + 1.5 - sum(widths), 2)
    widths[0] += spare / 2
    widths[-1] += spare / 2
    return [round(each, 1) for each in widths]


def _breaks(sizes: list[float], repeated: int, ends: list[int], room: float) -> list[int]:
    """Choose among `ends` the places for page breaks. The first few rows or columns are on every page."""
    found, start, previous = [], repeated, repeated
    for end in ends:
        if previous > start and sum(sizes[:repeated]) + sum(sizes[start:end]) > room:
            found.append(start := previous)
        previous = end
    return found
