"""The banks as a whole: the events to expect, and the system-wide index."""

from collections.abc import Iterator, Sequence
from functools import partial
from math import ceil
from typing import Any

import numpy as np
import pandas as pd

from ewnn.briefing.bands import BAND
from ewnn.briefing.pages.wording import (
    dated,
    dollars,
    percent,
    span_of,
)
from ewnn.briefing.system import ALL, ExpectedEvents, System
from ewnn.data.sample import Sample
from ewnn.report import figures
from ewnn.report.blocks import Block, Chart, Folded, Section, Table, Text, saved
from ewnn.report.figures import BLUE, GREEN, PURPLE, SHADE, SKY, VERMILION, percent_axis
from ewnn.report.formats import Columns, counted, plural
from ewnn.tables.periods import Frequency

_SIZE_COLUMNS = ["size_at_stake", "size_low", "size_high", "size_actual"]
_TITLES = {"mean": "Mean", "median": "Median", "weighted": "Weighted by size"}
_STYLES = {"mean": (BLUE, "-"), "median": (GREEN, ":"), "weighted": (PURPLE, "-.")}
_YEARS_LABELLED, _COUNTRIES_DRAWN = 8, 12
_TOP_SHARE = 0.05


def section(system: System, sample: Sample) -> Section:
    """The events to expect, and the index of the papers."""
    blocks = [*expected_blocks(system.expected, sample, system.basis)]
    if system.expected and system.expected.table["actual"].notna().any():
        blocks.append(_coverage(system.expected, system.eras, sample.panel.frequency))
    if len(system.index.table):
        blocks.append(Folded("The system-wide index", [*_index_blocks(system, sample)]))
    return Section("The system", blocks)


def expected_blocks(expected: ExpectedEvents | None, sample: Sample, basis: str) -> Iterator[Block]:
    """The headline, what its band leaves out, a chart and the file. `basis` names the fits."""
    frequency = sample.panel.frequency
    if not sample.at_risk[sample.latest()].any():
        date, noun = frequency.label(sample.standing.date), sample.panel.source.noun
        yield Text(f"No {noun} is left to be warned of an event in {date}.", console=True)
        return
    if expected is None:
        why = f"as they pass over the nearest {plural(frequency.unit)}"
        remedy = "A model with hazards, such as model=guided_logit, gives one"
        text = f"No number of events can be expected from these probabilities, {why}. {remedy}."
        yield Text(text, console=True)
        return
    yield Text(expected_headline(expected, sample), strong=True, console=True)
    yield Text(_caveat(expected, frequency, plural(sample.panel.source.noun)), console=True)
    table, events = expected.table, plural(expected.event).capitalize()
    span = "year" if expected.ahead == frequency else counted(expected.ahead, frequency.unit)
    note = f"Each point looks ahead from its date. Shaded: the {BAND:.0%} band. {basis}"
    if apart := bool(table["period"].diff().iloc[-1] > 1):
        note += " The point on the right is the final fit's."
    title = f"{events} in the following {span}: expected and actual"
    draw = partial(_draw_expected, table, frequency, events, apart)
    yield Chart("expected_events", title, draw, note, 4.2 if "total_size" in table else 2.8, True)
    yield from saved(expected_events=dated(table, frequency, "period"))


def expected_headline(expected: ExpectedEvents, sample: Sample, *, caveat: bool = False) -> str:
    """The newest period's figures. `caveat` is for where the band's longer one does not follow."""
    frequency, source = sample.panel.frequency, sample.panel.source
    line = expected.table.to_dict("records")[-1]
    span = span_of(line["period"] + 1, line["period"] + expected.ahead, frequency)
    band = f"{BAND:.0%} band: {line['low']:,} to {line['high']:,}"
    if expected.shared_shock == 0:
        band += ", if they come independently"
    elif caveat and expected.shared_shock:
        band += ", with a shared shock sized after the fact"
    text = f"The model expects {line['expected']:,.1f} {plural(expected.event)} among "
    text += f"{counted(line['entities'], source.noun)} in {span} ({band})."
    if total := line.get("total_size"):
        sizes = [line[column] for column in _SIZE_COLUMNS[:3]]
        shares = [percent(size / total) for size in sizes]
        if unit := source.weight_in_dollars:
            amounts = [dollars(unit * size) for size in sizes]
            text += " Assets at stake: {} ({} to {}), or {} of all.".format(*amounts, shares[0])
        else:
            text += " At stake: {} of their total size ({} to {}).".format(*shares)
    if not np.isnan(line["actual"]):
        text += f" There were {line['actual']:,.0f}."
    return text if line["real_time"] else f"{text} Not real time: the fit knows later events."


