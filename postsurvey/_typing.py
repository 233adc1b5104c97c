"""Names for the array types that the package passes around."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

#: Arrays of float64. The element type is left open because numpy types a weighted bincount as integers.
Floats: TypeAlias = NDArray[Any]
Ints: TypeAlias = NDArray[np.signedinteger[Any]]
Bools: TypeAlias = NDArray[np.bool_]
#: A formula such as ``"~a + b"``, a column name, or a list of column names.
Spec: TypeAlias = str | list[Any] | tuple[Any, ...]


#: A column's name or one of its labels: text, a number, a date, or whatever else pandas can index by.
Label: TypeAlias = Hashable
#: A frame of pandas, Polars or Arrow, or a lazy table. Most of those libraries are optional.
Data: TypeAlias = Any
#: Figures by label, or one figure.
Counts: TypeAlias = Mapping[Any, Any] | pd.Series | pd.DataFrame | float
#: A number for each row: a formula, names, an array or a constant.
Amounts: TypeAlias = Spec | np.ndarray | pd.Series | float
#: A truth value for each row: an expression, an array, or a function of the frame.
Truths: TypeAlias = str | Sequence[bool] | np.ndarray | pd.Series | Callable[[pd.DataFrame], object]
Seed: TypeAlias = int | np.random.Generator | None
