"""How well a model has done on its test rows."""

from collections.abc import Mapping
from functools import partial
from textwrap import fill
from typing import Any

import pandas as pd

from ewnn.briefing.brief import in_real_time
from ewnn.briefing.countries import CountryBriefing
from ewnn.briefing.pages.countries import past_events
from ewnn.briefing.pages.histories import history_chart
from ewnn.briefing.pages.wording import (
    Columns,
    forecast_of,
    model_title,
    span_of,
)
from ewnn.evaluation.evaluator import MODEL
from ewnn.evaluation.metrics import SARLIN, Curve
from ewnn.evaluation.verdict import (
    CALENDAR,
    SIGNED_SUM,
    WHEN_AND_WHERE,
    Outcome,
    outcome,
)
from ewnn.report.blocks import (
    Block,
    Chart,
    Facts,
    Folded,
    Section,
    Table,
    Text,
    Tiles,
    cell,
    counted,
    interval,
    plural,
)
from ewnn.report.figures import BLUE, DASHES, GREY, SHADE, VERMILION, percent_axis, shortened
from ewnn.runs.run import TrainedRun

_RULES = {
    "inner": "chosen by cross-validation within each fit's training rows",
    "train": "chosen on each fit's training rows",
    "bayes": "those at which a calibrated probability breaks even",
    "fixed": "fixed by evaluation.threshold",
}
_BASELINE_NOTES = {
    CALENDAR: "The calendar baseline knows only how many others were pre-event in the same period. "
    "It is not available in real time (see validation=recursive), and within a period it means "
    "nothing.",
    SIGNED_SUM: "The signed sum adds the robustly scaled features with equal weights and their "
    "expected signs. It learns from no event.",
}
_RULES_NOTE = "A yes-or-no rule's interval is wide because its hits come in few waves of events."
_SCORES: Columns = {
    "title": "",
    "auc": ("AUC", ".3f"),
    "auc_interval": "95% interval",
    "average_precision": ("Avg. prec.", ".3f"),
    "relative": ("Usefulness", ".0%"),
}


def _lines(run: TrainedRun, scores: Mapping[str, Any]) -> pd.DataFrame:
    """A line of figures for the model, and for each baseline that is not the model itself."""
    name = model_title(run.model.name) + (" (optimistic)" if run.metrics["optimistic"] else "")
    lines = [{**scores, "title": name}]
    lines += [{**own, "lead": _lead(own)} for own in _rivals(scores)]
    for line in lines:
        line |= line.get("usefulness", {})
        for key in (key for key in line if key.endswith("_interval") and line[key]):
            line[key] = interval(*line[key], ".0%" if key == "usefulness_interval" else ".2f")
    frame = pd.DataFrame(lines).dropna(axis="columns", how="all")
    return frame.assign(own=frame.index == 0)


def _lead(baseline: Mapping[str, Any]) -> str:
    lead, span = f"{baseline['difference']:+.2f}", baseline["difference_interval"]
    if baseline["ranks_alike"]:
        return "ranks alike"
    return lead if span is None else f"{lead} ({interval(span[0], span[1], '+.2f')})"


def _rivals(scores: Mapping[str, Any]) -> list[Mapping[str, Any]]:
    """The baselines that are not the model itself, the highest AUC first."""
    rivals = [own for own in scores["baselines"].values() if not own["is_the_model"]]
    return sorted(rivals, key=lambda own: -own["auc"])


def _kind_of_test(run: TrainedRun) -> str:
    if run.metrics["optimistic"]:
        return "in an optimistic test"
    return "in real time" if in_real_time(run) else "in cross-validation"


def score_answer(run: TrainedRun) -> str:
    """The model's past performance in one sentence."""
    metrics = run.metrics
    text = (
        f"The {model_title(run.model.name)} has an AUC of {metrics['auc']:.2f} "
        f"{_kind_of_test(run)} for {forecast_of(run.forecaster)}"
    )
    if rivals := _rivals(metrics):
        text += f"; its best baseline has {rivals[0]['auc']:.2f}"
    return f"{text}."


