"""``postsurvey crosstab``."""

from argparse import Namespace
from collections.abc import Callable
from pathlib import Path

from postsurvey._messages import import_extra, warn
from postsurvey.cli._estimate import weighted
from postsurvey.cli._inputs import input_paths
from postsurvey.cli._options import check_options
from postsurvey.cli._output import as_csv, check_target, deliver
from postsurvey.errors import SurveyError
from postsurvey.publish import Table
from postsurvey.publish import crosstab as tabulate
from postsurvey.publish._excel import workbook
from postsurvey.publish._html import as_page
from postsurvey.publish._table import layout_of
from postsurvey.publish._text import as_text

_WRITERS: dict[str, Callable[[Table], str | bytes]] = {
    ".xlsx": lambda table: workbook({"Tables": layout_of(table)}),
    ".html": lambda table: as_page(layout_of(table)),
    ".tex": Table.to_latex,
    ".md": Table.to_markdown,
    ".csv": lambda table: as_csv(table.to_frame()),
    ".txt": lambda table: as_text(layout_of(table)) + "\n",
}
_EXTRAS = {".xlsx": "xlsxwriter", ".html": "great_tables"}


def crosstab(arguments: Namespace) -> None:
    check_options(arguments)
    check_target(arguments.output, input_paths(arguments))
    suffix = Path(arguments.output or "").suffix.lower() or ".txt"
    if suffix not in _WRITERS:
        raise SurveyError(
            f"Tables are not written as {suffix}. Name a file that ends in {', '.join(_WRITERS)}."
        )
    if suffix in _EXTRAS:
        import_extra(_EXTRAS[suffix], "publish", f"A {suffix} file")
    table = tabulate(
        *weighted(arguments),
        arguments.by,
        missing="include" if arguments.include_missing else "drop",
        letters=not arguments.no_letters,
        **{
            name: getattr(arguments, name)
            for name in ("level", "adjust", "min_base", "suppress", "digits", "title")
        },
    )
    for note in table.notes[len(layout_of(table).footnotes) :]:
        warn(note)
    deliver(_WRITERS[suffix](table), arguments.output)
