"""Splitters: which rows each fit may learn from, and which it predicts."""

from ewnn.validation.cross import CountryCV, EntityKFold, InSample, PeriodCV, RowKFold
from ewnn.validation.folds import Fold, Validation
from ewnn.validation.real_time import Recursive, Sequential

__all__ = [
    "CountryCV",
    "EntityKFold",
    "Fold",
    "InSample",
    "PeriodCV",
    "Recursive",
    "RowKFold",
    "Sequential",
    "Validation",
]
