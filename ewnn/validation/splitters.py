"""The splitters. Cross-validation learns from later periods too; the last two never do."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ewnn.data.sample import Sample
from ewnn.errors import EwnnError, check_flag, check_whole
from ewnn.validation.folds import MAX_FOLDS, Fold, Validation

Masks = Iterator[tuple[str, NDArray[np.bool_], NDArray[np.bool_]]]


@dataclass(frozen=True)
class CountryCV(Validation):
    """Leave each country out in turn, with all its banks where entities have a country."""

    name = "country_cv"
    remedy = "At least two countries need events; else use validation=sequential or period_cv."

    def masks(self, sample: Sample) -> Masks:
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
            yield str(country), of_row != code, (of_row == code) & ~unlabelled
        yield "unlabelled", ~unlabelled, unlabelled  # these would all learn from the same rows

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

    folds: int = 5
    seed: int = 0
    name = "entity_kfold"

    def __post_init__(self) -> None:
        check_whole("validation.folds", self.folds, 2, MAX_FOLDS)
        check_whole("seed", self.seed, 0)

    def masks(self, sample: Sample) -> Masks:
        order = np.random.default_rng(self.seed).permutation(len(sample.panel.entities))
        yield from _parts(order[sample.entity] % self.folds, self.folds)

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

    folds: int = 5
    keep_events_together: bool = False
    name = "period_cv"
    remedy = "Raise validation.folds, or widen the sample."

    def __post_init__(self) -> None:
        check_whole("validation.folds", self.folds, 2, MAX_FOLDS)
        check_flag("validation.keep_events_together", self.keep_events_together)

    def masks(self, sample: Sample) -> Masks:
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
            yield f"{label(first)} to {label(last)}", train, test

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

    folds: int = 5
    keep_events_together: bool = True
    seed: int = 0
    name = "row_kfold"

    def __post_init__(self) -> None:
        check_whole("validation.folds", self.folds, 2, MAX_FOLDS)
        check_flag("validation.keep_events_together", self.keep_events_together)
        check_whole("seed", self.seed, 0)

    def masks(self, sample: Sample) -> Masks:
        part = np.random.default_rng(self.seed).permutation(len(sample)) % self.folds
        yield from _parts(
            _together(sample, part) if self.keep_events_together else part, self.folds
        )

    def describe(self, sample: Sample) -> str:
        together = ", each event's together" if self.keep_events_together else ""
        return f"{self.folds} folds of random rows{together}"

    @property
    def optimistic(self) -> str:
        return "random folds let the model learn from the periods next to each test row"


@dataclass(frozen=True)
class InSample(Validation):
    """One fit, scored on its own training rows. Here to reproduce papers that do so."""

    name = "in_sample"

    def masks(self, sample: Sample) -> Masks:
        everything = np.ones(len(sample), dtype=bool)
        yield "all", everything, everything

    def describe(self, sample: Sample) -> str:
        return "none: scored on the training rows"

    @property
    def optimistic(self) -> str:
        return "the model is scored on the rows it learned from"


def _parts(part: NDArray[np.int64], count: int) -> Masks:
    for number in range(count):
        yield str(number + 1), part != number, part == number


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
    gap: bool = True
    name = "sequential"
    remedy = "Set a later validation.test_start, or an earlier sample.start."

    def __post_init__(self) -> None:
        check_flag("validation.gap", self.gap)

    def masks(self, sample: Sample) -> Masks:
        first, last = self._span(sample)
        settled = sample.known if self.gap else sample.period
        step = self._step(sample) or last - first + 1
        for start in range(first, last + 1, step):
            test = (sample.period >= start) & (sample.period <= min(start + step - 1, last))
            yield sample.panel.frequency.label(start), settled < start, test

    def fold(
        self, sample: Sample, name: str, train: NDArray[np.bool_], test: NDArray[np.bool_]
    ) -> Fold:
        fold = super().fold(sample, name, train, test)
        if not self.gap:
            return fold
        start = sample.panel.frequency.bound(name, "validation.test_start")
        unsettled = (sample.period + 1 < start) & ~(train & sample.labelled)
        return replace(fold, unsettled=np.flatnonzero(unsettled), made_in=start)

    def describe(self, sample: Sample) -> str:
        first, last = map(sample.panel.frequency.label, self._span(sample))
        return f"fitted once, in {first}; tested on {first} to {last}"

    @property
    def optimistic(self) -> str | None:
        if self.gap:
            return None
        return "with validation.gap=false the last training labels look into the test period"

    def _step(self, sample: Sample) -> int | None:
        return None

    def _span(self, sample: Sample) -> tuple[int, int]:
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
        return first, last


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

    refit_every: int | None = None
    name = "recursive"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.refit_every is not None:
            check_whole("validation.refit_every", self.refit_every)

    def describe(self, sample: Sample) -> str:
        frequency, step = sample.panel.frequency, self._step(sample)
        first, last = map(frequency.label, self._span(sample))
        every = frequency.unit if step == 1 else f"{step} {frequency.unit}s"
        return f"real time, refitted every {every} from {first} to {last}"

    def _step(self, sample: Sample) -> int:
        return self.refit_every or int(sample.panel.frequency)
