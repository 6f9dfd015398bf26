"""What every target is: the rows and outcomes to learn from, the baselines, and the scores.

Its sample tells the splitters when an outcome became known, and a model which loss to learn by.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from ewnn.data.features import FeatureSet
from ewnn.data.panel import Panel
from ewnn.data.sample import Floats, Rows, Sample
from ewnn.evaluation import Scoring
from ewnn.models import Fit, Model
from ewnn.settings import Settings
from ewnn.validation import Fold, Validation


@dataclass(frozen=True, eq=False)
class Fitted:
    """A model's fits, and what each said of its test rows."""

    sample: Sample
    folds: Sequence[Fold]
    final: Fold
    inner: Mapping[Fold, Sequence[Fold]]  # those that the target asked for
    models: Mapping[Fold, Model]
    fits: Mapping[Fold, Fit]  # of `folds` and `final`
    forecasts: Mapping[Fold, Floats]  # of the inner folds too


@dataclass(frozen=True, eq=False, kw_only=True)
class Backtest:
    """A model's fits on every fold, what they predicted, and its fit on everything."""

    folds: Sequence[Fold]
    fits: Sequence[Fit]  # one per fold
    rows: Rows  # the sample's row behind each line of the predictions
    predictions: Any  # the target's own kind, beside its baselines'
    final: Fit
    notes: Sequence[str]
    final_threshold: float = np.nan
    threshold_rule: str = ""  # inner, train, bayes or fixed
    fit_seconds: float = 0.0


class TrialMetric(NamedTuple):
    """How `tune` scores the forecasts of some of a sample's rows."""

    score: Callable[[Any, Rows, Floats], float]
    direction: str  # maximize or minimize


@dataclass(frozen=True, kw_only=True)
class Target(Settings, ABC):
    """The `target.*` settings. A saved model carries them."""

    name: ClassVar[str]
    needs_events: ClassVar[bool]
    trial_metrics: ClassVar[Mapping[str, TrialMetric]]  # the first is the usual one
    bounds: ClassVar[tuple[float, float]]  # of what a fit predicts
    precision: ClassVar[type] = float  # in which a backtest holds its forecasts
    storable: ClassVar[bool] = True
    section = "target"

    @property
    def settings(self) -> dict[str, Any]:
        """The `target.*` keys, as metrics.json records them."""
        return {item.name: getattr(self, item.name) for item in fields(self) if item.repr}

    def data_keys(self, keys: Mapping[str, Any]) -> dict[str, Any]:
        """The `data.*` keys, so changed that what it needs is read."""
        return dict(keys)

    @abstractmethod
    def sample(self, raw: Panel, features: FeatureSet, **keys: Any) -> Sample:
        """The rows with their outcomes. `keys` are those of `build_sample`."""

    def settled(self, sample: Any) -> Self:
        """With whatever it took from the data written out, so that new data need not say it."""
        return self

    @abstractmethod
    def learned(self, sample: Sample, fit: Fit) -> NDArray[np.bool_]:
        """The rows that a fit on the whole sample has learned from."""

    @abstractmethod
    def folds(self, sample: Sample, validation: Validation, model: Model) -> list[Fold]:
        """The validation's folds, or the reason why the model cannot learn from them."""

    @abstractmethod
    def plan(
        self, sample: Sample, folds: Sequence[Fold], model: Model, scoring: Scoring
    ) -> dict[Fold, list[Fold]]:
        """Refuse what could not be scored. Give the further fits that each fold needs."""

    @abstractmethod
    def backtest(self, fitted: Fitted, scoring: Scoring) -> Backtest:
        """The test rows' forecasts, beside the baselines'."""

    @abstractmethod
    def evaluate(self, predictions: Any, scoring: Scoring, seed: int) -> Any:
        """The scores of a backtest's predictions. Its `metrics` go into metrics.json."""

    @abstractmethod
    def headline(self, metrics: Mapping[str, Any]) -> str:
        """The main score in a few words."""
