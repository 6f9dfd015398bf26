"""What a saved model remembers of its data, to judge new data by. None of it names an entity."""

import hashlib
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
import pandas as pd

from ewnn.data.panel import Panel
from ewnn.data.sample import Floats, Rows, Sample
from ewnn.data.standing import newest_reached

_MOST_ROWS = 100_000  # from which quantiles are taken
_DECILES, _TAILS = np.arange(1, 10) / 10, (0.01, 0.999)


def magnitudes(sample: Sample, rows: Rows | slice = slice(None)) -> pd.DataFrame:
    """rows x features, indexed by period: each newest value without its sign. Zero has no scale."""
    values = np.abs(sample.values[sample.position[rows]])
    values[values == 0] = np.nan
    return pd.DataFrame(values, sample.period[rows], copy=False)


@dataclass(frozen=True, eq=False)
class Profile:
    """The distribution of each feature. Every array has a column for each."""

    storable: ClassVar[bool] = True

    periods: Rows
    typical: Floats  # the median magnitude in each of those
    tails: Floats  # a very low and a very high magnitude
    deciles: Floats  # of the training rows
    shares: Floats  # of those rows in each of the bins that `counts` makes

    @classmethod
    def of(cls, sample: Sample, learned: Rows) -> Self:
        """`learned` are the rows that the fit learned from."""
        periods = np.unique(sample.period)  # in parts, as all rows at once would set a run's peak
        parts = np.array_split(periods, min(len(periods), 1 + len(sample) // _MOST_ROWS))
        sizes = (magnitudes(sample, np.flatnonzero(np.isin(sample.period, own))) for own in parts)
        typical = pd.concat(own.groupby(level=0).median() for own in sizes)
        if len(learned) > _MOST_ROWS:
            learned = np.random.default_rng(0).choice(learned, _MOST_ROWS, replace=False)
        values = pd.DataFrame(sample.values[sample.position[learned]])
        deciles = values.quantile(_DECILES.tolist(), interpolation="lower").to_numpy()
        tails = values.abs().mask(values == 0).quantile([*_TAILS]).to_numpy()
        shares = counts(values.to_numpy(), deciles) / len(values)
        return cls(typical.index.to_numpy(), typical.to_numpy(), tails, deciles, shares)


def counts(values: Floats, deciles: Floats) -> Floats:
    """bins x features: the rows up to each decile, above the last, and without a value."""
    bins = np.where(np.isnan(values), len(deciles) + 1, (values > deciles[:, None]).sum(axis=0))
    return np.column_stack([np.bincount(own, minlength=len(deciles) + 2) for own in bins.T])


@dataclass(frozen=True, eq=False)
class Population:
    """For each period, the number of entities, and one checksum of all their identifiers."""

    storable: ClassVar[bool] = True

    periods: Rows
    sizes: Rows
    checksums: Rows

    @classmethod
    def of(cls, raw: Panel) -> Self:
        """Up to the last period for which nearly all reports are in."""
        reporting = raw.reporting()
        complete = raw.first + newest_reached(raw, reporting, nearly_all=True)
        spans = {"first": raw.first + reporting.argmax(axis=1), "last": raw.last_reports}
        table = pd.DataFrame({"entity": raw.entities, **spans})[reporting.any(axis=1)]
        return cls.of_spans(table.assign(last=table["last"].clip(upper=complete)))

    @classmethod
    def of_spans(cls, spans: pd.DataFrame) -> Self:
        """From each entity with the first and the last period for which it has figures."""
        periods = np.arange(spans["first"].min(), spans["last"].max() + 1)
        entity, first, last = (spans[name].to_numpy() for name in ("entity", "first", "last"))
        members = [entity[(first <= period) & (period <= last)] for period in periods]
        digests = (hashlib.sha256("\n".join(own).encode()).digest()[:8] for own in members)
        checksums = np.frombuffer(b"".join(digests), "<i8")
        return cls(periods, np.array([*map(len, members)]), checksums)
