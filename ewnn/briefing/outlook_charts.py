"""The outlook's charts: the ranking, and what moves it."""

from textwrap import fill
from typing import Any

import numpy as np
import pandas as pd

from ewnn.briefing.pages.wording import display_names, forecast_of
from ewnn.data.features import FeatureSet
from ewnn.report.blocks import Chart
from ewnn.report.figures import BLUE, DIVERGING, VERMILION, percent_axis, shortened
from ewnn.runs.forecaster import Forecaster
from ewnn.runs.outlook import Outlook

_DRIVERS_SHOWN = 8


def ranking_chart(forecaster: Forecaster, top: pd.DataFrame) -> Chart:
    """The first lines of `latest` against the threshold."""
    note = "Triangles signal."
    if "networks" in top:
        note += f" Lines run from the lowest to the highest of {top['networks'].iloc[0]} networks."
        if top["minority"].any():
            note += " A hollow triangle rests on a minority of them."
    return Chart(
        "latest",
        f"Probability of {forecast_of(forecaster)}",
        lambda figure: _draw_ranking(figure, top, forecaster.threshold),
        note,
        1.0 + 0.2 * len(top),
        wide=True,
    )


def drivers_chart(outlook: Outlook, features: FeatureSet, count: int) -> Chart:
    """The effects behind the first `count` probabilities, by feature and by lag."""
    note = (
        "Each line splits the gap between its probability and that of the median training row, "
        f"{outlook.drivers.by_feature['base'].iloc[0]:.2%}, into Shapley values. They describe "
        "the model, not causes."
    )
    if _uses_lags(outlook, count):
        note += " On the right the same gap is split by period: t is the newest."
    return Chart(
        "drivers",
        "What moves each probability, in percentage points",
        lambda figure: _draw_drivers(figure, outlook, features, count),
        note,
        1.6 + 0.2 * count,
        wide=True,
    )


def _uses_lags(outlook: Outlook, count: int) -> bool:
    return bool((outlook.drivers.by_lag.iloc[:count, 3:].abs() > 1e-11).any(axis=None))


def _draw_ranking(figure: Any, top: pd.DataFrame, threshold: float) -> None:
    axes, y = figure.subplots(), np.arange(len(top))
    axes.hlines(y, top["lowest_seed"], top["highest_seed"], color="#999999", linewidth=1.5)
    signal = top["signal"].to_numpy()
    minority = top["minority"].to_numpy() if "minority" in top else np.zeros_like(signal)
    for own, marker, edge, face in (
        (~signal, "o", BLUE, BLUE),
        (signal & ~minority, "^", VERMILION, VERMILION),
        (minority, "^", VERMILION, "white"),
    ):
        style = {"color": edge, "markerfacecolor": face, "clip_on": False, "in_layout": False}
        axes.plot(top["probability"][own], y[own], marker, **style)
    if threshold <= 1:
        axes.axvline(threshold, color=VERMILION, linestyle="--")
        above = {"xycoords": axes.get_xaxis_transform(), "ha": "center", "va": "bottom"}
        axes.annotate(f"threshold {threshold:.1%}", (threshold, 1), color=VERMILION, **above)
    axes.set_yticks(y, [shortened(name, 40) for name in display_names(top)])
    axes.set(ylim=(len(top) - 0.4, -0.6), xlim=(0, min(1, axes.get_xlim()[1])))
    axes.grid(axis="y", color="#eeeeee")
    percent_axis(axes.xaxis)


def _draw_drivers(figure: Any, outlook: Outlook, features: FeatureSet, count: int) -> None:
    effects = 100 * outlook.drivers.by_feature.iloc[:count, 2:]
    largest = effects.abs().mean().nlargest(_DRIVERS_SHOWN).index
    by_feature = effects[largest].set_axis(
        [
            fill(features[n].title, 12, max_lines=4, placeholder="…", break_long_words=False)
            for n in largest
        ],
        axis=1,
    )
    if len(largest) < effects.shape[1]:
        by_feature = by_feature.assign(**{"All\nothers": effects.drop(columns=largest).sum(axis=1)})
    panels = [by_feature]
    by_lag = 100 * outlook.drivers.by_lag.iloc[:count, 2:]
    if _uses_lags(outlook, count):
        panels.append(by_lag.iloc[:, :4])
        if by_lag.shape[1] > 4:
            older = by_lag.columns[4] if by_lag.shape[1] == 5 else "older"
            panels[1][older] = by_lag.iloc[:, 4:].sum(axis=1)
    reach = max(0.1, *(panel.abs().max(axis=None) for panel in panels))
    widths = [2.2 * by_feature.shape[1], *(panel.shape[1] for panel in panels[1:])]
    grid = figure.subplots(1, len(panels), width_ratios=widths, squeeze=False)[0]
    for axes, panel in zip(grid, panels, strict=True):
        axes.pcolormesh(panel.to_numpy(), cmap=DIVERGING, vmin=-1.3 * reach, vmax=1.3 * reach)
        for (line, column), value in np.ndenumerate(panel.to_numpy()):
            if abs(value) >= max(0.05, reach / 10):
                colour = "white" if abs(value) > 0.75 * reach else "black"
                text = f"{value:+.0f}" if reach >= 10 else f"{value:+.1f}"
                place = {"ha": "center", "va": "center", "in_layout": False}
                axes.text(column + 0.5, line + 0.5, text, color=colour, fontsize=7.5, **place)
        axes.set_xticks(np.arange(panel.shape[1]) + 0.5, panel.columns, fontsize=7.5)
        axes.set(yticks=[], ylim=(count, 0))
        axes.xaxis.tick_top()
        axes.tick_params(length=0)
        axes.spines[:].set_visible(False)
    names = display_names(outlook.latest.head(count))
    grid[0].set_yticks(np.arange(count) + 0.5, [shortened(name, 26) for name in names], fontsize=8)
