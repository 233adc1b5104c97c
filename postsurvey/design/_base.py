"""What every design holds, and the ways to narrow or extend it."""

from collections.abc import Container, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from postsurvey._display import Record
from postsurvey._messages import counted, warn
from postsurvey._typing import Bools, Floats
from postsurvey.design._inputs import aligned, both
from postsurvey.design._sampling import Sampling
from postsurvey.errors import FormulaError, SurveyError
from postsurvey.formula._evaluate import evaluate
from postsurvey.formula._precision import with_thresholds_met
from postsurvey.formula._syntax import Chain as Operation
from postsurvey.formula._syntax import Name, Node, Unary, parse
from postsurvey.formula._terms import Term
from postsurvey.formula._values import Logical, as_column
from postsurvey.tables._codes import Groups
from postsurvey.tables._columns import Columns, floats, kind_of, snapshot
from postsurvey.weighting._chain import Chain, Fixed

if TYPE_CHECKING:
    from postsurvey.design._poststrata import Poststratification


@dataclass(frozen=True)
class Notice:
    """Something to say about every result of a design."""

    text: str
    #: Whether to warn of it again with each result, and the variances that it does not concern.
    warns: bool = False
    except_under: tuple[str, ...] = ()


def read_expression(text: str, columns: Container[Any]) -> Node:
    """Read a column name or an R expression, with or without a leading ~."""
    node = Name(text) if text in columns else parse(text)
    return node.operand if isinstance(node, Unary) and node.operator == "~" else node


def read_condition(text: str, columns: Container[Any]) -> Node:
    """Read an expression where a pandas user could mean "not" by a leading ~, and refuse it if so."""
    node = first = read_expression(text, columns)
    while isinstance(first, Operation) and first.operators[0] in "&|":
        first = first.operands[0]
    if text not in columns and text.lstrip().startswith("~") and not isinstance(first, Operation):
        raise FormulaError(f"In {text[:200]!r}, ~ does not mean 'not'. Write ! for that, or leave the ~ out.")
    return node


def condition_error() -> SurveyError:
    return SurveyError(
        "A subset's condition must be true or false in each row. Write a comparison, such as 'employed == 1'."
    )


def unknown_condition(condition: Any, rows: int) -> tuple[Notice, ...]:
    """Say that a subset left out rows for which its condition is missing, if there are any."""
    name = condition if isinstance(condition, str) else getattr(condition, "name", None)
    shown = "its condition" if name is None else repr(name)
    return (
        (Notice(f"The subset leaves out {counted(rows, 'row')} for which {shown} is missing."),)
        if rows
        else ()
    )


def check_new_name(name: str, columns: Container[Any]) -> None:
    if name in columns:
        raise SurveyError(f"The data already has a column {name!r}. Choose another name with weight=.")


