"""How well a model has done on its test rows."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from ewnn.briefing.brief import past_events
from ewnn.briefing.pages import charts, wording
from ewnn.evaluation import verdict
from ewnn.evaluation.evaluator import MODEL
from ewnn.evaluation.metrics import SARLIN
from ewnn.evaluation.verdict import Outcome, outcome
from ewnn.report.blocks import Block, Chart, Facts, Folded, Section, Table, Text, Tiles, saved
from ewnn.report.figures import DASHES, GREY, SHADE, VERMILION, new_axes, shortened
from ewnn.report.formats import Columns, cell, counted, interval, plural
from ewnn.runs.run import TrainedRun

Scores = Mapping[str, Any]  # a run's metrics, or those of one cohort or baseline

_THRESHOLDS = {
    "inner": "chosen by cross-validation within each fit's training rows",
    "train": "chosen on each fit's training rows",
    "bayes": "those at which a calibrated probability breaks even",
    "fixed": "fixed by evaluation.threshold",
}
_BASELINE_NOTES = {
    verdict.CALENDAR: "The calendar baseline knows only how many others were pre-event in the same "
    "period. It is not available in real time (see validation=recursive), and within a period it "
    "means nothing.",
    verdict.SIGNED_SUM: "The signed sum adds the robustly scaled features with equal weights and "
    "their expected signs. It learns from no event.",
    verdict.BEST_FEATURE: "The best single feature is chosen, with its sign, on each fit's "
    "training rows.",
}
_RULES_NOTE = "A yes-or-no rule's interval is wide because its hits come in few waves of events."
_SCORES: Columns = {"title": "", "auc": ("AUC", ".3f"), "auc_interval": "95% interval"}
_SCORES |= {"average_precision": ("Avg. prec.", ".3f"), "relative": ("Usefulness", ".0%")}
_NOTES_PRINTED = 2
_FEW = 25  # entities, whose histories are all drawn


def answer(run: TrainedRun) -> str:
    """The model's past performance in one sentence."""
    rivals = _rivals(run.metrics)
    best = f"; its best baseline has {rivals[0]['auc']:.2f}" if rivals else ""
    return (
        f"The {wording.model_title(run.model.name)} has an AUC of {run.metrics['auc']:.2f} "
        f"{_kind_of_test(run)} for {wording.forecast_of(run.forecaster)}{best}."
    )


def summary(run: TrainedRun) -> list[Block]:
    """For the short console: the model beside its baselines, the verdict and its caveats."""
    events, notes = run.metrics["events"], run.backtest.notes[:_NOTES_PRINTED]
    title = (
        f"{tested(run)}: {events['caught']:,} of {counted(events['count'], 'event')} warned of; "
        f"random signals would reach {events['caught_by_chance']:,.0f}"
    )
    if more := len(run.backtest.notes) - len(notes):
        notes = [*notes, f"The report has {counted(more, 'more note')} on the fits."]
    columns = _SCORES | {"title": ("", partial(shortened, most=48))}
    lines, eras = _lines(run, run.metrics), _eras(run)
    if not eras.empty:  # they take the room of two columns
        by_era = eras.pivot(index="title", columns="era", values="auc").add_prefix("AUC ")
        lines = lines.join(by_era, on="title")
        columns = {name: columns[name] for name in ("title", "auc", "average_precision")}
        columns |= {f"AUC {era}": (f"AUC {era}", ".3f") for era in eras["era"]}
    return [Table(lines, title, columns, highlight="own"), *_judgement(run), *map(Text, notes)]


