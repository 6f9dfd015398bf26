"""What a search found: the best combinations, and the latest probabilities."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ewnn.buffer.current import cell_keys, newest_column
from ewnn.buffer.screening.combinations import (
    Combination,
    CombinationSearch,
    RankedCombinations,
    values_of,
)
from ewnn.buffer.screening.significance import AucTests
from ewnn.data.sample import Floats, Rows, Sample, latest_cells
from ewnn.evaluation.metrics import Confusion


def ratio_name(cost_ratio: float) -> str:
    """A cost ratio as it stands in the names of columns.

    >>> ratio_name(2.0)
    '2to1'
    """
    return f"{cost_ratio:g}to1"


@dataclass(frozen=True)
class CostRatios:
    """The costs of a missed row against a false alarm. Each gives a fit its own threshold."""

    ratios: Sequence[float]

    def signals(self, fit: Combination, probability: Floats) -> dict[str, Any]:
        """The probability, with a threshold and a signal for each ratio."""
        columns: dict[str, Any] = {"probability": probability}
        for ratio in self.ratios:
            threshold = fit.threshold(ratio)
            columns[f"threshold_{ratio_name(ratio)}"] = float(np.clip(threshold, 0, 1))
            columns[f"signal_{ratio_name(ratio)}"] = probability >= threshold
        return columns

    def rates(self, label: Floats, signals: Any) -> dict[str, float]:
        """The false-alarm and hit rates of the columns that `signals` gave."""
        line = {}
        for name in map(ratio_name, self.ratios):
            counts = Confusion.of(label, np.asarray(signals[f"signal_{name}"]))
            line[f"false_alarm_rate_{name}"] = counts.false_alarm_rate
            line[f"hit_rate_{name}"] = 1 - counts.missed_rate
        return line


def best_table(
    sample: Sample, rows: Rows, fits: Sequence[Combination], costs: CostRatios, tests: AucTests
) -> pd.DataFrame:
    """In sample. The p-values are those of having the same AUC as the first."""
    scores = {fit.title: fit.probability(values_of(sample, rows, fit.names)) for fit in fits}
    untested = dict.fromkeys(("p_value", "entity_p_value", "delong_p_value"), np.nan)
    lines = []
    for fit, line in zip(fits, tests.lines(sample, rows, scores), strict=True):
        signals = costs.signals(fit, scores[fit.title])
        lines.append(
            {"indicators": fit.title}
            | line
            | {key: line.get(key, blank) for key, blank in untested.items()}
            | {key: value for key, value in signals.items() if key.startswith("threshold")}
            | costs.rates(sample.label[rows], signals)
        )
    return pd.DataFrame(lines).rename(columns={"auc": "auc_in_sample"})


def latest_probabilities(
    sample: Sample,
    search: CombinationSearch,
    ranked: RankedCombinations,
    best: Sequence[Combination],
    costs: CostRatios,
) -> pd.DataFrame | None:
    """From the best combination whose series have not ended; riskiest first."""
    panel, newest = sample.panel, newest_column(sample.panel)
    names = (*search.forced, *ranked.candidates)
    present = {name: ~np.isnan(panel.series[name]) for name in names}
    alive = {name for name in names if len(latest_cells(panel, present[name], newest)[0])}
    order = [*(fit.names for fit in best), *ranked.combinations]
    chosen = next((members for members in order if alive.issuperset(members)), None)
    if chosen is None:
        return None
    entity, column = latest_cells(panel, np.all([present[n] for n in chosen], axis=0), newest)
    if not len(entity):
        return None
    fit = search.fit(sample, ranked.rows, chosen)
    values = np.column_stack([panel.series[name][entity, column] for name in chosen])
    table = cell_keys(panel, entity, column).assign(
        **costs.signals(fit, fit.probability(values)), indicators=fit.title
    )
    return table.sort_values("probability", ascending=False, kind="stable", ignore_index=True)
