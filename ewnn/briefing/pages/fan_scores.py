"""How well fans have done: on a run's test rows, or since a saved model was fitted."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple

import pandas as pd

from ewnn.briefing.fans import FanBriefing
from ewnn.briefing.pages import performance, wording
from ewnn.evaluation.evaluator import as_columns
from ewnn.evaluation.pinball import BELOW_FLOOR, HISTORY, LINEAR, level_names
from ewnn.report.blocks import Block, Chart, Folded, Section, Table, Text, Tiles, saved
from ewnn.report.figures import DASHES, GREY, new_axes
from ewnn.report.formats import Columns, counted, interval, plural
from ewnn.runs.run import ScoredData, TrainedRun

_ALL = "All"  # in place of an era
_OFF = 2  # times its level, beyond which an era's share of outcomes is pointed out
_LOSS = (
    "The pinball loss is the mean distance of the outcomes from the levels, weighted so that the "
    "true quantiles have the least. History knows only the series' past, and the linear model is a "
    "quantile regression on the same features. Intervals allow for shocks shared within an entity "
    "and within a period; a short era has none."
)


class Record(NamedTuple):
    """Past performance, for the first screen, for the short console, and in full."""

    trust: list[Block]
    summary: list[Block]
    section: Section


def of_run(run: TrainedRun) -> Record:
    """The last step leads, since the list is ranked by it."""
    metrics, table = run.metrics, _by_era_and_step(run.metrics)
    last, levels = metrics["steps"][-1], run.backtest.predictions.levels
    unit, names = run.sample.panel.frequency.unit, level_names(levels)
    ahead, lowest = counted(last["ahead"], unit), f"{100 * levels[0]:g}%"
    tiles = []
    for name, title in ((HISTORY, "history's"), (LINEAR, "the linear model's")):
        if not (lead := last["baselines"][name])["is_the_model"]:
            span = f" (95% interval {interval(*own)})" if (own := lead["ratio_interval"]) else ""
            tiles.append((f"{lead['ratio']:.2f}", f"of {title} loss at {ahead}{span}"))
    tiles.append((f"{last['below'][names[0]]:.0%}", f"of outcomes fell under the {lowest} level"))
    at_last = table[table["ahead"] == last["ahead"]]
    judged = [Text(metrics["verdict"], strong=True, console=True), *_doubts(run, at_last)]

    columns: Columns = {"era": "Era"} if "eras" in metrics else {}
    columns |= {"ahead": f"{plural(unit).capitalize()} ahead", "pinball": ("Loss", ".3g")}
    short = columns | {"history_ratio": ("Of history's", ".2f")}
    columns = short | {"history_span": "95% interval", "history_p_value": ("p", ".3f")}
    if not last["baselines"][LINEAR]["is_the_model"]:
        short["linear_ratio"] = columns["linear_ratio"] = ("Of the linear model's", ".2f")
        columns |= {"linear_span": "95% interval ", "linear_p_value": ("p ", ".3f")}
    shares: Columns = {key: columns[key] for key in ("era", "ahead") if key in columns}
    for name, level in zip(names, levels, strict=True):
        shares[f"below_{name}"] = (f"Under {100 * level:g}%", ".1%")
    short[f"below_{names[0]}"] = shares[f"below_{names[0]}"]
    shares |= {"floor_expected": ("Under the floor: expected", ".1%")}
    shares |= {"floor_actual": ("Actual", ".1%")}
    shown = table.assign(
        **{
            f"{name}_span": [
                *map(interval, table[f"{name}_ratio_low"], table[f"{name}_ratio_high"])
            ]
            for name in (HISTORY, LINEAR)
        }
    )
    note = (
        "A level is right if its own share of outcomes falls under it. None is widened afterwards."
    )
    whole, tested = shown[shown["era"] == _ALL], performance.tested(run)
    blocks: list[Block] = [
        *judged,
        Table(whole, tested, columns, _LOSS, limit=len(whole), console=True),
        Chart("pinball", "Loss as a share of history's", partial(_draw_ratios, table, unit)),
        Chart(
            "below",
            f"Outcomes under the {lowest} level",
            partial(_draw_below, table, unit, levels[0]),
        ),
        Table(shown, "Outcomes under each level", shares, note, limit=len(whole), sheet="Levels"),
        Folded("Era by era", [Table(shown, "Loss", columns, limit=len(shown), sheet="Scores")]),
        *saved(pinball=table),
    ]
    trust = [Text(f"{tested}."), Tiles(tiles), *judged]
    summary = [Table(at_last, tested, short), *judged, *map(Text, run.backtest.notes[:2])]
    return Record(trust, summary, Section("Past performance", blocks))


def _by_era_and_step(metrics: Mapping[str, Any]) -> pd.DataFrame:
    """The content of pinball.csv."""

    def line(era: str, step: Mapping[str, Any]) -> dict[str, Any]:
        own = {"era": era} | {key: step[key] for key in ("ahead", "outcomes", "pinball")}
        for name, lead in step["baselines"].items():
            figures = as_columns({key: lead[key] for key in lead if key != "is_the_model"})
            own |= {f"{name}_{key}": value for key, value in figures.items()}
        own |= {f"below_{name}": share for name, share in step["below"].items()}
        return own | {f"floor_{key}": share for key, share in step.get(BELOW_FLOOR, {}).items()}

    parts = {_ALL: metrics, **metrics.get("eras", {})}
    return pd.DataFrame(line(era, step) for era, own in parts.items() for step in own["steps"])


def _doubts(run: TrainedRun, at_last: pd.DataFrame) -> Iterator[Block]:
    """Where the lowest level failed, and what flatters the test."""
    level = run.backtest.predictions.levels[0]
    below = at_last.set_index("era")[f"below_{level_names([level])[0]}"]
    if below.max() > _OFF * level:
        when = "" if below.idxmax() == _ALL else f" in the forecasts of {below.idxmax()}"
        text = f"The {100 * level:g}% level was breached {below.max():.0%} of the time{when}"
        yield Text(f"{text}, so the fans were too narrow or too high.", console=True)
    yield from map(Text, run.reporting.caveats)
    if not run.real_time and not run.metrics["optimistic"]:
        yield Text("This is no test in real time, as the fits knew later outcomes.")


def _draw_by_era(table: pd.DataFrame, column: str, axes: Any) -> None:
    for place, (era, own) in enumerate(table.groupby("era", sort=False)):
        style = {"ls": DASHES[place % len(DASHES)], "lw": 1.2 if place else 2, "marker": "."}
        axes.plot(own["ahead"], own[column], label=era, **style)
    if table["era"].nunique() > 1:
        axes.legend()


def _draw_ratios(table: pd.DataFrame, unit: str, figure: Any) -> None:
    axes = new_axes(figure, f"{plural(unit).capitalize()} ahead", percent="y")
    axes.axhline(1, color=GREY, linewidth=0.8)
    _draw_by_era(table, "history_ratio", axes)


def _draw_below(table: pd.DataFrame, unit: str, level: float, figure: Any) -> None:
    axes = new_axes(figure, f"{plural(unit).capitalize()} ahead", percent="y")
    axes.axhline(level, color=GREY, linewidth=0.8)
    _draw_by_era(table, f"below_{level_names([level])[0]}", axes)
    axes.set_ylim(0, None)


def since_the_fit(brief: FanBriefing, result: ScoredData) -> Record:
    """The fans of rows that the model did not learn from, and the drift of its inputs."""
    table, unit, low = result.monitoring, brief.frequency.unit, f"below_{brief.levels[0]}"
    text = "No outcome since the fit is known yet. Its run's report has its past performance."
    if len(table):
        line = table[table["steps"] == table["steps"].max()].iloc[-1]
        text = (
            f"Of the outcomes known for the fans of {line['period']}, {line[low]:.0%} fell under "
            f"the {brief.percents[0]} level."
        )
    texts: list[Block] = [Text(text, console=True)]
    if len(shifted := result.drift["feature"][result.drift["shifted"]]):
        texts.append(Text(f"{counted(len(shifted), 'input')} moved far from the training rows."))
    columns: Columns = {"period": "Forecast of", "rows": plural(brief.noun).capitalize()}
    columns |= {"steps": f"{plural(unit).capitalize()} known", "pinball": ("Loss", ".3g")}
    for name, percent in zip(brief.levels, brief.percents, strict=True):
        columns[f"below_{name}"] = (f"Under {percent}", ".1%")
    record = Table(table, "Since the fit", columns, file="monitoring", sheet="Monitoring")
    columns = {"feature": ("Input", partial(wording.relabelled, brief.features))}
    columns |= {"psi": ("Population stability index", ".2f"), "shifted": "Shifted"}
    drift = Table(result.drift, "Drift of the inputs", columns, file="drift", sheet="Drift")
    return Record(texts, texts, Section("Monitoring", [*texts, record, drift]))
