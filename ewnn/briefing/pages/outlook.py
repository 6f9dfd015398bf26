"""Who is at risk in the newest period, how soon, and why; for countries also the year's changes."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from textwrap import fill
from typing import Any

import numpy as np
import pandas as pd

from ewnn.briefing.brief import (
    WARNING_PERCENTILE,
    Briefing,
    percentiles,
    rule_record,
    year_table,
)
from ewnn.briefing.pages import charts, wording
from ewnn.briefing.pages.charts import ranking_chart
from ewnn.briefing.pages.entities import not_a_finding, off_the_record
from ewnn.briefing.pages.watch_list import WatchList
from ewnn.briefing.pages.wording import display_names, forecast_of, points, short_names
from ewnn.errors import listing
from ewnn.explain.drivers import LEAST_EFFECT
from ewnn.report import figures
from ewnn.report.blocks import Block, Chart, Folded, Table, Text, saved
from ewnn.report.figures import DASHES, MAX_ENTITIES, named_rows, shortened
from ewnn.report.formats import Columns, counted, plural
from ewnn.runs.run import RECENT_YEARS

_WHOLE_CHART = 18  # entities
_DRIVERS_DRAWN, _CURVES_DRAWN = 8, 8
_SIGNS = (
    "Only a guided logit, MLP or boosting always keeps to the features' declared signs. In any "
    "other model, a guided recurrent network included, a worse figure can lower the probability."
)
_LEAST_FROM_GAPS = 0.01
_MOVERS = 3


def answer(brief: Briefing) -> str:
    """The outlook in one sentence."""
    latest, noun = brief.latest[~brief.in_breach], brief.noun
    text, others = f"As of {brief.frequency.label(brief.newest)}, ", ""
    if breaching := len(_in_breach(brief)):
        text += f"{counted(breaching, noun)} {'are' if breaching > 1 else 'is'} in breach, and "
        others = "the other "
    if latest.empty:
        return f"{text}no other can be scored."
    count = int(latest["signal"].sum())
    return (
        f"{text}{f'{count:,}' if count else 'none'} of {others}{counted(len(latest), noun)} "
        f"{'are' if count > 1 else 'is'} above the warning threshold for "
        f"{forecast_of(brief.forecaster)}; {short_names(latest).iloc[0]} is highest, at "
        f"{wording.percent(latest['probability'].iloc[0])}."
    )


def _in_breach(brief: Briefing) -> list[str]:
    """Those that breach the rule now, whether or not they could be scored."""
    tables = (table for table in (brief.latest, brief.unscored) if "in_breach" in table)
    return [name for table in tables for name in short_names(table[table["in_breach"]])]


def breach_line(brief: Briefing) -> list[Block]:
    """Names those whom a warning comes too late for."""
    names = listing((shortened(name, 26) for name in _in_breach(brief)), 5)
    return [Text(f"In breach now: {names}.", strong=True, console=True)] if names else []


def caveats(brief: Briefing) -> list[str]:
    """What changes how some of the probabilities should be read, each in a line."""
    found = "; ".join(what for what, _ in _cautions(brief))
    careful = [f"Read with care: {found}."] if found else []
    return [*_untested_leaders(brief), *careful, *not_a_finding(brief.sample)]


def _untested_leaders(brief: Briefing) -> Iterator[str]:
    """Of those that the first screen points to, the ones on which nothing could be tested."""
    if not len(unknown := off_the_record(brief)):
        return
    latest = brief.latest[~brief.in_breach]
    leaders = latest[latest["signal"] | (np.arange(len(latest)) == 0)]
    if len(untested := leaders[leaders["entity"].isin(unknown)]):
        has, it = ("has", "it") if len(untested) == 1 else ("have", "them")
        yield (
            f"{listing(short_names(untested), 3)} {has} no known outcomes: the list of "
            f"{plural(brief.forecaster.event)} does not cover {it}."
        )


def _cautions(brief: Briefing) -> Iterator[tuple[str, str]]:
    """Each doubt in a few words, and its particulars."""
    latest, noun = brief.latest, brief.noun
    if len(lacking := latest[brief.lacking > 0]):
        count = lacking["signal"].sum() if "signal" in lacking else 0
        signals = f" ({count:,} with a signal)" if count else ""
        why = "the model takes them to be ordinary, so it may miss a risk; latest.csv lists them"
        yield f"{counted(len(lacking), noun)} with missing inputs{signals}", why
    if "carried" in latest and len(kept := latest[latest["carried"] != ""]):
        cases = listing(display_names(kept) + ": " + kept["carried"], 3)
        yield f"{counted(len(kept), noun)} with a blank that keeps its last value", cases
    if len(unusual := brief.unusual(brief.rows)):
        inputs = [brief.features[name].title for name in unusual["feature"]]
        cases = display_names(unusual) + ": " + inputs + " in " + unusual["value_period"]
        some = counted(unusual["entity"].nunique(), noun)
        yield f"{some} with inputs far outside the training range", listing(cases, 3)
    if behind := int((brief.sample.period[brief.rows] < brief.newest).sum()):
        yield f"{counted(behind, noun)} with older figures", "the horizon counts from their date"
    if "minority" in latest and len(shaky := latest[latest["minority"] & ~brief.in_breach]):
        votes = shaky["networks_signalling"].astype(str) + " of " + shaky["networks"].astype(str)
        cases = listing(display_names(shaky) + " by " + votes, 3)
        yield f"{counted(len(shaky), noun)} signalled by a minority of the networks", cases
    if len(unscored := brief.unscored):
        cases = listing(display_names(unscored) + ": " + unscored["reason"], 3)
        names = listing(short_names(unscored), 3)
        yield f"{counted(len(unscored), noun)} not scored ({names})", cases


def blocks(listed: WatchList) -> Iterator[Block]:
    """The list of entities, with what qualifies it, and folded details."""
    brief = listed.brief
    opening = [wording.threshold_phrase(brief.forecaster.threshold), *not_a_finding(brief.sample)]
    if lag := brief.features.lag:
        opening.insert(0, f"The figures are those of {brief.frequency.label(brief.newest - lag)}.")
    yield Text(" ".join(opening), console=True)
    yield from [*breach_line(brief), listed.directory(), listed.sheet()]
    yield from saved(latest=brief.latest, term_structure=brief.term_structure)
    yield Folded("Cautions", caution_blocks(brief))
    if brief.features.rules:
        yield from country_folds(brief)
    if brief.term_structure is not None and brief.forecaster.horizon.last > 1:
        yield Folded("How soon", [_curve_chart(brief, brief.term_structure)])
    if listed.long:
        title = f"The riskiest {plural(brief.noun)} over the last {RECENT_YEARS} years"
        since, top = brief.newest - RECENT_YEARS * brief.frequency, brief.latest[: charts.TOP]
        rows = brief.history[brief.history["period"] > since]
        chart = charts.strip_chart(
            "recent", title, brief.hindsight, brief.sample, rows, top["entity"]
        )
        yield Folded("The last years of those at the top", [chart])


def caution_blocks(brief: Briefing) -> list[Block]:
    """Each doubt with its particulars."""
    texts = (Text(f"{what}: {more}.", console=True) for what, more in _cautions(brief))
    return [*texts, *doubtful_rows(brief)]


def doubtful_rows(brief: Briefing) -> Iterator[Block]:
    """The inputs far outside the training range, and the entities without a probability."""
    who: Columns = {"entity": brief.noun.capitalize(), "name": "Name"}
    if len(unusual := brief.result.unusual):
        label = partial(wording.relabelled, brief.features)
        columns = who | {"period": "Period", "feature": ("Feature", label)}
        columns |= {"value": ("Value", ",.2f"), "value_period": "Dated"}
        columns |= {f"training_{end}": (f"Training {end}", ",.2f") for end in ("lowest", "highest")}
        title = "Inputs far outside the training range"
        note = "The model has seen nothing like these values, so trust their forecasts less."
        yield Table(unusual, title, columns, note, "unusual_inputs", limit=10)
    if len(brief.unscored):
        title = "Without a current forecast"
        yield Table(brief.unscored, title, who | {"reason": "Why"}, file="unscored", limit=10)


def ranking(brief: Briefing) -> Chart:
    """The head of the list against the threshold, and against the period before."""
    latest = brief.latest.assign(before=brief.changes.before)
    latest = latest if brief.in_breach.all() else latest[~brief.in_breach]
    top, title, note = _head(latest), f"Probability of {forecast_of(brief.forecaster)}", ""
    if len(top) < len(latest):
        title += f": the top {len(top)}"
    if "networks" in top:
        note = f"Lines run from the lowest to the highest of {top['networks'].iloc[0]} networks."
        if top["minority"].any():
            note += " A hollow bar rests on a minority of them."
    return charts.ranking_chart("latest", title, top, f"A {brief.frequency.unit} before", note=note)


def _head(lines: pd.DataFrame) -> pd.DataFrame:
    return lines if len(lines) <= _WHOLE_CHART else lines.head(charts.TOP)


def _curve_chart(brief: Briefing, term_structure: pd.DataFrame) -> Chart:
    horizon, unit = brief.forecaster.horizon, brief.frequency.unit
    curves = term_structure["probability"].to_numpy().reshape(-1, horizon.last)[:_CURVES_DRAWN]

    def draw(figure: Any) -> None:
        axes = figures.new_axes(
            figure, f"{plural(unit).capitalize()} ahead", "Cumulative probability", "y"
        )
        for place, name in enumerate(display_names(brief.latest)[: len(curves)]):
            label = f" {shortened(name, 40)}"  # a leading underscore would hide it
            axes.plot(
                [0, *curves[place]],
                DASHES[place % len(DASHES)],
                marker=".",
                label=label,
            )
        axes.set(xlim=(0, None), ylim=(0, None))
        figure.legend(loc="outside right center")

    note = (
        "A line that rises early and flattens means that the danger is near. Time is counted from "
        f"the {unit} of the latest row, as if no {brief.noun} left for another reason. The figures "
        "are on the cards, and in term_structure.csv."
    )
    if horizon.first > 1:
        note += " Unlike the probabilities above, these count early events too."
    title = f"How soon: the {counted(len(curves), brief.noun)} ranked highest"
    return Chart("term_structure", title, draw, note, wide=True)


def driver_blocks(brief: Briefing) -> list[Block]:
    """The effects behind the highest probabilities, by feature and by lag."""
    drivers, names = brief.drivers, short_names(_head(brief.latest))
    grids = [charts.largest_effects(drivers.effects[: len(names)], brief.features, _DRIVERS_DRAWN)]
    if drivers.economy is not None:
        grids[0][wording.ECONOMY] = drivers.economy
    note = (
        "Each line splits the gap between its probability and that of "
        f"{wording.reference(drivers)}, {drivers.by_feature['base'][0]:.2%}, into Shapley values. "
        "They describe the model, not causes, and this one period only."
    )
    if any(feature.sign for feature in brief.features.features):
        note += f" {_SIGNS}"
    by_lag = drivers.by_lag.iloc[: len(names), 2 : 2 + brief.forecaster.window]
    if (by_lag.iloc[:, 1:].abs() > 1e-11).any(axis=None):
        note += " On the right the features' part is split by period: t is the newest."
        if by_lag.shape[1] > 5:
            by_lag = by_lag.iloc[:, :4].assign(older=by_lag.iloc[:, 4:].sum(axis=1))
        grids.append(by_lag)
    title = f"What moves the probabilities of {brief.frequency.label(brief.newest)}, in points"
    draw = partial(_draw_drivers, names, [100 * grid for grid in grids])
    keys = brief.latest[["entity", "period"]].loc[brief.listed]
    files = saved(drivers=keys.join(drivers.by_feature), drivers_by_lag=keys.join(drivers.by_lag))
    return [Chart("drivers", title, draw, note, 1.6 + 0.2 * len(names), wide=True), *files]


def _draw_drivers(names: pd.Series, grids: list[pd.DataFrame], figure: Any) -> None:
    reach = max(0.1, *(grid.abs().max(axis=None) for grid in grids))
    widths = [2.2 * grids[0].shape[1], *(grid.shape[1] for grid in grids[1:])]
    panels = figure.subplots(1, len(grids), width_ratios=widths, sharey=True, squeeze=False)[0]
    for axes, grid in zip(panels, grids, strict=True):
        x, y = np.arange(grid.shape[1] + 1) - 0.5, np.arange(len(grid) + 1) - 0.5
        axes.pcolormesh(
            x, y, grid.to_numpy(), cmap=figures.DIVERGING, vmin=-1.3 * reach, vmax=1.3 * reach
        )
        for (line, column), value in np.ndenumerate(grid.to_numpy()):
            if abs(value) >= max(0.05, reach / 10):
                colour = "white" if abs(value) > 0.75 * reach else "black"
                text = f"{value:+.0f}" if reach >= 10 else f"{value:+.1f}"
                place = {"ha": "center", "va": "center", "in_layout": False}
                axes.text(column, line, text, color=colour, fontsize=7.5, **place)
        wrap = partial(fill, width=12, max_lines=4, placeholder="…", break_long_words=False)
        axes.set_xticks(x[1:] - 0.5, map(wrap, grid.columns), fontsize=7.5)
        axes.tick_params(length=0, labeltop=True, labelbottom=False)
        axes.spines[:].set_visible(False)
    named_rows(panels[0], names, 26)


def country_folds(brief: Briefing) -> list[Block]:
    """What the outlook adds where `data.rules` gives rules to compare with."""
    year = year_table(brief)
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
    cells = percentiles(brief.sample, brief.rows[: len(ranked)])
    titles = {feature.name: feature.title for feature in brief.features.features}
    note = (
        f"Each value is ranked among those of all {plural(brief.noun)} in earlier periods, so that "
        "red is the end that warns. A dot marks the riskiest "
        f"{1 - WARNING_PERCENTILE:.0%}."
    )
    for start in range(0, len(ranked), MAX_ENTITIES):
        shown, title = ranked[start : start + MAX_ENTITIES], "The indicators against their past"
        if len(ranked) > MAX_ENTITIES:
            title += f": ranks {start + 1} to {start + len(shown)}"
        chart = figures.heat_map(
            cells[cells["entity"].isin(shown)], titles, note, "Percentile", title
        )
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
        record = rule_record(brief.sample, brief.run.backtest.rows)
        yield Table(record, "What followed", columns, note, "rules")
