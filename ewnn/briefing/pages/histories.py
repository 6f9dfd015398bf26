"""Each entity's probabilities over time, with its events: as charts, and for the cards."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ewnn.briefing.brief import RECENT_YEARS, Briefing, hindsight, in_real_time
from ewnn.briefing.pages.wording import (
    display_names,
    forecast_of,
)
from ewnn.data.sample import Floats
from ewnn.evaluation import Predictions
from ewnn.report.blocks import (
    Chart,
    plural,
)
from ewnn.report.figures import (
    BLUE,
    SHADE,
    VERMILION,
    shortened,
    year_axis,
)
from ewnn.runs.run import TrainedRun

_OF_MANY, _FEW = 12, 25  # entities
_MOST_ROWS = 700_000  # in the cards' histories, which keeps the report to a few megabytes


def history_chart(predictions: Predictions, noun: str) -> Chart:
    """A strip for each of a few entities; of many, for some that had an event."""
    table = predictions.table
    entities, note = table["entity"].unique(), "Shaded: events."
    if len(entities) > _FEW:
        failed = table[table["label"] == 1]
        order = "weight" if "weight" in table else "probability"
        entities = failed.groupby("entity")[order].max().nlargest(_OF_MANY).index.to_numpy()
        which = "largest" if order == "weight" else "highest-scored"
        note = f"The {len(entities)} {which} {plural(noun)} that had an event. {note}"
    title = f"Probabilities in the test rows, by {noun}"
    return _strips("histories", title, note, predictions, entities)


def recent_chart(briefing: Briefing) -> Chart:
    """How the head of the watch list got there."""
    result, table = briefing.result, briefing.fitted.table
    since = table["period"].max() - RECENT_YEARS * int(result.forecaster.frequency)
    recent = replace(briefing.fitted, table=table[table["period"] > since])
    nouns = plural(result.sample.panel.source.noun)
    title = f"The riskiest {nouns} over the last {RECENT_YEARS} years"
    entities = result.latest["entity"].head(_OF_MANY)
    return _strips("recent", title, hindsight(result.forecaster), recent, entities)


def _strips(file: str, title: str, note: str, history: Predictions, entities: ArrayLike) -> Chart:
    place = pd.Index(np.asarray(entities)).get_indexer(history.table["entity"])
    rows = history.table[place >= 0].iloc[np.argsort(place[place >= 0], kind="stable")]
    top, count = max(0.01, float(rows["probability"].max())), rows["entity"].nunique()
    ahead = history.horizon[1] if count <= _OF_MANY else 0
    return Chart(
        file,
        title,
        lambda figure: _draw(figure, history, rows, top, ahead),
        f"{note} Dashed: the threshold. Dots: signals. Each strip runs from 0 to {top:.0%}.",
        0.6 + 0.38 * count,
        wide=True,
    )


def _draw(
    figure: Any, predictions: Predictions, rows: pd.DataFrame, top: float, ahead: int
) -> None:
    """One strip per entity on shared axes, which is far quicker than a grid of axes."""
    axes, frequency = figure.subplots(), predictions.frequency
    periods = np.arange(rows["period"].min(), rows["period"].max() + 2)
    names = display_names(rows.drop_duplicates("entity"))

    def strips(column: str) -> np.ndarray:
        grid = rows.pivot(index="entity", columns="period", values=column)
        return grid.reindex(index=rows["entity"].unique(), columns=periods).to_numpy(dtype=float)

    floor = np.arange(len(names))[:, None] + 1
    time = np.broadcast_to(periods / frequency, (len(names), len(periods)))
    probability = floor - 0.88 * strips("probability") / top
    threshold = strips("threshold")
    threshold = floor - 0.88 * np.where(threshold <= top, threshold, np.nan) / top
    signal = strips("signal") == 1
    strip = pd.Index(rows["entity"].unique()).get_indexer(predictions.events["entity"])
    events = predictions.events[strip >= 0]
    width, left = events["end"] - events["start"] + 1, events["start"] - 0.5
    axes.barh(strip[strip >= 0] + 0.54, width / frequency, 0.92, left / frequency, color=SHADE)
    reach = (periods[-1] + ahead) / frequency
    axes.hlines(floor, time.min() - 1, reach, color="#bbbbbb", linewidth=0.5)
    # The empty last period ends each strip's line.
    axes.plot(time.ravel(), threshold.ravel(), "--", color=VERMILION, linewidth=0.6)
    axes.plot(time.ravel(), probability.ravel(), color=BLUE, linewidth=1.1)
    axes.plot(time[signal], probability[signal], ".", color=VERMILION, markersize=4)
    axes.set_yticks(floor.ravel() - 0.45, [shortened(name) for name in names])
    axes.set(xlim=((periods[0] - 0.5) / frequency, reach), ylim=(len(names) + 0.05, 0))
    year_axis(axes)
    axes.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)


def card_histories(briefing: Briefing) -> dict[str, Any]:
    """Every entity's history, in the form that the head of entities.js describes."""
    result, forecaster = briefing.result, briefing.result.forecaster
    newest = result.latest.assign(period=result.sample.period[result.outlook.rows])
    fitted = pd.concat([briefing.fitted.table, newest])
    tested = briefing.tested.table if briefing.tested else fitted.iloc[:0]
    both = pd.concat([fitted, tested])
    entities = pd.Index(both["entity"].unique())
    first, last = np.sort(both["period"])[-_MOST_ROWS:][[0, -1]]

    def grid(table: pd.DataFrame, column: str) -> Floats:
        """entities x periods, in whole thousandths."""
        rows = table[table["period"] >= first]
        cells = np.full((len(entities), last - first + 1), np.nan)
        cells[entities.get_indexer(rows["entity"]), rows["period"] - first] = rows[column]
        return (1000 * cells).round()

    # A fold's threshold holds for all its rows, so few entities have a line of their own.
    limits = pd.DataFrame(grid(tested, "threshold"))
    if isinstance(result, TrainedRun) and in_real_time(result):
        limits = limits.fillna(limits.max())
    limits = limits.fillna(round(1000 * forecaster.threshold)).astype(int)
    thresholds, line = np.unique(limits, axis=0, return_inverse=True)
    events: dict[str, list[list[int]]] = {entity: [] for entity in entities}
    for entity, start, end in briefing.fitted.events[["entity", "start", "end"]].to_numpy():
        if entity in events and start <= last and end >= first:
            events[entity].append([int(start - first), int(end - first)])
    series = (map(_trimmed, grid(table, "probability")) for table in (tested, fitted))
    lines = zip(*series, line.tolist(), events.values(), strict=True)
    return {
        "title": f"Probability of {forecast_of(forecaster)}",
        "legend": _legend(briefing),
        "periods": forecaster.frequency.labels(np.arange(first, last + 1)).tolist(),
        "unseen": int(forecaster.informed_to - first),
        "thresholds": thresholds.tolist(),
        "entities": dict(zip(map(str, entities), lines, strict=True)),
    }


def _trimmed(values: Floats) -> tuple[int, list[int | None]]:
    """The place of the first value, and the values from there to the last."""
    known = np.flatnonzero(~np.isnan(values))
    if not len(known):
        return 0, []
    span = values[known[0] : known[-1] + 1].tolist()
    return int(known[0]), [None if math.isnan(value) else int(value) for value in span]


def _legend(briefing: Briefing) -> dict[str, str]:
    result = briefing.result
    tested = "Out of sample, but by fits that knew later events"
    if result.forecaster.optimistic:
        tested = "Test rows (optimistic)"
    elif isinstance(result, TrainedRun) and in_real_time(result):
        tested = "Out of sample, in real time"
    return {
        "tested": tested,
        "fitted": "In sample: the final fit, with hindsight",
        "unseen": "Out of sample: the final fit",
        "threshold": "Threshold",
        "event": result.forecaster.event.capitalize(),
    }