def trust(run: TrainedRun) -> list[Block]:
    """For the first screen: ranking, hits and false alarms, the verdict and its caveats."""
    metrics, counts, events = run.metrics, run.metrics["confusion"], run.metrics["events"]
    span = f" (95% interval {interval(*own)})" if (own := metrics["auc_interval"]) else ""
    chance = f"as many signals at random would reach {events['caught_by_chance']:,.0f}"
    warned = f"{plural(run.forecaster.event)} were warned of; {chance}"
    tiles = [(f"{metrics['auc']:.2f}", f"AUC{span}; 0.5 is chance")]
    tiles.append((f"{events['caught']:,} of {events['count']:,}", warned))
    if signals := counts["tp"] + counts["fp"]:
        false = f"of its {signals:,.0f} signals were false alarms"
        tiles.append((f"{counts['fp'] / signals:.0%}", false))
    text = f"{tested(run)}."
    if eras := metrics.get("eras"):
        aucs = (f"{own['auc']:.2f} in {era}" for era, own in eras.items())
        text += f" The AUC was {', '.join(aucs)}."
    return [Text(text), Tiles(tiles), *_judgement(run)]


def _judgement(run: TrainedRun) -> Iterator[Block]:
    yield Text(short_verdict(run.metrics), strong=True)
    yield from map(Text, run.reporting.caveats)
    if not run.real_time and not run.metrics["optimistic"]:
        yield Text("This is no test in real time, as the fits knew later events.")
    for name, cohort in run.metrics.get("cohorts", {}).items():
        span = f" ({interval(*cohort['auc_interval'])})" if cohort["auc_interval"] else ""
        yield Text(f"{name}, by themselves: AUC {cohort['auc']:.2f}{span}.")


def short_verdict(metrics: Scores) -> str:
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
        share = f"{beaten} of {len(rivals)}"
        return f"By AUC the model clearly beats {share} baselines (best of the rest: {named})."
    return f"By AUC the model beats no baseline by more than noise (best: {named})."


def _kind_of_test(run: TrainedRun) -> str:
    if run.metrics["optimistic"]:
        return "in an optimistic test"
    return "in real time" if run.real_time else "in cross-validation"


def tested(run: TrainedRun) -> str:
    """How and on which periods."""
    first, last = run.backtest.predictions.scored["period"].agg(["min", "max"])
    return (
        f"Tested {_kind_of_test(run)} on {wording.span_of(first, last, run.forecaster.frequency)}"
    )


def _rivals(scores: Scores) -> list[Scores]:
    """The baselines that are not the model itself, the highest AUC first."""
    rivals = [own for own in scores["baselines"].values() if not own["is_the_model"]]
    return sorted(rivals, key=lambda own: -own["auc"])


def _lines(run: TrainedRun, scores: Scores) -> pd.DataFrame:
    """A line of figures for the model, and one for each rival."""
    name = wording.model_title(run.model.name)
    lines = [{**scores, "title": f"{name} (optimistic)" if run.metrics["optimistic"] else name}]
    for own in _rivals(scores):
        ends = own["difference_interval"]
        span = f" ({interval(ends[0], ends[1], '+.2f')})" if ends else ""
        lead = "ranks alike" if own["ranks_alike"] else f"{own['difference']:+.2f}{span}"
        lines.append({**own, "lead": lead})
    for line in lines:
        line |= line.get("usefulness", {})
        line["auc_low"], line["auc_high"] = line["auc_interval"] or (None, None)
        for key in (key for key in line if key.endswith("_interval") and line[key]):
            low, high = line[key]
            line[key] = interval(low, high, ".0%" if key == "usefulness_interval" else ".2f")
    frame = pd.DataFrame(lines).dropna(axis="columns", how="all")
    return frame.assign(own=frame.index == 0)


def _eras(run: TrainedRun) -> pd.DataFrame:
    """The content of eras.csv: the model and its rivals in each era."""
    kept = ["title", "auc", "auc_low", "auc_high", "average_precision", "brier", "own"]
    parts = [
        _lines(run, own).filter(kept).assign(era=era, rows=own["n"], events=own["events"]["count"])
        for era, own in run.metrics.get("eras", {}).items()
    ]
    return pd.concat(parts).set_index("era").reset_index() if parts else pd.DataFrame()


