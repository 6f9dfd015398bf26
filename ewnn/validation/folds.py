"""What every splitter returns, and the splits made inside a fold's training rows."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import ClassVar, Literal, Self

import numpy as np
from numpy.typing import NDArray

from ewnn.data.sample import Floats, Rows, Sample, why_no_events
from ewnn.errors import EwnnError
from ewnn.settings import Settings

MAX_FOLDS = 500
Mask = NDArray[np.bool_]  # of a sample's rows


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

        Each must have an event and a tranquil row among the `outcomes` that its fit learns from.
        By default those are the labels of its training rows; a hazard model has more.
        """
        if not (sample.label == 1).any():
            raise EwnnError(why_no_events(sample))
        folds: list[Fold] = []
        for fold in self.every_fold(sample):
            if not len(fold.test):
                continue
            learned = outcomes(sample, fold) if outcomes else sample.label[fold.train]
            if not 0 < learned.sum() < len(learned):
                lacking = "tranquil row" if learned.any() else "event"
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
    return [fold for fold in folds if len(fold.test) and has_both_labels(sample, fold.train)]
