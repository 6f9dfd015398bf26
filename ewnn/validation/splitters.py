"""Folds, and the splitters. Cross-validation learns from later periods; the last two never do."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ewnn.data.sample import Floats, Rows, Sample
from ewnn.errors import EwnnError
from ewnn.settings import Flag, Settings, Whole

MAX_FOLDS = 500
KNOWN = "known"
_NEWS = 0.1  # new events, as a share of those that a fit knew, which call for another fit
Mask = NDArray[np.bool_]  # of a sample's rows
FoldCount = Annotated[int, Whole(2, MAX_FOLDS)]


@dataclass(frozen=True, eq=False)
class Fold:
    """One fit. Its name seeds it, so a fit does not depend on which others run beside it."""

    name: str
    train: Rows  # all labelled
    test: Rows  # labelled or not
    role: Literal["test", "inner", "final"] = "test"
    features: tuple[int, ...] | None = None  # a subset of the sample's; None is all
    # Hazard fits also learn from rows without a label, as far as those can be followed.
    unsettled: Rows = field(default_factory=lambda: np.empty(0, np.int64))
    made_in: int | None = None  # in real time, the first period whose events are not yet known

    @classmethod
    def of(cls, sample: Sample, name: str, train: Mask, test: Mask) -> Self:
        """From the rows that it may learn from, with a label or without, and those to predict."""
        settled = np.flatnonzero(train & sample.labelled)
        unsettled = np.flatnonzero(train & ~sample.labelled)
        return cls(name, settled, np.flatnonzero(test), unsettled=unsettled)


class Validation(Settings, ABC):
    """A way to split a sample into folds."""

    section = "validation"
    name: ClassVar[str]
    remedy: ClassVar[str] = "Widen the sample, or choose another validation."

    @abstractmethod
    def every_fold(self, sample: Sample) -> Iterator[Fold]:
        """The scheme's folds, whether or not they can be fitted."""

    @abstractmethod
    def describe(self, sample: Sample) -> str:
        """The scheme in a few plain words."""

    @property
    def optimistic(self) -> str | None:
        """Why this scheme flatters a model, if it does."""
        return None

    def split(
        self, sample: Sample, outcomes: Callable[[Sample, Fold], Floats] | None = None
    ) -> list[Fold]:
        """The folds that have rows to predict.

        Each must lack nothing among the `outcomes` that its fit learns from. By default those are
        the labels of its training rows; a hazard model has more.
        """
        folds: list[Fold] = []
        for fold in self.every_fold(sample):
            if not len(fold.test):
                continue
            learned = outcomes(sample, fold) if outcomes else sample.label[fold.train]
            if lacking := sample.lacks(learned):
                raise EwnnError(
                    f"Fold {fold.name} of validation={self.name} has no {lacking} to learn from. "
                    f"{self.remedy}"
                )
            folds.append(fold)
            if len(folds) > MAX_FOLDS:
                raise EwnnError(
                    f"validation={self.name} makes over {MAX_FOLDS} folds here. Use "
                    "validation=entity_kfold, or validation=recursive with a larger refit_every."
                )
        return folds


def has_both_labels(sample: Sample, rows: Rows) -> bool:
    """Whether the rows hold both a pre-event and a tranquil one."""
    label = sample.label[rows]
    return bool((label == 1).any() and (label == 0).any())


def final_fold(sample: Sample) -> Fold:
    """The fit on every labelled row, which is the one that is saved."""
    labelled, unsettled = np.flatnonzero(sample.labelled), np.flatnonzero(~sample.labelled)
    return Fold("final", labelled, np.empty(0, np.int64), "final", unsettled=unsettled)


def inner_folds(sample: Sample, outer: Fold, count: int = 3) -> list[Fold]:
    """Cross-validation inside a fold's training rows; splits that cannot be fitted are left out.

    Entities are dealt out in order of their positives, which spreads the events evenly. With
    too few entities the rows are cut into blocks of time instead.
    """
    rows = outer.train
    entities, member = np.unique(sample.entity[rows], return_inverse=True)
    if len(entities) >= count:
        positives = np.bincount(member, weights=sample.label[rows])
        part_of_entity = np.full(len(sample.panel.entities), -1)
        part_of_entity[entities] = np.argsort(np.argsort(-positives, kind="stable")) % count
        part, unsettled = part_of_entity[sample.entity], outer.unsettled
    else:
        period = sample.period - sample.period[rows].min()
        part = period * count // (period[rows].max() + 1)
        unsettled = rows[:0]  # they would tell of the held-out block's events
    folds = (
        replace(
            outer,
            name=f"{outer.name}/{k}",
            train=rows[part[rows] != k],
            test=rows[part[rows] == k],
            role="inner",
            unsettled=unsettled[part[unsettled] != k],
        )
        for k in range(count)
    )
    return [fold for fold in folds if len(fold.test) and not sample.lacks(sample.label[fold.train])]


