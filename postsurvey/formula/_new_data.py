"""Expressions on new rows, meaning what they meant on the rows that a model was built from."""

from collections.abc import Sequence
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from postsurvey._messages import listing
from postsurvey._typing import Floats
from postsurvey.errors import SurveyError
from postsurvey.formula._evaluate import TRUTHS, evaluate, evaluate_numbers, evaluate_predictor
from postsurvey.formula._syntax import Name, Node, names_in
from postsurvey.formula._values import LONG, Logical, Matrix, as_column, as_numbers, taken
from postsurvey.tables._codes import Coded, as_entered, object_array
from postsurvey.tables._columns import Columns
from postsurvey.tables._labels import match_labels


def evaluate_new(
    nodes: Sequence[Node], old: Columns, new: Columns
) -> list[Floats | Logical | Coded | Matrix]:
    """Evaluate expressions on the `new` rows.

    Levels, knots and scales come from the old rows, so the new rows are put below those, and only their
    values are returned.
    """
    names = dict.fromkeys(name for node in nodes for name in names_in(node))
    columns = [name for name in names if name in old or not (name in TRUTHS or name in old.env)]
    if absent := [name for name in columns if name not in new and old.resolve(name) not in new]:
        raise SurveyError(f"The new data has no column {listing(absent)}, which the model needs.")
    stacked = {name: _stacked(name, old, new) for name in columns}
    seen = np.r_[
        np.ones(old.rows, dtype=bool) if old.seen is None else old.seen, np.zeros(new.rows, dtype=bool)
    ]
    joined = Columns(pd.DataFrame(stacked, index=pd.RangeIndex(len(seen)))).reading(old.as_r, seen, new.rows)
    return [taken(evaluate_predictor(node, joined.within(old.env)), slice(old.rows, None)) for node in nodes]


def _stacked(name: Any, old: Columns, new: Columns) -> Any:
    above, single = evaluate(Name(name), old), old.is_single(name)
    name = name if name in new else old.resolve(name)
    if not isinstance(above, Coded):
        added = evaluate_numbers(Name(name), new)
        numbers = np.concatenate([as_numbers(above), as_entered(added) if new.is_single(name) else added])
        if isinstance(above, Logical):
            return as_column(Logical(numbers))
        if (np.abs(numbers) >= LONG).any():
            return np.concatenate([each.series(name).astype(object) for each in (old, new)])
        return numbers.astype(np.float32 if single else float)
    above, below = above.in_full(), new.coded(name)
    place = match_labels(below.levels.tolist(), above.levels.tolist(), f"the new data's {name!r}")
    unseen = place < 0
    place[unseen] = len(above.levels) + np.arange(np.count_nonzero(unseen))
    others = below.levels[unseen]
    if len(above.levels) and isinstance(above.levels[0], date):
        others = object_array([pd.Timestamp(each) if isinstance(each, str) else each for each in others])
    levels = object_array([*above.levels, *others])
    both = Coded(np.concatenate([above.codes, below.spread(place, -1)]), levels, ordered=above.ordered)
    return both.spread(levels, None) if above.categories is None else as_column(both)