def short_verdict(metrics: Mapping[str, Any]) -> str:
    """The verdict in one line. It names the least favourable comparison."""
    rivals = _rivals(metrics)
    if metrics["auc_interval"] is None:
        return "The events are too few, or too bunched in time, to tell skill from luck."
    if metrics["auc_interval"][0] <= 0.5:
        return "The AUC is not clearly above a coin's 0.5, so no skill is shown."
    if not rivals:
        return "The AUC is clearly above a coin's 0.5. No other baseline applies here."
    ahead = [own for own in rivals if outcome(own) in (Outcome.LOSES, Outcome.LOSES_POOLED)]
    unbeaten = [own for own in rivals if outcome(own) is not Outcome.BEATS]
    if not unbeaten:
        return "By AUC the model beats every baseline by more than noise."
    named = "{title}, {auc:.2f}".format_map((ahead or unbeaten)[0])
    if ahead:
        return f"By AUC the model is clearly behind a baseline ({named})."
    if beaten := len(rivals) - len(unbeaten):
        return f"By AUC the model clearly beats {beaten} of {len(rivals)} baselines (not: {named})."
    return f"By AUC the model beats no baseline by more than noise (best: {named})."


def score_caveats(run: TrainedRun) -> list[str]:
    """What changes how the scores should be read, each in a line."""
    caveats = [*run.reporting.caveats]
    if not in_real_time(run) and not run.metrics["optimistic"]:
        caveats.append("This is no test in real time, as the fits knew later events.")
    for name, cohort in run.metrics.get("cohorts", {}).items():
        span = f" ({interval(*cohort['auc_interval'])})" if cohort["auc_interval"] else ""
        caveats.append(f"{name}, by themselves: AUC {cohort['auc']:.2f}{span}.")
    return caveats


def tested_on(run: TrainedRun) -> str:
    """The kind of test, and its span."""
    periods = run.backtest.predictions.scored["period"]
    span = span_of(periods.min(), periods.max(), run.forecaster.frequency)
    return f"Tested {_kind_of_test(run)} on {span}"


def short_scores(run: TrainedRun) -> Table:
    """The model beside its baselines, narrow enough for the short console."""
    lines = _lines(run, run.metrics)
    lines["title"] = lines["title"].map(partial(shortened, most=48))
    return Table(lines, f"{tested_on(run)}: {_warned(run.metrics)}", _SCORES, highlight="own")


def _warned(scores: Mapping[str, Any]) -> str:
    caught, count, by_chance = (
        scores["events"][key] for key in ("caught", "count", "caught_by_chance")
    )
    return f"{caught:,} of {counted(count, 'event')} warned of, {by_chance:,.0f} by chance"


def score_tiles(run: TrainedRun) -> Tiles:
    """Ranking, hits and false alarms."""
    metrics, event = run.metrics, run.forecaster.event
    counts, events = metrics["confusion"], metrics["events"]
    auc = "AUC"
    if span := metrics["auc_interval"]:
        auc += f" (95% interval {interval(*span)})"
    auc += "; 0.5 is chance"
    warned = f"{plural(event)} were warned of; chance would give {events['caught_by_chance']:,.0f}"
    tiles = [
        (f"{metrics['auc']:.2f}", auc),
        (f"{events['caught']:,} of {events['count']:,}", warned),
    ]
    if signals := counts["tp"] + counts["fp"]:
        tiles.append(
            (f"{counts['fp'] / signals:.0%}", f"of its {signals:,.0f} signals were false alarms")
        )
    return Tiles(tiles)


