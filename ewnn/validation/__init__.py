"""Splitters: which rows each fit may learn from, and which it predicts."""

from ewnn.validation.folds import Fold, Validation
from ewnn.validation.splitters import (
    CountryCV,
    EntityKFold,
    InSample,
    PeriodCV,
    Recursive,
    RowKFold,
    Sequential,
)
