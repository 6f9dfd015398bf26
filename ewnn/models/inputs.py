"""What a fit sees of a window, and the clipping and scaling it learned from its training rows."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ewnn.data.sample import Floats


@dataclass(frozen=True, eq=False)
class Inputs:
    """Each array has an entry for every feature of the sample."""

    lags: int
    used: NDArray[np.bool_]
    low: Floats
    high: Floats
    centre: Floats
    scale: Floats

    def __post_init__(self) -> None:
        shapes = {a.shape for a in (self.used, self.low, self.high, self.centre, self.scale)}
        if self.lags < 1 or self.used.ndim != 1 or len(shapes) != 1:
            raise ValueError("the scaling arrays do not agree")

    @classmethod
    def learn(
        cls,
        current: Floats,
        *,
        lags: int,
        features: tuple[int, ...] | None,
        clip: float | None,
        standardise: bool,
    ) -> Self:
        """`current` holds the newest period of each training row."""
        count = current.shape[1]
        used = np.isin(np.arange(count), range(count) if features is None else features)
        low, high = np.full(count, -np.inf), np.full(count, np.inf)
        if clip:
            low, high = np.quantile(np.ascontiguousarray(current.T), [clip, 1 - clip], axis=1)
            flat = low == high  # clipping would erase a rare dummy
            low[flat], high[flat] = current[:, flat].min(axis=0), current[:, flat].max(axis=0)
            current = np.clip(current, low, high)
        centre, scale = np.zeros(count), np.ones(count)
        if standardise:
            centre = current.mean(axis=0)
            scale = np.where(np.ptp(current, axis=0) > 0, current.std(axis=0), 1.0)
        return cls(lags, used, low, high, centre, scale)

    def scaled(self, windows: Floats) -> Floats:
        """rows x lags x features; features that the fit does not use are zero."""
        values = np.clip(windows[:, -self.lags :], self.low, self.high)
        values -= self.centre
        values *= self.used / self.scale
        return values

    def matrix(self, windows: Floats) -> Floats:
        """A row per window: the used features of the newest period, then of each lag."""
        values = self.scaled(windows)[:, ::-1]
        return (values if self.used.all() else values[:, :, self.used]).reshape(len(values), -1)

    def columns(self) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """The feature and the lag of each column of `matrix`."""
        features = np.flatnonzero(self.used)
        return np.tile(features, self.lags), np.repeat(np.arange(self.lags), len(features))
