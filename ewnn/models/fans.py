"""What all models of quantiles share: the rows that they learn from, and the fit that gives a fan.

A model forecasts the change from the origin's newest value, at each step ahead and each level.
"""

from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from ewnn.data.fans import FanSample
from ewnn.data.sample import Floats, Rows, Sample
from ewnn.errors import EwnnError
from ewnn.models.base import Fit, Model, Runtime
from ewnn.models.inputs import Inputs, in_parts, thinned
from ewnn.validation import Fold


def pinball(outcome: Any, forecast: Any, levels: Any) -> Any:
    """The loss of (..., levels) forecasts of (...) outcomes, as arrays or as tensors.

    >>> pinball(np.array(1.0), np.array([-3.0, 5.0]), np.array([0.25, 0.75])).tolist()
    [1.0, 1.0]
    """
    miss = outcome[..., None] - forecast
    return (levels - 0.5) * miss + abs(miss) / 2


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

    @classmethod
    def of(
        cls, model: Model, sample: FanSample, fold: Fold, runtime: Runtime, *, robust: bool = False
    ) -> Self:
        """Rows with some known step, at most `model.max_tranquil` of them, drawn evenly."""
        rng, rows = runtime.rng(fold, 0), np.sort(np.concatenate([fold.train, fold.unsettled]))
        changes = sample.changes(rows, fold.made_in)
        kept = np.flatnonzero(~np.isnan(changes).all(axis=1))
        if model.max_tranquil is not None and len(kept) > model.max_tranquil:
            kept = np.sort(rng.choice(kept, model.max_tranquil, replace=False))
        rows, changes = rows[kept], changes[kept]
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
        return cls(fold, rows, inputs, rng, changes, sample.levels, sample.origin)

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
        return {"inputs": self.inputs, "levels": self.levels, "origin": self.origin}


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
        """seeds x rows x `steps` x levels, rising with the level."""

    def fan(self, windows: Floats) -> Floats:
        """rows x steps x levels, in the series' own units."""
        parts = (self._values(part, slice(None)).mean(axis=0) for part in in_parts(windows))
        return np.concatenate([*parts]) if len(windows) else self._no_rows()

    def forecast(self, sample: Sample, rows: Rows) -> Floats:
        """The fan of each of a sample's rows, without holding all their windows."""
        fans = [self.fan(sample.windows(part)) for part in in_parts(rows)]
        return np.concatenate(fans) if fans else self._no_rows()

    def _members(self, windows: Floats) -> Floats:
        return self._values(windows, slice(-1, None))[:, :, 0, 0]

    def _values(self, windows: Floats, steps: slice) -> Floats:
        return self._changes(windows, steps) + windows[:, -1, self.origin, None, None]

    def _no_rows(self) -> Floats:
        return self.fan(np.zeros((1, self.inputs.lags, len(self.inputs.used))))[:0]
