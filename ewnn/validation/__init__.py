"""Splitters: which rows each fit may learn from, and which it predicts."""

from ewnn.validation.splitters import (
    CountryCV,
    EntityKFold,
    Fold,
    InSample,
    PeriodCV,
    Recursive,
    RowKFold,
    Sequential,
    Validation,
)
