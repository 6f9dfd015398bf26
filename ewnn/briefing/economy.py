"""The economy for a reader: its history, its simulated future, and a scenario beside them."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from ewnn.briefing.bands import BAND, shocks, totals
from ewnn.data.economy.history import Economy
from ewnn.data.sample import Floats, Rows, Sample
from ewnn.models import Fit
from ewnn.models.economy import Effect


class Shown(NamedTuple):
    """How a series is shown. One that only rescales a column, or its log, is shown as that."""

    name: str
    title: str
    unit: str
    in_logs: bool = False
    level: float = 0.0  # the series is this plus `slope` times what is shown, or its log
    slope: float = 1.0

    def of(self, values: Floats) -> Floats:
        """The series' values as they are shown."""
        line = (values - self.level) / self.slope
        return np.exp(line) if self.in_logs else line


@dataclass(frozen=True, eq=False)
class EconomyOutlook:
    """As of the newest list."""

    sample: Sample
    effect: Effect
    economy: Economy  # with the scenario, if there is one

    @property
    def reports(self) -> int:
        """The period from which the paths start."""
        return self.sample.standing.date - self.economy.report_lag

    @cached_property
    def countries(self) -> list[int]:
        """Those that have figures and open entities, the one with most first."""
        economy, date = self.economy, self.sample.standing.date
        counts = pd.Series(
            economy.of_entity[self.sample.entity[self.sample.latest()]]
        ).value_counts()
        return [own for own in counts.index if len(economy.history(own, date))]

    @property
    def known_to(self) -> int:
        """The last period for which all of those had figures."""
        date = self.sample.standing.date
        return min((self.economy.known_to(own, date) for own in self.countries), default=date)

    @cached_property
    def series(self) -> list[Shown]:
        """Each series, in the order of the economy's."""
        return [_shown(self.economy, place) for place in range(len(self.economy.names))]

    @cached_property
    def table(self) -> pd.DataFrame:
        """country, series, period; `actual`, or `forecast` with `low` and `high`; and a `scenario`.

        `beyond_training` says that the scenario's change by then exceeds any that the fit saw.
        """
        return pd.concat([self._of_country(own) for own in self.countries], ignore_index=True)

    def _of_country(self, country: int) -> pd.DataFrame:
        economy, date, steps = self.economy, self.sample.standing.date, self.effect.steps
        known_to = economy.known_to(country, date)
        first = min(known_to - len(economy.history(country, date)) + 1, self.reports)
        periods = np.arange(first, self.reports + steps + 1)
        levels = economy.levels(country, date, periods)
        low, median, high = np.quantile(levels, [(1 - BAND) / 2, 0.5, (1 + BAND) / 2], axis=0)
        past = (periods <= known_to)[:, None]
        columns = {"actual": np.where(past, median, np.nan)}
        columns |= {
            name: np.where(past, np.nan, own)
            for name, own in (("forecast", median), ("low", low), ("high", high))
        }
        beyond = np.zeros(median.shape, dtype=bool)
        if economy.scenario is not None:
            path = economy.scenario[country, np.maximum(periods - economy.first, 0)]
            columns["scenario"] = np.where((periods >= self.reports)[:, None], path, np.nan)
            changes = path[-steps:] - path[-steps - 1]
            beyond[-steps:] = (changes < self.effect.lowest - 1e-9) | (
                changes > self.effect.highest + 1e-9
            )
        parts = []
        for place, series in enumerate(self.series):
            keys = {"country": economy.countries[country], "series": series.name, "period": periods}
            own = pd.DataFrame(
                keys | {name: series.of(grid[:, place]) for name, grid in columns.items()}
            )
            own[["low", "high"]] = np.sort(own[["low", "high"]], axis=1)
            parts.append(own.assign(beyond_training=beyond[:, place]) if "scenario" in own else own)
        return pd.concat(parts)


def _shown(economy: Economy, place: int) -> Shown:
    name, title, unit = economy.names[place], economy.titles[place], economy.units[place]
    values = economy.values[:, :, place]
    for column, grid in economy.inputs.items():
        for in_logs in (False, True):
            with np.errstate(all="ignore"):
                x = np.log(grid) if in_logs else grid
            known = np.isfinite(x) & np.isfinite(values)
            if known.sum() < 3 or not np.ptp(x[known]) * np.ptp(values[known]):
                continue
            slope, level = np.polyfit(x[known], values[known], 1)
            if np.allclose(slope * x[known] + level, values[known], rtol=1e-9, atol=1e-9):
                return Shown(name, column if title == name else title, unit, in_logs, level, slope)
    return Shown(name, title, unit)


def by_period(fit: Fit, sample: Sample, rows: Rows, certain: np.ndarray) -> pd.DataFrame:
    """For each step ahead, the events that these rows expect by then and the size at stake.

    Rows that are `certain` have their event at once.
    """
    curves = np.asarray(fit.term_structure(sample.windows(rows), fit.futures(sample, rows)))
    curves[certain] = 1
    sizes = None if sample.weight is None else sample.weight[rows]
    return pd.DataFrame(
        {"period": sample.standing.date + ahead, "ahead": ahead}
        | totals(curve, sizes, shocks(fit, sample, rows, ahead, 0))
        for ahead, curve in enumerate(curves.T, 1)
    )