def _era_tables(run: TrainedRun) -> Iterator[Block]:
    """Each era beside the total."""
    if (eras := _eras(run)).empty:
        return
    lines = _lines(run, run.metrics)
    every = pd.concat([eras, lines.assign(era="All")], ignore_index=True)
    every["both"] = every["auc"].map("{:.3f} / ".format) + every["average_precision"].map(cell)
    beside = lines[["title", "own"]].join(
        every.pivot(index="title", columns="era", values="both"), on="title"
    )
    columns: Columns = {"title": ""} | {era: era for era in every["era"]}
    counts = (f"{own['events']['count']:,} in {era}" for era, own in run.metrics["eras"].items())
    note = (
        f"Events: {', '.join(counts)}. The total also compares rows of different eras, so it "
        "rewards a model for knowing which years were bad."
    )
    title = "AUC / average precision, by era"
    yield Table(beside, title, columns, note, console=True, highlight="own")
    columns = {"title": "Model", "era": "Era", "rows": "Test rows", "events": "Events"}
    columns |= {"auc": "AUC", "auc_low": "95% interval, from", "auc_high": "to"}
    columns |= {"average_precision": "Average precision", "brier": ("Brier score", ".4f")}
    yield Table(eras, "Scores by era", columns, note, limit=0, highlight="own", sheet="Eras")
    yield from saved(eras=eras.drop(columns="own").rename(columns={"title": "model"}))


def score_chart(run: TrainedRun) -> Chart:
    """The AUCs of the model and its baselines, with their intervals."""
    lines = _lines(run, run.metrics)
    table = lines.reindex(columns=["auc", "auc_low", "auc_high"])
    table = table.assign(model=lines["title"], baseline=~lines["own"], column="")
    return charts.auc_chart("scores", "The model's AUC beside its baselines'", table)


def section(run: TrainedRun) -> Section:
    """The scores, with the charts and tables behind them folded away."""
    own = run.evaluation
    folds = [
        Folded("Hits, false alarms and reliability", [*_charts(run)]),
        Folded("Event by event", [*_event_tables(run)]),
        Folded(f"Histories by {run.sample.panel.source.noun}", [_history_chart(run)]),
        Folded("Other costs of a miss", [_preference_table(run)]),
        Folded("Further scores and tests", [*_test_tables(run)]),
    ]
    return Section("Past performance", [*score_blocks(run), *folds, *saved(path=own.path)])


def score_blocks(run: TrainedRun) -> list[Block]:
    """The scores that both the full console and the page show."""
    metrics, unit = run.metrics, run.sample.panel.frequency.unit
    columns = _SCORES | {"auc_within_period": (f"AUC within {plural(unit)}", ".3f")}
    columns |= {"title": "Model", "lead": "Model's lead in AUC"}

    def judged(scores: Scores, title: str, note: str, sheet: str | None = None) -> list[Block]:
        title += f" on {scores['n']:,} test rows, {scores['positives']:,} of them pre-event"
        table = Table(_lines(run, scores), title, columns, note, console=True, highlight="own")
        return [replace(table, sheet=sheet), Text(scores["verdict"], strong=True, console=True)]

    notes = [verdict.WHEN_AND_WHERE, *filter(None, map(_BASELINE_NOTES.get, metrics["baselines"]))]
    if run.sample.feature_set.rules:
        notes.append(_RULES_NOTE)
    blocks = [*judged(metrics, "Scores", " ".join(notes), "Scores"), *_era_tables(run)]
    blocks.append(Facts(dict(_facts(run)), console=True))
    for name, cohort in metrics.get("cohorts", {}).items():
        note = f"Events: {_signalled(cohort, unit)}; usefulness {_relative(cohort['usefulness'])}."
        blocks += judged(cohort, f"{name}: scores", note)
    return blocks