@dataclass(frozen=True)
class CountryCV(Validation):
    """Leave each country out in turn, with all its banks where entities have a country."""

    name = "country_cv"
    remedy = "At least two countries need events; else use validation=sequential or period_cv."

    def every_fold(self, sample: Sample) -> Iterator[Fold]:
        panel = sample.panel
        codes, countries = pd.factorize(
            panel.entities if panel.countries is None else panel.countries, sort=True
        )
        if len(countries) > MAX_FOLDS:
            raise EwnnError(
                f"validation=country_cv would leave out {len(countries):,} entities one by one. "
                "Use validation=entity_kfold or validation=recursive."
            )
        of_row = codes[sample.entity]
        unlabelled = ~np.isin(of_row, of_row[sample.labelled])
        for code, country in enumerate(countries):
            yield Fold.of(sample, str(country), of_row != code, (of_row == code) & ~unlabelled)
        yield Fold.of(sample, "unlabelled", ~unlabelled, unlabelled)  # one fit serves them all

    def describe(self, sample: Sample) -> str:
        noun = sample.panel.source.noun if sample.panel.countries is None else "country"
        return f"each {noun} left out in turn"


@dataclass(frozen=True)
class EntityKFold(Validation):
    """Entities are dealt into folds at random, without regard to their events.

    Parameters
    ----------
    folds : int
        How many there are.
    seed : int
        Decides the deal.
    """

    folds: FoldCount = 5
    seed: Annotated[int, Whole(0)] = 0
    name = "entity_kfold"

    def every_fold(self, sample: Sample) -> Iterator[Fold]:
        order = np.random.default_rng(self.seed).permutation(len(sample.panel.entities))
        return _dealt(sample, order[sample.entity] % self.folds)

    def describe(self, sample: Sample) -> str:
        return f"{self.folds} folds of whole entities"


@dataclass(frozen=True)
class PeriodCV(Validation):
    """Blocks of time. Rows whose window or horizon touches the test block are not learned from.

    Parameters
    ----------
    folds : int
        How many there are.
    keep_events_together : bool
        Move the rows that warn of one event to the fold of the last of them.
    """

    folds: FoldCount = 5
    keep_events_together: Flag = False
    name = "period_cv"
    remedy = "Raise validation.folds, or widen the sample."

    def every_fold(self, sample: Sample) -> Iterator[Fold]:
        period, label = sample.period, sample.panel.frequency.label
        block = (period - period.min()) * self.folds // (period.max() - period.min() + 1)
        if self.keep_events_together:
            block = _together(sample, block)
        # Rows just after the block share its outcomes or hold its periods as lags.
        reach = max(sample.window - 1, sample.horizon.last)
        for number in np.unique(block):
            test = block == number
            first, last = period[test].min(), period[test].max()
            train = (sample.known < first) | (period > last + reach)
            yield Fold.of(sample, f"{label(first)} to {label(last)}", train, test)

    def describe(self, sample: Sample) -> str:
        return f"{self.folds} blocks of time, purged of overlapping rows"


@dataclass(frozen=True)
class RowKFold(Validation):
    """Rows are dealt into folds at random. Here to reproduce papers that do so.

    Parameters
    ----------
    folds : int
        How many there are.
    keep_events_together : bool
        Move the rows that warn of one event to the fold of the last of them.
    seed : int
        Decides the deal.
    """

    folds: FoldCount = 5
    keep_events_together: Flag = True
    seed: Annotated[int, Whole(0)] = 0
    name = "row_kfold"
    optimistic = "random folds let the model learn from the periods next to each test row"

    def every_fold(self, sample: Sample) -> Iterator[Fold]:
        part = np.random.default_rng(self.seed).permutation(len(sample)) % self.folds
        return _dealt(sample, _together(sample, part) if self.keep_events_together else part)

    def describe(self, sample: Sample) -> str:
        together = ", each event's together" if self.keep_events_together else ""
        return f"{self.folds} folds of random rows{together}"


@dataclass(frozen=True)
class InSample(Validation):
    """One fit, scored on its own training rows. Here to reproduce papers that do so."""

    name = "in_sample"
    optimistic = "the model is scored on the rows it learned from"

    def every_fold(self, sample: Sample) -> Iterator[Fold]:
        everything = np.ones(len(sample), dtype=bool)
        yield Fold.of(sample, "all", everything, everything)

    def describe(self, sample: Sample) -> str:
        return "none: scored on the training rows"


def _dealt(sample: Sample, part: NDArray[np.int64]) -> Iterator[Fold]:
    for number in np.unique(part):
        yield Fold.of(sample, str(number + 1), part != number, part == number)


