"""The year's changes, the indicators and the rules, and how past crises were foreseen."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ewnn.briefing.countries import MOST, WARNING_PERCENTILE, CountryBriefing, PastEvents
from ewnn.briefing.pages.wording import (
    LEAST_EFFECT,
    Columns,
    an_event,
    display_names,
    points,
    yes_or_no,
)
from ewnn.errors import listing
from ewnn.report.blocks import Block, Chart, Folded, Table, Text, plural
from ewnn.report.figures import BLUE, MAX_ENTITIES, VERMILION, heat_map, percent_axis, shortened

_LEAST_FROM_GAPS = 0.01
_MOVERS = 3
_DRAWN = 50


def country_folds(briefing: CountryBriefing) -> list[Block]:
    """What the outlook adds where there are rules to compare with."""
    changes = briefing.now.join(briefing.effects.add_prefix("by_")).join(briefing.rules)
    year = [*_movers(briefing), _year_chart(briefing), Table(changes, file="changes", limit=0)]
    percentiles = Table(briefing.percentiles, file="percentiles", limit=0)
    return [
        Folded("Change over the year", year),
        Folded("Indicators and rules", [*_heat_maps(briefing), *_rules(briefing), percentiles]),
    ]


def _movers(briefing: CountryBriefing) -> list[Block]:
    """A figure that is late moves a probability too, which must not pass for news."""
    now = briefing.now.set_axis(display_names(briefing.now))

    def phrases(changes: pd.Series) -> list[str]:
        ordered = changes.sort_values(key=abs, ascending=False)
        return [f"{who} {points(change)}" for who, change in ordered.items()]

    sentences = [
        f"Largest {word} over the year, in points: {', '.join(moved[:_MOVERS])}."
        for word, direction in (("rises", 1), ("falls", -1))
        if (moved := phrases(now["change"][direction * now["change"] >= LEAST_EFFECT]))
    ]
    texts = [" ".join(sentences) or "No probability is known to have changed."]
    if gaps := phrases(now["change_from_gaps"][now["change_from_gaps"].abs() >= _LEAST_FROM_GAPS]):
        text = "Points of change that come only from an input missing in one of the two years"
        texts.append(f"{text}: {listing(gaps)}.")
    return [Text(text, console=True) for text in texts]


def _year_chart(briefing: CountryBriefing) -> Chart:
    """A bar for each entity, riskiest first, with its probability of a year before."""
    sample, now = briefing.sample, briefing.now.head(_DRAWN)
    names = now["name" if "name" in now else "entity"].astype(str).map(lambda n: shortened(n, 20))
    newest = sample.panel.frequency.label(sample.period.max())
    names = names.where(now["period"] == newest, names + ", " + now["period"])
    lacking = np.isnan(briefing.changes.values[:_DRAWN]).any(axis=1)
    names = names.where(~lacking, names + "*")
    rule = sample.feature_set[sample.feature_set.rules[0]]
    inside = briefing.rules[rule.name].head(_DRAWN) > 0
    event = an_event(sample.panel.source.event)
    title = (
        f"Probability of {event} {sample.horizon.phrase(sample.panel.frequency)}, as of {newest}"
    )

    def draw(figure: Any) -> None:
        axes, x = figure.subplots(), np.arange(len(now))
        for signal, colour, label in ((True, VERMILION, "Signal"), (False, BLUE, "No signal")):
            if (own := now["signal"] == signal).any():
                axes.bar(x[own], now["probability"][own], 0.7, color=colour, label=label)
        before = {"markerfacecolor": "white", "markersize": 3.5, "label": "A year before"}
        axes.plot(x, now["year_before"], "ko", **before)
        if inside.any():
            axes.plot(
                x[inside], now["probability"][inside] / 2, "kx", markersize=5, label=rule.title
            )
        if briefing.threshold <= 1:
            label = f"Threshold, {briefing.threshold:.1%}"
            axes.axhline(briefing.threshold, color=VERMILION, ls="--", lw=1, label=label)
        axes.set_xticks(x, names, rotation=60, ha="right", rotation_mode="anchor", fontsize=7.5)
        axes.set_xlim(-0.8, len(now) - 0.2)
        axes.set_title(title, loc="left", fontweight="bold")
        axes.legend(loc="upper right", ncols=2, title="* lacks an input" if lacking.any() else None)
        percent_axis(axes.yaxis)

    note = ""
    if len(briefing.now) > _DRAWN:
        note = f"The {_DRAWN} riskiest {plural(sample.panel.source.noun)} are shown."
    return Chart("outlook", "This year against last", draw, note, 3.6, wide=True)


def _heat_maps(briefing: CountryBriefing) -> list[Block]:
    """As many as it takes to show every entity, the riskiest on the first."""
    titles = {feature.name: feature.title for feature in briefing.sample.feature_set.features}
    note = (
        f"Each value is ranked among those of all {plural(briefing.sample.panel.source.noun)} in "
        "earlier periods, so that red is the end that warns. A dot marks the riskiest "
        f"{1 - WARNING_PERCENTILE:.0%}."
    )
    ranked, cells = briefing.now["entity"], briefing.percentiles
    charts: list[Block] = []
    for start in range(0, len(ranked), MAX_ENTITIES):
        shown, title = ranked[start : start + MAX_ENTITIES], "The indicators against their past"
        if len(ranked) > MAX_ENTITIES:
            title += f": ranks {start + 1} to {start + len(shown)}"
        chart = heat_map(cells[cells["entity"].isin(shown)], titles, note, "Percentile", title)
        charts.append(replace(chart, file=f"{chart.file}_from_{start + 1}") if start else chart)
    return charts


def _rules(briefing: CountryBriefing) -> list[Block]:
    features, names = briefing.sample.feature_set, display_names(briefing.now)
    blocks: list[Block] = []
    for rule, holds in briefing.rules.items():
        text = f"{features[rule].title}: {listing(names[holds > 0], 12) or 'none'}."
        if holds.isna().any():
            text += f" Unknown, for lack of an input: {listing(names[holds.isna()], 3)}."
        blocks.append(Text(text, console=True))
    if (record := briefing.rule_record) is not None:
        columns: Columns = {"title": "Rule", "rows_inside": "Rows inside"}
        columns |= {"followed_inside": ("Event followed", ".0%"), "rows_outside": "Rows outside"}
        columns |= {"followed_outside": ("Event followed", ".0%"), "rows_unknown": "Rows unknown"}
        columns |= {"events_flagged": "Events flagged", "events": "Of"}
        record = record.assign(title=[features[rule].title for rule in record["rule"]])
        note = "The rules are not fitted. They are judged on the model's test rows and horizon."
        blocks.append(Table(record, "What followed", columns, note, "rules"))
    return blocks


def past_events(briefing: CountryBriefing, past: PastEvents, by_chance: float) -> list[Block]:
    """What the model and the rules said before each event."""
    crises = past.events
    recent, tested = crises[crises["in_test_span"]], crises["warned"].dropna()
    text = (
        f"The model warned of {tested.sum()} of the {len(tested)} events that had a test row, "
        f"where signals placed by chance would precede about {by_chance:,.0f}. It "
        f"also signalled in {past.false_alarm_rate:.0%} of the rows that no event followed."
    )
    if not past.real_time:
        text += " These warnings could not have been given at the time: the fits knew later events."
    if earlier := len(crises) - len(recent):
        text += f" Another {earlier} events came before the tests; warnings.csv lists them too."
    shown = recent.assign(
        who=display_names(recent),
        answer=recent["warned"].map({True: "yes", False: "no"}).fillna("not tested"),
        **{rule: recent[rule].map(yes_or_no) for rule in briefing.rules},
    )
    features, noun = briefing.sample.feature_set, briefing.sample.panel.source.noun
    columns: Columns = {"who": noun.capitalize(), "cohort": "Group"}
    columns |= {"start": "Start", "answer": "Warned of", "first_warning": "First warning"}
    columns |= {"highest_probability": ("Highest probability", ".1%")}
    columns |= {rule: features[rule].title for rule in briefing.rules}
    note = (
        "Only signals within the horizon count, each dated by the period of its row. An event is "
        "not tested if those rows lack data or lie in or just after an earlier event. A "
        "question mark means that a rule lacks an input."
    )
    return [
        Text(text),
        Table(shown, "Was each event warned of?", columns, note, limit=MOST),
        Table(crises, file="warnings", limit=0),
    ]
