"""Whether an indicator holds up: at each distance to an event, over time, and under other dates."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ewnn.buffer.screening.indicators import column_of
from ewnn.buffer.screening.signals import IndicatorRows, RefitPeriods, events_in, usefulness
from ewnn.buffer.screening.significance import AucTests
from ewnn.data.labels import Horizon, Status, classify
from ewnn.data.sample import Floats, Rows, Sample
from ewnn.evaluation.metrics import Preference, auc


def by_distance(sample: Sample, signs: Mapping[str, int], distances: Sequence[int]) -> pd.DataFrame:
    """The AUC of rows exactly d periods before an event, against rows further than any d.

    There is a line for each indicator in `signs`.
    """

    def rows_with(status: Status, horizon: Horizon) -> Rows:
        every = classify(sample.panel, horizon, sample.rules)
        return np.flatnonzero(sample.at_rows(every) == status)

    def scores(name: str, rows: Rows) -> Floats:
        values = column_of(sample, name)[rows]
        return signs[name] * values[~np.isnan(values)]

    far = rows_with(Status.TRANQUIL, Horizon(1, max(distances)))
    near = [rows_with(Status.PRE_EVENT, Horizon(distance, distance)) for distance in distances]
    aucs = np.full((len(signs), len(distances)), np.nan)
    for line, name in enumerate(signs):
        tranquil = scores(name, far)
        for place, rows in enumerate(near):
            if len(warning := scores(name, rows)) and len(tranquil):
                label = np.repeat([1.0, 0.0], [len(warning), len(tranquil)])
                aucs[line, place] = auc(label, np.r_[warning, tranquil])
    table = pd.DataFrame(aucs, columns=[f"auc_{distance}" for distance in distances])
    return table.assign(mean_lead=mean_lead(aucs, distances))


def mean_lead(aucs: Floats, distances: Sequence[int]) -> Floats:
    """The mean distance, each weighted by how far its AUC exceeds one half."""
    weight = np.nan_to_num(aucs - 0.5).clip(min=0)
    total = weight.sum(axis=-1)
    return weight @ np.array(distances) / np.where(total > 0, total, np.nan)


def around_split(indicator: IndicatorRows, split: int, tests: AucTests) -> dict[str, Any]:
    """The AUC on the rows whose outcome was known before a period, and on the rest.

    `stable` means significantly above one half in both. It is None where that turns on a part
    whose events are too bunched for a test.
    """
    sample = indicator.sample
    line: dict[str, Any] = {}
    passed: list[bool | None] = []
    entity_stable = True
    early = sample.known[indicator.rows] < split
    for part, inside in (("before", early), ("after", ~early)):
        rows, score, label = (
            indicator.rows[inside],
            indicator.score[inside],
            indicator.label[inside],
        )
        value = low = entity_low = math.nan
        if 0 < label.sum() < len(label):
            value = auc(label, score)
            low, entity_low = tests.lower_bounds(sample, rows, score)
        line |= {f"auc_{part}": value, f"events_{part}": len(events_in(sample, rows))}
        passed.append(None if math.isnan(low) and not value <= 0.5 else bool(low > 0.5))
        entity_stable &= bool(entity_low > 0.5)
    stable = False if False in passed else None if None in passed else True
    return line | {"stable": stable, "entity_stable": entity_stable}


def relabelled(sample: Sample, events: pd.DataFrame, coverage: pd.DataFrame) -> Sample:
    """The same rows under another list of events."""
    panel = sample.rules.counted(sample.panel.with_events(events, coverage))
    status = sample.at_rows(classify(panel, sample.horizon, sample.rules))
    return replace(sample, panel=panel, status=status)


def under_other_lists(
    indicator: IndicatorRows,
    samples: Mapping[str, Sample],
    preference: Preference,
    real_time: Sequence[RefitPeriods],
) -> dict[str, float]:
    """The AUC, with the indicator's own sign, and real-time usefulness in each `relabelled` one."""
    line = {}
    for name, sample in samples.items():
        if again := IndicatorRows.of(sample, indicator.name):
            value, worth = again.curve.auc, usefulness(again, preference, real_time)
            line[f"auc_{name}"] = value if again.sign == indicator.sign else 1 - value
            line[f"usefulness_real_time_{name}"] = worth["usefulness_real_time"]
    return line
