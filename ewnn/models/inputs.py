"""What a fit sees of a window, and the scaling that it learned from its training rows."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ewnn.data.sample import Floats, Rows, Sample

QUANTILE_ROWS = 50_000  # medians and spreads come from at most this many evenly spaced rows
_ROWS_AT_ONCE = 5_000


@dataclass(frozen=True, eq=False)
class Inputs:
    """Each array has an entry for every feature of the sample."""

    lags: int
    used: NDArray[np.bool_]
    low: Floats
    high: Floats
    centre: Floats
    scale: Floats
    fill: Floats | None = None  # stands in for a missing value: the training rows' median
    sign: Floats | None = None  # of tamed inputs: 1, -1, or 0 where the weight is free

    def __post_init__(self) -> None:
        arrays = (self.used, self.low, self.high, self.centre, self.scale, self.fill, self.sign)
        shapes = {array.shape for array in arrays if array is not None}
        if self.lags < 1 or self.used.ndim != 1 or len(shapes) != 1:
            raise ValueError("the scaling arrays do not agree")

    @classmethod
    def learn(
        cls,
        values: Floats,
        lines: Rows,
        *,
        lags: int,
        features: tuple[int, ...] | None,
        clip: float | None,
        standardise: bool,
    ) -> Self:
        """Clipped and standardised inputs. `values[lines]` is each training row's newest period."""
        count = values.shape[1]
        (fill,) = _quantiles(values[thinned(lines)], [0.5])
        low, high = np.full(count, -np.inf), np.full(count, np.inf)
        centre, scale = np.zeros(count), np.ones(count)
        for feature in range(count):  # one at a time, since copies of all are large
            x = values[lines, feature]
            x[np.isnan(x)] = fill[feature]
            if clip:
                least, most = np.quantile(x, [clip, 1 - clip])
                # Equal bounds would erase a rare dummy.
                low[feature], high[feature] = (least, most) if least < most else (x.min(), x.max())
                x = x.clip(low[feature], high[feature])
            if standardise:
                centre[feature], scale[feature] = x.mean(), x.std() if np.ptp(x) > 0 else 1.0
        return cls(lags, _used(count, features), low, high, centre, scale, fill)

    @classmethod
    def learn_tamed(
        cls, current: Floats, *, lags: int, features: tuple[int, ...] | None, sign: Floats
    ) -> Self:
        """Inputs of the form sign x asinh((x - median) / spread), so that high values warn.

        Extreme values keep their order but cannot dominate. The spread is the distance from the
        10th to the 90th percentile, scaled to equal a normal variable's standard deviation.
        """
        count = current.shape[1]
        least, p1, p10, median, p90, p99, most = _quantiles(
            current, [0, 0.01, 0.1, 0.5, 0.9, 0.99, 1]
        )
        # A series that is mostly zero takes a quarter of the spread that its tails suggest.
        spread = np.maximum((p90 - p10) / 2.56, (p99 - p1) / 4.65 / 4)
        spread = np.where(spread > 0, spread, (most - least) / 4)
        used = _used(count, features) & (spread > 0)  # nothing can be learned from a constant
        unbounded = np.full(count, np.inf)
        scale = np.where(spread > 0, spread, 1.0)
        return cls(lags, used, -unbounded, unbounded, median, scale, median, sign)

    def transform(self, values: Floats, features: Any = slice(None)) -> Floats:
        """(..., features) values as the fit sees them; features that it does not use are zero.

        `features` says which ones the last axis holds, where that is not all of them.
        """
        if self.fill is not None and (missing := np.isnan(values)).any():
            values = np.where(missing, self.fill[features], values)
        values = np.clip(values, self.low[features], self.high[features])
        values -= self.centre[features]
        values *= (self.used / self.scale)[features]
        if self.sign is not None:
            np.arcsinh(values, out=values)
            values *= np.where(self.sign < 0, -1.0, 1.0)[features]
        return values

    def scaled(self, windows: Floats) -> Floats:
        """rows x lags x features."""
        return self.transform(windows[:, -self.lags :])

    def matrix(self, windows: Floats) -> Floats:
        """A row per window: the used features of the newest period, then of each lag."""
        values = self.scaled(windows)[:, ::-1]
        return (values if self.used.all() else values[:, :, self.used]).reshape(len(values), -1)

    def design(self, sample: Sample, rows: Rows) -> Floats:
        """`matrix` for rows of a sample, without holding all their windows."""
        x = np.empty((len(rows), len(self.columns()[0])))
        for part, own in zip(in_parts(x), in_parts(rows), strict=True):
            part[:] = self.matrix(sample.windows(own, self.lags))
        return x

    def columns(self) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """The feature and the lag of each column of `matrix`."""
        features = np.flatnonzero(self.used)
        return np.tile(features, self.lags), np.repeat(np.arange(self.lags), len(features))

    def terms(self, names: tuple[str, ...]) -> list[str]:
        """A name for each column of `matrix`, such as `credit (t-2)`."""
        pairs = zip(*self.columns(), strict=True)
        return [f"{names[feature]} (t-{lag})" if lag else names[feature] for feature, lag in pairs]


def in_parts(rows: np.ndarray) -> Iterator[np.ndarray]:
    """Views of a few thousand rows each, so that no large intermediate is held."""
    return (rows[at : at + _ROWS_AT_ONCE] for at in range(0, len(rows), _ROWS_AT_ONCE))


def thinned(rows: NDArray[Any]) -> NDArray[Any]:
    """At most `QUANTILE_ROWS` of the rows, evenly spaced."""
    if len(rows) <= QUANTILE_ROWS:
        return rows
    return rows[np.linspace(0, len(rows) - 1, QUANTILE_ROWS).astype(np.int64)]


def _used(count: int, features: tuple[int, ...] | None) -> NDArray[np.bool_]:
    return np.isin(np.arange(count), range(count) if features is None else features)


def _quantiles(current: Floats, levels: list[float]) -> Floats:
    """levels x features, over the values that are there; 0 for a feature that has none."""
    ordered = np.sort(thinned(current), axis=0)  # missing values go last
    place = np.outer(levels, np.maximum((~np.isnan(ordered)).sum(axis=0) - 1, 0))
    below, above = (
        np.take_along_axis(ordered, whole.astype(np.int64), axis=0)
        for whole in (np.floor(place), np.ceil(place))
    )
    return np.nan_to_num(below + (above - below) * (place % 1))
