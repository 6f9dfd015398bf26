"""The page of a what-if on a model of quantiles."""

from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from ewnn.briefing.fans import FanBriefing
from ewnn.briefing.pages import charts, entities, outlook, what_if, wording
from ewnn.briefing.pages.fan_list import fan_chart
from ewnn.evaluation.pinball import BELOW_FLOOR
from ewnn.report.blocks import Aside, Chart, Folded, Page, Section, Table, Tiles, saved
from ewnn.report.cards import Cards, Line
from ewnn.report.figures import BLUE, GREY, VERMILION, named_rows, new_axes, shortened
from ewnn.report.formats import Columns, plural
from ewnn.runs.what_if import Scenario

_PRINTED = 8  # entities


def fan_what_if_page(brief: FanBriefing, scenario: Scenario) -> Page:
    """Each entity's fan before and after, the lowest first."""
    low, level, nouns = brief.levels[0], f"{brief.percents[0]} level", plural(brief.noun)
    table = scenario.table[scenario.table["ahead"] == brief.sample.horizon.last]
    table = table.assign(who=entities.full_names(brief.sample, table)).reset_index(drop=True)
    amount = partial(wording.amount, unit=brief.series.unit)
    was, now = (amount(table[name].median()) for name in (low, f"{low}_if"))
    whose = f"the median {brief.noun}'s" if len(table) > 1 else "the"
    answer = (
        f"If {what_if.condition(brief, scenario)}, {whose} {level} of {brief.series.title} in "
        f"{brief.ahead} goes from {was} to {now}."
    )
    tiles = [(now, f"is {whose} {level}, from {was}")]
    spec = f",.{brief.digits}f"
    columns: Columns = {"who": brief.noun.capitalize(), low: (level, spec)}
    columns |= {f"{low}_if": ("What if", spec), "change": ("Change", f"+z{spec}")}
    columns |= {"q50": ("Median", spec), "q50_if": ("Median if", spec)}
    if (floor := brief.target.floor) is not None:
        columns |= {BELOW_FLOOR: (f"Under {floor:g}", ".0%"), f"{BELOW_FLOOR}_if": ("If", ".0%")}
        before, after = (table[name].sum() for name in (BELOW_FLOOR, f"{BELOW_FLOOR}_if"))
        tiles.append((f"{after:,.1f}", f"{nouns} expected under {floor:g}, from {before:,.1f}"))
    title = f"{brief.series.title} in {brief.ahead}"
    note = "what_if.csv has every step."
    listed = Table(table, title, columns, note, limit=entities.HEAD, console=True, sheet="What if")
    directory = entities.directory(
        brief.sample, listed, _cards(brief, scenario, table), brief.unscored
    )
    files = saved(what_if=scenario.table, latest=brief.latest, fan=brief.fan)
    sections = [
        Section(
            nouns.capitalize(),
            [directory, *files, Folded("Cautions", outlook.caution_blocks(brief))],
        ),
        what_if.inputs_section(brief, scenario),
    ]
    draw = partial(_draw_levels, table.head(charts.TOP), low, brief)
    chart = Chart("what_if", f"The {level} in {brief.ahead}: the lowest {nouns}", draw)
    page = wording.page_about(brief.result, "What if", sections, what_if.what_if_warnings(brief))
    short = columns | {"who": (brief.noun.capitalize(), partial(shortened, most=30))}
    return replace(
        page,
        answer=answer,
        summary=[replace(listed, columns=short, limit=_PRINTED)],
        front=[
            chart,
            Aside("What changes", [Tiles(tiles), *what_if.method_blocks(brief, scenario)]),
        ],
    )


def _cards(brief: FanBriefing, scenario: Scenario, last_step: pd.DataFrame) -> Cards:
    """The fan under the what-if, with the lowest level as it was."""
    low, before = brief.levels[0], brief.paths
    after = scenario.table.filter(regex="^(entity|ahead|.*_if)$")
    after = after.rename(columns=lambda name: name.removesuffix("_if"))
    # The paths' first step is the newest value, from which a changed fan does not open.
    after = before[["entity", "period"]].assign(ahead=before["ahead"] - 1).merge(after)
    level = f"{brief.percents[0]} level"
    was = Line(
        f"{level} as reported", before[["entity", "period"]].assign(value=before[low]), "faint"
    )
    amount, lines = partial(wording.amount, unit=brief.series.unit), last_step.set_index("entity")
    tiles = [(lines[f"{low}_if"].map(amount), f"{level} in {brief.ahead}, what if")]
    tiles.append((lines[low].map(amount), "As reported"))
    return Cards(tiles=tiles, chart=fan_chart(brief, after, was))


def _draw_levels(table: pd.DataFrame, low: str, brief: FanBriefing, figure: Any) -> None:
    axes = new_axes(figure, brief.series.unit)
    y = named_rows(axes, wording.short_names(table), 24)
    axes.hlines(y, table[low], table[f"{low}_if"], color=GREY, linewidth=0.8)
    axes.plot(table[low], y, "o", color=BLUE, mfc="white", label="As reported")
    axes.plot(table[f"{low}_if"], y, "o", color=VERMILION, label="What if")
    figure.legend(loc="outside lower center", ncols=2)