def _together(sample: Sample, part: NDArray[np.int64]) -> NDArray[np.int64]:
    """Move the rows that warn of one event to the part of the last of them."""
    warns = sample.episode >= 0
    moved = part.copy()
    moved[warns] = pd.Series(part[warns]).groupby(sample.episode[warns]).transform("last")
    return moved


@dataclass(frozen=True)
class Sequential(Validation):
    """One fit, made at `test_start`, predicts all later rows. It knows only earlier outcomes.

    Parameters
    ----------
    test_start, test_end : int or str, optional
        The first and last period to predict, such as 2009 or "2009Q1". By default the last third.
        `test_end="known"` is the last year whose outcomes are all known.
    gap : bool
        False also learns from rows whose horizon reaches into the test period (optimistic).
    """

    test_start: int | str | None = None
    test_end: int | str | None = None
    gap: Flag = True
    name = "sequential"
    remedy = "Set a later validation.test_start, or an earlier sample.start."

    def every_fold(self, sample: Sample) -> Iterator[Fold]:
        stop, period = self.tested(sample).stop, sample.period
        for start, until in pairwise([*self.fitted_in(sample), stop]):
            name = sample.panel.frequency.label(start)
            test = (period >= start) & (period < until)
            fold = Fold.of(sample, name, (sample.known if self.gap else period) < start, test)
            if self.gap:
                unsettled = (period + 1 < start) & ~((sample.known < start) & sample.labelled)
                fold = replace(fold, unsettled=np.flatnonzero(unsettled), made_in=start)
            yield fold

    def describe(self, sample: Sample) -> str:
        first, last = self._ends(sample)
        return f"fitted once, in {first}; tested on {first} to {last}"

    @property
    def optimistic(self) -> str | None:
        if self.gap:
            return None
        return "with validation.gap=false the last training labels look into the test period"

    def fitted_in(self, sample: Sample) -> Sequence[int]:
        """The periods in which a fit is made."""
        return self.tested(sample)[:1]

    def _ends(self, sample: Sample) -> list[str]:
        tested = self.tested(sample)
        return [*sample.panel.frequency.labels([tested[0], tested[-1]])]

    def tested(self, sample: Sample) -> range:
        """The periods whose rows are predicted."""
        frequency = sample.panel.frequency
        earliest, latest = int(sample.period.min()), int(sample.period.max())
        first, last = earliest + 2 * (latest - earliest + 1) // 3, latest
        if self.test_start is not None:
            first = frequency.bound(self.test_start, "validation.test_start")
        if self.test_end == KNOWN:
            settled = int(sample.period[sample.labelled].max(initial=first))
            whole_years = (settled + 1) // frequency * frequency - 1
            last = min(last, whole_years if whole_years >= first else settled)
        elif self.test_end is not None:
            last = min(last, frequency.bound(self.test_end, "validation.test_end", end=True))
        if not earliest < first <= last:
            raise EwnnError(
                f"validation.test_start={frequency.label(first)} must lie after the sample's start "
                f"({frequency.label(earliest)}) and not after its end or validation.test_end "
                f"({frequency.label(last)})."
            )
        return range(first, last + 1)


@dataclass(frozen=True)
class Recursive(Sequential):
    """An expanding window: the model and its threshold are made anew at each refit.

    Parameters
    ----------
    test_start, test_end, gap
        As for `Sequential`.
    refit_every : int, optional
        The periods between fits; by default one year.
    calm_refit_every : int, optional
        Without `refit_every`: a year passes without a fit unless the events since the last one
        add a tenth to those that it knew, or it is this many periods old.
    """

    refit_every: Annotated[int | None, Whole()] = None
    calm_refit_every: Annotated[int | None, Whole()] = None
    name = "recursive"

    def describe(self, sample: Sample) -> str:
        frequency, (first, last) = sample.panel.frequency, self._ends(sample)
        due = self.due(sample)
        every = frequency.unit if due.step == 1 else f"{due.step} {frequency.unit}s"
        if len(self.fitted_in(sample)) < len(due):
            every += f" (every {self.calm_refit_every} in calm years)"
        return f"real time, refitted every {every} from {first} to {last}"

    def due(self, sample: Sample) -> range:
        """The periods in which a fit is made, unless the times are calm."""
        return self.tested(sample)[:: self.refit_every or int(sample.panel.frequency)]

    def fitted_in(self, sample: Sample) -> Sequence[int]:
        due = self.due(sample)
        if self.refit_every or not self.calm_refit_every:
            return due
        events, fits = np.sort(sample.panel.events["start"].to_numpy()), [due[0]]
        for period in due[1:]:
            knew, knows = np.searchsorted(events, [fits[-1], period])
            if knows > (1 + _NEWS) * knew or period - fits[-1] >= self.calm_refit_every:
                fits.append(period)
        return fits
