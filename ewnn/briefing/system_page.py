"""The system-wide index of a panel of banks."""

from math import ceil
from typing import Any

import pandas as pd

from ewnn.briefing.brief import System
from ewnn.briefing.pages.wording import span_of, with_period_labels
from ewnn.briefing.system_index import ALL, TOP_SHARE, SystemIndex
from ewnn.data.sample import Sample
from ewnn.report.blocks import Block, Chart, Table, Text, cell, plural
from ewnn.report.figures import (
    BLUE,
    GREEN,
    PURPLE,
    SHADE,
    VERMILION,
    percent_axis,
    shortened,
    year_axis,
)
from ewnn.tables.periods import Frequency

_TITLES = {"mean": "Mean", "median": "Median", "weighted": "Weighted by size"}
_STYLES = {"mean": (BLUE, "-"), "median": (GREEN, ":"), "weighted": (PURPLE, "-.")}
_COUNTRIES_DRAWN = 12


def index_blocks(system: System, sample: Sample) -> list[Block]:
    """The papers' mean and median, their signals, and how those that had an event were ranked."""
    frequency, noun = sample.panel.frequency, sample.panel.source.noun
    index, basis, table = system.index, system.basis, system.index.table
    overall, by_country = table[table["country"] == ALL], table[table["country"] != ALL]
    headline = _headline(index, frequency) + ("" if system.real_time else " Not real time.")
    blocks: list[Block] = [
        Text(_reading(system.newest, frequency) + headline, console=True),
        Chart(
            "system_index",
            "The system-wide index",
            lambda figure: _draw(figure, overall, index.measures, frequency, noun),
            f"{basis} The threshold is that of a single {noun}, which an average can stay below "
            "even in a crisis, so its silence is no all-clear. "
            f"{plural(noun).capitalize()} count until their event or exit.",
            4.4,
            wide=True,
        ),
    ]
    if len(by_country):
        largest = by_country.groupby("country")["entities"].max().nlargest(_COUNTRIES_DRAWN).index
        drawn = by_country[by_country["country"].isin(largest)]
        note = f"The {len(largest)} countries with most {plural(noun)}."
        blocks.append(
            Chart(
                "system_by_country",
                "The index by country",
                lambda figure: _draw_countries(figure, drawn, index.measures, frequency),
                note if len(drawn) < len(by_country) else "",
                0.5 + 1.6 * ceil(len(largest) / 3),
                wide=True,
            )
        )
    signals = with_period_labels(
        index.signals, frequency, "first_signal", "last_signal", "peak_period"
    )
    columns: dict[str, Any] = {"country": "Country"} if len(by_country) else {}
    columns |= {"measure": "Measure", "first_signal": "First signal", "last_signal": "Last signal"}
    columns |= {"periods": f"{frequency.unit.capitalize()}s signalled"}
    columns |= {"peak": ("Peak", ".1%"), "peak_period": "Peak in"}
    blocks += [
        Table(signals, "Signals of the index", columns, file="system_signals", limit=39),
        Table(with_period_labels(table, frequency, "period"), file="system_index", limit=0),
    ]
    if len(index.ranks):
        blocks.append(_rank_table(index, sample, basis))
    return blocks


def _reading(newest: SystemIndex, frequency: Frequency) -> str:
    if newest.table.empty:
        return ""
    line = newest.table.iloc[0]
    values = ", ".join(f"{_TITLES[m].lower()} {cell(line[m], '.2%')}" for m in newest.measures)
    return f"The probabilities of {frequency.label(line['period'])}: {values}. "


def _headline(index: SystemIndex, frequency: Frequency) -> str:
    signals, periods = index.signals, index.table["period"]
    span = span_of(periods.min(), periods.max(), frequency)
    overall, phrases = signals[signals["country"] == ALL], []
    if not overall["periods"].any():
        return f"None of them reached the threshold in {span}."
    for _, line in overall.iterrows():
        if line["periods"] == 0:
            when = f"none (peak {line['peak']:.1%} in {frequency.label(line['peak_period'])})"
        else:
            when = frequency.label(line["first_signal"])
            if line["from_the_start"]:
                when += " or earlier"
        phrases.append(f"{_TITLES[line['measure']].lower()} {when}")
    return f"Their first signals in {span}: {'; '.join(phrases)}."


