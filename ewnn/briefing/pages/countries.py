"""The year's changes, the indicators against their past, and the rules."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from ewnn.briefing import countries
from ewnn.briefing.brief import Briefing
from ewnn.briefing.pages.charts import ranking_chart
from ewnn.briefing.pages.wording import display_names, forecast_of, points, short_names
from ewnn.errors import listing
from ewnn.explain.drivers import LEAST_EFFECT
from ewnn.report.blocks import Block, Chart, Folded, Table, Text, saved
from ewnn.report.figures import MAX_ENTITIES, heat_map, shortened
from ewnn.report.formats import Columns, plural

_LEAST_FROM_GAPS = 0.01
_MOVERS = 3


def country_folds(brief: Briefing) -> list[Block]:
    """What the outlook adds where `data.rules` gives rules to compare with."""
    year = countries.year_table(brief)
    changes = [*_movers(year), _year_chart(brief, year), *saved(changes=year)]
    indicators = [*_heat_maps(brief, year["entity"]), *_rules(brief, year)]
    return [Folded("Change over the year", changes), Folded("Indicators and rules", indicators)]


def _movers(year: pd.DataFrame) -> Iterator[Block]:
    """A figure that is late moves a probability too, which must not pass for news."""
    change, gaps = (
        year[own].set_axis(display_names(year)) for own in ("change", "change_from_gaps")
    )

    def phrases(changes: pd.Series) -> list[str]:
        ordered = changes.sort_values(key=abs, ascending=False)
        return [f"{who} {points(change)}" for who, change in ordered.items()]

    sentences = [
        f"Largest {word} over the year, in points: {', '.join(moved[:_MOVERS])}."
        for word, direction in (("rises", 1), ("falls", -1))
        if (moved := phrases(change[direction * change >= LEAST_EFFECT]))
    ]
    yield Text(" ".join(sentences) or "No probability is known to have changed.", console=True)
    if late := phrases(gaps[gaps.abs() >= _LEAST_FROM_GAPS]):
        text = "Points of change that come only from an input missing in one of the two years"
        yield Text(f"{text}: {listing(late)}.", console=True)


def _year_chart(brief: Briefing, year: pd.DataFrame) -> Chart:
    top, newest = year.head(MAX_ENTITIES), brief.frequency.label(brief.newest)
    rule, lacking = brief.features.rules[0], np.isnan(brief.values[: len(top)]).any(axis=1)
    names = short_names(top).map(lambda name: shortened(name, 18)) + np.where(lacking, "*", "")
    top = top.assign(
        name=names.where(top["period"] == newest, names + ", " + top["period"]),
        before=top["year_before"],
        threshold=brief.forecaster.threshold,
        marked=top[rule] > 0,
    )
    title = f"Probability of {forecast_of(brief.forecaster)}, as of {newest}"
    notes = ["* lacks an input."] if lacking.any() else []
    if len(top) < len(year):
        notes.append(f"The {len(top)} riskiest {plural(brief.noun)} are shown.")
    keys = "A year before", brief.features[rule].title
    return ranking_chart("outlook", title, top, *keys, note=" ".join(notes))


def _heat_maps(brief: Briefing, ranked: pd.Series) -> Iterator[Block]:
    """As many as it takes to show every entity, the riskiest on the first."""
    cells = countries.percentiles(brief.sample, brief.rows[: len(ranked)])
    titles = {feature.name: feature.title for feature in brief.features.features}
    note = (
        f"Each value is ranked among those of all {plural(brief.noun)} in earlier periods, so that "
        "red is the end that warns. A dot marks the riskiest "
        f"{1 - countries.WARNING_PERCENTILE:.0%}."
    )
    for start in range(0, len(ranked), MAX_ENTITIES):
        shown, title = ranked[start : start + MAX_ENTITIES], "The indicators against their past"
        if len(ranked) > MAX_ENTITIES:
            title += f": ranks {start + 1} to {start + len(shown)}"
        chart = heat_map(cells[cells["entity"].isin(shown)], titles, note, "Percentile", title)
        yield replace(chart, file=f"{chart.file}_from_{start + 1}") if start else chart
    yield from saved(percentiles=cells)


def _rules(brief: Briefing, year: pd.DataFrame) -> Iterator[Block]:
    names = display_names(year)
    for rule in brief.features.rules:
        text = f"{brief.features[rule].title}: {listing(names[year[rule] > 0], 12) or 'none'}."
        if len(unknown := names[year[rule].isna()]):
            text += f" Unknown, for lack of an input: {listing(unknown, 3)}."
        yield Text(text, console=True)
    if brief.run:
        columns: Columns = {"title": "Rule", "rows_inside": "Rows inside"}
        columns |= {"followed_inside": ("Event followed", ".0%"), "rows_outside": "Rows outside"}
        columns |= {"followed_outside": ("Event followed", ".0%"), "rows_unknown": "Rows unknown"}
        columns |= {"events_flagged": "Events flagged", "events": "Of"}
        note = "The rules are not fitted. They are judged on the model's test rows and horizon."
        record = countries.rule_record(brief.sample, brief.run.backtest.rows)
        yield Table(record, "What followed", columns, note, "rules")
