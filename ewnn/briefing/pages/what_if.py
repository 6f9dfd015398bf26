"""The pages of a what-if, and of a sweep over several."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import pandas as pd

from ewnn.briefing.pages.wording import Columns, display_names, dollars, model_title, short_names
from ewnn.report.blocks import (
    Aside,
    Block,
    Chart,
    Page,
    Section,
    Table,
    Text,
    Tiles,
    counted,
    plural,
)
from ewnn.report.figures import BLUE, GREY, VERMILION, percent_axis, shortened
from ewnn.runs.what_if import ComparedScenarios, ScenarioSummary, ScoredScenario

_NOT_CAUSAL = (
    "This is the model's reading of changed inputs, not a causal stress test: nothing else reacts."
)
_CHARTED, _PRINTED = 12, 6  # entities
_WARNED = 2  # warnings of single scenarios that stand above a sweep's table


def scenario_page(result: ScoredScenario) -> Page:
    """Probabilities before and after, who newly signals, and which inputs moved."""
    summary, noun = result.summary, result.summary.noun
    table = result.what_if.assign(who=display_names(result.what_if))
    table["points"] = 100 * table["change"]
    moved = table.sort_values("change", key=abs, ascending=False, kind="stable")
    columns: Columns = {
        "who": noun.capitalize(),
        "probability": ("As reported", ".1%"),
        "probability_if": ("What if", ".1%"),
        "points": ("Change, points", "+.1f"),
    }
    title, leading = "that newly signal", table[table["signal_if"] & ~table["signal"]]
    if leading.empty:
        title, leading, columns["signal_if"] = "whose probability changes most", moved, "Signal"
    title, threshold = f"{plural(noun).capitalize()} {title}", result.forecaster.threshold
    note = f"A signal is a probability of {threshold:.1%} or more. what_if.csv has every {noun}."
    files = {"what_if": result.what_if, "latest": result.latest, "unscored": result.unscored}
    files["unusual_inputs"] = result.unusual
    saved = [Table(frame, file=file, limit=0) for file, frame in files.items() if len(frame)]
    totals = _totals({"What if": summary}, "what_if_totals")
    sections = [
        Section("Totals", [totals]),
        Section(title, [Table(leading, "", columns, note, console=True), *saved]),
        Section("Inputs that moved", [_inputs(result)]),
    ]
    draw = partial(_draw_moves, moved.head(_CHARTED), threshold)
    method = (
        f"The series are replaced in each {noun}'s newest figures, and every input is worked out "
        "again. Earlier periods and all other series stay as reported, and the model is not "
        "fitted again."
    )
    if len(leading) > _PRINTED:
        title += f" (the first {_PRINTED} of {len(leading):,})"
    source = result.sample.panel.source
    return Page(
        "What if",
        f"Model: {model_title(result.forecaster.name)}. Data: {source.title}.",
        sections,
        [_NOT_CAUSAL, *result.warnings],
        answer=_answer(summary),
        summary=[totals, Table(leading, title, columns, note, limit=_PRINTED)],
        front=[
            Chart("what_if", "The largest changes in probability", draw),
            Aside("What changes", [_tiles(summary), Text(method)]),
        ],
        simulated=summary.simulated,
        optimistic=bool(result.forecaster.optimistic),
    )


def scenarios_page(result: ComparedScenarios) -> Page:
    """Several what-ifs, each with its totals and each entity's probability."""
    summaries, every = result.summaries, result.probabilities
    worst = max(summaries, key=lambda name: summaries[name].lines[1]["mean_probability"] or 0)
    own, totals = summaries[worst], _totals(summaries, "scenarios")
    every = every.assign(who=display_names(every))
    across = every.pivot_table("probability_if", "who", "scenario", sort=False)
    across = across.join(every[every["scenario"] == worst].set_index("who")["probability"])
    columns: Columns = {
        "who": own.noun.capitalize(),
        "probability": ("As reported", ".1%"),
    }
    columns |= {name: (name, ".1%") for name in summaries}
    blocks: list[Block] = [
        totals,
        Table(
            across.sort_values(worst, ascending=False).reset_index(),
            f"Probability of {own.forecast_of}",
            columns,
            f"scenario_probabilities.csv has every {own.noun}.",
        ),
        Table(result.probabilities, file="scenario_probabilities", limit=0),
    ]
    items = summaries.values()
    shared = [text for text in own.cautions if all(text in item.cautions for item in items)]
    warnings = [*dict.fromkeys(text for item in items for text in item.warnings), *shared]
    apart = [(name, text) for name in summaries for text in summaries[name].cautions]
    apart = sorted((pair for pair in apart if pair[1] not in shared), key=lambda p: p[0] != worst)
    blocks += [Text(f"{name}: {text}") for name, text in apart[_WARNED:]]
    warnings += [f"{name}: {text}" for name, text in apart[:_WARNED]]
    if len(apart) > _WARNED:
        warnings.append("The report ends with further warnings of single scenarios.")
    common = [change for change in own.changes if all(change in item.changes for item in items)]
    if common:
        blocks.insert(0, Text(f"In every scenario, {' and '.join(common)}.", console=True))
    return Page(
        "What if",
        counted(len(summaries), "scenario"),
        [Section("Scenarios", blocks)],
        [_NOT_CAUSAL, *warnings],
        answer=f"The most adverse of {counted(len(summaries), 'scenario')}: {_answer(own)}",
        summary=blocks[: 2 if common else 1],
        simulated=any(item.simulated for item in summaries.values()),
    )


