"""Each entity's test-period probabilities, with its events shaded."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ewnn.briefing.outlook import SHOWN
from ewnn.briefing.pages.wording import display_names
from ewnn.data.sample import Rows, Sample
from ewnn.evaluation import Predictions
from ewnn.report.blocks import Block, Chart, Lookup, plural
from ewnn.report.figures import BLUE, SHADE, VERMILION, shortened, year_axis

OF_MANY = 12
RECENT_YEARS = 5
_MAX_LOOKUP_ROWS = 1_000_000


def history_blocks(predictions: Predictions, latest: pd.DataFrame, noun: str) -> list[Block]:
    """A strip for each of a few entities. Of many, those with an event, and a search box."""
    table = predictions.table
    entities = table["entity"].unique()
    many = len(entities) > SHOWN
    note = "Shaded: events. Dashed: the threshold. Dots: signals."
    if many:
        failed = table[table["label"] == 1]
        order = "weight" if "weight" in table else "probability"
        entities = failed.groupby("entity")[order].max().nlargest(OF_MANY).index.to_numpy()
        which = "largest" if order == "weight" else "highest-scored"
        note = f"The {len(entities)} {which} {plural(noun)} that had an event. {note}"
    chosen = _in_order(table, entities)
    top = max(0.01, float(chosen["probability"].max()))
    ahead = predictions.horizon[1] if len(entities) <= OF_MANY else 0
    blocks: list[Block] = [
        Chart(
            "histories",
            f"Probabilities in the test rows, by {noun}",
            lambda figure: _draw(figure, predictions, chosen, top, ahead),
            f"{note} Each strip runs from 0 to {top:.0%}.",
            0.6 + 0.38 * len(entities),
            wide=True,
        )
    ]
    return [*blocks, Lookup(noun, lookup(predictions, latest))] if many else blocks


def recent_chart(recent: Predictions, latest: pd.DataFrame, noun: str, note: str) -> Chart:
    """How the head of the watch list got there. `recent` comes from `rescored`."""
    chosen = _in_order(recent.table, latest["entity"].head(OF_MANY))
    top = max(0.01, float(chosen["probability"].max()))
    return Chart(
        "recent",
        f"The riskiest {plural(noun)} over the last {RECENT_YEARS} years",
        lambda figure: _draw(figure, recent, chosen, top, ahead=0),
        f"{note} Dashed: the threshold. Dots: signals. Each strip runs from 0 to {top:.0%}.",
        0.6 + 0.38 * chosen["entity"].nunique(),
        wide=True,
    )


def rescored(sample: Sample, rows: Rows, probability: ArrayLike, threshold: float) -> Predictions:
    """The probabilities of one fit, in the form that histories are drawn from."""
    panel, signal = sample.panel, np.asarray(probability) >= threshold
    table = sample.keys(rows).assign(
        period=sample.period[rows], probability=probability, threshold=threshold, signal=signal
    )
    events = panel.events.assign(entity=panel.entities[panel.events["entity"].to_numpy()])
    return Predictions(table, panel.frequency, events, (0, 0), {})


def _in_order(table: pd.DataFrame, entities: ArrayLike) -> pd.DataFrame:
    place = pd.Index(np.asarray(entities)).get_indexer(table["entity"])
    return table[place >= 0].iloc[np.argsort(place[place >= 0], kind="stable")]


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


def lookup(predictions: Predictions, latest: pd.DataFrame) -> dict[str, Any]:
    """For lookup.js. Probabilities are whole thousandths and periods count from the first.

    An entity is [name, latest text, first period, probabilities, line of `thresholds`, events].
    """
    table = predictions.table
    first, last = int(table["period"].min()), int(table["period"].max()) + predictions.horizon[1]
    period = table["period"].to_numpy() - first
    values = (1000 * table[["probability", "threshold"]].to_numpy()).round().astype(int)
    spans = table.groupby("entity").indices
    everyone = pd.concat([latest, table.drop_duplicates("entity")]).drop_duplicates("entity")
    everyone = everyone.head(max(SHOWN, len(everyone) * _MAX_LOOKUP_ROWS // len(table)))
    events: dict[str, list[list[int]]] = {}
    for entity, start, end in predictions.events[["entity", "start", "end"]].to_numpy():
        if start <= last and end >= first:
            events.setdefault(entity, []).append([int(start - first), int(end - first)])
    now = [
        f"{probability:.1%} in {when}, rank {rank:,} of {len(latest):,}"
        for rank, (when, probability) in enumerate(latest[["period", "probability"]].to_numpy(), 1)
    ]
    thresholds: dict[tuple[Any, ...], int] = {}
    entities = []
    for place, (entity, name) in enumerate(
        zip(everyone["entity"], display_names(everyone), strict=True)
    ):
        rows = spans.get(entity, [])
        start = int(period[rows[0]]) if len(rows) else 0
        series = np.full((period[rows[-1]] - start + 1 if len(rows) else 0, 2), None)
        series[period[rows] - start] = values[rows].tolist() or None
        line = thresholds.setdefault(tuple(series[:, 1]), len(thresholds))
        text = now[place] if place < len(now) else ""
        entities.append([name, text, start, series[:, 0].tolist(), line, events.get(entity, [])])
    labels = predictions.frequency.labels(np.arange(first, last + 1)).tolist()
    return {"periods": labels, "thresholds": [*map(list, thresholds)], "entities": entities}