def _coverage(expected: ExpectedEvents, eras: Sequence[Any], frequency: Frequency) -> Table:
    columns: Columns = {"era": "Era", "periods": plural(frequency.unit).capitalize()}
    columns |= {"inside": "Inside the band", "above": "Above it", "below": "Below it"}
    table, title = expected.coverage(eras, frequency), "Where the actual number lay"
    note = f"Neighbouring {plural(frequency.unit)} share most of their {plural(expected.event)}."
    return Table(table, title, columns, note, "band_coverage", console=len(table) > 1)


def _caveat(expected: ExpectedEvents, frequency: Frequency, nouns: str) -> str:
    text = (
        f"The band allows for a shock that all {nouns} share (report.shared_shock="
        f"{expected.shared_shock:g}). The default was chosen after the fact, on US banks in "
        "2009-13, and the failures of 2008 lay outside the band even so. The band leaves out "
        "contagion and the model's own error."
        if expected.shared_shock
        else f"The band takes the probabilities as right and the {nouns} as independent. It leaves "
        "out common shocks, contagion and the model's own error, so the true range is wider."
    )
    if expected.shared_shock is None:
        text = (
            "The band comes from the simulated paths of the economy, from the fit's own error and "
            "from chance. It leaves out contagion, and whatever the economy's past did not hold."
        )
    if len(settled := expected.table.dropna(subset="actual")):
        periods = counted(len(settled), frequency.unit)
        text += f" The actual number lay inside it in {expected.inside_band():,} of {periods}"
        if "total_size" in settled:
            text += f", and the actual size in {expected.inside_band('size_'):,}"
        text += "." if settled["real_time"].all() else " (optimistic: not in real time)."
    if "total_size" in settled:
        text += f" What is at stake is the whole size of the {nouns} hit, not their losses."
    if expected.ahead > frequency:
        text += " Without hazards the count covers the whole horizon, not one year."
    return text


def _draw_expected(
    table: pd.DataFrame, frequency: Frequency, events: str, apart: bool, figure: Any
) -> None:
    """If the newest period lies `apart`, it is drawn beside the others, however late it is."""
    panels = {events: table[["expected", "low", "high", "actual"]]}
    if "total_size" in table:
        panels["Share of total size"] = table[_SIZE_COLUMNS].div(table["total_size"], axis=0)
    grid = figure.subplots(len(panels), sharex=True, squeeze=False)[:, 0]
    place, joined = table["period"].to_numpy(dtype=float, copy=True), slice(-1 if apart else None)
    first, last = place[joined][[0, -1]]
    step = frequency * max(1, ceil((last - first) / frequency / _YEARS_LABELLED))
    ticks = {at: frequency.label(at) for at in np.arange(first, last + 1, step)}
    if apart:
        place[-1] = last + max(1, (last - first) / 7)
        ticks[place[-1]] = frequency.label(table["period"].iloc[-1])
    for axes, (title, panel) in zip(grid, panels.items(), strict=True):
        expected, low, high, actual = panel.to_numpy(dtype=float).T
        axes.fill_between(place[joined], low[joined], high[joined], color=SKY, alpha=0.35, lw=0)
        axes.plot(place[joined], expected[joined], color=BLUE, label="Expected")
        axes.plot(place, actual, "k.", markersize=5, label="Actual", clip_on=False, in_layout=False)
        axes.vlines(place[-1], low[-1], high[-1], color=SKY, linewidth=4)
        axes.plot(place[-1], expected[-1], "D", color=BLUE, markersize=4, clip_on=False)
        axes.axvline((last + place[-1]) / 2, color="#bbbbbb", linestyle=":", visible=apart)
        axes.set(ylabel=title, ylim=(0, None))
    grid[0].locator_params(axis="y", integer=True)
    if len(grid) > 1:
        percent_axis(grid[1].yaxis)
    grid[-1].set_xticks([*ticks], [*ticks.values()])
    grid[0].legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2)


