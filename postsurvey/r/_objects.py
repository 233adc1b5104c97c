"""The designs that R's constructors return: the native ones, with ``d$variables`` and ``d[rows, ]``."""

from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from postsurvey.design import _survey as native
from postsurvey.errors import SurveyError
from postsurvey.r._absent import verb_remedy
from postsurvey.r._contents import model_frame, subset
from postsurvey.tables._codes import object_array


class SurveyDesign(native.SurveyDesign):
    """A design that also has ``variables``, and ``design[mask]`` for a subset."""

    __iter__ = __reversed__ = None

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Any:
        """Stay one object to numpy, which takes what has a length and ``[]`` for a sequence."""
        return object_array([self]).reshape(())

    @property
    def variables(self) -> pd.DataFrame:
        """A copy of the data: `model_frame`. To change a column, use `update`."""
        return model_frame(self)

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            if remedy := verb_remedy(name):
                raise AttributeError(f"This design has no {name}(). {remedy}")
            return object.__getattribute__(self, name)

    def __getitem__(self, rows: Any) -> Self:
        if isinstance(rows, tuple) and len(rows) in (1, 2) and all(map(_is_everything, rows[1:])):
            rows = rows[0]
        if isinstance(rows, tuple) or np.ndim(rows) != 1:
            raise SurveyError(
                "In design[...], give True or False for each row, such as design.variables['age'] > 17. "
                "For a column, write design.variables[name]."
            )
        narrowed: Self = subset(self, rows)
        return narrowed


def _is_everything(columns: object) -> bool:
    return isinstance(columns, slice) and columns == slice(None)


class ReplicateDesign(SurveyDesign, native.ReplicateDesign):
    """A replicate design that also has ``variables``, and ``design[mask]`` for a subset."""
