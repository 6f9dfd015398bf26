"""The page of a run or a forecast of quantiles: one sentence, one fan, and how far to trust it."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ewnn.briefing.brief import warnings_of
from ewnn.briefing.fans import FanBriefing
from ewnn.briefing.pages import economy, fan_scores, model, outlook, wording
from ewnn.briefing.pages.fan_list import FanList
from ewnn.briefing.pages.fan_what_if import fan_what_if_page
from ewnn.briefing.pages.method import method_section
from ewnn.evaluation.pinball import BELOW_FLOOR
from ewnn.report.blocks import Aside, Block, Chart, Folded, Page, Section, Table, Text, saved
from ewnn.report.figures import BLUE, VERMILION, new_axes, shortened
from ewnn.report.formats import Columns, counted, plural
from ewnn.runs.run import ScoredData, TrainedRun


def fan_page(result: TrainedRun | ScoredData) -> Page:
    """The report and the console's summary."""
    brief = FanBriefing(result)
    if isinstance(result, ScoredData) and result.scenario:
        return fan_what_if_page(brief, result.scenario)
    listed, run = FanList(brief), brief.run
    caveats = [*map(Text, [*outlook.caveats(brief), *(run.latest_notes if run else [])])]
    if run:
        trust, scores, past = fan_scores.of_run(run)
    else:
        assert isinstance(result, ScoredData)
        trust, scores, past = fan_scores.since_the_fit(brief, result)
    blocks: list[Block] = [Text(_reading(brief), console=True), listed.directory(), listed.sheet()]
    blocks += saved(latest=brief.latest, fan=brief.fan, departed=brief.departed)
    blocks.append(Folded("Cautions", outlook.caution_blocks(brief)))
    sections = [Section(f"Outlook as of {brief.frequency.label(brief.newest)}", blocks), past]
    sections += economy.sections(brief.forecaster, brief.sample)
    sections.append(Section("Drivers", [*listed.driver_blocks(), *_coefficients(brief)]))
    headlines = [*map(Text, _floor_line(brief))]
    summary = [*headlines, listed.leading_table(), *caveats, *scores]
    if run and run.search:
        sections.append(model.tuning_section(run.search))
        summary.insert(0, Text(f"Tuning chose, for the final fit: {model.chosen(run.search)}"))
    title = f"{brief.series.title} at risk"
    page = wording.page_about(
        result, title, [*sections, method_section(brief, _limits(brief))], warnings_of(result)
    )
    chart = [_fan_chart(brief)] if len(brief.rows) else []
    front: list[Block] = [*headlines, *chart, Aside("How far to trust it", [*trust, *caveats])]
    return replace(page, answer=_answer(brief), summary=summary, front=front)


def _answer(brief: FanBriefing) -> str:
    date, count = brief.frequency.label(brief.newest), len(brief.latest)
    if not count:
        return f"As of {date}, no {brief.noun} is open and can be scored."
    line, unit = brief.latest.iloc[0], brief.series.unit
    low, middle, now = (
        wording.amount(line[key], unit) for key in (brief.levels[0], "q50", "value")
    )
    chance = (
        f"{brief.called} has a {brief.percents[0]} chance of being under {low} in {brief.ahead} "
        f"(now {now}; median forecast {middle})"
    )
    if count == 1:
        return f"As of {date}, {chance}."
    name = wording.short_names(brief.latest).iloc[0]
    return f"As of {date}, {name} is lowest of {counted(count, brief.noun)}: its {chance}."


def _floor_line(brief: FanBriefing) -> Iterator[str]:
    if (floor := brief.target.floor) is None or brief.latest.empty:
        return
    chance, level = brief.latest[BELOW_FLOOR], brief.floor
    if len(chance) == 1:
        yield f"The chance of being under {level} then is {chance.iloc[0]:.0%}."
    else:
        yield (
            f"{chance.sum():,.1f} {plural(brief.noun)} are expected to be under {level} in "
            f"{brief.ahead}; {int((brief.latest['value'] < floor).sum()):,} are now."
        )


def _reading(brief: FanBriefing) -> str:
    """What a level is, and what the fan makes of a failure."""
    unit, lowest = brief.frequency.unit, brief.percents[0]
    text = (
        f"The {lowest} level is the value that the series is forecast to be under {lowest} of the "
        f"time. Steps count from the figures of "
        f"{brief.frequency.label(brief.newest - brief.features.lag)}, a {unit} each."
    )
    cap = brief.target.cap(brief.series)
    if brief.run and cap is None:
        text += f" A {brief.noun} that fails is left out, so the fans are those of survivors."
    elif brief.run and np.isfinite(brief.sample.held).any():
        lower = "" if cap == np.inf else f" or at {cap:g}, whichever is lower"
        text += f" A {brief.noun} that fails is held at its last value{lower}."
    return text


def _limits(brief: FanBriefing) -> dict[str, str]:
    """For whoever has to file the model."""
    facts = {
        "Purpose": f"To forecast the range of {brief.called} up to {brief.ahead} ahead.",
        "The fans": f"{_reading(brief)} They come from the final fit, which knows the values "
        f"published up to {brief.frequency.label(brief.forecaster.informed_to)}.",
        "Reasons": "They are Shapley values of the lowest level at the last step, against the "
        "median training row. They describe the model, not causes.",
        "What it cannot see": "Anything that is not among its features, and shocks larger than "
        "those in its data.",
    }
    return facts | ({"The scores": brief.run.metrics["verdict"]} if brief.run else {})


def _fan_chart(brief: FanBriefing) -> Chart:
    entity = brief.latest["entity"].iloc[0]
    past, paths = (table[table["entity"] == entity] for table in (brief.past, brief.paths))
    title = brief.series.title
    if len(brief.latest) > 1:
        title += f": {shortened(wording.short_names(brief.latest).iloc[0], 40)}"
    return Chart("fan", title, partial(_draw_fan, brief, past, paths))


def _draw_fan(brief: FanBriefing, past: pd.DataFrame, paths: pd.DataFrame, figure: Any) -> None:
    axes, year = new_axes(figure, ylabel=brief.series.unit), int(brief.frequency)
    ahead = paths["period"] / year
    for place, (name, low, high) in enumerate(brief.bands, 1):
        shade = 0.1 + 0.3 * place / len(brief.bands)
        axes.fill_between(ahead, paths[low], paths[high], color=BLUE, alpha=shade, lw=0, label=name)
    axes.plot(ahead, paths["q50"], "--", color=BLUE, label="Median")
    axes.plot(past["period"] / year, past["value"], color="black", lw=1.3, label="Reported")
    if brief.target.floor is not None:
        axes.axhline(brief.target.floor, color=VERMILION, ls=":", label="Floor")
    figure.legend(loc="outside lower center", ncols=3)


def _coefficients(brief: FanBriefing) -> list[Block]:
    if not (brief.run and (regression := brief.run.backtest.final.regression)):
        return []
    table = regression.table
    last = table[table["ahead"] == table["ahead"].max()]
    wide = last.pivot(index="term", columns="level", values="coefficient")
    wide = wide.loc[last["term"].unique()].set_axis(brief.levels, axis=1).reset_index()
    columns: Columns = {"term": ("Term", partial(wording.relabelled, brief.features))}
    columns |= {
        own: (f"{at} level", ".4g") for own, at in zip(brief.levels, brief.percents, strict=True)
    }
    note = f"Fitted on {regression.statistics['rows']:,.0f} rows. coefficients.csv has every step."
    shown = Table(wide, f"The final fit, {brief.ahead} ahead", columns, note, limit=300)
    return [Folded("Coefficients", [shown, *saved(coefficients=table)])]
