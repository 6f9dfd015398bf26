"""The charts that several pages draw: rankings, AUCs, and probabilities over time."""

from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ewnn.briefing.pages.wording import display_names, percent, short_names
from ewnn.data.features import FeatureSet
from ewnn.data.sample import Sample
from ewnn.report.blocks import Chart
from ewnn.report.figures import BLUE, GREY, SHADE, SKY, VERMILION, named_rows, new_axes

MARKERS = "osD^vP*X"
TOP = 12  # entities in a chart, where there are many


def ranking_chart(file: str, title: str, table: pd.DataFrame, *keys: str, note: str = "") -> Chart:
    """A bar for each entity's `probability`, coloured by its `signal`, against the `threshold`.

    A dot marks the probability `before`, and a cross the entities that are `marked`. `keys` says
    what those two stand for. The networks' range and minorities are drawn where `table` has them.
    """

    def draw(figure: Any) -> None:
        axes, probability = new_axes(figure, percent="x"), table["probability"]
        y, threshold = named_rows(axes, short_names(table), 26), table["threshold"].iloc[0]
        colour = np.where(table["signal"].fillna(False), VERMILION, SKY)
        face = np.where(table.get("minority", False), "white", colour)
        axes.barh(y, probability, 0.68, color=face, edgecolor=colour)
        if "networks" in table:
            axes.hlines(y, table["lowest_seed"], table["highest_seed"], color=GREY, linewidth=0.8)
        if table["before"].notna().any():
            axes.plot(table["before"], y, "ko", mfc="white", ms=3.5, clip_on=False, label=keys[0])
        if np.any(marked := table.get("marked", False)):
            axes.plot(probability[marked] / 2, y[marked], "kx", markersize=4, label=keys[1])
        if threshold <= 1:
            axes.axvline(threshold, color="k", ls="--", lw=0.8, label=f"Threshold, {threshold:.1%}")
        axes.set_xlim(0, min(1, axes.get_xlim()[1]))
        axes.locator_params(axis="x", nbins=5)
        figures = axes.secondary_yaxis("right", frame_on=False)
        figures.set_ticks(y, [*map(percent, probability)], fontweight="bold")
        figures.tick_params(length=0, labelsize=7.5)
        figures.spines[:].set_visible(False)
        figure.legend(loc="outside lower right", ncols=3, fontsize=7.5, borderpad=0)

    height = max(1.6, 0.7 + 0.21 * len(table) if len(table) <= TOP else 1.4 + 0.125 * len(table))
    return Chart(file, title, draw, note, height)


def auc_chart(file: str, title: str, table: pd.DataFrame, *, wide: bool = False) -> Chart:
    """`table` has model, baseline, auc, auc_low, auc_high, and a `column` for each kind of dot."""
    models = pd.Index(table.sort_values("baseline", kind="stable")["model"].unique())
    count = table["column"].nunique()

    def draw(figure: Any) -> None:
        axes, markers = figure.subplots(), cycle(MARKERS)
        named_rows(axes, models, 40 if wide else 32)
        for place, (name, lines) in enumerate(table.groupby("column", sort=False)):
            y = models.get_indexer(lines["model"]) + 0.7 * (place - (count - 1) / 2) / count
            colour = np.where(lines["baseline"] & (count == 1), GREY, f"C{place}")
            axes.scatter(lines["auc"], y, 20, colour, marker=next(markers), label=f" {name}")
            axes.hlines(y, lines["auc_low"], lines["auc_high"], color=colour, linewidth=1)
        if count > 1:
            figure.legend(loc="outside right upper")
        else:
            for auc, line in zip(table["auc"], y, strict=True):
                axes.text(auc, line - 0.17, f"{auc:.2f}", ha="center", size=7.5)
        axes.axvline(0.5, color=GREY, linestyle=":", linewidth=0.8)
        axes.set(xlabel="AUC", xlim=(None, 1))

    note = "Lines are 95% intervals. The dotted line is what guessing would score."
    return Chart(file, title, draw, note, 1 + len(models) * (0.24 + 0.07 * count), wide)


def largest_effects(effects: pd.DataFrame, features: FeatureSet, count: int) -> pd.DataFrame:
    """The columns of the features that matter most, under their labels, and the others' sum."""
    largest = effects.abs().sum().nlargest(count).index
    table = effects[largest].rename(columns=lambda name: features[name].title)
    if len(largest) < effects.shape[1]:
        table["All others"] = effects.drop(columns=largest).sum(axis=1)
    return table


def strip_chart(
    file: str, title: str, note: str, sample: Sample, history: pd.DataFrame, entities: ArrayLike
) -> Chart:
    """A strip for each of `entities`, with its probabilities in `history` and its events."""
    panel, wanted = sample.panel, pd.Index(np.asarray(entities))
    order = wanted[wanted.isin(history["entity"].unique())]
    rows = history[history["entity"].isin(order)]
    top, year = max(0.01, float(rows["probability"].max())), int(panel.frequency)

    def draw(figure: Any) -> None:
        """The strips share one pair of axes, which is far quicker than a grid of axes."""
        axes, names = new_axes(figure), display_names(rows.drop_duplicates("entity"))
        floor = named_rows(axes, names.set_axis(rows["entity"].unique())[order])[:, None] + 0.44
        # The empty last period ends each strip's line.
        periods = np.arange(rows["period"].min(), rows["period"].max() + 2)
        grids = rows.pivot(index="entity", columns="period")
        probability, threshold, signal = (
            grids[column].reindex(index=order, columns=periods).to_numpy(dtype=float)
            for column in ("probability", "threshold", "signal")
        )
        line, limit = (floor - 0.88 * own / top for own in (probability, threshold))
        limit[threshold > top] = np.nan
        strip = order.get_indexer(panel.entities[panel.events["entity"]])
        start, end = (panel.events[column][strip >= 0] for column in ("start", "end"))
        width, left = (end - start + 1) / year, (start - 0.5) / year
        axes.barh(strip[strip >= 0], width, 0.9, left, color=SHADE)
        time = np.broadcast_to(periods / year, line.shape)
        span = np.array([periods[0] - 0.5, periods[-1] + sample.horizon.last]) / year
        axes.hlines(floor, *span, color="#bbbbbb", linewidth=0.5)
        axes.plot(time.ravel(), limit.ravel(), "--", color=VERMILION, linewidth=0.6)
        axes.plot(time.ravel(), line.ravel(), color=BLUE, linewidth=1.1)
        axes.plot(time[signal == 1], line[signal == 1], ".", color=VERMILION, markersize=4)
        axes.set_xlim(span)
        axes.spines["left"].set_visible(False)

    note += f" Dashed: the threshold. Dots: signals. Each strip runs from 0 to {top:.0%}."
    return Chart(file, title, draw, note, 0.6 + 0.38 * len(order), wide=True)
