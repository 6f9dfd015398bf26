"""How far to trust a model, in the few figures and lines that come first."""

from collections.abc import Mapping
from functools import partial
from textwrap import fill
from typing import Any

import pandas as pd

from ewnn.briefing.brief import in_real_time
from ewnn.briefing.pages.wording import (
    Columns,
    forecast_of,
    model_title,
    span_of,
)
from ewnn.evaluation.verdict import Outcome, baseline_title, outcome
from ewnn.report.blocks import Chart, Table, Tiles, counted, interval, plural
from ewnn.report.figures import BLUE, GREY, shortened
from ewnn.runs.run import TrainedRun


def baseline_label(run: TrainedRun, name: str) -> str:
    """What tables call a baseline of this run."""
    return run.metrics["baselines"][name].get("title") or baseline_title(name)


def score_lines(run: TrainedRun, record: Mapping[str, Any]) -> pd.DataFrame:
    """A line of figures for the model, and for each baseline that is not the model itself."""
    name = model_title(run.model.name) + (" (optimistic)" if run.metrics["optimistic"] else "")
    lines = [{**record, "model": name}]
    for baseline, scores in record["baselines"].items():
        if not scores["is_the_model"]:
            lines.append(scores | {"model": baseline_label(run, baseline), "lead": _lead(scores)})
    for line in lines:
        line["relative"] = line.get("usefulness", {}).get("relative")
        for key in ("auc_interval", "auc_within_period_interval", "entity_auc_interval"):
            line[key] = interval(*line[key]) if line[key] else None
    return pd.DataFrame(lines).dropna(axis="columns", how="all")


def _lead(baseline: Mapping[str, Any]) -> str:
    lead, span = f"{baseline['difference']:+.2f}", baseline["difference_interval"]
    if baseline["ranks_alike"]:
        return "ranks alike"
    return lead if span is None else f"{lead} ({interval(span[0], span[1], '+.2f')})"


def _rivals(metrics: Mapping[str, Any]) -> dict[str, Mapping[str, Any]]:
    """The baselines that are not the model itself, the highest AUC first."""
    rivals = [item for item in metrics["baselines"].items() if not item[1]["is_the_model"]]
    return dict(sorted(rivals, key=lambda item: -item[1]["auc"]))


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
    if rivals := [*_rivals(metrics).values()]:
        text += f"; its best baseline has {rivals[0]['auc']:.2f}"
    return f"{text}."


def short_verdict(run: TrainedRun) -> str:
    """The verdict in one line. It names the least favourable comparison."""
    metrics, rivals = run.metrics, _rivals(run.metrics)
    if metrics["auc_interval"] is None:
        return "The events are too few, or too bunched in time, to tell skill from luck."
    if metrics["auc_interval"][0] <= 0.5:
        return "The AUC is not clearly above a coin's 0.5, so no skill is shown."
    if not rivals:
        return "The AUC is clearly above a coin's 0.5. No other baseline applies here."
    outcomes = {name: outcome(lead) for name, lead in rivals.items()}
    ahead = [name for name in rivals if outcomes[name] in (Outcome.LOSES, Outcome.LOSES_POOLED)]
    unbeaten = [name for name in rivals if outcomes[name] is not Outcome.BEATS]
    if ahead:
        return f"By AUC the model trails a baseline: {baseline_label(run, ahead[0])}."
    if not unbeaten:
        return "By AUC the model beats every baseline by more than noise."
    if len(unbeaten) == len(rivals):
        return "By AUC the model beats none of its baselines by more than noise."
    return (
        f"By AUC the model clearly beats {len(rivals) - len(unbeaten)} of {len(rivals)} baselines, "
        f"but not: {baseline_label(run, unbeaten[0])}."
    )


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
    """The kind of test, its span and its events."""
    periods, events = run.backtest.predictions.scored["period"], run.metrics["events"]["count"]
    span = span_of(periods.min(), periods.max(), run.forecaster.frequency)
    return f"Tested {_kind_of_test(run)} on {span}, with {counted(events, 'event')}"


def short_scores(run: TrainedRun) -> Table:
    """The model beside its baselines, narrow enough for the short console."""
    lines = score_lines(run, run.metrics)
    columns: Columns = {"model": "", "auc": ("AUC", ".3f"), "auc_interval": "95% interval"}
    columns |= {"average_precision": ("Avg. prec.", ".3f"), "relative": ("Usefulness", ".0%")}
    lines["model"] = lines["model"].map(partial(shortened, most=48))
    return Table(lines.assign(own=lines.index == 0), tested_on(run), columns, highlight="own")


def score_tiles(run: TrainedRun) -> Tiles:
    """Ranking, hits and false alarms."""
    metrics, event = run.metrics, run.forecaster.event
    counts, events = metrics["confusion"], metrics["events"]
    auc = "AUC, where 0.5 is chance and 1 perfect"
    if span := metrics["auc_interval"]:
        auc += f" (95% interval {interval(*span)})"
    warned = f"{plural(event)} were warned of in time"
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
    names = [model_title(run.model.name), *(baseline_label(run, name) for name in rivals)]

    def draw(figure: Any) -> None:
        axes = figure.subplots()
        for place, scores in enumerate([run.metrics, *rivals.values()]):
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