class DesignBase(Record):
    """The state of a design. Methods that change it return a new one, through `_replace`."""

    _columns: Columns
    _sampling: Sampling
    _chain: Chain
    #: The rows of the current subset, or None for all.
    _inside: Bools | None = None
    #: The latest poststratification, the defaults that came with it, and what it has to say.
    _poststratification: "Poststratification | None" = None
    _outcome: tuple[Term, ...] = ()
    _variance: str | None = None
    _notices: tuple[Notice, ...] = ()
    #: Whether the rows stay in a query engine.
    _lazy: bool = False

    def _replace(self, **state: Any) -> Self:
        new = object.__new__(type(self))
        cached = {name for name in vars(self) if isinstance(getattr(type(self), name, None), cached_property)}
        vars(new).update({name: value for name, value in vars(self).items() if name not in cached})
        vars(new).update({f"_{name}": value for name, value in state.items()})
        return new

    @cached_property
    def _active(self) -> Bools | None:
        """The rows of the subset that have a weight, or None if that is all rows."""
        weights = self._chain.weights
        return both(self._inside, None if weights.min() > 0 or weights.all() else weights != 0)

    def _weights_within(self, inside: Bools | None) -> Floats:
        return self._chain.weights if inside is None else self._chain.weights * inside

    def _chain_to_adjust(self) -> Chain:
        """Return the chain for a new adjustment to extend: a subset's targets are its own."""
        if self._inside is None:
            return self._chain
        return self._chain.then(Fixed(self._inside.astype(float)))

    def _visible(self, rows: Any) -> Any:
        return rows if self._inside is None else rows[self._inside]

    def _labels(self, groups: Groups, name: str) -> pd.Series:
        labels = groups.index().to_flat_index().take(self._visible(groups.codes))
        title = groups.names[0] if len(groups.names) == 1 else name
        return pd.Series(labels, self._visible(self._columns.frame.index), name=title)

    @property
    def frame(self) -> pd.DataFrame:
        """A copy of the data; after `subset`, of the subset's rows."""
        return snapshot(self._visible(self._columns.frame))

    @property
    def weights(self) -> pd.Series:
        """The weights after every adjustment, for each row of `frame`."""
        index = self._visible(self._columns.frame.index)
        return pd.Series(self._visible(self._chain.weights), index, name="weight", copy=True)

    def to_frame(self, weight: str = "final_weight") -> pd.DataFrame:
        """Return `frame` with `weights` as one more column; for a lazy table, as a lazy table.

        Parameters
        ----------
        weight : str
            The new column's name.

        Examples
        --------
        >>> import pandas as pd, postsurvey as ps
        >>> design = ps.SurveyDesign(pd.DataFrame({"area": list("rru")}))
        >>> design.poststratify("~area", {"r": 70, "u": 30}).to_frame()
          area  final_weight
        0    r          35.0
        1    r          35.0
        2    u          30.0
        """
        check_new_name(weight, self._columns)
        return self.frame.assign(**{weight: self.weights.to_numpy()})

    @property
    def strata(self) -> pd.Series | None:
        """Each row's first-stage stratum (a tuple if crossed), or None without strata."""
        strata = self._sampling.strata
        return None if strata is None else self._labels(strata, "stratum")

    @property
    def clusters(self) -> pd.DataFrame | None:
        """Each row's cluster labels, a column for each stage, or None without clusters."""
        stages = enumerate(self._sampling.clusters, 1)
        labels = [self._labels(groups, f"stage {depth}") for depth, groups in stages]
        return pd.concat(labels, axis=1) if labels else None

    @property
    def degf(self) -> int:
        """Degrees of freedom: PSUs less strata, of those that vary and have a weighted row in `frame`."""
        return self._degf

    @cached_property
    def _degf(self) -> int:
        return self._sampling.design_degf(self)

    @cached_property
    def _relative(self) -> bool:
        """Whether the weights are only relative, so that their sum says nothing of the population's size."""
        chain, rows = self._chain, self._columns.count
        if self._sampling.least_weight(chain.base) < 1 - 1e-9:
            return True
        unweighted = chain.base.sum() <= rows(chain.base != 0) * (1 + 1e-6)
        counted = chain.base if unweighted and self._sampling.population_size() is None else chain.weights
        return bool(chain.weights.sum() <= rows(counted != 0) * (1 + 1e-6))

    def __len__(self) -> int:
        return self._columns.rows if self._inside is None else int(self._inside.sum())

    def subset(self, condition: Any) -> Self:
        """Restrict the analysis to a domain. The other rows still count toward the variance.

        Parameters
        ----------
        condition : str, Series, array or callable
            An R expression such as ``"age >= 18 & region %in% c('N', 'E')"``, one truth value for
            each row of `frame`, or a function of `frame` that returns those. Rows where it is
            missing are outside.

        Returns
        -------
        SurveyDesign

        Examples
        --------
        >>> import pandas as pd, postsurvey as ps
        >>> design = ps.SurveyDesign(pd.DataFrame({"age": [9, 30, 41, 64], "w": 5}), weights="w")
        >>> design.subset("age >= 18").mean("age").estimate.tolist()
        [45.0]
        """
        if isinstance(condition, str):
            value = evaluate(read_condition(condition, self._columns), self._columns)
            truth = value.values if isinstance(value, Logical) else None
        else:
            series = self._per_row(condition, "The condition")
            truth = floats(series) if kind_of(series) == "logicals" else None
        if truth is None:
            raise condition_error()
        inside = both(self._inside, truth == 1)
        assert inside is not None
        if not inside.any():
            shown = repr(condition) if isinstance(condition, str) else "the condition"
            warn(f"No row meets {shown}, so the subset is empty. Check its labels and values.")
        unknown = self._columns.count(np.isnan(truth), self._active)
        return self._replace(inside=inside, notices=self._notices + unknown_condition(condition, unknown))

    def assign(self, **columns: Any) -> Self:
        """Add or replace columns. Strata, clusters and weights stay as they were first read.

        Parameters
        ----------
        **columns : str, Series, array, scalar or callable
            An R expression, values for the rows of `frame`, or a function of `frame` that returns
            those. Later columns can use earlier ones.

        Returns
        -------
        SurveyDesign

        Examples
        --------
        >>> import pandas as pd, postsurvey as ps
        >>> design = ps.SurveyDesign(pd.DataFrame({"before": [4, 6], "after": [5, 9]}))
        >>> design.assign(gain="after - before").frame["gain"].tolist()
        [1.0, 3.0]
        """
        design = self
        for name, source in columns.items():
            if isinstance(source, str):
                node = read_condition(source, design._columns)
                values = (
                    design._columns.series(node.name).array
                    if isinstance(node, Name)
                    else as_column(
                        evaluate(with_thresholds_met(node, design._columns.is_single, True), design._columns),
                        design._columns.as_r,
                    )
                )
            else:
                values = design._per_row(source, f"Column {name!r}").array
            design = design._replace(columns=design._columns.assign({name: values}))
        return design

    def _expression(self, text: str) -> Node:
        return read_expression(text, self._columns)

    def _per_row(self, values: Any, what: str) -> pd.Series:
        """Take values for the rows of `frame`, or for the whole sample, and cover the whole sample."""
        values = values(self.frame) if callable(values) else values
        index = self._columns.frame.index
        if self._inside is None or np.ndim(values) == 0 or len(values) == len(index):
            return aligned(values, index, what)
        series = aligned(values, index[self._inside], what)
        series = series.astype("boolean") if series.dtype == bool else series
        return series.set_axis(np.flatnonzero(self._inside)).reindex(range(len(index)))

    def summary(self) -> str:
        """Describe the design in a few lines.

        Examples
        --------
        >>> import pandas as pd, postsurvey as ps
        >>> frame = pd.DataFrame({"h": list("aabbb"), "N": [10, 10, 30, 30, 30]})
        >>> print(ps.SurveyDesign(frame, strata="h", fpc="N").summary())
        SurveyDesign of 5 rows, 3 degrees of freedom
        Stage 1: 5 rows in 2 strata ('h'), without replacement
        Weights: from 5 to 10, adding to 40
        """
        rows = counted(self._columns.rows, "row")
        rows = rows if self._inside is None else f"a subset of {len(self):,} of {rows}"
        lines = [f"{type(self).__name__} of {rows}, {counted(self.degf, 'degree')} of freedom"]
        lines += self._sampling.describe()
        lines += filter(None, (link.adjustment.description for link in self._chain.links))
        if len(weights := self._visible(self._chain.weights)):
            lines.append(
                f"Weights: from {weights.min():,.6g} to {weights.max():,.6g}, adding to {weights.sum():,.10g}"
            )
        return "\n".join(lines)

    def _display(self) -> tuple[str, pd.DataFrame | None, Sequence[str]]:
        return self.summary(), None, [notice.text for notice in self._notices]
