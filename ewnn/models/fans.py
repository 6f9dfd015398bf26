"""What all models of quantiles share: the rows that they learn from, and the fit that gives a fan.

A model forecasts the change from the origin's newest value, at each step ahead and each level.
"""

from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from ewnn.data.economy.history import Futures
from ewnn.data.fans import FanSample
from ewnn.data.sample import Floats, Rows, Sample
from ewnn.errors import EwnnError
from ewnn.models.base import Fit, Model, Runtime
from ewnn.models.economy import Followed, pooled
from ewnn.models.inputs import Inputs, in_parts, thinned
from ewnn.validation import Fold


def pinball(outcome: Any, forecast: Any, levels: Any) -> Any:
    """The loss of (..., levels) forecasts of (...) outcomes, as arrays or as tensors.

    >>> pinball(np.array(1.0), np.array([-3.0, 5.0]), np.array([0.25, 0.75])).tolist()
    [1.0, 1.0]
    """
    miss = outcome[..., None] - forecast
    return (levels - 0.5) * miss + abs(miss) / 2


def adverse_side(sample: FanSample) -> int:
    """Where a worse economy moves the series: up (1) if its high values warn, or else down (-1)."""
    return 1 if sample.feature_set[sample.series].sign > 0 else -1


@dataclass(frozen=True, eq=False)
class FanTraining:
    """One fold, ready to fit."""

    fold: Fold
    rows: Rows
    inputs: Inputs
    rng: np.random.Generator
    changes: Floats  # rows x steps; NaN where unknown when the fit is made
    levels: tuple[float, ...]
    origin: int
    economy: Followed | None

    @classmethod
    def of(
        cls, model: Model, sample: FanSample, fold: Fold, runtime: Runtime, *, robust: bool = False
    ) -> Self:
        """Rows with some known step, at most `model.max_tranquil` of them, drawn evenly."""
        rng, rows = runtime.rng(fold, 0), np.sort(np.concatenate([fold.train, fold.unsettled]))
        known = (~np.isnan(sample.future(part, fold.made_in)) for part in in_parts(rows))
        rows = rows[np.concatenate([own.any(axis=1) for own in known])]
        if model.max_tranquil is not None and len(rows) > model.max_tranquil:
            rows = np.sort(rng.choice(rows, model.max_tranquil, replace=False))
        changes = sample.changes(rows, fold.made_in)
        if (unknown := np.isnan(changes).all(axis=0)).any():
            raise EwnnError(
                f"In fold {fold.name}, no row has a value of {sample.series} "
                f"{unknown.argmax() + 1} periods later. Forecast a series that every period has."
            )
        if robust:
            current = sample.values[sample.position[thinned(rows)]]
            unsigned = np.zeros(current.shape[1])  # signs speak of events, not of this series
            lags = model.lags_in(sample)
            inputs = Inputs.learn_tamed(current, lags=lags, features=fold.features, sign=unsigned)
        else:
            inputs = model.plain_inputs(sample, replace(fold, train=rows))
        economy = None
        if model.learns_economy:
            economy = Followed.of(sample, rows, fold.made_in, ~np.isnan(changes))
        return cls(fold, rows, inputs, rng, changes, sample.levels, sample.origin, economy)

    @cached_property
    def history(self) -> Floats:
        """steps x levels: the quantiles of all changes, which need no input."""
        return np.nanquantile(self.changes, self.levels, axis=0).T

    @cached_property
    def spread(self) -> Floats:
        """A typical size of each step's changes, which is positive and heeds no outlier."""
        distance = np.abs(self.changes - np.nanmedian(self.changes, axis=0))
        moved = [column[column > 0] for column in distance.T]
        return np.array([np.median(column) if len(column) else 1.0 for column in moved])

    @property
    def of_fit(self) -> dict[str, Any]:
        """The fields that every FanFit has."""
        own = {"inputs": self.inputs, "levels": self.levels, "origin": self.origin}
        return own | {"economy": None if self.economy is None else self.economy.effect}


@dataclass(frozen=True, eq=False, kw_only=True)
class FanFit(Fit):
    """Quantiles of a series at each step ahead.

    Where an event's fit gives a probability, as to Shapley values, this gives the lowest level at
    the last step.
    """

    inputs: Inputs
    levels: tuple[float, ...]
    origin: int  # the place of the feature that changes are measured from

    @abstractmethod
    def _changes(self, windows: Floats, steps: slice) -> Floats:
        """seeds x rows x `steps` x levels x terms.

        The first term is the change if the economy keeps to its trend, and rises with the level.
        The others are its slopes by the economy's series.
        """

    def fan(self, windows: Floats, futures: Futures | None = None) -> Floats:
        """rows x steps x levels, in the series' own units."""
        if not len(windows):
            return self.fan(np.zeros((1, *windows.shape[1:])))[:0]
        return self._values(windows, futures, slice(None)).mean(axis=0)

    def forecast(self, sample: Sample, rows: Rows) -> Floats:
        """The fan of each of a sample's rows, without holding all their windows."""
        parts = [*in_parts(rows)] or [rows]
        fans = (self.fan(sample.windows(part), self.futures(sample, part)) for part in parts)
        return np.concatenate([*fans])

    def members(self, windows: Floats, futures: Futures | None = None) -> Floats:
        """The lowest level at the last step. Over the economy's paths, the seeds count as one."""
        return self._values(windows, futures, slice(-1, None))[:, :, 0, 0]

    def _members(self, windows: Floats) -> Floats:
        return self.members(windows)

    def _values(self, windows: Floats, futures: Futures | None, steps: slice) -> Floats:
        parts = []
        for rows in in_parts(np.arange(len(windows))):
            terms = self._changes(windows[rows], steps)
            changes = terms[..., 0]
            if futures is not None and self.economy is not None:
                mean = terms.mean(axis=0)
                given = futures[rows], self.economy, self.levels
                changes = pooled(mean[..., 0], mean[..., 1:], *given)[None]
            parts.append(changes + windows[rows, -1, self.origin, None, None])
        return np.concatenate(parts, axis=1)
