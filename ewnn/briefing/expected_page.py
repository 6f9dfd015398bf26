"""The number of events to expect among the banks, drawn against what happened."""

from typing import Any

import numpy as np
import pandas as pd

from ewnn.briefing.expected_events import BAND, ExpectedEvents
from ewnn.briefing.pages.wording import dollars, span_of, with_period_labels
from ewnn.data.sample import Sample
from ewnn.report.blocks import Block, Chart, Table, Text, counted, plural
from ewnn.report.figures import BLUE, SKY, percent_axis
from ewnn.tables.periods import Frequency

_SIZE_COLUMNS = ["size_at_stake", "size_low", "size_high", "size_actual"]
_YEARS_LABELLED = 8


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
            lambda figure: _draw(figure, table, frequency, events),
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
    text = (
        f"The model expects {line['expected']:,.1f} {plural(expected.event)} among "
        f"{counted(line['entities'], source.noun)} in {span} "
        f"({BAND:.0%} band: {line['low']:,} to {line['high']:,}, if they come independently)."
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


def _draw(figure: Any, table: pd.DataFrame, frequency: Frequency, events: str) -> None:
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
