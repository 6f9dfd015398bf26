"""The splitters. Cross-validation learns from later periods too; the last two never do."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ewnn.data.sample import Sample
from ewnn.errors import EwnnError
from ewnn.settings import Flag, Whole
from ewnn.validation.folds import MAX_FOLDS, Fold, Validation

FoldCount = Annotated[int, Whole(2, MAX_FOLDS)]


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
    gap : bool
        False also learns from rows whose horizon reaches into the test period (optimistic).
    """

    test_start: int | str | None = None
    test_end: int | str | None = None
    gap: Flag = True
    name = "sequential"
    remedy = "Set a later validation.test_start, or an earlier sample.start."

    def every_fold(self, sample: Sample) -> Iterator[Fold]:
        starts, period = self.fitted_in(sample), sample.period
        for start in starts:
            name = sample.panel.frequency.label(start)
            test = (period >= start) & (period < min(start + starts.step, starts.stop))
            fold = Fold.of(sample, name, (sample.known if self.gap else period) < start, test)
            if self.gap:
                unsettled = (period + 1 < start) & ~((sample.known < start) & sample.labelled)
                fold = replace(fold, unsettled=np.flatnonzero(unsettled), made_in=start)
            yield fold

    def describe(self, sample: Sample) -> str:
        starts = self.fitted_in(sample)
        first, last = sample.panel.frequency.labels([starts.start, starts.stop - 1])
        return f"fitted once, in {first}; tested on {first} to {last}"

    @property
    def optimistic(self) -> str | None:
        if self.gap:
            return None
        return "with validation.gap=false the last training labels look into the test period"

    def fitted_in(self, sample: Sample) -> range:
        """The periods in which a fit is made. The range stops where the test period does."""
        frequency = sample.panel.frequency
        earliest, latest = int(sample.period.min()), int(sample.period.max())
        first, last = earliest + 2 * (latest - earliest + 1) // 3, latest
        if self.test_start is not None:
            first = frequency.bound(self.test_start, "validation.test_start")
        if self.test_end is not None:
            last = min(last, frequency.bound(self.test_end, "validation.test_end", end=True))
        if not earliest < first <= last:
            raise EwnnError(
                f"validation.test_start={frequency.label(first)} must lie after the sample's start "
                f"({frequency.label(earliest)}) and not after its end or validation.test_end "
                f"({frequency.label(last)})."
            )
        return range(first, last + 1, last + 1 - first)


@dataclass(frozen=True)
class Recursive(Sequential):
    """An expanding window: the model and its threshold are made anew at each refit.

    Parameters
    ----------
    test_start, test_end, gap
        As for `Sequential`.
    refit_every : int, optional
        The periods between fits; by default one year.
    """

    refit_every: Annotated[int | None, Whole()] = None
    name = "recursive"

    def describe(self, sample: Sample) -> str:
        frequency, starts = sample.panel.frequency, self.fitted_in(sample)
        first, last = frequency.labels([starts.start, starts.stop - 1])
        every = frequency.unit if starts.step == 1 else f"{starts.step} {frequency.unit}s"
        return f"real time, refitted every {every} from {first} to {last}"

    def fitted_in(self, sample: Sample) -> range:
        once = super().fitted_in(sample)
        return range(once.start, once.stop, self.refit_every or int(sample.panel.frequency))
