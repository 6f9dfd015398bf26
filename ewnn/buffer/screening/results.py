"""What a screening found."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from ewnn.buffer.screening.combinations import RankedCombinations
from ewnn.buffer.screening.out_of_sample import OutOfSample
from ewnn.buffer.screening.settings import Screen
from ewnn.data.sample import Rows, Sample
from ewnn.evaluation.metrics import Preference
from ewnn.runs.run import optimism
from ewnn.validation import Validation

FEW_EVENTS = 5  # an indicator with fewer is ranked after the others


@dataclass(frozen=True, eq=False)
class SearchResult:
    """What the search over combinations found."""

    ranked: RankedCombinations
    events: int  # that the common rows warn of
    best: pd.DataFrame
    coefficients: pd.DataFrame  # of the winner
    shape: float  # its skew, under the scobit link
    out_of_sample: OutOfSample | None
    now: pd.DataFrame | None

    @property
    def contrary_terms(self) -> list[str]:
        """The winner's indicators whose coefficient goes against their declared sign."""
        table = self.coefficients
        return table["term"][table["coefficient"] * table["expected_sign"] < 0].tolist()


@dataclass(frozen=True, eq=False, repr=False)
class Screening:
    """The result of `screen`.

    Attributes
    ----------
    indicators, distances, stability
        A line for each indicator, by falling AUC: its record, its AUC at each distance to an
        event, and its AUC before and after `split` and under the `crisis_lists`.
    now
        Each entity's latest value of each indicator, against its threshold.
    combined
        What the search over combinations found; None if there was none.
    """

    sample: Sample
    settings: Screen
    preference: Preference
    validation: Validation
    real_time_start: str
    split: str
    crisis_lists: Sequence[str]
    indicators: pd.DataFrame
    distances: pd.DataFrame
    stability: pd.DataFrame
    now: pd.DataFrame
    combined: SearchResult | None
    notes: Sequence[str]

    @property
    def leaders(self) -> pd.Index:
        """The lines of the indicator tables that hold each series' best transform."""
        return self.indicators.drop_duplicates("series").index

    def watched(self, most: int) -> pd.DataFrame:
        """The best series that beat a coin and have a latest value, and the forced indicators."""
        table = self.indicators
        usable = table[table["indicator"].isin(self.now["indicator"]) & (table["auc"] > 0.5)]
        best = usable.index.isin(usable.drop_duplicates("series").index[:most])
        return usable[best | usable["indicator"].isin(self.settings.forced)]

    def span(self, rows: Rows | None = None) -> str:
        """The first to the last period of some rows, or of the labelled ones."""
        periods = self.sample.period[self.sample.labelled if rows is None else rows]
        return " to ".join(self.sample.panel.frequency.labels([periods.min(), periods.max()]))

    @property
    def warnings(self) -> list[str]:
        """What a reader must know before any figure."""
        reasons = [
            "rankings, thresholds and combinations are chosen on the rows that score them, except "
            "where marked real time or out of sample"
        ]
        if self.settings.zscore == "whole_sample":
            reasons.append("whole-sample z-scores let every figure look ahead, those too")
        if self.combined is not None and self.validation.optimistic:
            reasons.append(f"in the winner's test, {self.validation.optimistic}")
        return [*self.sample.panel.source.warnings, optimism(reasons)]

    @property
    def summary(self) -> dict[str, Any]:
        """The content of summary.json."""
        sample, combined, found = self.sample, self.combined, None
        if combined is not None:
            tested = combined.out_of_sample
            found = {
                "indicators": combined.coefficients["term"][1:].tolist(),
                "link": self.settings.link,
                "combinations": len(combined.ranked.combinations),
                "common_rows": len(combined.ranked.rows),
                "auc_in_sample": combined.best["auc_in_sample"][0],
                "out_of_sample": tested and {"validation": self.validation.name} | tested.summary,
            }
        return {
            "data": sample.panel.source.name,
            "simulated": sample.panel.source.simulated,
            "horizon": [sample.horizon.first, sample.horizon.last],
            "indicators": len(self.indicators),
            "winner": found,
            "notes": self.notes,
        }
