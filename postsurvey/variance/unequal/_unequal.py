"""Samples whose first stage was drawn without replacement and with unequal probabilities."""

from abc import abstractmethod
from collections.abc import Mapping
from copy import copy
from dataclasses import replace
from functools import partial

import numpy as np

from postsurvey._messages import NotApplicable, counted
from postsurvey._typing import Bools, Floats, Ints
from postsurvey.core._gains import GAINS
from postsurvey.core._scores import Added, Form
from postsurvey.core._state import Job, Method, Spread, State
from postsurvey.tables._codes import compress
from postsurvey.variance.multistage._clustered import Clustered
from postsurvey.variance.multistage._jackknife import jackknife
from postsurvey.variance.multistage._levels import Level, name_strata
from postsurvey.variance.multistage._linearization import linearize
from postsurvey.variance.unequal import _coefficients as _biyani
from postsurvey.variance.unequal._pairs import Pairwise, brewer, hartley_rao, overton

APPROXIMATIONS = ("brewer", "hartley_rao", "hartley_rao_HT")


class Unequal(Clustered):
    """A first stage whose variance is a sum over pairs of its units.

    `pi` has the first-stage units' inclusion probabilities. Each later stage adds its usual variance,
    times the probability of the first-stage unit that it lies in.
    """

    #: The first stage's variance estimators. The linearization methods apply the first of them.
    names: tuple[str, ...]
    unequal = True
    #: For each unit, its stratum's population sum of pi^2, if that is known.
    sum_of_squares: Floats | None = None

    def __init__(self, levels: list[Level], pi: Floats) -> None:
        super().__init__(_with_shares(levels, pi))
        self.pi = pi

    def first_form(self, name: str) -> Form:
        """Return one of the first stage's variance estimators that need joint probabilities."""
        raise NotImplementedError

    @abstractmethod
    def drawn(self) -> str:
        """Return a phrase for how the first stage was drawn."""

    def cautions(self, name: str) -> tuple[str, ...]:
        """Return the reasons why one of the first stage's estimators may mislead."""
        return ()

    def form(self, name: str | None = None) -> Form:
        name = name or self.names[0]
        first = self.approximation(name) if name in APPROXIMATIONS else self.first_form(name)
        later = self.stages(1)
        return Added((first, Added(later))) if later else first

    def methods(self, state: State) -> Mapping[str, Method]:
        methods: dict[str, Method] = {name: partial(self._paired, name=name) for name in self.names}
        methods |= {gain: partial(self._paired, name=self.names[0], gain=gain) for gain in GAINS}
        return methods | {"jackknife": self._jackknife}

    def _paired(self, job: Job, name: str, gain: str | None = None) -> Spread:
        """Apply one of the first stage's estimators to the residuals: by default those of v_JL."""
        spread = linearize(job, gain or "jackknife_linearization", self.form(name))
        remarks = () if gain is None else (f"The variance of the linearized total is estimated by {name}.",)
        return replace(spread, cautions=spread.cautions + self.cautions(name), remarks=remarks)

    def _jackknife(self, job: Job) -> Spread:
        """The usual jackknife, with the certain units in a stratum of their own."""
        spread = jackknife(replace(job, state=replace(job.state, sampling=self.resampled())))
        return replace(
            spread, remarks=("The jackknife takes units of unequal probabilities as drawn with replacement.",)
        )

    def default_method(self, state: State) -> str:
        return "jackknife_linearization" if state.chain.fitted else self.names[0]

    def tabulated(self, state: State) -> list[str]:
        # Without an adjustment the linearizations repeat the default; after one, the reverse.
        if state.chain.fitted:
            return [name for name in super().tabulated(state) if name not in self.names]
        shown = self.names[0], "v_HT", "jackknife", "conditional"
        return [name for name in self.methods(state) if name in shown]

    def is_srs(self, weights: Floats) -> bool:
        return False

    def certain_units(self) -> Bools:
        return self.pi >= 1 - 1e-12

    def fractions(self) -> Floats:
        if len(self.levels) > 1:
            return super().fractions()
        return self.pi if self.first.unit is None else self.pi[self.first.unit]

    def describe(self) -> list[str]:
        first, *later = super().describe()
        for old in ", without replacement", ", taken as drawn with replacement":
            first = first.partition(old)[0]
        certain = int(np.count_nonzero(self.pi >= 1))
        return [f"{first}, {self.drawn()}" + (f"; {certain:,} certain" if certain else ""), *later]

    def uncertain_strata(self, name: str) -> Ints:
        """Return each unit's stratum, with the certain ones apart. Refuse a stratum left with one unit."""
        stage = self.first
        stratum = np.where(self.pi < 1, stage.stratum, stage.strata)
        lonely: Bools = np.bincount(stratum, minlength=stage.strata + 1)[:-1] == 1
        if lonely.any() and stage.lonely_rule not in ("remove", "certainty"):
            raise NotApplicable(
                f"variance={name!r} needs two units that were not certain, but there is only one in "
                f"{name_strata(self.levels[:1], lonely)}. Draw more, merge it with a similar stratum, or "
                "leave its variance out with lonely_psu='remove'."
            )
        return np.where(np.append(lonely, True)[stratum], stage.strata, stratum)

    def resampled(self) -> Clustered:
        """Put the certain units in a stratum of their own, which is sampled in full."""
        first, stage = self.levels[0], self.first
        if stage.lonely_rule == "fail":
            self.uncertain_strata("jackknife")
        stratum, used, count = compress(np.where(self.pi < 1, stage.stratum, stage.strata), stage.strata + 1)
        stage = replace(stage, stratum=stratum, count=count, fraction=np.append(stage.fraction, 1.0)[used])
        return Clustered([replace(first, stage=stage)])

    def approximation(self, name: str) -> Form:
        """Return Brewer's or Hartley and Rao's form. Certain units have no part in them."""
        stage, stratum = self.first, self.uncertain_strata(name)
        pi = np.where(stratum < stage.strata, self.pi, 1.0)
        if name == "brewer":
            return brewer(stage.unit, stratum, pi)
        mean_pi = None
        if (squares := self.sum_of_squares) is not None:
            certain = np.bincount(stage.stratum, self.pi >= 1)[stage.stratum]
            mean_pi = (squares - certain) / np.bincount(stratum)[stratum]
        return hartley_rao(stage.unit, stratum, pi, mean_pi, squares=name == "hartley_rao_HT")