def _signalled(scores: Scores, unit: str) -> str:
    events, periods = scores["events"], scores["event_periods"]
    spread = f"a single {unit}" if periods == 1 else f"{periods:,} different {unit}s"
    return f"{events['count']:,} starting in {spread}, {events['caught']:,} of them signalled"


def _relative(worth: Mapping[str, float]) -> str:
    if "weighted_relative" not in worth:
        return cell(worth["relative"], ".0%")
    return f"{cell(worth['relative'], '.0%')} ({cell(worth['weighted_relative'], '.0%')} by size)"


def _facts(run: TrainedRun) -> Iterator[tuple[str, str]]:
    metrics, horizon, unit = run.metrics, run.sample.horizon, run.sample.panel.frequency.unit
    worth, counts, events = metrics["usefulness"], metrics["confusion"], metrics["events"]
    text = _signalled(metrics, unit)
    if events["caught"] and horizon.first < horizon.last:
        text += f", on average first {events['mean_lead']:.1f} {unit}s ahead"
        text += f" (signals count from {horizon.last} ahead)"
    yield "Events", text
    chance = events["caught_by_chance"]
    yield "By chance", f"Random signals, as frequent and as long, would precede about {chance:,.0f}"
    false, tranquil = int(counts["fp"]), int(counts["fp"] + counts["tn"])
    text = f"{counts['tp']:,.0f} of {counted(metrics['positives'], 'pre-event row')} signalled; "
    text += f"{counted(false, 'false alarm')} in {counted(tranquil, 'tranquil row')}"
    yield "Signals", f"{text} ({false / tranquil:.0%})"
    text = f"{_relative(worth)} of the loss without a model was saved, if a miss costs "
    text += f"{worth['mu'] / (1 - worth['mu']):.3g} false alarms (mu {worth['mu']:.3g})"
    if worth["relative"] < 0:
        text += ": always or never signalling would have done better"
    yield "Usefulness", text
    yield "Brier score", f"{metrics['brier']:.4f}, the mean squared error of the probabilities"
    if "mean_fold_auc" in metrics:
        text = f"{cell(metrics['mean_fold_auc'], '.3f')} on test rows"
        if span := metrics["mean_fold_auc_interval"]:
            text += f" ({interval(*span)}, bias-corrected, resampling entities only)"
        training = f"{metrics['mean_training_auc']:.3f} on training rows (optimistic)"
        yield "Mean AUC of folds", f"{text}; {training}"


def _charts(run: TrainedRun) -> Iterator[Block]:
    note = "At every threshold. The AUC is the area under a curve."
    yield Chart("roc", "Hits against false alarms", partial(_draw_roc, run), note)
    note = "Above zero, the model did better than always or never signalling. Cut off at −100%."
    yield Chart("usefulness", "Usefulness by preference", partial(_draw_usefulness, run), note)
    note = (
        "Rows are grouped by their probability, and a larger dot holds more of them. On the "
        "diagonal, probabilities mean what they say."
    )
    yield Chart("reliability", "Reliability", partial(_draw_reliability, run), note)
    note = "Shaded: the horizon that the model is asked to warn in."
    yield Chart("path", "Mean probability around events", partial(_draw_path, run), note)
    columns: Columns = {"predicted": ("Mean probability", ".1%"), "rows": "Test rows"}
    columns["observed"] = ("Share that an event followed", ".1%")
    title = "What followed each level of probability"
    yield Table(run.evaluation.reliability, title, columns, file="reliability", sheet="Reliability")


def _draw_roc(run: TrainedRun, figure: Any) -> None:
    axes = new_axes(figure, "False-alarm rate", "Hit rate", "xy")
    axes.plot([0, 1], [0, 1], color=SHADE)
    baselines = run.metrics["baselines"].items()
    rivals = {name: own["title"] for name, own in baselines if not own["is_the_model"]}
    titles = {MODEL: wording.model_title(run.model.name), **rivals}
    for place, (name, title) in enumerate(titles.items()):
        curve = run.evaluation.curves[name]
        label, dash = f" {shortened(title, 26)} {curve.auc:.2f}", DASHES[place % len(DASHES)]
        axes.plot(curve.false_alarm_rate, curve.hit_rate, dash, lw=1.2 if place else 2, label=label)
    axes.set(xlim=(0, 1), ylim=(0, 1.01))
    axes.legend(loc="lower right", fontsize=6.5, frameon=True, edgecolor="white")


