"""``postsurvey weights``."""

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
from postsurvey.cli._inputs import adjust, input_paths, open_design, replicate
from postsurvey.cli._options import check_options
from postsurvey.cli._output import as_csv, check_target, deliver
from postsurvey.design._survey import ReplicateDesign, SurveyDesign
from postsurvey.errors import SurveyError
from postsurvey.tables._columns import is_lazy
from postsurvey.tables._labels import loose_text


def weights(arguments: Namespace) -> None:
    if not arguments.population:
        raise SurveyError("Give the file of population counts to weight to, with --population.")
    check_options(arguments)
    check_target(arguments.output, input_paths(arguments))
    suffix = _suffix_of(arguments.output)
    design = adjust(replicate(open_design(arguments), arguments), arguments)
    deliver(_content(design, arguments.name, suffix), arguments.output)
    print(design.summary(), file=sys.stderr)
    if isinstance(design, ReplicateDesign):
        print(_variance_rule(design.replicate_scales.tolist(), arguments.name), file=sys.stderr)


def _content(design: SurveyDesign, name: str, suffix: str) -> Any:
    frame = design.frame
    if is_lazy(frame):
        _refuse_taken(frame.columns, [name])
        table: Any = design.to_frame(name)
        return partial(table.write_parquet, use_tmp_file=False)
    added = _new_columns(design, name)
    _refuse_taken(frame, added)
    rows = pd.concat([frame, added], axis=1)
    return (
        rows.to_parquet(index=False)
        if suffix == ".parquet"
        else as_csv(rows, "\t" if suffix == ".tsv" else ",")
    )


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
