"""The banks as a whole: the events to expect, against what happened, and the system-wide index."""

from math import ceil
from typing import Any

import numpy as np
import pandas as pd

from ewnn.briefing.brief import System
from ewnn.briefing.expected_events import BAND, ExpectedEvents
from ewnn.briefing.pages.wording import Columns, dollars, span_of, with_period_labels
from ewnn.briefing.system_index import ALL, TOP_SHARE, SystemIndex
from ewnn.data.sample import Sample
from ewnn.report.blocks import Block, Chart, Folded, Section, Table, Text, cell, counted, plural
from ewnn.report.figures import (
    BLUE,
    GREEN,
    PURPLE,
    SHADE,
    SKY,
    VERMILION,
    percent_axis,
    shortened,
    year_axis,
)
from ewnn.tables.periods import Frequency

_SIZE_COLUMNS = ["size_at_stake", "size_low", "size_high", "size_actual"]
_YEARS_LABELLED = 8
_TITLES = {"mean": "Mean", "median": "Median", "weighted": "Weighted by size"}
_STYLES = {"mean": (BLUE, "-"), "median": (GREEN, ":"), "weighted": (PURPLE, "-.")}
_COUNTRIES_DRAWN = 12


def system_section(system: System, sample: Sample) -> Section:
    """The events to expect, and the index of the papers."""
    index = Folded("The system-wide index", _index_blocks(system, sample))
    return Section("The system", [*expected_blocks(system.expected, sample, system.basis), index])


def expected_blocks(expected: ExpectedEvents | None, sample: Sample, basis: str) -> list[Block]:
    """The headline, what its band leaves out, a chart and the file. `basis` names the fits."""
    frequency, noun = sample.panel.frequency, sample.panel.source.noun
    if expected is None:
        why = (
            "No number of events can be expected from these probabilities, as they pass over the "
            f"nearest {plural(frequency.unit)}. A model with hazards, such as model=guided_logit, "
            "gives one."
        )
        return [Text(why, console=True)]
    table, events = expected.table, plural(expected.event).capitalize()
    span = "year" if expected.ahead == frequency else counted(expected.ahead, frequency.unit)
    note = f"Each point looks ahead from its date. Shaded: the {BAND:.0%} band. {basis}"
    if _newest_is_apart(table):
        note += " The point on the right is the final fit's."
    return [
        Text(expected_headline(expected, sample), strong=True, console=True),
        Text(_caveat(expected, frequency, noun), console=True),
        Chart(
            "expected_events",
            f"{events} in the following {span}: expected and actual",
            lambda figure: _draw_expected(figure, table, frequency, events),
            note,
            4.2 if "total_size" in table else 2.8,
            wide=True,
        ),
        Table(with_period_labels(table, frequency, "period"), file="expected_events", limit=0),
    ]


def expected_headline(expected: ExpectedEvents, sample: Sample) -> str:
    """The newest period's figures in a sentence or two."""
    frequency, source = sample.panel.frequency, sample.panel.source
    line = expected.table.to_dict("records")[-1]
    span = span_of(line["period"] + 1, line["period"] + expected.ahead, frequency)
    independent = "" if expected.shared_shock else ", if they come independently"
    text = (
        f"The model expects {line['expected']:,.1f} {plural(expected.event)} among "
        f"{counted(line['entities'], source.noun)} in {span} "
        f"({BAND:.0%} band: {line['low']:,} to {line['high']:,}{independent})."
    )
    if total := line.get("total_size"):
        stake, low, high = (line[column] for column in _SIZE_COLUMNS[:3])
        if unit := source.weight_in_dollars:
            amounts = [dollars(unit * size) for size in (stake, low, high)]
            text += " Assets at stake: {} ({} to {}),".format(*amounts)
            text += f" or {_percent(stake / total)} of all."
        else:
            shares = [_percent(size / total) for size in (stake, low, high)]
            text += " At stake: {} of their total size ({} to {}).".format(*shares)
    if not np.isnan(line["actual"]):
        text += f" There were {line['actual']:,.0f}."
    return text if line["real_time"] else f"{text} Not real time: the fit knows later events."