def _draw_usefulness(run: TrainedRun, figure: Any) -> None:
    axes = new_axes(figure, "Weight on missed events", "Relative usefulness", "y")
    axes.axhline(0, color=GREY, linewidth=0.8)
    preferences = run.evaluation.preferences
    sarlin = preferences["loss"] == SARLIN
    for label, rows, column, style in (
        ("Sarlin (mu)", preferences[sarlin], "relative", "o-"),
        ("Alessi-Detken (theta)", preferences[~sarlin], "relative", "s--"),
        ("Sarlin, by size", preferences[sarlin], "weighted_relative", "^:"),
    ):
        if column in rows:
            axes.plot(rows["preference"], rows[column].clip(-1), style, markersize=3.5, label=label)
    axes.set(xlim=(0, 1), xticks=[0, 0.25, 0.5, 0.75, 1])
    axes.legend()


def _draw_reliability(run: TrainedRun, figure: Any) -> None:
    axes, bins = new_axes(figure, "Predicted", "Observed", "xy"), run.evaluation.reliability
    top = 1.08 * bins[["predicted", "observed"]].max(axis=None)
    axes.plot([0, top], [0, top], color=SHADE)
    axes.plot(bins["predicted"], bins["observed"], linewidth=1)
    axes.scatter(bins["predicted"], bins["observed"], 6 * bins["rows"] ** 0.3, clip_on=False)
    axes.set(xlim=(0, top), ylim=(0, top))


def _draw_path(run: TrainedRun, figure: Any) -> None:
    unit, horizon, path = run.sample.panel.frequency.unit, run.sample.horizon, run.evaluation.path
    axes = new_axes(figure, f"{unit.capitalize()}s from the event's start", percent="y")
    axes.axvspan(-horizon.last - 0.5, -horizon.first + 0.5, color=SHADE)
    axes.axvline(0, color=GREY, linewidth=0.8)
    axes.plot(path["distance"], path["probability"], "o-", markersize=3.5, label="around events")
    axes.axhline(run.evaluation.tranquil_probability, c=VERMILION, ls="--", label="tranquil rows")
    axes.set_ylim(0, None)
    axes.legend()


def _history_chart(run: TrainedRun) -> Chart:
    """A strip for each of a few entities; of many, for some that had an event."""
    table, noun = run.backtest.predictions.table, run.sample.panel.source.noun
    entities, note = table["entity"].unique(), "Shaded: events."
    if len(entities) > _FEW:
        by, which = (
            ("weight", "largest") if "weight" in table else ("probability", "highest-scored")
        )
        entities = table[table["label"] == 1].groupby("entity")[by].max().nlargest(charts.TOP).index
        note = f"The {len(entities)} {which} {plural(noun)} that had an event. {note}"
    title = f"Probabilities in the test rows, by {noun}"
    return charts.strip_chart("histories", title, note, run.sample, table, entities)


