"""How well a model has done on its test rows."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import pandas as pd

from ewnn.briefing.countries import CountryBriefing
from ewnn.briefing.pages.countries import past_events
from ewnn.briefing.pages.histories import history_chart
from ewnn.briefing.pages.verdict import baseline_label, score_lines
from ewnn.briefing.pages.wording import Columns, model_title
from ewnn.evaluation.evaluator import MODEL
from ewnn.evaluation.roc import Curve
from ewnn.evaluation.usefulness import SARLIN
from ewnn.evaluation.verdict import CALENDAR, WHEN_AND_WHERE
from ewnn.report.blocks import (
    Block,
    Chart,
    Facts,
    Folded,
    Section,
    Table,
    Text,
    cell,
    counted,
    interval,
)
from ewnn.report.figures import BLUE, DASHES, GREY, SHADE, VERMILION, percent_axis, shortened
from ewnn.runs.run import TrainedRun

_RULES = {
    "inner": "chosen by cross-validation within each fit's training rows",
    "train": "chosen on each fit's training rows",
    "bayes": "those at which a calibrated probability breaks even",
    "fixed": "fixed by evaluation.threshold",
}
_CALENDAR_NOTE = (
    "The calendar baseline knows only how many others were pre-event in the same period. It "
    "is not available in real time (see validation=recursive), and within a period it means "
    "nothing."
)


def score_blocks(run: TrainedRun) -> list[Block]:
    """The scores that both the console and the page show."""
    metrics, unit = run.metrics, run.sample.panel.frequency.unit
    notes = [WHEN_AND_WHERE]
    if CALENDAR in metrics["baselines"]:
        notes.append(_CALENDAR_NOTE)
    blocks: list[Block] = [
        _score_table(run, metrics, "Scores", " ".join(notes)),
        Text(metrics["verdict"], strong=True, console=True),
        Facts(_signal_facts(run) | _fold_facts(metrics), console=True),
    ]
    for name, record in metrics.get("cohorts", {}).items():
        note = f"Events: {_signalled(record, unit)}; usefulness {_relative(record['usefulness'])}."
        blocks.append(_score_table(run, record, f"{name}: scores", note))
        blocks.append(Text(record["verdict"], strong=True, console=True))
    return blocks


def _score_table(run: TrainedRun, record: Mapping[str, Any], title: str, note: str) -> Table:
    unit = run.sample.panel.frequency.unit
    columns = {
        "model": "",
        "auc": ("AUC", ".3f"),
        "auc_interval": "95% interval",
        "auc_within_period": (f"Within {unit}s", ".3f"),
        "average_precision": ("Avg. prec.", ".3f"),
        "lead": "Model's lead in AUC",
    }
    title += f" on {record['n']:,} test rows, {record['positives']:,} of them pre-event"
    return Table(score_lines(run, record), title, columns, note, console=True)


def _signalled(record: Mapping[str, Any], unit: str) -> str:
    events, periods = record["events"], record["event_periods"]
    spread = f"a single {unit}" if periods == 1 else f"{periods:,} different {unit}s"
    return f"{events['count']:,} starting in {spread}, {events['caught']:,} of them signalled"


def _relative(worth: Mapping[str, float]) -> str:
    if "weighted_relative" not in worth:
        return cell(worth["relative"], ".0%")
    return f"{cell(worth['relative'], '.0%')} ({cell(worth['weighted_relative'], '.0%')} by size)"


def _signal_facts(run: TrainedRun) -> dict[str, str]:
    metrics, horizon, unit = run.metrics, run.sample.horizon, run.sample.panel.frequency.unit
    worth, counts = metrics["usefulness"], metrics["confusion"]
    events = _signalled(metrics, unit)
    if metrics["events"]["caught"] and horizon.first < horizon.last:
        events += (
            f", on average first {metrics['events']['mean_lead']:.1f} {unit}s ahead (signals "
            f"count from {horizon.last} ahead)"
        )
    facts = {
        "Events": events,
        "Signals": f"{counts['tp']:,.0f} of {counted(metrics['positives'], 'pre-event row')} "
        f"signalled; {counted(int(counts['fp']), 'false alarm')} in "
        f"{counted(int(counts['fp'] + counts['tn']), 'tranquil row')}",
        "Usefulness": f"{_relative(worth)} of the loss without a model was saved, if a miss costs "
        f"{worth['mu'] / (1 - worth['mu']):.3g} false alarms (mu {worth['mu']:.3g})",
    }
    if worth["relative"] < 0:
        facts["Usefulness"] += ": always or never signalling would have done better"
    for name, scores in metrics["baselines"].items():
        if "usefulness" in scores:
            facts["Usefulness"] += (
                f"; {baseline_label(run, name)} saved {_relative(scores['usefulness'])}"
            )
    brier = f"{metrics['brier']:.4f}, the mean squared error of the probabilities"
    return facts | {"Brier score": brier}


def _fold_facts(metrics: Mapping[str, Any]) -> dict[str, str]:
    if "mean_fold_auc" not in metrics:
        return {}
    text = f"{cell(metrics['mean_fold_auc'], '.3f')} on test rows"
    if span := metrics["mean_fold_auc_interval"]:
        text += f" ({interval(*span)}, bias-corrected, resampling entities only)"
    training = f"{metrics['mean_training_auc']:.3f} on training rows (optimistic)"
    return {"Mean AUC of folds": f"{text}; {training}"}


def performance_section(run: TrainedRun, countries: CountryBriefing | None) -> Section:
    """The scores, with the charts and tables behind them folded away."""
    evaluation, noun = run.evaluation, run.sample.panel.source.noun
    events: list[Block] = [_event_table(run)]
    if countries and countries.past:  # it lists the same events
        events = [
            *past_events(countries, countries.past),
            Table(evaluation.events, file="events", limit=0),
        ]
    return Section(
        "Past performance",
        [
            *score_blocks(run),
            Folded("Hits, false alarms and reliability", _charts(run)),
            Folded("Event by event", events),
            Folded(f"Histories by {noun}", [history_chart(run.backtest.predictions, noun)]),
            Folded("Other costs of a miss", [_preference_table(run)]),
            Folded("Further scores and tests", _test_tables(run)),
            Table(evaluation.preferences, file="usefulness", limit=0),
            Table(evaluation.reliability, file="reliability", limit=0),
            Table(evaluation.path, file="path", limit=0),
        ],
    )


def _charts(run: TrainedRun) -> list[Block]:
    evaluation, baselines = run.evaluation, run.metrics["baselines"]
    curves = {
        baseline_label(run, name) if name != MODEL else model_title(run.model.name): curve
        for name, curve in evaluation.curves.items()
        if name == MODEL or not baselines[name]["is_the_model"]
    }
    return [
        Chart(
            "roc",
            "Hits against false alarms",
            partial(_draw_roc, curves=curves),
            "At every threshold. The AUC is the area under a curve.",
        ),
        Chart(
            "usefulness",
            "Usefulness by preference",
            partial(_draw_usefulness, preferences=evaluation.preferences),
            "Above zero, the model did better than always or never signalling. Cut off at −100%.",
        ),
        Chart(
            "reliability",
            "Reliability",
            partial(_draw_reliability, bins=evaluation.reliability),
            "Deciles of probability. On the diagonal, probabilities mean what they say.",
        ),
        Chart(
            "path",
            "Mean probability around events",
            partial(_draw_path, run=run),
            "Shaded: the horizon that the model is asked to warn in.",
        ),
    ]


def _preference_table(run: TrainedRun) -> Table:
    preferences = run.evaluation.preferences
    columns = {
        "loss": "Loss",
        "preference": ("Weight on misses", ".3g"),
        "threshold": ("Median threshold", ".1%"),
        "tp": ("Hits", ",.0f"),
        "fn": ("Misses", ",.0f"),
        "fp": ("False alarms", ",.0f"),
        "tn": ("Rightly quiet", ",.0f"),
        "noise_to_signal": ("Noise to signal", ".2f"),
        "absolute": ("Absolute usefulness", ".3f"),
        "relative": ("Relative", ".0%"),
        "weighted_relative": ("Relative, by size", ".0%"),
    }
    loss = preferences["loss"].map({SARLIN: "Sarlin"}).fillna("Alessi-Detken")
    note = f"Thresholds are {_RULES[run.backtest.threshold_rule]}."
    if "weighted_relative" in preferences:
        note += " By size, a row counts by its share of its period's total."
    return Table(preferences.assign(loss=loss), "Signals by preference", columns, note)


def _test_tables(run: TrainedRun) -> list[Block]:
    lines, unit = score_lines(run, run.metrics), run.sample.panel.frequency.unit
    tests = {
        "model": "",
        "p_value": ("p, pooled AUC equal to the model's", ".3f"),
        "auc_within_period": (f"AUC within {unit}s", ".3f"),
        "auc_within_period_interval": "95% interval",
        "partial_auc": ("Partial AUC", ".3f"),
    }
    papers = {
        "model": "",
        "auc_se": ("s.e. of AUC", ".3f"),
        "entity_auc_interval": "95% interval",
        "entity_p_value": ("p, entities only", ".3f"),
        "delong_p_value": ("p, DeLong", ".3f"),
    }
    tables: list[Block] = [
        Table(
            lines,
            "Further scores",
            tests,
            "Intervals and tests allow for shocks shared within an entity and within a period. "
            f"Partial AUC runs to a false-alarm rate of {run.scoring.partial_auc:.0%}; chance is "
            "0.5.",
        ),
        Table(
            lines,
            "For comparison with papers",
            papers,
            "These take entities as independent, and DeLong's test even rows. Where events come in "
            "waves they are too sure, so the verdict does not use them.",
        ),
    ]
    if run.evaluation.folds is not None:
        by_fold = {"fold": "Fold", "n": "Test rows", "positives": "Pre-event", "auc": "AUC"}
        by_fold["training_auc"] = "AUC on training rows (optimistic)"
        tables.append(Table(run.evaluation.folds, "Fold by fold", by_fold, file="folds", limit=30))
    return tables


def _event_table(run: TrainedRun) -> Table:
    panel, horizon = run.sample.panel, run.sample.horizon
    columns: Columns = {"entity": panel.source.noun.capitalize(), "name": "Name"}
    columns |= {"start": "Start", "caught": "Signalled"}
    if horizon.first < horizon.last:
        columns["lead"] = (f"First signal, {panel.frequency.unit}s ahead", ".0f")
    columns["highest_probability"] = ("Highest probability", ".1%")
    return Table(run.evaluation.events, "", columns, file="events", limit=30)


def _draw_roc(figure: Any, curves: Mapping[str, Curve]) -> None:
    axes = figure.subplots()
    axes.plot([0, 1], [0, 1], color=SHADE)
    for place, (name, curve) in enumerate(curves.items()):
        label, dash = f" {shortened(name)} {curve.auc:.2f}", DASHES[place % len(DASHES)]
        width = 1.2 if place else 2
        axes.plot(curve.false_alarm_rate, curve.hit_rate, dash, linewidth=width, label=label)
    axes.set(xlabel="False-alarm rate", ylabel="Hit rate", xlim=(0, 1), ylim=(0, 1.01))
    axes.legend(loc="lower right")


def _draw_usefulness(figure: Any, preferences: pd.DataFrame) -> None:
    axes = figure.subplots()
    axes.axhline(0, color=GREY, linewidth=0.8)
    sarlin = preferences["loss"] == SARLIN
    lines = [
        ("Sarlin (mu)", preferences[sarlin], "relative", "o-"),
        ("Alessi-Detken (theta)", preferences[~sarlin], "relative", "s--"),
        ("Sarlin, by size", preferences[sarlin], "weighted_relative", "^:"),
    ]
    for label, rows, column, style in lines:
        if column in rows:
            axes.plot(rows["preference"], rows[column].clip(-1), style, markersize=3.5, label=label)
    axes.set(xlabel="Weight on missed events", ylabel="Relative usefulness", xlim=(0, 1))
    percent_axis(axes.yaxis)
    axes.legend()


def _draw_reliability(figure: Any, bins: pd.DataFrame) -> None:
    axes = figure.subplots()
    top = 1.08 * bins[["predicted", "observed"]].max(axis=None)
    axes.plot([0, top], [0, top], color=SHADE)
    axes.plot(bins["predicted"], bins["observed"], "o-", color=BLUE, markersize=4, clip_on=False)
    axes.set(xlabel="Predicted", ylabel="Observed", xlim=(0, top), ylim=(0, top))
    percent_axis(axes.xaxis)
    percent_axis(axes.yaxis)


def _draw_path(figure: Any, run: TrainedRun) -> None:
    axes, horizon, path = figure.subplots(), run.sample.horizon, run.evaluation.path
    axes.axvspan(-horizon.last - 0.5, -horizon.first + 0.5, color=SHADE)
    axes.axvline(0, color=GREY, linewidth=0.8)
    axes.plot(path["distance"], path["probability"], "o-", markersize=3.5, label="around events")
    tranquil = run.evaluation.tranquil_probability
    axes.axhline(tranquil, color=VERMILION, linestyle="--", label="tranquil rows")
    unit = run.sample.panel.frequency.unit.capitalize()
    axes.set(xlabel=f"{unit}s from the event's start", ylim=(0, None))
    axes.locator_params(axis="x", integer=True)
    percent_axis(axes.yaxis)
    axes.legend()