def _index_blocks(system: System, sample: Sample) -> Iterator[Block]:
    """The papers' mean and median, their signals, and how those that had an event were ranked."""
    frequency, noun = sample.panel.frequency, sample.panel.source.noun
    table, ranks, signals = system.index
    overall, by_country = table[table["country"] == ALL], table[table["country"] != ALL]
    yield Text(" ".join(_index_sentences(system, frequency)), console=True)
    note = (
        f"{system.basis} The threshold is that of a single {noun}, which an average can stay below "
        f"even in a crisis, so its silence is no all-clear. {plural(noun).capitalize()} count "
        "until their event or exit."
    )
    draw = partial(_draw_system, overall, frequency, noun)
    yield Chart("system_index", "The system-wide index", draw, note, 4.4, wide=True)
    columns: Columns = {}
    if len(by_country):
        largest = by_country.groupby("country")["entities"].max().nlargest(_COUNTRIES_DRAWN).index
        drawn = by_country[by_country["country"].isin(largest)]
        is_cut = len(drawn) < len(by_country)
        note = f"The {len(largest)} with most {plural(noun)}." if is_cut else ""
        draw = partial(_draw_countries, drawn, frequency)
        height = 0.5 + 1.6 * ceil(len(largest) / 3)
        yield Chart("system_by_country", "The index by country", draw, note, height, wide=True)
        columns["country"] = "Country"
    columns |= {"measure": ("Measure", _TITLES.get), "first_signal": "First signal"}
    columns |= {"last_signal": "Last signal", "periods": f"{frequency.unit.title()}s signalled"}
    columns |= {"peak": ("Peak", ".1%"), "peak_period": "Peak in"}
    signals = dated(signals, frequency, "first_signal", "last_signal", "peak_period")
    yield Table(signals, "Signals of the index", columns, file="system_signals", limit=39)
    yield from saved(system_index=dated(table, frequency, "period"))
    if len(ranks):
        yield _rank_table(ranks, sample, system.basis)


def _index_sentences(system: System, frequency: Frequency) -> Iterator[str]:
    for line in system.now.table.head(1).to_dict("records"):
        values = (
            f"{title.lower()} {line[own]:.2%}" for own, title in _TITLES.items() if own in line
        )
        yield f"The probabilities of {frequency.label(line['period'])}: {', '.join(values)}."
    (table, _, signals), phrases = system.index, []
    span = span_of(table["period"].min(), table["period"].max(), frequency)
    for line in (overall := signals[signals["country"] == ALL]).to_dict("records"):
        when = f"none (peak {line['peak']:.1%} in {frequency.label(line['peak_period'])})"
        if line["periods"]:
            when = frequency.label(line["first_signal"]) + " or earlier" * line["from_the_start"]
        phrases.append(f"{_TITLES[line['measure']].lower()} {when}")
    if overall["periods"].any():
        yield f"Their first signals in {span}: {'; '.join(phrases)}."
    else:
        yield f"None of them reached the threshold in {span}."
    if not system.real_time:
        yield "Not real time."


def _rank_table(ranks: pd.DataFrame, sample: Sample, basis: str) -> Table:
    panel, sized = sample.panel, "weight" in ranks
    ranks = ranks.sort_values("weight" if sized else "start", ascending=False)
    code = ranks["entity"].to_numpy()
    table = dated(ranks, panel.frequency, "start", "period").assign(entity=panel.entities[code])
    if panel.names is not None:
        table.insert(1, "name", panel.names[code])
    columns: Columns = {"entity": panel.source.noun.capitalize(), "name": "Name"}
    columns |= {"start": "Event", "period": "Ranked in", "probability": ("Probability", ".1%")}
    columns |= {"signal": "Signal", "rank": "Rank", "of": "Of"}
    high = (ranks["rank"] <= _TOP_SHARE * ranks["of"]).mean()
    note = "Largest share of the period's total size first." if sized else "Newest first."
    note += f" Rank 1 is the riskiest; {high:.0%} were among the riskiest {_TOP_SHARE:.0%}. {basis}"
    return Table(table, "Ranks a year before the event", columns, note, "event_ranks", limit=15)


def _draw_index(axes: Any, table: pd.DataFrame, frequency: Frequency) -> None:
    time = table["period"] / int(frequency)
    for measure in table.columns.intersection([*_STYLES]):
        (colour, dash), signal = _STYLES[measure], table[measure] >= table["threshold"]
        axes.plot(time, table[measure], dash, color=colour, label=_TITLES[measure])
        axes.plot(time[signal], table[measure][signal], ".", color=colour)
    threshold = table["threshold"].where(table["threshold"] <= 1)
    axes.step(time, threshold, "--", where="mid", color=VERMILION, linewidth=1, label="Threshold")
    axes.axhline(0, linewidth=0).sticky_edges.y.append(0)  # the scale starts at zero
    figures.year_axis(axes)
    percent_axis(axes.yaxis)


def _draw_system(table: pd.DataFrame, frequency: Frequency, noun: str, figure: Any) -> None:
    top, middle, bottom = figure.subplots(3, sharex=True, height_ratios=(2.4, 1.2, 1))
    _draw_index(top, table, frequency)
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


def _draw_countries(table: pd.DataFrame, frequency: Frequency, figure: Any) -> None:
    groups = table.groupby("country")
    grid = figures.panels(figure, groups.groups, 2 if len(groups) in (2, 4) else 3, sharey=True)
    for axes, (_, own) in zip(grid, groups, strict=True):
        _draw_index(axes, own, frequency)
        axes.locator_params(nbins=4)
    figure.legend(*grid[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
