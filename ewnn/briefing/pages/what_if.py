"""The pages of a what-if, and of a sweep over several."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import pandas as pd

from ewnn.briefing.pages.wording import display_names, dollars
from ewnn.report.blocks import Block, Chart, Page, Section, Table, Text, counted, plural
from ewnn.report.figures import BLUE, GREY, VERMILION, percent_axis, shortened
from ewnn.runs.what_if import ComparedScenarios, ScenarioSummary, ScoredScenario

_NOT_CAUSAL = (
    "This is the model's reading of changed inputs, not a causal stress test: nothing else reacts."
)
_CHARTED, _PRINTED = 15, 6  # entities


def scenario_page(result: ScoredScenario) -> Page:
    """Probabilities before and after, who newly signals, and which inputs moved."""
    summary, noun = result.summary, result.summary.noun
    table = result.what_if.assign(
        shown=display_names(result.what_if),
        points=100 * result.what_if["change"],
        new=(result.what_if["signal_if"] & ~result.what_if["signal"]).fillna(False).astype(bool),
    )
    moved = table.sort_values("change", key=abs, ascending=False, kind="stable")
    columns: dict[str, Any] = {
        "shown": noun.capitalize(),
        "probability": ("As reported", ".1%"),
        "probability_if": ("What if", ".1%"),
        "points": ("Change, points", "+.1f"),
    }
    totals = _totals({"; ".join(summary.changes): summary}, "what_if_totals")
    threshold = f"A signal is a probability of {result.forecaster.threshold:.1%} or more."
    title, leading = f"{plural(noun).capitalize()} that newly signal", table[table["new"]]
    if leading.empty:
        title, leading = f"{plural(noun).capitalize()} whose probability changes most", moved
        columns["signal_if"] = "Signal"
    every = f"{threshold} what_if.csv has every {noun}."
    draw = partial(_draw_moves, moved.head(_CHARTED), result.forecaster.threshold)
    height = 1.0 + 0.2 * min(_CHARTED, len(moved))
    chart = Chart(
        "what_if",
        f"The largest changes in the probability of {summary.forecast_of}",
        draw,
        height=height,
        wide=True,
    )
    files = {
        "what_if": result.what_if,
        "latest": result.latest,
        "unscored": result.unscored,
        "unusual_inputs": result.unusual,
    }
    sections = [
        Section("What if", [totals, chart]),
        Section(
            plural(noun).capitalize(),
            [
                Table(leading, title, columns, every, console=True),
                *(Table(frame, file=file, limit=0) for file, frame in files.items() if len(frame)),
            ],
        ),
        Section("Inputs", _inputs(result)),
    ]
    if len(leading) > _PRINTED:
        title += f" (the first {_PRINTED} of {len(leading):,})"
    return Page(
        "What if",
        f"{result.forecaster.name}, for {summary.forecast_of}",
        sections,
        [_NOT_CAUSAL, *result.warnings],
        answer=_answer(summary),
        summary=[totals, Table(leading, title, columns, threshold, limit=_PRINTED)],
        simulated=summary.simulated,
        optimistic=bool(result.forecaster.optimistic),
    )


def scenarios_page(result: ComparedScenarios) -> Page:
    """Several what-ifs, each with its totals and each entity's probability."""
    summaries, every = result.summaries, result.probabilities
    worst = max(summaries, key=lambda name: summaries[name].lines[1]["mean_probability"] or 0)
    own, totals = summaries[worst], _totals(summaries, "scenarios")
    every = every.assign(shown=display_names(every))
    across = every.pivot_table("probability_if", "shown", "scenario", sort=False)
    across = across.join(every[every["scenario"] == worst].set_index("shown")["probability"])
    columns: dict[str, Any] = {
        "shown": own.noun.capitalize(),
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
    warnings = [*dict.fromkeys(text for item in summaries.values() for text in item.warnings)]
    if doubted := [name for name, item in summaries.items() if item.cautions]:
        blocks += [Text(f"{name}: {text}") for name in doubted for text in summaries[name].cautions]
        first = worst if worst in doubted else doubted[0]
        warnings += [f"{first}: {text}" for text in summaries[first].cautions]
        if len(doubted) > 1:
            warnings.append(f"{len(doubted)} scenarios have such warnings. The report lists them.")
    return Page(
        "What if",
        counted(len(summaries), "scenario"),
        [Section("Scenarios", blocks)],
        [_NOT_CAUSAL, *warnings],
        answer=f"The most adverse of {counted(len(summaries), 'scenario')}: {_answer(own)}",
        summary=[totals],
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
    columns: dict[str, Any] = {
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


def _inputs(result: ScoredScenario) -> list[Block]:
    nouns = plural(result.summary.noun)
    columns = {
        "label": "Input",
        "unit": "Unit",
        "entities": nouns.capitalize(),
        "median": ("Median as reported", ",.2f"),
        "median_if": ("Median if", ",.2f"),
        "training_lowest": ("Lowest in training", ",.2f"),
        "training_highest": ("Highest in training", ",.2f"),
        "outside_training": "Moved outside",
    }
    method = Text(
        f"The series are replaced in each {result.summary.noun}'s newest figures, and every input "
        "is worked out again. Earlier periods, all other series and the sizes stay as reported, "
        "and the model is not fitted again."
    )
    note = f"Medians are over the {nouns} whose input moved."
    return [
        method,
        Table(result.inputs, "Inputs that moved", columns, note, "what_if_inputs", console=True),
    ]


def _draw_moves(table: pd.DataFrame, threshold: float, figure: Any) -> None:
    axes, places = figure.subplots(), range(len(table))
    before, after = table["probability"], table["probability_if"]
    axes.hlines(places, before, after, color=GREY, linewidth=1)
    axes.plot(before, places, "o", color=BLUE, markerfacecolor="white", label="As reported")
    axes.plot(after, places, "o", color=VERMILION, label="What if")
    axes.axvline(threshold, color=GREY, linestyle="--", linewidth=1, label="Threshold")
    axes.set_yticks(places, [shortened(name, 40) for name in table["shown"]])
    axes.set(xlim=(0, None), ylim=(len(table) - 0.5, -0.5))
    percent_axis(axes.xaxis)
    figure.legend(loc="outside lower center", ncols=3)
