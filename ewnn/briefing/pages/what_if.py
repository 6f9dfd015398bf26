"""The pages of a what-if, and of a sweep over several."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ewnn.briefing.brief import Briefing, warnings_of
from ewnn.briefing.pages import charts, wording
from ewnn.briefing.pages.contrast import contrast_list, contrasted
from ewnn.briefing.pages.entities import peer_columns
from ewnn.briefing.pages.method import method_section
from ewnn.briefing.pages.outlook import doubtful_rows
from ewnn.briefing.pages.wording import display_names, percent
from ewnn.briefing.system import expected_events, is_a_system
from ewnn.errors import listing
from ewnn.evaluation.pinball import BELOW_FLOOR
from ewnn.report.blocks import Aside, Block, Folded, Page, Section, Table, Text, Tiles, saved
from ewnn.report.cards import CardColumn, CardTable
from ewnn.report.formats import Columns, counted, plural
from ewnn.runs.outlook import find_rows
from ewnn.runs.what_if import ComparedScenarios, Scenario

_NOT_CAUSAL = (
    "This is the model's reading of changed inputs, not a causal stress test: nothing else reacts."
)
CASES = ("As reported", "What if")
_OF_BANKS = ["expected", "low", "high", "size_at_stake", "size_low", "size_high"]
_PRINTED, _LISTED = 6, 25  # entities
_WARNED = 2  # warnings of single scenarios that stand above a sweep's table


def scenario_page(brief: Briefing, scenario: Scenario) -> Page:
    """Probabilities before and after, who newly signals, and which inputs moved."""
    noun, nouns, event = brief.noun, plural(brief.noun), brief.forecaster.event
    everyone = contrasted(brief, scenario.table)
    table = everyone[~everyone["in_breach"]] if "in_breach" in everyone else everyone
    before, after = lines = [*_totals(brief, scenario, table)]
    breaching = table[table["in_breach_if"]] if "in_breach" in table else table.iloc[:0]
    was, now = (percent(line["mean_probability"]) for line in lines)
    answer = (
        f"If {condition(brief, scenario)}, the mean probability of "
        f"{wording.forecast_of(brief.forecaster)} goes from {was} to {now}, and the number of "
        f"{nouns} that signal from {before['signals']:,} to {after['signals']:,}."
    )
    tiles = [(f"{after['new_signals']:,}", f"newly signal, of {after['entities']:,}")]
    if "in_breach" in after:
        answer += f" The number in breach goes from {before['in_breach']:,} to "
        answer += f"{after['in_breach']:,}."
        tiles.insert(0, (f"{len(breaching):,}", "newly in breach"))
    tiles.append((now, f"mean probability, from {was}"))
    if "expected" in after:
        was, now = (f"{line['expected']:,.1f}" for line in lines)
        answer += f" Expected {plural(event)} within {after['within']} go from {was} to {now}."
        tiles.append((now, f"{plural(event)} expected, from {was}"))
    if stake := after.get("assets_at_stake"):
        tiles.append((stake, f"of assets at stake, from {before['assets_at_stake']}"))
    moved = table.sort_values("change", key=abs, ascending=False, kind="stable")
    columns: Columns = {"who": noun.capitalize(), "probability": ("As reported", ".1%")}
    columns |= {"probability_if": ("What if", ".1%"), "change": ("Change, points", wording.points)}
    which, leading = "that newly signal", table[table["signal_if"] & ~table["signal"]]
    if leading.empty:
        which, leading, columns["signal_if"] = "whose probability changes most", moved, "Signal"
    title = f"{nouns.capitalize()} {which}"
    note = f"{wording.threshold_phrase(brief.forecaster.threshold)} what_if.csv has every {noun}."
    if brief.in_breach.any():
        note += " Those in breach already are left out here."
    if len(breaching):
        note += " A new breach counts as a probability of 100%, and as no signal."
    totals = totals_table(pd.DataFrame(lines), "what_if_totals")
    listed = Table(leading, "", columns, note, limit=_LISTED, console=True)
    files = saved(what_if=scenario.table, latest=brief.latest, departed=brief.departed)
    stated = f"If {condition(brief, scenario)}."
    every = contrast_list(brief, everyone, CASES, stated, tables=input_tables(brief, scenario))
    sections = [
        Section("Totals", [replace(totals, sheet="Totals")]),
        Section(title, [listed, *files]),
        Section("The whole list", [*every, Folded("Cautions", [*doubtful_rows(brief)])]),
        inputs_section(brief, scenario),
        method_section(brief),
    ]
    if len(breaching):
        own = Table(breaching, "", {name: columns[name] for name in ("who", "probability")})
        sections.insert(1, Section(f"{nouns.capitalize()} newly in breach", [own]))
    if len(leading) > _PRINTED:
        title += f" (the first {_PRINTED} of {len(leading):,})"
    names = {"probability": "before", "probability_if": "probability", "signal_if": "signal"}
    bars = moved.head(charts.TOP).drop(columns="signal").rename(columns=names)
    front: list[Block] = [
        charts.ranking_chart("what_if", "The largest changes in probability", bars, "As reported"),
        Aside("What changes", [Tiles(tiles), *method_blocks(brief, scenario)]),
    ]
    summary: list[Block] = [
        *followers(brief, scenario),
        totals,
        replace(listed, title=title, limit=_PRINTED),
    ]
    page = wording.page_about(brief.result, "What if", sections, what_if_warnings(brief))
    return replace(page, answer=answer, summary=summary, front=front)


def what_if_warnings(brief: Briefing) -> list[str]:
    """What must stand above its figures."""
    return [_NOT_CAUSAL, *warnings_of(brief.result)]


def method_blocks(brief: Briefing, scenario: Scenario) -> list[Text]:
    """What was replaced, and what was not."""
    text = (
        f"As typed: {'; '.join(scenario.changes)}. The series are replaced in each {brief.noun}'s "
        "newest figures, and every input is worked out again. Earlier periods and all other series "
        "stay as reported, and the model is not fitted again."
    )
    return [Text(text), *followers(brief, scenario)]


def followers(brief: Briefing, scenario: Scenario) -> list[Text]:
    """A sentence for each series that moved with another."""
    named = partial(wording.series_in_words, brief.features)
    return [
        Text(
            f"{named(name)} moves by as much as {named(leader)} (data.follows). To hold it, add "
            f"what_if.{name}={name}."
        )
        for name, leader in scenario.followers.items()
    ]


def input_tables(brief: Briefing, scenario: Scenario) -> list[CardTable]:
    """For the cards, the inputs that the what-if moved for any entity."""
    features = [brief.features[name] for name in scenario.inputs["feature"]]
    if not features:
        return []
    sample, units = brief.sample, [feature.unit for feature in features]
    rows = find_rows(scenario.after, sample.entity[brief.rows], sample.period[brief.rows])
    after = np.where(rows[:, None] >= 0, scenario.after.windows(rows, 1)[:, 0], np.nan)
    moved = [brief.features.names.index(feature.name) for feature in features]
    columns = [
        CardColumn(case, wording.amounts(values[:, moved], units))
        for case, values in zip(CASES, (brief.values, after), strict=True)
    ]
    columns += peer_columns(brief.values[:, moved], brief.places[:, moved], brief.peers, units)
    note = "The other inputs are as reported. The peers' figures are those before the what-if."
    titles, entities = [feature.title for feature in features], brief.latest["entity"]
    return [CardTable(entities=entities, header="Input", rows=titles, columns=columns, note=note)]


def condition(brief: Briefing, scenario: Scenario) -> str:
    """The changes, and whom they are confined to."""
    chosen = brief.latest[brief.latest["entity"].isin(scenario.entities)]
    where = f" for {listing(wording.short_names(chosen), 3)}" if len(chosen) else ""
    return (
        " and ".join(wording.change_in_words(brief.features, own) for own in scenario.changes)
        + where
    )


def _totals(brief: Briefing, scenario: Scenario, table: pd.DataFrame) -> Iterator[dict[str, Any]]:
    """The signals and, for banks, the expected events: as reported, and under the what-if."""
    cases = zip(CASES, (scenario.before, scenario.after), ("", "_if"), strict=True)
    shock = brief.result.reporting.shared_shock
    for name, rows, suffix in cases:
        line = signal_totals(name, scenario, table, suffix)
        keys: Any = {"shared_shock": shock, "certain": scenario.breached if suffix else None}
        own = is_a_system(rows) and expected_events(rows, brief.forecaster, **keys)
        if own:
            line |= event_totals(brief, own.table.iloc[-1], own.ahead)
            line |= {"economy": ""} if own.shared_shock is None else {}
        yield line | {"changes": scenario.record if suffix else ""}


def signal_totals(
    name: str, scenario: Scenario, table: pd.DataFrame, suffix: str
) -> dict[str, Any]:
    """One case of a `contrasted` table, whose columns end in `suffix`."""
    probability, signal = table[f"probability{suffix}"], table[f"signal{suffix}"]
    line = {
        "scenario": name,
        "entities": len(table),
        "mean_probability": probability.sort_values().mean(),  # the same bits in any order
        "signals": signal.sum(),
        "new_signals": (signal & ~table["signal"]).sum(),
        "ended_signals": (~signal & table["signal"] & (probability < 1)).sum(),
    }
    if "in_breach" in table:
        line["in_breach"] = int(scenario.table[f"in_breach{suffix}"].sum())
    return line


def event_totals(brief: Briefing, expected: pd.Series, ahead: int) -> dict[str, Any]:
    """The events and the size at stake within `ahead` periods, as figures and in words."""
    line: dict[Any, Any] = expected.filter(_OF_BANKS).to_dict()
    line["band"] = f"{line['low']:,.0f} to {line['high']:,.0f}"
    line["within"] = counted(ahead, brief.frequency.unit)
    if "size_at_stake" in line and (unit := brief.sample.panel.source.weight_in_dollars):
        line["assets_at_stake"] = wording.dollars(unit * line["size_at_stake"])
    return line


def totals_table(totals: pd.DataFrame, file: str) -> Table:
    """A line for each case."""
    if "q50" in totals:
        columns: Columns = {"scenario": "Scenario", totals.columns[2]: ("Lowest level", ",.2f")}
        columns |= {"q50": ("Median", ",.2f"), BELOW_FLOOR: ("Expected under the floor", ",.1f")}
        note = "The levels are medians over entities, at the last step."
        return Table(totals, "", columns, note, file, console=True)
    columns = {"scenario": "Scenario", "mean_probability": ("Mean", wording.PERCENT)}
    columns |= {"signals": "Signals", "new_signals": "New", "in_breach": "In breach"}
    if totals["ended_signals"].any():
        columns["ended_signals"] = "Ended"
    columns |= {"expected": ("Events", ",.1f"), "band": "95% band"}
    if "assets_at_stake" in totals:
        columns["assets_at_stake"] = "Assets at stake"
    else:
        columns["size_at_stake"] = ("Size at stake", ",.0f")
    note = (
        "Events are those expected. Their band allows for a shared shock, whose default size was "
        "chosen after the fact."
    )
    shocked = "band" in totals and "economy" not in totals
    if not shocked:
        note = (
            f"Events are those expected within {totals['within'].iloc[0]}."
            if "band" in totals
            else ""
        )
    return Table(totals, "", columns, note, file, console=True)


def inputs_section(brief: Briefing, scenario: Scenario) -> Section:
    """How far the what-if moved each input."""
    inputs, nouns = scenario.inputs, plural(brief.noun)
    columns: Columns = {"label": "Input", "unit": "Unit", "entities": nouns.capitalize()}
    columns |= {"median": ("As reported", ",.2f"), "median_if": ("What if", ",.2f")}
    columns |= {f"training_{end}": (f"Training {end}", ",.2f") for end in ("lowest", "highest")}
    columns |= {"outside_training": "Moved outside"}
    note = f"The values before and after are medians over the {nouns} whose input moved."
    table = Table(inputs, "", columns, note, "what_if_inputs", console=True, sheet="Inputs")
    return Section("Inputs that moved", [*followers(brief, scenario), table])


def scenarios_page(result: ComparedScenarios) -> Page:
    """Several what-ifs, each with its totals and each entity's probability."""
    records, count = result.records, counted(len(result.records), "scenario")
    own = result.totals[result.totals["changes"] != ""]
    every = result.probabilities.assign(who=display_names(result.probabilities))
    if of_fans := "ahead" in every:  # whose lowest level at the last step is compared
        every, measure = every[every["ahead"] == every["ahead"].max()], own.columns[2]
        title, spec, by = "Lowest levels", ",.2f", measure
    else:
        measure, title, spec, by = "probability", "Probabilities", ".1%", "mean_probability"
    worst = own.sort_values(by, ascending=of_fans)["scenario"].iloc[0]
    across = every.pivot_table(f"{measure}_if", "who", "scenario", sort=False)
    across = across.join(every[every["scenario"] == worst].set_index("who")[measure])
    across = across.sort_values(worst, ascending=of_fans).reset_index()
    columns: Columns = {"who": "", measure: (result.totals["scenario"].iloc[0], spec)}
    columns |= {name: (name, spec) for name in records}
    said = {name: records[name]["warnings"] for name in [worst, *records]}
    shared = [text for text in said[worst] if all(text in texts for texts in said.values())]
    apart = [f"{name}: {text}" for name in said for text in said[name] if text not in shared]
    warnings = [*shared, *apart[:_WARNED]]
    if len(apart) > _WARNED:
        warnings.append("The report ends with further warnings of single scenarios.")
    common = [Text(f"In every scenario, {change}.", console=True) for change in result.common]
    summary: list[Block] = [*common, totals_table(result.totals, "scenarios")]
    table = Table(across, title, columns, "scenario_probabilities.csv has them all.")
    files = saved(scenario_probabilities=result.probabilities)
    section = Section("Scenarios", [*summary, table, *files, *map(Text, apart[_WARNED:])])
    answer = f"The most adverse of {count}: {records[worst]['answer']}"
    stressed = "economy" in own and (own["economy"] != "").all()
    return Page(
        "Stress test" if stressed else "What if", count, [section], warnings, answer, summary
    )
