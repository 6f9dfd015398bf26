"""What a run or a forecast of quantiles has to tell of its entities."""

from functools import cached_property

import numpy as np
import pandas as pd

from ewnn.briefing.brief import Briefing
from ewnn.data.features import Feature
from ewnn.report.formats import counted
from ewnn.runs.fan_outlook import FanOutlook
from ewnn.runs.run import RECENT_YEARS


class FanBriefing(Briefing, FanOutlook):
    """Where a briefing has a probability, this has the lowest level at the last step."""

    @property
    def series(self) -> Feature:
        """What is forecast."""
        return self.features[self.sample.series]

    @property
    def called(self) -> str:
        """The series within a sentence. A column's name and an abbreviation keep their case."""
        title = self.series.title
        return title[0].lower() + title[1:] if self.series.label and title[1:2].islower() else title

    @property
    def floor(self) -> str:
        """The floor with its unit."""
        unit = self.series.unit
        return f"{self.target.floor:g}{'' if unit.startswith('%') else ' '}{unit}".strip()

    @property
    def ahead(self) -> str:
        """The last step, such as "8 quarters"."""
        return counted(self.sample.horizon.last, self.frequency.unit)

    @property
    def percents(self) -> list[str]:
        """The levels as prose has them, such as "5%"."""
        return [f"{100 * level:g}%" for level in self.sample.levels]

    @cached_property
    def digits(self) -> int:
        """The decimals that tell a typical fan's levels apart."""
        width = np.median(np.ptp(self.fans[:, -1], axis=1)) if len(self.fans) else 1.0
        return int(np.clip(1 - np.floor(np.log10(max(width, 1e-9))), 0, 6))

    @cached_property
    def past(self) -> pd.DataFrame:
        """Entity, period and value of the series' recent figures, by the period they describe."""
        sample = self.sample
        shown = max(RECENT_YEARS * self.frequency, 3 * sample.horizon.last)
        first = max(0, self.newest - shown - sample.panel.first)
        last = sample.period.max() - sample.panel.first
        grid = sample.published[:, first : last + 1]
        entity, column = np.nonzero(np.isfinite(grid))
        period = sample.panel.first + first + column - self.features.lag
        table = {"entity": sample.panel.entities[entity], "period": period}
        return pd.DataFrame(table | {"value": grid[entity, column]})

    @cached_property
    def paths(self) -> pd.DataFrame:
        """Each fan, opening from the newest value, by the period that its figures describe."""
        start = self.sample.newest[self.rows, None, None] + 0 * self.fans[:, :1]
        table = self.table_of(self.rows, np.concatenate([start, self.fans], axis=1))
        described = np.repeat(self.sample.period[self.rows], self.fans.shape[1] + 1)
        return table.assign(period=described - self.features.lag + table["ahead"] - 1)

    @property
    def bands(self) -> list[tuple[str, str, str]]:
        """The name and the two columns of each band around the median, the widest first."""
        middle, pairs = self.sample.levels.index(0.5), []
        for out in range(max(middle, len(self.levels) - 1 - middle), 0, -1):
            low, high = max(middle - out, 0), min(middle + out, len(self.levels) - 1)
            name = f"{self.percents[low]} to {self.percents[high]}"
            pairs.append((name, self.levels[low], self.levels[high]))
        return pairs
