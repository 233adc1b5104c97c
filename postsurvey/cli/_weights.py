"""``postsurvey weights``."""

import json
import sys
from argparse import Namespace
from collections.abc import Iterable
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import Any

import pandas as pd

from postsurvey._messages import import_extra, listing
from postsurvey._typing import Label
from postsurvey.cli._inputs import adjust, input_paths, open_design, replicate, sample_options
from postsurvey.cli._options import check_options
from postsurvey.cli._output import check_target, delimited, deliver
from postsurvey.design._survey import ReplicateDesign, SurveyDesign
from postsurvey.errors import SurveyError
from postsurvey.files._verbatim import Verbatim, as_arrow, read_verbatim
from postsurvey.tables._columns import is_lazy
from postsurvey.tables._labels import label_text, loose_text


def weights(arguments: Namespace) -> None:
    if not arguments.population:
        raise SurveyError("Give the file of population counts to weight to, with --population.")
    check_options(arguments)
    check_target(arguments.output, input_paths(arguments))
    suffix = _suffix_of(arguments.output)
    design = adjust(replicate(open_design(arguments), arguments), arguments)
    deliver(_content(design, arguments, suffix), arguments.output)
    print(design.summary(), file=sys.stderr)
    if isinstance(design, ReplicateDesign):
        print(_variance_rule(design.replicate_scales.tolist(), arguments.name), file=sys.stderr)


def _content(design: SurveyDesign, arguments: Namespace, suffix: str) -> Any:
    """Return the sample's rows as its file has them, with the weights, or a function that writes them."""
    frame = design.frame
    if is_lazy(frame):
        _refuse_taken(frame.columns, [arguments.name])
        table: Any = design.to_frame(arguments.name)
        return partial(table.write_parquet, use_tmp_file=False)
    added = _new_columns(design, arguments.name)
    _refuse_taken(frame, added)
    options = sample_options(arguments)
    rows = read_verbatim(arguments.sample, options)
    if len(rows.columns[0]) != len(added):
        raise SurveyError(f"{arguments.sample}: It changed while it was being read. Run the command again.")
    if suffix != ".parquet":
        usual = ";" if (rows.separator, rows.decimal) == (";", ",") else ","
        return _as_text(rows, added, "\t" if suffix == ".tsv" else usual)
    table = as_arrow(rows, frame, set(filter(options.matters, frame)))
    for name, column in added.items():
        table = table.append_column(name, [column.to_numpy()])
    return partial(import_extra("pyarrow.parquet", "parquet", "Writing Parquet").write_table, table)


def _as_text(rows: Verbatim, added: pd.DataFrame, separator: str) -> str:
    if rows.coded_missing:
        print(
            f"The values that are declared missing in {listing(rows.coded_missing)} are written as they are. "
            "Text cannot hold the declarations, as Parquet does.",
            file=sys.stderr,
        )
    columns = [column for _, column in added.items()]
    if rows.decimal == ",":
        columns = [column.map(label_text).str.replace(".", ",") for column in columns]
    header: list[list[Label]] = [
        [*row, *(_heading(name, row, k) for name in added)] for k, row in enumerate(rows.header)
    ]
    return delimited(header, [*rows.columns, *columns], separator, from_text=rows.separator is not None)


def _heading(name: str, row: list[str], position: int) -> str:
    """Fill a row of an export's header. Qualtrics has a question and an id; SurveyMonkey has only items."""
    if position and any("ImportId" in each for each in row):
        return json.dumps({"ImportId": name}, separators=(",", ":"))
    return name if not position or row[0].strip() else ""


def _new_columns(design: SurveyDesign, name: str) -> pd.DataFrame:
    columns = design.weights.to_frame(name)
    if not isinstance(design, ReplicateDesign):
        return columns
    replicates = design.replicate_weights
    replicates.columns = [f"{name}_{k}" for k in range(1, replicates.shape[1] + 1)]
    return pd.concat([columns, replicates], axis=1)


def _variance_rule(scales: list[float], name: str) -> str:
    """Say how to use the replicates, which a plain table cannot."""
    runs, last = [], 0
    for scale, run in groupby(scales):
        first, last = last + 1, last + len(list(run))
        runs.append(f"{scale!r} for r = {first}" + (f" to {last}" if last > first else ""))
    return f"Variance: the sum of c_r (t_r - t)^2, where t_r uses {name}_r and c_r is {'; '.join(runs)}"


def _suffix_of(output: str) -> str:
    suffix = ".csv" if output == "-" else Path(output).suffix.lower()
    if suffix not in (".csv", ".tsv", ".parquet"):
        raise SurveyError(f"{output}: The output's name must end in .csv, .tsv or .parquet.")
    if suffix == ".parquet":
        import_extra("pyarrow", "parquet", "Writing Parquet")
    return suffix


def _refuse_taken(frame: Iterable[Label], added: Iterable[Label]) -> None:
    names = set(map(loose_text, added))
    if taken := [name for name in frame if loose_text(name) in names]:
        raise SurveyError(f"The sample already has {listing(taken)}. Choose another name with --name.")