class Approximate(Unequal):
    """Only the first-order probabilities are known."""

    def __init__(self, levels: list[Level], pi: Floats, name: str, sum_of_squares: Floats | None) -> None:
        super().__init__(levels, pi)
        self.names = tuple(dict.fromkeys((name, *APPROXIMATIONS)))
        self.sum_of_squares = sum_of_squares

    def drawn(self) -> str:
        return "without replacement, with approximate joint probabilities"


class Overton(Approximate):
    """Overton's approximation to the joint probabilities, in the Horvitz-Thompson or Yates-Grundy form."""

    def __init__(self, like: Unequal, squares: bool) -> None:
        super().__init__(like.levels, like.pi, "overton_HT" if squares else "overton", None)

    def first_form(self, name: str) -> Form:
        if name == "overton":
            self.uncertain_strata(name)
        return overton(self.first.unit, self.first.stratum, self.pi, squares=name == "overton_HT")


class Joint(Unequal):
    """The sampled units come with their joint probabilities."""

    names = ("v_YG", "v_HT", "brewer")

    def __init__(self, levels: list[Level], joint: Floats) -> None:
        super().__init__(levels, np.minimum(joint.diagonal(), 1.0))
        self.joint = joint
        self.coefficients = _biyani.yates_grundy(joint)

    def first_form(self, name: str) -> Form:

        stage, squares = self.first, None
        if name == "v_HT":
            squares = _biyani.horvitz_thompson_squares(self.joint)
        else:
            self.uncertain_strata(name)
        return Pairwise(stage.unit, stage.units, ((np.arange(stage.units), self.coefficients),), squares)

    def cautions(self, name: str) -> tuple[str, ...]:
        apart = np.count_nonzero((np.abs(self.coefficients).max(axis=1) < 1e-9) & (self.pi < 1 - 1e-9))
        if name != "v_YG" or not apart:
            return ()
        return (
            f"By the joint probabilities, {counted(apart, 'unit')} entered the sample independently of "
            "all the others, as under Poisson sampling. v_YG needs a fixed sample size and leaves out "
            "their variance. Use variance='v_HT'.",
        )

    def drawn(self) -> str:
        return "without replacement, with known joint probabilities"


def _with_shares(levels: list[Level], pi: Floats) -> list[Level]:
    """Give each later stage's strata the product of the probabilities of the stages above."""
    levels, carried = copy(levels), pi
    for depth, level in enumerate(levels[1:], 1):
        share = np.zeros(level.stage.strata)
        share[level.stage.row_strata()] = carried[levels[depth - 1].stage.unit]
        levels[depth] = replace(level, stage=replace(level.stage, share=share))
        carried = (share * level.stage.fraction)[level.stage.stratum]
    return levels