def _answer(summary: ScenarioSummary) -> str:
    before, after = summary.lines
    answer = (
        f"If {' and '.join(summary.changes)}, the mean probability of {summary.forecast_of} "
        f"goes from {before['mean_probability']:.1%} to {after['mean_probability']:.1%}, and the "
        f"number of {plural(summary.noun)} that signal from {before['signals']:,} to "
        f"{after['signals']:,}."
    )
    if "expected" in after:
        answer += (
            f" Expected {plural(summary.event)} within {summary.counted_over} go from "
            f"{before['expected']:,.1f} to {after['expected']:,.1f}."
        )
    return answer


def _totals(summaries: Mapping[str, ScenarioSummary], file: str) -> Table:
    """A line for each scenario, below one for the reported figures that it starts from."""
    lines = [
        line
        for name, own in summaries.items()
        for line in (
            {"scenario": "As reported", **own.lines[0]},
            {"scenario": name, **own.lines[1]},
        )
    ]
    table, own = (
        pd.DataFrame(lines).drop_duplicates(ignore_index=True),
        next(iter(summaries.values())),
    )
    columns: Columns = {
        "scenario": "Scenario",
        "mean_probability": ("Mean", ".1%"),
        "signals": "Signals",
        "new_signals": "New",
    }
    note = f"The mean probability of {own.forecast_of}, and the {plural(own.noun)} that signal."
    if table["ended_signals"].any():
        columns["ended_signals"] = "Ended"
    if "expected" in table:
        table["band"] = [f"{line.low:,.0f} to {line.high:,.0f}" for line in table.itertuples()]
        columns |= {"expected": (plural(own.event).capitalize(), ",.1f"), "band": "95% band"}
        note += f" {plural(own.event).capitalize()} are those expected within {own.counted_over}."
    if "size_at_stake" in table and own.weight_in_dollars:
        table["assets_at_stake"] = (table["size_at_stake"] * own.weight_in_dollars).map(dollars)
        columns["assets_at_stake"] = "Assets at stake"
    elif "size_at_stake" in table:
        columns["size_at_stake"] = ("Size at stake", ",.0f")
    return Table(table, "", columns, note, file, console=True)


def _tiles(summary: ScenarioSummary) -> Tiles:
    (before, after), in_dollars = summary.lines, summary.weight_in_dollars
    tiles = [(f"{after['new_signals']:,}", f"newly signal, of {after['entities']:,}")]
    if "expected" in after:
        caption = f"{plural(summary.event)} expected, from {before['expected']:,.1f}"
        tiles.append((f"{after['expected']:,.1f}", caption))
    else:
        caption = f"mean probability, from {before['mean_probability']:.1%}"
        tiles.append((f"{after['mean_probability']:.1%}", caption))
    if "size_at_stake" in after and in_dollars:
        was, now = (dollars(line["size_at_stake"] * in_dollars) for line in summary.lines)
        tiles.append((now, f"of assets at stake, from {was}"))
    return Tiles(tiles)


def _inputs(result: ScoredScenario) -> Table:
    nouns = plural(result.summary.noun)
    columns = {
        "label": "Input",
        "unit": "Unit",
        "entities": nouns.capitalize(),
        "median": ("As reported", ",.2f"),
        "median_if": ("What if", ",.2f"),
        "training_lowest": ("Lowest in training", ",.2f"),
        "training_highest": ("Highest in training", ",.2f"),
        "outside_training": "Moved outside",
    }
    note = f"The values before and after are medians over the {nouns} whose input moved."
    return Table(result.inputs, "", columns, note, "what_if_inputs", console=True)


def _draw_moves(table: pd.DataFrame, threshold: float, figure: Any) -> None:
    axes, places = figure.subplots(), range(len(table))
    before, after = table["probability"], table["probability_if"]
    axes.hlines(places, before, after, color=GREY, linewidth=1)
    axes.plot(before, places, "o", color=BLUE, markerfacecolor="white", label="As reported")
    axes.plot(after, places, "o", color=VERMILION, label="What if")
    axes.axvline(threshold, color=GREY, linestyle="--", linewidth=1, label="Threshold")
    axes.set_yticks(places, [shortened(name, 24) for name in short_names(table)])
    axes.set(xlim=(0, None), ylim=(len(table) - 0.5, -0.5))
    percent_axis(axes.xaxis)
    figure.legend(loc="outside lower center", ncols=3)
