"""The Economy: its series on their own calendar, and the paths that follow any period.

A row of period t holds the reports of r = t - `report_lag`. Its step k is given m_k, the change of
the economy's series from r to r + k. Whatever part of that was not yet published in t is simulated.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ewnn.data.economy.simulation import Dynamics, Floats
from ewnn.tables.periods import Frequency

Codes = NDArray[np.int64]
SHARED = "all"  # in place of a country
USUAL = -1  # in place of a row's paths: the economy keeps to its long-run trend


@dataclass(frozen=True, eq=False)
class Paths:
    """The equally likely futures of one country as of one period."""

    changes: Floats  # paths x steps x series
    summaries: dict[Any, Any] = field(default_factory=dict)  # what fits have worked out from them


@dataclass(frozen=True, eq=False)
class Futures:
    """The paths that each of some rows is given."""

    paths: tuple[Paths, ...]
    of_row: Codes  # a place in `paths`, or USUAL

    def __getitem__(self, rows: Any) -> Self:
        return type(self)(self.paths, self.of_row[rows])

    def where(self, own: NDArray[np.bool_], other: "Futures | None") -> Self:
        """For each line of `own` (lines x rows) in turn: these where it holds, or else `other`."""
        if other is None:
            return type(self)(self.paths, np.where(own, self.of_row, USUAL).ravel())
        of_row = np.where(own, self.of_row, len(self.paths) + other.of_row).ravel()
        return type(self)((*self.paths, *other.paths), of_row)


@dataclass(frozen=True, eq=False, kw_only=True)
class Economy:
    """The series of `data.economy`, dated by the periods that they describe.

    Parameters
    ----------
    names, titles, units, signs
        By series. A sign of 1 says that a rise is bad for the entities.
    countries, of_entity : array
        Those that have an economy of their own, or SHARED alone; and each entity's place in them.
    first : int
        The period of the first column. The history may begin long before the panel.
    values : array
        countries x periods x series, NaN where there is no value.
    inputs : mapping
        The grids that the series' formulas read. A scenario continues these.
    lags : array
        By series, the periods until a value is published.
    report_lag : int
        The same for the entities' own figures.
    told : bool
        Give each row the path that really followed, which no forecaster knew.
    scenario : array, optional
        Like `values`, but running on into the future. It is then the only path.
    """

    names: tuple[str, ...]
    titles: tuple[str, ...]
    units: tuple[str, ...]
    signs: Floats
    countries: NDArray[np.object_]
    of_entity: Codes
    frequency: Frequency
    first: int
    values: Floats
    inputs: Mapping[str, Floats]
    lags: Codes
    report_lag: int
    told: bool = False
    scenario: Floats | None = None
    _paths: dict[tuple[int, int, int], Paths] = field(default_factory=dict, init=False)

    def known_to(self, country: int, period: int | None) -> int:
        """The last period whose values were all out in `period`; before `first` if none was."""
        columns = np.arange(self.values.shape[1])[:, None]
        out = ~np.isnan(self.values[country])
        if period is not None:
            out &= columns + self.first + self.lags <= period
        return self.first + int(np.where(out, columns, -1).max(axis=0).min())

    def history(self, country: int, period: int | None) -> Floats:
        """periods x series up to `known_to`, from the first period that has every series."""
        known = self._filled[country, : self.known_to(country, period) - self.first + 1]
        return known[~np.isnan(known).any(axis=1)]

    def levels(self, country: int, period: int | None, wanted: Codes) -> Floats:
        """paths x `wanted` periods x series: the history known in `period`, then simulations.

        Before its history begins, an economy stands still. One without any is zero throughout.
        """
        history = self.history(country, period)
        if not len(history):
            return np.zeros((1, len(wanted), len(self.names)))
        ahead = wanted - self.known_to(country, period)
        levels = history[None, np.clip(len(history) - 1 + ahead, 0, len(history) - 1)]
        if ahead.max() <= 0:
            return levels
        simulated = Dynamics.of(history, int(self.frequency)).paths(int(ahead.max()))
        return levels + simulated[:, np.maximum(ahead - 1, 0)] * (ahead > 0)[:, None]

    def futures(self, entity: Codes, period: Codes, steps: int) -> Futures:
        """The paths of rows with these entities and periods."""
        count = len(self.countries)
        of_row, keys = pd.factorize(period * count + self.of_entity[entity])
        return Futures(tuple(self.paths(key % count, key // count, steps) for key in keys), of_row)

    def paths(self, country: int, period: int, steps: int) -> Paths:
        """The changes m_1 to m_steps that a row of this country and period is given."""
        if (key := (country, period, steps)) not in self._paths:
            wanted = period - self.report_lag + np.arange(steps + 1)
            if self.scenario is None:
                levels = self.levels(country, None if self.told else period, wanted)
            else:  # an early report looks beyond the scenario's end, where it stands still
                column = np.clip(wanted - self.first, 0, self.scenario.shape[1] - 1)
                levels = self.scenario[None, country, column]
            self._paths[key] = Paths(np.nan_to_num(levels[:, 1:] - levels[:, :1]))
        return self._paths[key]

    @cached_property
    def _filled(self) -> Floats:
        return interpolated(self.values)


def interpolated(values: Floats) -> Floats:
    """countries x periods x series with straight lines across the gaps, as of yearly figures."""
    table = pd.DataFrame(values.swapaxes(0, 1).reshape(values.shape[1], -1))
    filled = table.interpolate(limit_area="inside").to_numpy(copy=True)
    return filled.reshape(values.shape[1], len(values), -1).swapaxes(0, 1)
