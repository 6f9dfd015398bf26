"""Predictions: all that evaluation knows of a model."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from ewnn.evaluation.roc import Curve
from ewnn.tables.periods import Frequency

COLUMNS = ["entity", "period", "fold", "label", "probability", "threshold", "signal"]


@dataclass(frozen=True, eq=False)
class Predictions:
    """`table` has COLUMNS, with periods as whole numbers.

    It may also have name, country, cohort, and weight: the row's share of its period's total size.
    """

    table: pd.DataFrame
    frequency: Frequency
    events: pd.DataFrame  # entity, start, end
    horizon: tuple[int, int]
    tuning: Mapping[str, Curve]  # by fold: the curve, from training rows, that sets its threshold
    baselines: pd.DataFrame = field(default_factory=pd.DataFrame)  # a score each, row for row
    rules: tuple[str, ...] = ()  # the baselines that are signals already, as 1 or 0
    # 1 or 0, row for row, for each baseline that has thresholds
    baseline_signals: pd.DataFrame = field(default_factory=pd.DataFrame)
    training_auc: Mapping[str, float] = field(default_factory=dict)  # by fold, where asked for

    @cached_property
    def scored(self) -> pd.DataFrame:
        """The rows that have a label."""
        return self.table[self.table["label"].notna()]

    def to_frame(self) -> pd.DataFrame:
        """The table as users see it."""
        return self.table.filter([*COLUMNS, "name"]).assign(
            period=self.frequency.labels(self.table["period"]),
            label=self.table["label"].astype("Int8"),
            signal=self.table["signal"].astype(np.int8),
        )