def _event_tables(run: TrainedRun) -> Iterator[Block]:
    """Where there are rules, a longer list stands in, with their say and the untested events."""
    panel, features, horizon = run.sample.panel, run.sample.feature_set, run.sample.horizon
    columns: Columns = {"entity": panel.source.noun.capitalize(), "name": "Name", "cohort": "Group"}
    columns |= {"start": "Start", "caught": "Signalled", "first_warning": "First warning"}
    columns["warned"] = ("Warned of", partial(wording.yes_or_no, unknown="not tested"))
    if horizon.first < horizon.last:
        columns["lead"] = (f"First signal, {panel.frequency.unit}s ahead", ".0f")
    columns["highest_probability"] = ("Highest probability", ".1%")
    yield Table(
        run.evaluation.events, "", columns, file="events", limit=0 if features.rules else 30
    )
    if not features.rules:
        return
    events = wording.dated(past_events(run), panel.frequency, "start", "first_warning")
    columns |= {rule: (features[rule].title, wording.yes_or_no) for rule in features.rules}
    note = (
        "Only signals within the horizon count, each dated by the period of its row. An event is "
        "not tested if those rows lack data or lie in or just after an earlier event. A rule is "
        "unknown where it lacks an input."
    )
    if not run.real_time:
        note += " These warnings could not have been given at the time: the fits knew later events."
    count = int(events["in_test_span"].sum())
    yield Table(events, "Was each event warned of?", columns, note, "warnings", limit=count)


def _preference_table(run: TrainedRun) -> Table:
    counts = {"tp": "Hits", "fn": "Misses", "fp": "False alarms", "tn": "Rightly quiet"}
    columns: Columns = {
        "loss": ("Loss", lambda own: "Sarlin" if own == SARLIN else "Alessi-Detken")
    }
    columns |= {"preference": ("Weight on misses", ".3g"), "threshold": ("Median threshold", ".1%")}
    columns |= {name: (header, ",.0f") for name, header in counts.items()}
    columns |= {"noise_to_signal": ("Noise to signal", ".2f"), "absolute": "Absolute usefulness"}
    columns |= {"relative": ("Relative", ".0%"), "weighted_relative": ("Relative, by size", ".0%")}
    note = f"Thresholds are {_THRESHOLDS[run.backtest.threshold_rule]}."
    if "weighted_relative" in run.evaluation.preferences:
        note += " By size, a row counts by its share of its period's total."
    return Table(run.evaluation.preferences, "Signals by preference", columns, note, "usefulness")


def _test_tables(run: TrainedRun) -> Iterator[Block]:
    lines, unit = _lines(run, run.metrics), run.sample.panel.frequency.unit
    columns: Columns = {"title": ""}
    for name, measure in (("average_precision",) * 2, ("relative", "usefulness")):
        columns |= {name: _SCORES[name], f"{measure}_interval": "95% interval"}
        columns[f"{measure}_p_value"] = ("p, equal to the model's", ".3f")
    columns["weighted_relative"] = ("By size", ".0%")
    note = (
        "A single indicator or the signed sum signals at the threshold that had the least loss on "
        "each fit's training rows."
    )
    yield Table(lines, "Average precision and usefulness", columns, note)
    columns = {"title": "", "p_value": "p, pooled AUC equal to the model's"}
    columns["auc_within_period"] = f"AUC within {unit}s"
    columns |= {"auc_within_period_interval": "95% interval", "within_period_p_value": "p"}
    columns["partial_auc"] = "Partial AUC"
    note = (
        "Intervals and tests allow for shocks shared within an entity and within a period. Partial "
        f"AUC runs to a false-alarm rate of {run.scoring.partial_auc:.0%}; chance is 0.5."
    )
    yield Table(lines, "Further scores", columns, note)
    columns = {"title": "", "auc_se": "s.e. of AUC", "entity_auc_interval": "95% interval"}
    columns |= {"entity_p_value": "p, entities only", "delong_p_value": "p, DeLong"}
    note = (
        "These take entities as independent, and DeLong's test even rows. Where events come in "
        "waves they are too sure, so the verdict does not use them."
    )
    yield Table(lines, "For comparison with papers", columns, note)
    if run.evaluation.folds is not None:
        columns = {"fold": "Fold", "n": "Test rows", "positives": "Pre-event", "auc": "AUC"}
        columns["training_auc"] = "AUC on training rows (optimistic)"
        yield Table(run.evaluation.folds, "Fold by fold", columns, file="folds", limit=30)
