"""What every splitter returns, and the splits made inside a fold's training rows."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import ClassVar, Literal

import numpy as np
from numpy.typing import NDArray

from ewnn.data.sample import Rows, Sample
from ewnn.errors import EwnnError

MAX_FOLDS = 500


@dataclass(frozen=True, eq=False)
class Fold:
    """One fit. Its name seeds it, so a fit does not depend on which others run beside it."""

    name: str
    train: Rows  # all labelled
    test: Rows  # labelled or not
    role: Literal["test", "inner", "final"] = "test"
    features: tuple[int, ...] | None = None  # a subset of the sample's; None is all


class Validation(ABC):
    name: ClassVar[str]
    remedy: ClassVar[str] = "Widen the sample, or choose another validation."

    @abstractmethod
    def masks(self, sample: Sample) -> Iterator[tuple[str, NDArray[np.bool_], NDArray[np.bool_]]]:
        """Name, rows that may be learned from, and rows to predict, for each fold."""

    @abstractmethod
    def describe(self, sample: Sample) -> str:
        """The scheme in a few plain words."""

    @property
    def optimistic(self) -> str | None:
        """Why this scheme flatters a model, if it does."""
        return None

    def split(self, sample: Sample) -> list[Fold]:
        if not (sample.label == 1).any():
            raise EwnnError(
                f"No row has an event {sample.horizon.phrase(sample.panel.frequency)}."
                " Check the event column, horizon, sample.start and sample.end."
            )
        folds: list[Fold] = []
        for name, train, test in self.masks(sample):
            if not test.any():
                continue
            fold = Fold(name, np.flatnonzero(train & sample.labelled), np.flatnonzero(test))
            if not has_both_labels(sample, fold.train):
                lacking = "tranquil row" if sample.label[fold.train].any() else "event"
                raise EwnnError(
                    f"Fold {name} of validation={self.name} has no {lacking} to learn from. "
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
    label = sample.label[rows]
    return bool((label == 1).any() and (label == 0).any())


def final_fold(sample: Sample) -> Fold:
    """The fit on every labelled row, which is the one that is saved."""
    return Fold("final", np.flatnonzero(sample.labelled), np.empty(0, np.int64), "final")


def inner_folds(sample: Sample, outer: Fold, count: int = 3) -> list[Fold]:
    """Cross-validation inside a fold's training rows; splits that cannot be fitted are left out.

    Entities are dealt out in order of their positives, which spreads the events evenly. With
    too few entities the rows are cut into blocks of time instead.
    """
    rows = outer.train
    entities, member = np.unique(sample.entity[rows], return_inverse=True)
    if len(entities) >= count:
        positives = np.bincount(member, weights=sample.label[rows])
        rank = np.argsort(np.argsort(-positives, kind="stable"))
        part = rank[member] % count
    else:
        period = sample.period[rows] - sample.period[rows].min()
        part = period * count // (period.max() + 1)
    folds = (
        replace(
            outer,
            name=f"{outer.name}/{k}",
            train=rows[part != k],
            test=rows[part == k],
            role="inner",
        )
        for k in range(count)
    )
    return [fold for fold in folds if len(fold.test) and has_both_labels(sample, fold.train)]
