"""The page of a stress test: the scenario, what follows under it, and its credentials."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, cast

import numpy as np
import pandas as pd

from ewnn.briefing.bands import BAND
from ewnn.briefing.brief import Briefing, warnings_of
from ewnn.briefing.economy import EconomyOutlook, Shown, by_period
from ewnn.briefing.pages import cards, economy, what_if, wording
from ewnn.briefing.pages.contrast import contrast_list, contrasted
from ewnn.briefing.pages.method import method_section
from ewnn.briefing.pages.outlook import caveats, doubtful_rows
from ewnn.briefing.pages.wording import expected_count
from ewnn.data.economy.scenarios import EconomicScenario
from ewnn.errors import listing
from ewnn.report import figures
from ewnn.report.blocks import Aside, Block, Chart, Folded, Page, Section, Table, Text, Tiles, saved
from ewnn.report.cards import CardChart, Line
from ewnn.report.figures import BLUE, SKY, VERMILION
from ewnn.report.formats import Columns, counted, plural
from ewnn.runs.what_if import Scenario

CASES = ("Forecast", "Scenario")
_DRAWN = "The scenario against the economy's history"
_NAMED, _PRINTED, _LISTED, _YEARS_IN_FRONT, _SERIES_IN_FRONT = 3, 6, 25, 20, 3


class Stress:
    """What the pages of all targets say of a scenario."""

    def __init__(self, brief: Briefing, scenario: Scenario) -> None:
        assert scenario.economy is not None
        assert brief.forecaster.fit.economy is not None
        self.brief, self.scenario = brief, scenario
        self.path: EconomicScenario = scenario.economy
        self.outlook = EconomyOutlook(brief.sample, brief.forecaster.fit.economy, self.path.economy)

    @property
    def condition(self) -> str:
        """The words that open a sentence on its results."""
        more = f", and if {what_if.condition(self.brief, self.scenario)}"
        return f"Under {self.path.title}{more if self.scenario.changes else ''}"

    @property
    def record(self) -> dict[str, str]:
        """How a sweep tells it from other scenarios."""
        return {"economy": self.path.name, "changes": self.scenario.record}

    def page(
        self, sections: Sequence[Section], found: Sequence[Block], outcome: Chart, **more: Any
    ) -> Page:
        """`sections` come first. The first screen says what was `found`, and draws `outcome`."""
        brief, scenario = self.brief, self.scenario
        described = [Text(self._in_words(), console=True), *self._unseen(whole=False)]
        credentials = Text(economy.credentials_in_brief(brief.forecaster), console=True)
        of_scenario: list[Block] = [described[0], *self._unseen(whole=True)]
        of_scenario += economy.history(self.outlook, _DRAWN)
        of_scenario += economy.effects(self.outlook, brief.forecaster.event)
        sections = [
            *sections,
            Section("The scenario", [*of_scenario, Text(economy.basis(self.outlook))]),
            Section("Its credentials", [credentials, *economy.credentials(brief.forecaster)]),
            *([what_if.inputs_section(brief, scenario)] if scenario.changes else []),
            method_section(brief),
        ]
        limits = (
            "This is what past recessions imply for these reports. It has no second-round effects: "
            f"no {brief.noun} reacts, and none harms another."
        )
        warnings = [limits, *self._beyond_training(), *warnings_of(brief.result)]
        replaced = what_if.followers(brief, scenario)
        cautions = map(Text, caveats(brief))
        chart = replace(outcome, draw=partial(self._draw_front, outcome.draw), height=3.5)
        front: list[Block] = [
            chart,
            Aside("In brief", [*found, *described, *replaced, credentials, *cautions]),
        ]
        page = wording.page_about(brief.result, "Stress test", sections, warnings)
        summary = [*described, *replaced, *more.pop("summary"), credentials]
        return replace(page, front=front, summary=summary, **more)

    def _in_words(self) -> str:
        """Each series' furthest move, in the country with most entities."""
        outlook, names = self.outlook, self.outlook.economy.countries
        moves = [self._move(series, names[outlook.countries[0]]) for series in outlook.series]
        where = f" for {names[outlook.countries[0]]}" if len(outlook.countries) > 1 else ""
        return f"The scenario{where}, from {self._label(outlook.reports)}: {'; '.join(moves)}."

    def _move(self, series: Shown, country: str) -> str:
        table = self.outlook.table
        own = table[(table["series"] == series.name) & (table["country"] == country)]
        path = own.set_index("period")["scenario"].dropna()
        start, when = path.iloc[0], (path - path.iloc[0]).abs().idxmax()
        if np.isclose(end := path[when], start):
            return f"{series.title.lower()} unchanged"
        size = economy.change_in(
            series, abs(100 * (end / start - 1) if series.in_logs else end - start)
        )
        level = "" if series.in_logs else f" to {wording.amount(end, series.unit)}"
        way = "up" if end > start else "down"
        return f"{series.title.lower()} {way} {size}{level} by {self._label(when)}"

    def _unseen(self, *, whole: bool) -> Iterator[Text]:
        if unseen := self.path.unseen:
            names = ", ".join(unseen) if whole else listing(unseen, 3)
            yield Text(f"The model does not see these columns: {names}.", console=whole)

    def _beyond_training(self) -> list[str]:
        beyond = self.outlook.table[self.outlook.table["beyond_training"]]
        titles = {series.name: series.title.lower() for series in self.outlook.series}
        spans = beyond.groupby("series", sort=False)["period"].agg(["min", "max"])
        where = [
            f"{titles[name]} in {wording.span_of(first, last, self.brief.frequency)}"
            for name, first, last in spans.itertuples()
        ]
        text = (
            f"The scenario goes beyond any change that the model learned from: {'; '.join(where)}."
        )
        return [f"{text} There the model extrapolates."] if where else []

    def _label(self, period: Any) -> str:
        return self.brief.frequency.label(period)

    def _draw_front(self, draw_outcome: Callable[[Any], None], figure: Any) -> None:
        outlook, drawn = self.outlook, self.outlook.series[:_SERIES_IN_FRONT]
        grid = figure.add_gridspec(2, len(drawn), height_ratios=(2, 3))
        for place, series in enumerate(drawn):
            axes = figure.add_subplot(grid[0, place])
            title = figures.shortened(economy.heading(series), 56 // len(drawn))
            axes.set_title(title, fontsize=9, loc="left")
            economy.draw_series(axes, outlook, outlook.countries[0], series, _YEARS_IN_FRONT)
        draw_outcome(figure.add_subplot(grid[1, :]))
        economy.legend(figure)


def stress_page(result: Any) -> Page:
    """Expected events and assets at stake, period by period, and who newly signals."""
    stress = Stress(brief := Briefing(result), scenario := result.scenario)
    nouns, events = plural(brief.noun), plural(brief.forecaster.event)
    everyone = contrasted(brief, scenario.table)
    table = everyone[~everyone["in_breach"]] if "in_breach" in everyone else everyone
    counted_lines = np.flatnonzero(brief.sample.at_risk[brief.rows] & (scenario.places >= 0))
    rows, fit = scenario.places[counted_lines], brief.forecaster.fit
    paths = (
        by_period(fit, brief.sample, brief.rows[counted_lines], np.zeros(len(rows), bool)),
        by_period(fit, scenario.after, rows, np.isin(rows, scenario.breached)),
    )
    before, after = lines = [*_totals(stress, table, paths)]
    was, now = (expected_count(line["expected"]) for line in lines)
    until = brief.frequency.label(paths[1]["period"].iloc[-1])
    answer = (
        f"{stress.condition}, the model expects {now} {events} among "
        f"{counted(len(rows), brief.noun)} by {until} ({BAND:.0%} band: {after['band']}), against "
        f"{was} in its forecast."
    )
    tiles = [(now, f"{events} expected, against {was}")]
    if stake := after.get("assets_at_stake"):
        tiles.append((stake, f"of assets at stake, against {before['assets_at_stake']}"))
    tiles.append(
        (f"{after['signals']:,}", f"{nouns} signal, {after['new_signals']:,} of them newly")
    )
    if "in_breach" in after and len(scenario.breached):
        tiles.append((f"{len(scenario.breached):,}", "newly in breach"))

    new = table[table["signal_if"].fillna(False).astype(bool) & ~table["signal"]]
    title = f"{nouns.capitalize()} " + ("that newly signal" if len(new) else "most at risk")
    columns: Columns = {"who": brief.noun.capitalize()}
    columns |= {"probability": (CASES[0], ".1%"), "probability_if": (CASES[1], ".1%")}
    note = (
        f"The probability of {wording.forecast_of(brief.forecaster)}. "
        f"{wording.threshold_phrase(brief.forecaster.threshold)} what_if.csv has them all."
    )
    listed = Table(new if len(new) else table, "", columns, note, limit=_LISTED, console=True)
    totals = what_if.totals_table(pd.DataFrame(lines), "what_if_totals")
    files = saved(what_if=scenario.table, latest=brief.latest, departed=brief.departed)
    keys: Any = {"tables": what_if.input_tables(brief, scenario), "chart": _card_chart(stress)}
    every = contrast_list(brief, everyone, CASES, f"{stress.condition}.", **keys)
    unit = brief.frequency.unit
    sections = [
        Section(f"{unit.capitalize()} by {unit}", [*_by_period(brief, paths), totals]),
        Section(title, [listed, *files]),
        Section("The whole list", [*every, Folded("Cautions", [*doubtful_rows(brief)])]),
    ]
    note = f"Shaded: {BAND:.0%} bands. The scenario's has only chance and the fit's own error."
    draw = partial(_draw_expected, paths, brief)
    chart = Chart("stress_test", f"The scenario, and the {events} that it brings", draw, note)
    summary = [totals, replace(listed, title=title, limit=_PRINTED)]
    found: list[Block] = [Tiles(tiles)]
    if len(new):
        first = new.head(_NAMED)
        chances = first["probability_if"].map("{:.0%}".format)
        names = "; ".join(wording.short_names(first) + ", " + chances)
        found.append(Text(f"Highest of those that newly signal: {names}."))
    return stress.page(sections, found, chart, answer=answer, summary=summary)


def _totals(
    stress: Stress, table: pd.DataFrame, paths: Sequence[pd.DataFrame]
) -> Iterator[dict[str, Any]]:
    """A line for each case, at the end of the horizon."""
    brief = stress.brief
    for name, path, suffix in zip(CASES, paths, ("", "_if"), strict=True):
        line = what_if.signal_totals(name, stress.scenario, table, suffix)
        line |= what_if.event_totals(brief, path.iloc[-1], len(path))
        yield line | (stress.record if suffix else {"economy": "", "changes": ""})


def _by_period(brief: Briefing, paths: Sequence[pd.DataFrame]) -> Iterator[Block]:
    table = paths[0].merge(paths[1], on=["period", "ahead"], suffixes=("", "_if"))
    table = wording.dated(table, brief.frequency, "period")
    events, source = plural(brief.forecaster.event).capitalize(), brief.sample.panel.source
    bands = [
        f"{low:,} to {high:,}" for low, high in zip(table["low_if"], table["high_if"], strict=True)
    ]
    columns: Columns = {"period": "By the end of", "expected": (f"{events}, forecast", ",.1f")}
    columns |= {"expected_if": ("Scenario", ",.1f"), "band": f"Its {BAND:.0%} band"}
    note = "Each line counts all up to its date."
    if "size_at_stake" in table:
        what, spec = "Size", cast(Any, ",.0f")
        if source.weight_in_dollars:
            what, spec = cards.size_column(brief)
        columns["size_at_stake"] = (f"{what} at stake, forecast", spec)
        columns["size_at_stake_if"] = ("Scenario ", spec)
        note += " What is at stake is the whole size of those hit, not their losses."
    yield Table(table.assign(band=bands), "", columns, note, console=True, sheet="By period")
    yield from saved(stress_by_period=table)


def _card_chart(stress: Stress) -> CardChart:
    """Each entity's chance of an event by each step."""
    brief, scenario = stress.brief, stress.scenario
    lines, found = [], np.flatnonzero(scenario.places >= 0)
    cases: Any = (
        (brief.sample, brief.rows[found], "faint"),
        (scenario.after, scenario.places[found], "main"),
    )
    for name, (sample, rows, style) in zip(CASES, cases, strict=True):
        curves = np.asarray(brief.forecaster.term_structure(sample, rows))
        line, step = np.indices(curves.shape).reshape(2, -1)
        points = {"entity": brief.latest["entity"].to_numpy()[found][line]}
        points |= {"period": sample.period[rows][line] + step + 1, "value": 100 * curves.ravel()}
        lines.append(Line(name, pd.DataFrame(points), style))
    title = f"Probability of {brief.forecaster.event} by each date"
    return CardChart(
        title=title, label=brief.frequency.label, lines=lines, unit="%", from_zero=True
    )


def _draw_expected(paths: Sequence[pd.DataFrame], brief: Briefing, axes: Any) -> None:
    styles = (BLUE, SKY, "--", 0.35), (VERMILION, VERMILION, "-", 0.15)
    for name, path, (colour, shade, dashes, alpha) in zip(CASES, paths, styles, strict=True):
        axes.fill_between(path["period"], path["low"], path["high"], color=shade, alpha=alpha, lw=0)
        axes.plot(path["period"], path["expected"], color=colour, ls=dashes, label=name)
        end = path["period"].iloc[-1], path["expected"].iloc[-1]
        keys = {"textcoords": "offset points", "va": "center", "color": colour, "weight": "bold"}
        axes.annotate(expected_count(end[1]), end, (4, 0), **keys)
    period_axis(axes, paths[0]["period"], brief)
    title = f"Expected {plural(brief.forecaster.event)}, cumulative"
    axes.set_title(title, fontsize=9, loc="left")
    axes.set_ylim(0, None)


def period_axis(axes: Any, periods: pd.Series, brief: Briefing) -> None:
    """Label a few of the periods, the last among them."""
    ticks = periods.to_numpy()[:: -max(1, len(periods) // 4)]
    axes.set_xticks(ticks, brief.frequency.labels(ticks))