def _caveat(expected: ExpectedEvents, frequency: Frequency, noun: str) -> str:
    text = (
        f"The band takes the probabilities as right and the {plural(noun)} as independent. It "
        "leaves out common shocks, contagion and the model's own error, so the true range is wider."
    )
    if expected.shared_shock:
        text = (
            f"The band allows for a shock that all {plural(noun)} share (report.shared_shock="
            f"{expected.shared_shock:g}). The default was chosen after the fact, on US banks in "
            "2009-13, and the failures of 2008 lay outside the band even so. The band leaves out "
            "contagion and the model's own error."
        )
    if len(settled := expected.settled):
        text += (
            f" The actual number lay inside it in {expected.inside_band:,} of "
            f"{counted(len(settled), frequency.unit)}"
        )
        if "total_size" in settled:
            text += f", and the actual size in {expected.size_inside_band:,}"
        text += "." if settled["real_time"].all() else " (optimistic: not in real time)."
    if "total_size" in expected.table:
        text += f" What is at stake is the whole size of the {plural(noun)} hit, not their losses."
    if expected.ahead > frequency:
        text += " Without hazards the count covers the whole horizon, not one year."
    return text


def _percent(share: float) -> str:
    return f"{share:.2%}" if share >= 0.001 or share == 0 else f"{share:.3%}"


def _newest_is_apart(table: pd.DataFrame) -> bool:
    return len(table) > 1 and table["period"].iloc[-1] > table["period"].iloc[-2] + 1


def _draw_expected(figure: Any, table: pd.DataFrame, frequency: Frequency, events: str) -> None:
    panels = {events: table[["expected", "low", "high", "actual"]]}
    if "total_size" in table:
        panels["Share of total size"] = table[_SIZE_COLUMNS].div(table["total_size"], axis=0)
    grid = figure.subplots(len(panels), sharex=True, squeeze=False)[:, 0]
    place, apart = table["period"].to_numpy(dtype=float, copy=True), _newest_is_apart(table)
    joined = slice(-1 if apart else None)
    first, last = place[joined][[0, -1]]
    if apart:  # drawn beside the test periods, however much later it is
        place[-1] = last + max(1, (last - first) / 7)
    for axes, (title, panel) in zip(grid, panels.items(), strict=True):
        expected, low, high, actual = panel.to_numpy(dtype=float).T
        axes.fill_between(place[joined], low[joined], high[joined], color=SKY, alpha=0.35, lw=0)
        axes.plot(place[joined], expected[joined], color=BLUE, label="Expected")
        axes.plot(place, actual, "k.", markersize=5, label="Actual", clip_on=False, in_layout=False)
        axes.vlines(place[-1], low[-1], high[-1], color=SKY, linewidth=4)
        axes.plot(place[-1], expected[-1], "D", color=BLUE, markersize=4, clip_on=False)
        if apart:
            axes.axvline((last + place[-1]) / 2, color="#bbbbbb", linestyle=":")
        axes.set(ylabel=title, ylim=(0, None))
    if len(grid) > 1:
        percent_axis(grid[1].yaxis)
    step = int(frequency) * max(1, int(np.ceil((last - first) / frequency / _YEARS_LABELLED)))
    ticks = {at: frequency.label(at) for at in range(int(first), int(last) + 1, step)}
    if apart:
        ticks[place[-1]] = frequency.label(table["period"].iloc[-1])
    grid[-1].set_xticks([*ticks], [*ticks.values()])
    grid[0].legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2)


def _index_blocks(system: System, sample: Sample) -> list[Block]:
    """The papers' mean and median, their signals, and how those that had an event were ranked."""
    frequency, noun = sample.panel.frequency, sample.panel.source.noun
    index, basis, table = system.index, system.basis, system.index.table
    overall, by_country = table[table["country"] == ALL], table[table["country"] != ALL]
    headline = _first_signals(index, frequency) + ("" if system.real_time else " Not real time.")
    blocks: list[Block] = [
        Text(_reading(system.newest, frequency) + headline, console=True),
        Chart(
            "system_index",
            "The system-wide index",
            lambda figure: _draw_system(figure, overall, index.measures, frequency, noun),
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
    columns: Columns = {"country": "Country"} if len(by_country) else {}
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


def _first_signals(index: SystemIndex, frequency: Frequency) -> str:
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
    columns: Columns = {"entity": panel.source.noun.capitalize(), "name": "Name"}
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


def _draw_system(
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