def _rank_table(index: SystemIndex, sample: Sample, basis: str) -> Table:
    panel, sized = sample.panel, "weight" in index.ranks
    ranks = index.ranks.sort_values("weight" if sized else "start", ascending=False)
    code = ranks["entity"].to_numpy()
    table = with_period_labels(ranks, panel.frequency, "start", "period").assign(
        entity=panel.entities[code]
    )
    if panel.names is not None:
        table.insert(1, "name", panel.names[code])
    columns: dict[str, Any] = {"entity": panel.source.noun.capitalize(), "name": "Name"}
    columns |= {"start": "Event", "period": "Ranked in", "probability": ("Probability", ".1%")}
    columns |= {"signal": "Signal", "rank": "Rank", "of": "Of"}
    order = "Largest share of the period's total size" if sized else "Newest"
    note = (
        f"{order} first. Rank 1 is the riskiest; {index.ranked_high:.0%} were among the riskiest "
        f"{TOP_SHARE:.0%}. {basis}"
    )
    return Table(table, "Ranks a year before the event", columns, note, "event_ranks", limit=15)


def _draw_index(axes: Any, table: pd.DataFrame, measures: list[str], frequency: Frequency) -> None:
    time = table["period"] / int(frequency)
    for measure in measures:
        colour, dash = _STYLES[measure]
        axes.plot(time, table[measure], dash, color=colour, label=_TITLES[measure])
        signal = table[measure] >= table["threshold"]
        axes.plot(time[signal], table[measure][signal], ".", color=colour)
    threshold = table["threshold"].where(table["threshold"] <= 1)
    axes.step(time, threshold, "--", where="mid", color=VERMILION, linewidth=1, label="Threshold")
    axes.set_ylim(0, None)
    year_axis(axes)
    percent_axis(axes.yaxis)


def _draw(
    figure: Any, table: pd.DataFrame, measures: list[str], frequency: Frequency, noun: str
) -> None:
    top, middle, bottom = figure.subplots(3, sharex=True, height_ratios=(2.4, 1.2, 1))
    _draw_index(top, table, measures, frequency)
    top.set_ylabel("Probability")
    top.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=4)
    time = table["period"] / int(frequency)
    middle.plot(time, table["signalling"], color=BLUE, label=f"Share of {plural(noun)}")
    if "weight_signalling" in table:
        middle.plot(time, table["weight_signalling"], "-.", color=PURPLE, label="By size")
    middle.set(ylabel="Signalling", ylim=(0, 1.3 * middle.get_ylim()[1]))  # room for the legend
    middle.legend(loc="upper right", ncols=2, borderpad=0)
    percent_axis(middle.yaxis)
    bottom.bar(time, table["events"], 0.85 / int(frequency), color=SHADE, edgecolor="#999999")
    bottom.set_ylabel("Events")
    bottom.locator_params(axis="y", integer=True)


def _draw_countries(
    figure: Any, table: pd.DataFrame, measures: list[str], frequency: Frequency
) -> None:
    groups = table.groupby("country")
    across = 2 if len(groups) in (2, 4) else 3
    grid = figure.subplots(ceil(len(groups) / across), across, squeeze=False).ravel()
    for axes, (country, own) in zip(grid, groups, strict=False):
        _draw_index(axes, own, measures, frequency)
        axes.locator_params(nbins=4)
        axes.set_title(shortened(str(country)), fontsize=9, loc="left")
    top = max(axes.get_ylim()[1] for axes in grid[: len(groups)])
    for place, axes in enumerate(grid):
        axes.set(ylim=(0, top), visible=place < len(groups))
    figure.legend(*grid[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
