"""The sections of the briefing by country."""

from dataclasses import replace
from typing import Any

import pandas as pd

from ewnn.briefing.countries import MOST, WARNING_PERCENTILE, CountryBriefing, PastEvents
from ewnn.briefing.countries_chart import outlook_chart
from ewnn.briefing.pages.wording import display_names
from ewnn.errors import listing
from ewnn.report.blocks import Block, Section, Table, Text, plural
from ewnn.report.heat_map import MAX_ENTITIES, heat_map

_LEAST_EFFECT = 0.0005  # what would round to 0.0 points
_LEAST_FROM_GAPS = 0.01
_MOVERS = 3


def country_sections(briefing: CountryBriefing) -> list[Section]:
    """They follow the outlook on the page of a run or a forecast."""
    year = [
        _largest_changes(briefing),
        *_gaps(briefing),
        outlook_chart(briefing),
        _changes(briefing),
    ]
    indicators = [*_heat_maps(briefing), *_rules(briefing), *_files(briefing)]
    sections = [Section("Over the year", year), Section("Indicators and rules", indicators)]
    if briefing.past is not None:
        sections.append(Section("Past events", _past_events(briefing, briefing.past)))
    return sections


def _largest_changes(briefing: CountryBriefing) -> Text:
    now = briefing.now.assign(who=display_names(briefing.now))
    sentences = []
    for word, direction in (("rises", 1), ("falls", -1)):
        moved = now[direction * now["change"] >= _LEAST_EFFECT]
        moved = moved.loc[moved["change"].abs().nlargest(_MOVERS).index]
        if len(moved):
            phrases = [f"{line.who} {100 * line.change:+.1f}" for line in moved.itertuples()]
            sentences.append(f"Largest {word} over the year, in points: {', '.join(phrases)}.")
    return Text(" ".join(sentences) or "No probability is known to have changed.", console=True)


def _gaps(briefing: CountryBriefing) -> list[Block]:
    """A figure that is late moves a probability too, which must not pass for news."""
    now = briefing.now.assign(who=display_names(briefing.now))
    moved = now[now["change_from_gaps"].abs() >= _LEAST_FROM_GAPS]
    if moved.empty:
        return []
    moved = moved.sort_values("change_from_gaps", key=abs, ascending=False)
    phrases = [f"{line.who} {100 * line.change_from_gaps:+.1f}" for line in moved.itertuples()]
    text = "Points of change that come only from an input missing in one of the two years: "
    return [Text(f"{text}{listing(phrases)}.", console=True)]


def _changes(briefing: CountryBriefing) -> Table:
    now, rules = briefing.now, briefing.sample.feature_set.rules
    shown = now.assign(
        who=display_names(now),
        points=100 * now["change"],
        moved_by=[_moved_by(briefing, line) for line in now.index],
    )
    columns = _entity_columns(briefing)
    columns |= {"period": "Period", "probability": ("Probability", ".1%")}
    columns |= {"points": ("Change, points", "+z.1f"), "moved_by": "What moved it (points)"}
    columns |= _rule_columns(briefing)
    note = (
        "The final fit scores both years, so the change comes from the inputs alone. Values are "
        "the newest of each year; an effect is that of all periods that the model sees. "
        "A question mark means that a rule lacks an input."
    )
    shown = shown.join(briefing.rules[list(rules)].map(_answer))
    return Table(shown, "Change over the year", columns, note, limit=MOST, highlight="signal")


def _moved_by(briefing: CountryBriefing, line: int) -> str:
    effects, phrases = briefing.effects.iloc[line].dropna(), []
    for name in effects[effects.abs() >= _LEAST_EFFECT].abs().nlargest(2).index:
        before, now = (
            "missing" if pd.isna(value := values[name].iloc[line]) else f"{value:z,.1f}"
            for values in (briefing.values_before, briefing.values)
        )
        title = briefing.sample.feature_set[name].title
        phrases.append(f"{title}: {before} to {now} ({100 * effects[name]:+.1f})")
    return "; ".join(phrases)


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


def _files(briefing: CountryBriefing) -> list[Block]:
    changes = briefing.now.join(briefing.effects.add_prefix("by_")).join(briefing.rules)
    return [
        Table(changes, file="changes", limit=0),
        Table(briefing.percentiles, file="percentiles", limit=0),
    ]


def _rules(briefing: CountryBriefing) -> list[Block]:
    features, names = briefing.sample.feature_set, display_names(briefing.now)
    blocks: list[Block] = []
    for rule, holds in briefing.rules.items():
        text = f"{features[rule].title}: {listing(names[holds > 0], 12) or 'none'}."
        if holds.isna().any():
            text += f" Unknown, for lack of an input: {listing(names[holds.isna()], 3)}."
        blocks.append(Text(text, console=True))
    if (record := briefing.rule_record) is not None:
        columns: dict[str, Any] = {"title": "Rule", "rows_inside": "Rows inside"}
        columns |= {"followed_inside": ("Event followed", ".0%"), "rows_outside": "Rows outside"}
        columns |= {"followed_outside": ("Event followed", ".0%"), "rows_unknown": "Rows unknown"}
        columns |= {"events_flagged": "Events flagged", "events": "Of"}
        record = record.assign(title=[features[rule].title for rule in record["rule"]])
        note = "The rules are not fitted. They are judged on the model's test rows and horizon."
        blocks.append(Table(record, "What followed", columns, note, "rules"))
    return blocks


def _past_events(briefing: CountryBriefing, past: PastEvents) -> list[Block]:
    crises = past.events
    recent, tested = crises[crises["in_test_span"]], crises["warned"].dropna()
    text = (
        f"The model warned of {tested.sum()} of the {len(tested)} events that had a test row. It "
        f"also signalled in {past.false_alarm_rate:.0%} of the rows that no event followed."
    )
    if not past.real_time:
        text += " These warnings could not have been given at the time: the fits knew later events."
    if earlier := len(crises) - len(recent):
        text += f" Another {earlier} events came before the tests; warnings.csv lists them too."
    shown = recent.assign(
        who=display_names(recent),
        answer=recent["warned"].map({True: "yes", False: "no"}).fillna("not tested"),
        **{rule: recent[rule].map(_answer) for rule in briefing.rules},
    )
    columns = _entity_columns(briefing)
    columns |= {"start": "Start", "answer": "Warned of", "first_warning": "First warning"}
    columns |= {"highest_probability": ("Highest probability", ".1%"), **_rule_columns(briefing)}
    note = (
        "Only signals within the horizon count, each dated by the period of its row. An event is "
        "not tested if those rows lack data or lie in or just after an earlier event."
    )
    return [
        Text(text),
        Table(shown, "Was each event warned of?", columns, note, limit=MOST),
        Table(crises, file="warnings", limit=0),
    ]


def _entity_columns(briefing: CountryBriefing) -> dict[str, Any]:
    return {"who": briefing.sample.panel.source.noun.capitalize(), "cohort": "Group"}


def _rule_columns(briefing: CountryBriefing) -> dict[str, str]:
    return {rule: briefing.sample.feature_set[rule].title for rule in briefing.rules}


def _answer(holds: float) -> str:
    if pd.isna(holds):
        return "?"
    return "yes" if holds > 0 else "no"