def score_chart(run: TrainedRun) -> Chart:
    """The AUCs of the model and its baselines, with their intervals."""
    rivals = _rivals(run.metrics)
    names = [model_title(run.model.name), *(own["title"] for own in rivals)]

    def draw(figure: Any) -> None:
        axes = figure.subplots()
        for place, scores in enumerate([run.metrics, *rivals]):
            colour = GREY if place else BLUE
            axes.plot(scores["auc"], place, "o", color=colour, clip_on=False)
            axes.text(scores["auc"], place - 0.2, f"{scores['auc']:.2f}", ha="center", size=7.5)
            if scores["auc_interval"]:
                axes.hlines(place, *scores["auc_interval"], color=colour)
        axes.axvline(0.5, color=GREY, linestyle=":", linewidth=0.8)
        axes.set_yticks(
            range(len(names)), [fill(n, 24, max_lines=2, placeholder="…") for n in names]
        )
        axes.set(xlim=(None, 1), ylim=(len(names) - 0.5, -0.7))
        axes.tick_params(labelsize=7.5)

    note = "Lines are 95% intervals. The dotted line is what guessing would score."
    height = min(3.3, 0.7 + 0.45 * len(names))
    return Chart("scores", "The model's AUC beside its baselines'", draw, note, height)


def score_blocks(run: TrainedRun) -> list[Block]:
    """The scores that both the console and the page show."""
    metrics, unit = run.metrics, run.sample.panel.frequency.unit
    notes = [WHEN_AND_WHERE, *filter(None, map(_BASELINE_NOTES.get, metrics["baselines"]))]
    if run.sample.feature_set.rules:
        notes.append(_RULES_NOTE)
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


def _score_table(run: TrainedRun, scores: Mapping[str, Any], title: str, note: str) -> Table:
    within = (f"AUC within {plural(run.sample.panel.frequency.unit)}", ".3f")
    columns = _SCORES | {"auc_within_period": within, "lead": "Model's lead in AUC"}
    title += f" on {scores['n']:,} test rows, {scores['positives']:,} of them pre-event"
    return Table(_lines(run, scores), title, columns, note, console=True, highlight="own")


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
    by_chance = metrics["events"]["caught_by_chance"]
    facts = {
        "Events": events,
        "By chance": f"Signals as frequent and as long would precede about {by_chance:,.0f}",
        "Signals": f"{counts['tp']:,.0f} of {counted(metrics['positives'], 'pre-event row')} "
        f"signalled; {counted(int(counts['fp']), 'false alarm')} in "
        f"{counted(int(counts['fp'] + counts['tn']), 'tranquil row')}",
        "Usefulness": f"{_relative(worth)} of the loss without a model was saved, if a miss costs "
        f"{worth['mu'] / (1 - worth['mu']):.3g} false alarms (mu {worth['mu']:.3g})",
    }
    if worth["relative"] < 0:
        facts["Usefulness"] += ": always or never signalling would have done better"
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
            *past_events(countries, countries.past, run.metrics["events"]["caught_by_chance"]),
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
        baselines[name]["title"] if name != MODEL else model_title(run.model.name): curve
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
    lines, unit = _lines(run, run.metrics), run.sample.panel.frequency.unit
    tests = {
        "title": "",
        "p_value": ("p, pooled AUC equal to the model's", ".3f"),
        "auc_within_period": (f"AUC within {unit}s", ".3f"),
        "auc_within_period_interval": "95% interval",
        "within_period_p_value": ("p", ".3f"),
        "partial_auc": ("Partial AUC", ".3f"),
    }
    precision: Columns = {"title": "", "average_precision": ("Avg. prec.", ".3f")}
    precision |= {"average_precision_interval": "95% interval"}
    precision |= {"average_precision_p_value": ("p, equal to the model's", ".3f")}
    precision |= {"relative": ("Usefulness", ".0%"), "usefulness_interval": "95% interval"}
    precision |= {"usefulness_p_value": ("p, equal to the model's", ".3f")}
    precision |= {"weighted_relative": ("By size", ".0%")}
    thresholds = (
        "A single indicator or the signed sum signals at the threshold that had the least loss on "
        "each fit's training rows."
    )
    papers = {
        "title": "",
        "auc_se": ("s.e. of AUC", ".3f"),
        "entity_auc_interval": "95% interval",
        "entity_p_value": ("p, entities only", ".3f"),
        "delong_p_value": ("p, DeLong", ".3f"),
    }
    tables: list[Block] = [
        Table(lines, "Average precision and usefulness", precision, thresholds),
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
