"""The page of a what-if on a model of quantiles."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property, partial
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


class FanContrast:
    """Each entity's fan as it is and under a what-if or a scenario. `cases` names the two."""

    def __init__(self, brief: FanBriefing, scenario: Scenario, cases: tuple[str, str]) -> None:
        self.brief, self.scenario, self.cases = brief, scenario, cases
        self.low, self.level = brief.levels[0], f"{brief.percents[0]} level"
        table = scenario.table[scenario.table["ahead"] == brief.sample.horizon.last]
        self.table = table.assign(who=entities.full_names(brief.sample, table))
        self.table = self.table.reset_index(drop=True)
        self.amount = partial(wording.amount, unit=brief.series.unit)
        self.whose = f"the median {brief.noun}'s" if len(table) > 1 else "the"
        self.typical = [self.amount(table[name].median()) for name in (self.low, f"{self.low}_if")]

    @property
    def tiles(self) -> list[tuple[str, str]]:
        """The typical low level, and the number of entities under the floor."""
        was, now = self.typical
        tiles = [(now, f"is {self.whose} {self.level}, from {was}")]
        if (floor := self.brief.target.floor) is not None:
            before, after = (self.table[name].sum() for name in (BELOW_FLOOR, f"{BELOW_FLOOR}_if"))
            caption = f"{plural(self.brief.noun)} expected under {floor:g}, from {before:,.1f}"
            tiles.append((f"{after:,.1f}", caption))
        return tiles

    @cached_property
    def listed(self) -> Table:
        """The last step, the lowest first."""
        brief, spec, other = self.brief, f",.{self.brief.digits}f", self.cases[1]
        columns: Columns = {"who": brief.noun.capitalize(), self.low: (self.level, spec)}
        columns |= {f"{self.low}_if": (other, spec), "change": ("Change", f"+z{spec}")}
        columns |= {"q50": ("Median", spec), "q50_if": ("Median if", spec)}
        if (floor := brief.target.floor) is not None:
            columns[BELOW_FLOOR] = (f"Under {floor:g}", ".0%")
            columns[f"{BELOW_FLOOR}_if"] = ("If", ".0%")
        title, note = f"{brief.series.title} in {brief.ahead}", "what_if.csv has every step."
        keys: Any = {"limit": entities.HEAD, "console": True, "sheet": other}
        return Table(self.table, title, columns, note, **keys)

    @property
    def printed(self) -> Table:
        """The head of the list, narrow enough for the short console."""
        short = {"who": (self.brief.noun.capitalize(), partial(shortened, most=30))}
        return replace(
            self.listed, columns={**(self.listed.columns or {}), **short}, limit=_PRINTED
        )

    def totals(self, record: Mapping[str, str]) -> Table:
        """The file from which a sweep compares its jobs. `record` tells this one from others."""
        lines = []
        for name, suffix in zip(self.cases, ("", "_if"), strict=True):
            line = {"scenario": name, "entities": len(self.table)}
            line |= {own: self.table[own + suffix].median() for own in (self.low, "q50")}
            if BELOW_FLOOR in self.table:
                line[BELOW_FLOOR] = self.table[BELOW_FLOOR + suffix].sum()
            lines.append(line | {key: record[key] if suffix else "" for key in record})
        return saved(what_if_totals=pd.DataFrame(lines))[0]

    def section(self) -> Section:
        """The list with its cards, and the files."""
        brief = self.brief
        directory = entities.directory(brief.sample, self.listed, self._cards(), brief.unscored)
        files = saved(what_if=self.scenario.table, latest=brief.latest, fan=brief.fan)
        cautions = Folded("Cautions", outlook.caution_blocks(brief))
        return Section(plural(brief.noun).capitalize(), [directory, *files, cautions])

    def _cards(self) -> Cards:
        """The changed fan, with the lowest level as it was."""
        brief, low, before = self.brief, self.low, self.brief.paths
        after = self.scenario.table.filter(regex="^(entity|ahead|.*_if)$")
        after = after.rename(columns=lambda name: name.removesuffix("_if"))
        # The paths' first step is the newest value, from which a changed fan does not open.
        after = before[["entity", "period"]].assign(ahead=before["ahead"] - 1).merge(after)
        points = before[["entity", "period"]].assign(value=before[low])
        was, lines = Line(f"{self.cases[0]}: {self.level}", points, "faint"), self.table
        lines, caption = (
            lines.set_index("entity"),
            f"{self.cases[1]}: {self.level} in {brief.ahead}",
        )
        tiles = [(lines[f"{low}_if"].map(self.amount), caption)]
        tiles.append((lines[low].map(self.amount), self.cases[0]))
        return Cards(tiles=tiles, chart=fan_chart(brief, after, was))


def fan_what_if_page(brief: FanBriefing, scenario: Scenario) -> Page:
    """Each entity's fan before and after, the lowest first."""
    contrast = FanContrast(brief, scenario, what_if.CASES)
    (was, now), level = contrast.typical, contrast.level
    answer = (
        f"If {what_if.condition(brief, scenario)}, {contrast.whose} {level} of "
        f"{brief.series.title} in {brief.ahead} goes from {was} to {now}."
    )
    listed = contrast.section()
    listed = replace(listed, blocks=[*listed.blocks, contrast.totals({"changes": scenario.record})])
    sections = [listed, what_if.inputs_section(brief, scenario)]
    draw = partial(_draw_levels, contrast.table.head(charts.TOP), contrast.low, brief)
    chart = Chart("what_if", f"The {level} in {brief.ahead}: the lowest {plural(brief.noun)}", draw)
    aside = Aside("What changes", [Tiles(contrast.tiles), *what_if.method_blocks(brief, scenario)])
    page = wording.page_about(brief.result, "What if", sections, what_if.what_if_warnings(brief))
    return replace(page, answer=answer, summary=[contrast.printed], front=[chart, aside])


def _draw_levels(table: pd.DataFrame, low: str, brief: FanBriefing, figure: Any) -> None:
    axes = new_axes(figure, brief.series.unit)
    y = named_rows(axes, wording.short_names(table), 24)
    axes.hlines(y, table[low], table[f"{low}_if"], color=GREY, linewidth=0.8)
    axes.plot(table[low], y, "o", color=BLUE, mfc="white", label="As reported")
    axes.plot(table[f"{low}_if"], y, "o", color=VERMILION, label="What if")
    figure.legend(loc="outside lower center", ncols=2)
