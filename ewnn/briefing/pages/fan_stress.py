"""The page of a stress test on a model of quantiles."""

from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from ewnn.briefing.fans import FanBriefing
from ewnn.briefing.pages import wording
from ewnn.briefing.pages.fan_what_if import FanContrast
from ewnn.briefing.pages.stress import CASES, Stress, period_axis
from ewnn.evaluation.pinball import BELOW_FLOOR
from ewnn.report.blocks import Chart, Page, Section, Table, Tiles
from ewnn.report.figures import BLUE, SKY, VERMILION
from ewnn.report.formats import Columns, plural


def fan_stress_page(result: Any) -> Page:
    """The typical entity's fan step by step, and each entity's, with and without the scenario."""
    stress = Stress(brief := FanBriefing(result), scenario := result.scenario)
    contrast, steps = FanContrast(brief, scenario, CASES), _by_step(brief, scenario.table)
    whose, level, spec = contrast.whose, contrast.level, f",.{brief.digits}f"
    was, now = contrast.typical
    answer = (
        f"{stress.condition}, {whose} {level} of {brief.series.title} in {brief.ahead} is {now}, "
        f"against {was} in the forecast."
    )
    columns: Columns = {"period": "Figures of"}
    for name, title in {brief.levels[0]: level, "q50": "Median"}.items():
        columns |= {name: (f"{title}, forecast", spec), f"{name}_if": (f"{title}, scenario", spec)}
    note = f"Each figure is {whose} level." if len(brief.rows) > 1 else ""
    if (floor := brief.target.floor) is not None:
        columns[BELOW_FLOOR] = (f"Under {floor:g}, forecast", ",.1f")
        columns[f"{BELOW_FLOOR}_if"] = (f"Under {floor:g}, scenario", ",.1f")
        note += f" The last two are the expected numbers of {plural(brief.noun)}."
    dated, unit = wording.dated(steps, brief.frequency, "period"), brief.frequency.unit
    table = Table(
        dated, "", columns, note.strip(), "stress_by_period", console=True, sheet="By period"
    )
    sections = [
        Section(f"{unit.capitalize()} by {unit}", [table, contrast.totals(stress.record)]),
        contrast.section(),
    ]
    note = f"Shaded: from the {brief.percents[0]} to the {brief.percents[-1]} level."
    draw = partial(_draw_fans, steps, brief)
    chart = Chart("stress_test", f"The scenario, and {whose} fan", draw, note)
    summary = [replace(table, limit=24), contrast.printed]
    return stress.page(sections, [Tiles(contrast.tiles)], chart, answer=answer, summary=summary)


def _by_step(brief: FanBriefing, table: pd.DataFrame) -> pd.DataFrame:
    """The median over entities of each level, and the number expected under the floor."""
    table = table.dropna(subset="change")
    levels = [*brief.levels, *(f"{name}_if" for name in brief.levels)]
    steps = table.groupby("ahead")[levels].median()
    steps = steps.join(table.filter(like=BELOW_FLOOR).groupby(table["ahead"]).sum()).reset_index()
    steps.insert(0, "period", brief.newest - brief.features.lag + steps["ahead"])
    return steps


def _draw_fans(steps: pd.DataFrame, brief: FanBriefing, axes: Any) -> None:
    styles = ("", BLUE, SKY, "--", 0.35), ("_if", VERMILION, VERMILION, "-", 0.15)
    for name, (suffix, colour, shade, dashes, alpha) in zip(CASES, styles, strict=True):
        low, high = (steps[brief.levels[end] + suffix] for end in (0, -1))
        axes.fill_between(steps["period"], low, high, color=shade, alpha=alpha, lw=0)
        axes.plot(steps["period"], steps[f"q50{suffix}"], color=colour, ls=dashes, label=name)
    period_axis(axes, steps["period"], brief)
    unit = f", {brief.series.unit}" if brief.series.unit else ""
    axes.set_title(brief.series.title + unit, fontsize=9, loc="left")
