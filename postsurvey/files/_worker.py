"""The calls of compiled libraries, which one bad byte can crash. `_apart` runs this file as a program.

It imports nothing from the package, so that it starts quickly. Each job takes the library, a file's
bytes and the memory that it may use, and returns plain data.
"""

import contextlib
import faulthandler
import importlib
import io
import os
import pickle
import sys
from collections.abc import Callable
from types import ModuleType
from typing import Any

READY = b"postsurvey is ready\n"
#: The memory that a cell takes while it is a Python object.
CELL_BYTES = 48
#: The libraries' own errors, after which their state is sound.
_ORDERLY = ("pyreadstat", "python_calamine", "pyarrow")


class TooLarge(Exception):
    """The file declares a table that would take this many bytes."""


def _fits(size: int, room: int) -> None:
    if size > room:
        raise TooLarge(size)


def readstat(library: ModuleType, data: bytes, room: int, function: str, **options: Any) -> Any:
    """Return the columns as they are stored, and the declarations."""
    import numpy as np

    def read(**more: Any) -> Any:
        return getattr(library, function)(io.BytesIO(data), output_format="dict", **(options | more))

    if function == "read_sas7bcat":
        return {}, vars(read()[1])
    options["disable_datetime_conversion"] = True
    # The library blanks declared values as it reads, but lists them only if it is told to keep them.
    declared = read(metadataonly=True, **({"user_missing": True} if function == "read_sav" else {}))[1]
    row, rows = CELL_BYTES * max(declared.number_columns or 0, 1), declared.number_rows
    _fits(row * (rows or 0), room)
    columns, about = read() if rows else read(row_limit=min(room // row + 1, len(data) * 1000, 2**31 - 1))
    for name, values in columns.items():
        _fits(row * len(values), room)
        numeric = about.readstat_variable_types.get(name) != "string"
        tagged = numeric and about.missing_user_values.get(name)
        if not numeric:  # Equal texts that are one object are sent once.
            values = list(map({each: each for each in values}.get, values))
        columns[name] = np.array(values, dtype=float if numeric and not tagged else object)
    return columns, vars(about) | {"missing_ranges": declared.missing_ranges, "number_rows": rows}


def workbook(library: ModuleType, data: bytes, room: int, wanted: list[str] | None) -> Any:
    """Return the names of the sheets, each with whether it is a visible worksheet, and the wanted ones."""
    book = library.CalamineWorkbook.from_filelike(io.BytesIO(data))
    usual = library.SheetVisibleEnum.Visible, library.SheetTypeEnum.WorkSheet
    visible = {each.name: (each.visible, each.typ) == usual for each in book.sheets_metadata}
    sheets, size = {}, 0
    for name in filter(visible.get, visible) if wanted is None else wanted:
        sheet = book.get_sheet_by_name(name)
        _fits(size := size + CELL_BYTES * sheet.height * sheet.width, room)
        sheets[name] = sheet.to_python(skip_empty_area=True), sheet.start, sheet.merged_cell_ranges or ()
    return list(visible), sheets


def parquet(library: ModuleType, data: bytes, room: int) -> Any:
    """Return an Arrow table that has been checked throughout. pandas will need as much memory again."""
    file = library.ParquetFile(importlib.import_module("pyarrow").BufferReader(data))
    about = file.metadata
    groups = [about.row_group(k) for k in range(about.num_row_groups)]
    rows = max(about.num_rows, sum(each.num_rows for each in groups))
    _fits(2 * max(8 * rows * about.num_columns, sum(each.total_byte_size for each in groups)), room)
    table = file.read(use_threads=len(data) > 2**22)
    _fits(2 * table.nbytes, room)
    table.validate(full=True)
    return table


def run(
    job: str, module: str, data: bytes, room: int, options: dict[str, Any]
) -> tuple[str | None, Any, bool]:
    """Return the name of the error or None, the result or the error's text, and whether to go on working."""
    jobs: dict[str, Callable[..., Any]] = {"readstat": readstat, "workbook": workbook, "parquet": parquet}
    try:
        return None, jobs[job](importlib.import_module(module), data, room, **options), True
    except TooLarge as error:
        return "TooLarge", error.args[0], True
    except KeyboardInterrupt:
        raise
    except BaseException as error:  # A panic in Rust is no Exception.
        orderly = type(error).__module__.lstrip("_").startswith(_ORDERLY) or isinstance(error, OSError)
        return type(error).__name__, str(error), orderly


def _confine(room: int) -> None:
    """Make a size that the file lies about fail here, and not exhaust the machine. Leave no core dump."""
    if sys.platform != "win32":
        import resource

        with contextlib.suppress(OSError, ValueError):
            resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
            with open("/proc/self/statm") as report:
                cap = int(report.read().split()[0]) * resource.getpagesize() + room + 2**29
            most = resource.getrlimit(resource.RLIMIT_AS)[1]
            resource.setrlimit(resource.RLIMIT_AS, (cap if most < 0 else min(cap, most), most))


def serve() -> None:
    """Answer requests until the other process closes the pipe or ends."""
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # What a library prints must not get among the replies.
    replies.write(b"\n" + READY)
    replies.flush()
    while sys.stdin.buffer.peek(1):  # type: ignore[union-attr]
        sys.path[:], seconds, job, module, data, room, options = pickle.load(sys.stdin.buffer)
        importlib.import_module(module)
        _confine(room)
        faulthandler.dump_traceback_later(seconds, exit=True)  # A damaged file can also be an endless loop.
        reply = run(job, module, data, room, options)
        faulthandler.cancel_dump_traceback_later()
        pickle.dump(reply, replies, protocol=5)
        replies.flush()
        del data, reply


if __name__ == "__main__":
    serve()
