"""What a final fit of quantiles says of each entity's newest row: its fan, the lowest first."""

from functools import cached_property

import numpy as np
import pandas as pd

from ewnn.data.fans import FanSample
from ewnn.data.sample import Floats, Rows
from ewnn.evaluation.pinball import BELOW_FLOOR, fan_table, level_names
from ewnn.models.fans import pinball
from ewnn.runs.outlook import Outlook
from ewnn.targets import Quantiles


class FanOutlook(Outlook):
    """Entities are ranked by their lowest level at the last step, which drivers explain."""

    sample: FanSample

    @property
    def target(self) -> Quantiles:
        """The settings that the model was fitted under."""
        assert isinstance(self.forecaster.target, Quantiles)
        return self.forecaster.target

    @property
    def levels(self) -> list[str]:
        """The columns of the levels, the lowest first."""
        return level_names(self.sample.levels)

    def _ranking(self) -> tuple[Rows, pd.DataFrame]:
        sample, rows = self.sample, self.sample.latest()
        fans = self.forecaster.fit.forecast(sample, rows)
        order = np.argsort(fans[:, -1, 0], kind="stable")
        rows, self.fans = rows[order], fans[order]
        last_step = self.table_of(rows, self.fans[:, -1:]).assign(ahead=fans.shape[1])
        last_step.insert(2, "value", sample.newest[rows])
        last_step[f"previous_{self.levels[0]}"] = self.predicted(self.earlier(rows))
        return rows, last_step.join(self.particulars(rows))

    def table_of(self, rows: Rows, fans: Floats) -> pd.DataFrame:
        """A line for each of these rows and step ahead."""
        keys = self.sample.keys(rows).astype("str")
        table = fan_table(keys, fans, self.sample.levels, self.target.floor)
        return table[[*table.columns.drop("name", errors="ignore"), *keys.filter(["name"])]]

    @cached_property
    def fan(self) -> pd.DataFrame:
        """The content of fan.csv."""
        return self.table_of(self.rows, self.fans).drop(columns="name", errors="ignore")

    def record(self, predictions: pd.DataFrame) -> pd.DataFrame:
        """By period, how the fans of a table with `actual` values have fared so far."""
        known = predictions.dropna(subset="actual")
        fans, actual = known[self.levels], known["actual"]
        loss = pinball(actual.to_numpy(), fans.to_numpy(), np.array(self.sample.levels))
        under = fans.gt(actual, axis=0).add_prefix("below_").groupby(known["period"]).mean()
        table = known.assign(pinball=loss.mean(axis=1)).groupby("period")
        table = table.agg(
            rows=("entity", "nunique"), steps=("ahead", "max"), pinball=("pinball", "mean")
        )
        return table.join(under).reset_index()

    def compared(self, fans: Floats) -> pd.DataFrame:
        """The content of what_if.csv, given each line's fan under the what-if."""
        changed = self.table_of(self.rows, fans).filter([*self.levels, BELOW_FLOOR])
        table, low = self.fan.join(changed.add_suffix("_if")), self.levels[0]
        table["change"] = table[f"{low}_if"] - table[low]
        lines = np.argsort(fans[:, -1, 0], kind="stable")
        steps = fans.shape[1]
        table = table.iloc[(lines[:, None] * steps + np.arange(steps)).ravel()]
        return table.merge(self.latest.filter(["entity", "name", "weight"]), how="left")
