"""Who is at risk in the newest period, how soon, and why."""

from functools import partial
from textwrap import fill
from typing import Any

import numpy as np
import pandas as pd

from ewnn.briefing.brief import Briefing
from ewnn.briefing.pages.cards import directory, is_long, threshold_phrase
from ewnn.briefing.pages.countries import country_folds
from ewnn.briefing.pages.histories import recent_chart
from ewnn.briefing.pages.wording import (
    Columns,
    display_names,
    forecast_of,
    not_in_breach,
    percent,
    relabelled,
    short_names,
)
from ewnn.briefing.system_index import is_a_system
from ewnn.data.features import FeatureSet
from ewnn.data.sample import Floats, Sample
from ewnn.errors import listing
from ewnn.report.blocks import Block, Chart, Folded, Section, Table, Text, counted, plural
from ewnn.report.figures import DASHES, DIVERGING, GREY, SKY, VERMILION, percent_axis, shortened
from ewnn.runs.forecast import ScoredData
from ewnn.runs.forecaster import Forecaster
from ewnn.runs.outlook import Outlook

_WHOLE_CHART, _HEAD_OF_CHART = 18, 12  # entities
_DRIVERS_DRAWN, _CURVES_DRAWN = 8, 8


def outlook_answer(briefing: Briefing) -> str:
    """The outlook in one sentence."""
    result, noun = briefing.result, briefing.result.sample.panel.source.noun
    latest, forecaster = not_in_breach(result.latest), result.forecaster
    text, others = f"As of {forecaster.frequency.label(result.sample.period.max())}, ", ""
    if breaching := len(_in_breach(result.outlook)):
        text += f"{counted(breaching, noun)} {'are' if breaching > 1 else 'is'} in breach"
        if latest.empty:
            return f"{text}, and no other can be scored."
        text, others = f"{text}, and ", "the other "
    count = int(latest["signal"].sum())
    return (
        f"{text}{f'{count:,}' if count else 'none'} of {others}{counted(len(latest), noun)} "
        f"{'are' if count > 1 else 'is'} above the warning threshold for "
        f"{forecast_of(forecaster)}; {short_names(latest).iloc[0]} is highest, at "
        f"{percent(latest['probability'].iloc[0])}."
    )


def _in_breach(outlook: Outlook) -> list[str]:
    """Those that breach the rule now, whether or not they could be scored."""
    tables = (table for table in (outlook.latest, outlook.unscored) if "in_breach" in table)
    return [name for table in tables for name in short_names(table[table["in_breach"]])]


def breach_line(outlook: Outlook) -> list[Block]:
    """Names those whom a warning comes too late for."""
    names = [shortened(name, 26) for name in _in_breach(outlook)]
    return (
        [Text(f"In breach now: {listing(names, 5)}.", strong=True, console=True)] if names else []
    )


def outlook_caveats(briefing: Briefing) -> list[str]:
    """What changes how some of the probabilities should be read, each in a line."""
    result, noun = briefing.result, briefing.result.sample.panel.source.noun
    latest, outlook = result.latest, result.outlook
    lacking = briefing.profiles.lacking.any(axis=1)
    signalling = int(latest["signal"][lacking].sum())
    counts = {
        "with missing inputs" + (f" ({signalling:,} with a signal)" if signalling else ""): int(
            lacking.sum()
        ),
        "with inputs far outside the training range": outlook.unusual["entity"].nunique(),
        "with older figures": int((latest["period"] != latest["period"].max()).sum()),
        "signalled by a minority of the networks": int(np.sum(latest.get("minority", 0))),
        "not scored": len(outlook.unscored),
    }
    found = [f"{counted(count, noun)} {what}" for what, count in counts.items() if count]
    caveats = [f"Read with care: {'; '.join(found)}."] if found else []
    return [*caveats, *_not_a_finding(result.sample)]


def outlook_section(briefing: Briefing) -> Section:
    """The list of entities, with what qualifies it, and folded details."""
    result, noun = briefing.result, briefing.result.sample.panel.source.noun
    outlook, forecaster = result.outlook, result.forecaster
    headline, cautions = _headline(forecaster, outlook, result.sample)
    blocks: list[Block] = [
        headline,
        *breach_line(outlook),
        directory(briefing),
        cautions,
        Table(outlook.latest, file="latest", limit=0),
        *(country_folds(briefing.countries) if briefing.countries else []),
        *_term_structure(outlook, result.sample),
    ]
    if is_long(outlook.latest):
        blocks.append(Folded("The last years of those at the top", [recent_chart(briefing)]))
    features, who = forecaster.feature_set, {"entity": noun.capitalize(), "name": "Name"}
    if len(unusual := result.unusual if isinstance(result, ScoredData) else outlook.unusual):
        columns: Columns = who | {"period": "Period", "feature": "Feature"}
        columns |= {"value": ("Value", ",.2f"), "value_period": "Dated"}
        columns |= {f"training_{end}": (f"Training {end}", ",.2f") for end in ("lowest", "highest")}
        shown = unusual.head(10).assign(feature=relabelled(unusual["feature"].head(10), features))
        note = (
            "The model has seen nothing like these values, so trust their probabilities less. "
            f"All {len(unusual):,} are in unusual_inputs.csv."
        )
        tables = [Table(shown, "", columns, note), Table(unusual, file="unusual_inputs", limit=0)]
        blocks.append(Folded("Inputs far outside the training range", tables))
    if len(unscored := outlook.unscored):
        table = Table(unscored, "", who | {"reason": "Why"}, file="unscored", limit=10)
        blocks.append(Folded("Without a current probability", [table]))
    return Section(
        f"Outlook as of {forecaster.frequency.label(result.sample.period.max())}", blocks
    )


def _headline(forecaster: Forecaster, outlook: Outlook, sample: Sample) -> list[Block]:
    latest, noun = not_in_breach(outlook.latest), sample.panel.source.noun
    signalling = latest[latest["signal"]]
    named = (
        "" if is_long(latest) or signalling.empty else f": {listing(display_names(signalling), 6)}"
    )
    label, newest = forecaster.frequency.label, sample.period.max()
    when = label(newest)
    if lag := sample.feature_set.lag:
        when += f", on the figures of {label(newest - lag)}"
    headline = (
        f"As of {when}, {len(signalling):,} of "
        f"{counted(len(latest), noun)} {'signals' if len(signalling) == 1 else 'signal'}{named}. "
        f"{threshold_phrase(forecaster.threshold)}"
    )
    notes = []
    if "minority" in latest and len(shaky := latest[latest["minority"]]):
        votes = shaky["networks_signalling"].astype(str) + " of " + shaky["networks"].astype(str)
        notes.append(
            f"{counted(len(shaky), 'signal')} {'rests' if len(shaky) == 1 else 'rest'} on a "
            f"minority of the networks: {listing(display_names(shaky) + ' on ' + votes, 3)}."
        )
    if behind := int((latest["period"] != label(newest)).sum()):
        notes.append(
            f"For {counted(behind, noun)} the newest row is older, and the horizon counts from it."
        )
    if "missing" in latest and (lacking := int((latest["missing"] != "").sum())):
        notes.append(
            f"{counted(lacking, noun)} had some inputs missing, which the model takes to be "
            "ordinary, so it may miss a risk there. latest.csv says what each one lacked."
        )
    if len(unusual := outlook.unusual):
        inputs = (
            relabelled(unusual["feature"], sample.feature_set) + " in " + unusual["value_period"]
        )
        cases = listing(display_names(unusual) + ": " + inputs, 3)
        notes.append(f"Inputs far outside the training range: {cases}.")
    if len(unscored := outlook.unscored):
        reasons = listing(display_names(unscored) + ": " + unscored["reason"], 3)
        notes.append(f"Not scored: {reasons}.")
    cautions = Folded("Cautions", [Text(note, console=True) for note in notes])
    return [Text(" ".join([headline, *_not_a_finding(sample)]), console=True), cautions]


def _not_a_finding(sample: Sample) -> list[str]:
    text = f"A listed {sample.panel.source.noun} is a model's ranking, not a supervisor's finding."
    return [text] if is_a_system(sample) else []


def ranking_chart(briefing: Briefing) -> Chart:
    """The head of the list against the threshold, and against the period before."""
    result = briefing.result
    latest = result.latest.assign(before=briefing.profiles.changes.before)
    latest = not_in_breach(latest) if len(not_in_breach(latest)) else latest
    top = _head(latest)
    title = f"Probability of {forecast_of(result.forecaster)}"
    if len(top) < len(latest):
        title += f": the top {len(top)}"
    note = ""
    if "networks" in top:
        note = f"Lines run from the lowest to the highest of {top['networks'].iloc[0]} networks."
        if top["minority"].any():
            note += " A hollow bar rests on a minority of them."
    draw = partial(_draw_ranking, top=top, forecaster=result.forecaster)
    return Chart("latest", title, draw, note, max(1.6, min(3.5, 0.7 + 0.21 * len(top))))


def _head(latest: pd.DataFrame) -> pd.DataFrame:
    return latest if len(latest) <= _WHOLE_CHART else latest.head(_HEAD_OF_CHART)


def _draw_ranking(figure: Any, top: pd.DataFrame, forecaster: Forecaster) -> None:
    axes, y, threshold = figure.subplots(), np.arange(len(top)), forecaster.threshold
    colour = np.where(top["signal"], VERMILION, SKY)
    face = np.where(top.get("minority", False), "white", colour)
    axes.barh(y, top["probability"], 0.68, color=face, edgecolor=colour)
    axes.hlines(y, top["lowest_seed"], top["highest_seed"], color=GREY, linewidth=0.8)
    if top["before"].notna().any():
        style = {"markerfacecolor": "white", "markersize": 3.5, "mew": 0.8, "clip_on": False}
        axes.plot(top["before"], y, "ko", label=f"A {forecaster.frequency.unit} before", **style)
    if threshold <= 1:
        axes.axvline(threshold, color="black", ls="--", lw=0.8, label=f"Threshold, {threshold:.1%}")
    axes.set_yticks(y, [shortened(name, 26) for name in short_names(top)])
    axes.set(ylim=(len(top) - 0.4, -0.6), xlim=(0, min(1, axes.get_xlim()[1])))
    figures = axes.secondary_yaxis("right")
    figures.set_ticks(y, [*map(percent, top["probability"])], fontweight="bold")
    for own in (axes, figures):
        own.tick_params(labelsize=7.5)
        own.tick_params(axis="y", length=0)
    figures.spines["right"].set_visible(False)
    axes.locator_params(axis="x", nbins=5)
    percent_axis(axes.xaxis)
    figure.legend(loc="outside lower right", ncols=2, fontsize=7.5, borderpad=0)


def driver_blocks(outlook: Outlook, features: FeatureSet) -> list[Block]:
    """The effects behind the highest probabilities, by feature and by lag."""
    count, keys = len(_head(outlook.latest)), outlook.latest[["entity", "period"]]
    note = (
        "Each line splits the gap between its probability and that of the median training row, "
        f"{outlook.drivers.by_feature['base'].iloc[0]:.2%}, into Shapley values. They describe "
        "the model, not causes."
    )
    if _uses_lags(outlook, count):
        note += " On the right the same gap is split by period: t is the newest."
    chart = Chart(
        "drivers",
        "What moves each probability, in percentage points",
        lambda figure: _draw_drivers(figure, outlook, features, count),
        note,
        1.6 + 0.2 * count,
        wide=True,
    )
    return [
        chart,
        Table(keys.join(outlook.drivers.by_feature, how="inner"), file="drivers", limit=0),
        Table(keys.join(outlook.drivers.by_lag, how="inner"), file="drivers_by_lag", limit=0),
    ]


def _uses_lags(outlook: Outlook, count: int) -> bool:
    return bool((outlook.drivers.by_lag.iloc[:count, 3:].abs() > 1e-11).any(axis=None))


def _draw_drivers(figure: Any, outlook: Outlook, features: FeatureSet, count: int) -> None:
    effects = 100 * outlook.drivers.by_feature.iloc[:count, 2:]
    largest = effects.abs().mean().nlargest(_DRIVERS_DRAWN).index
    by_feature = effects[largest].set_axis(
        [
            fill(features[n].title, 12, max_lines=4, placeholder="…", break_long_words=False)
            for n in largest
        ],
        axis=1,
    )
    if len(largest) < effects.shape[1]:
        by_feature = by_feature.assign(**{"All\nothers": effects.drop(columns=largest).sum(axis=1)})
    panels = [by_feature]
    by_lag = 100 * outlook.drivers.by_lag.iloc[:count, 2:]
    if _uses_lags(outlook, count):
        panels.append(by_lag.iloc[:, :4])
        if by_lag.shape[1] > 4:
            older = by_lag.columns[4] if by_lag.shape[1] == 5 else "older"
            panels[1][older] = by_lag.iloc[:, 4:].sum(axis=1)
    reach = max(0.1, *(panel.abs().max(axis=None) for panel in panels))
    widths = [2.2 * by_feature.shape[1], *(panel.shape[1] for panel in panels[1:])]
    grid = figure.subplots(1, len(panels), width_ratios=widths, squeeze=False)[0]
    for axes, panel in zip(grid, panels, strict=True):
        axes.pcolormesh(panel.to_numpy(), cmap=DIVERGING, vmin=-1.3 * reach, vmax=1.3 * reach)
        for (line, column), value in np.ndenumerate(panel.to_numpy()):
            if abs(value) >= max(0.05, reach / 10):
                colour = "white" if abs(value) > 0.75 * reach else "black"
                text = f"{value:+.0f}" if reach >= 10 else f"{value:+.1f}"
                place = {"ha": "center", "va": "center", "in_layout": False}
                axes.text(column + 0.5, line + 0.5, text, color=colour, fontsize=7.5, **place)
        axes.set_xticks(np.arange(panel.shape[1]) + 0.5, panel.columns, fontsize=7.5)
        axes.set(yticks=[], ylim=(count, 0))
        axes.xaxis.tick_top()
        axes.tick_params(length=0)
        axes.spines[:].set_visible(False)
    names = short_names(outlook.latest.head(count))
    grid[0].set_yticks(np.arange(count) + 0.5, [shortened(name, 26) for name in names], fontsize=8)


def _term_structure(outlook: Outlook, sample: Sample) -> list[Block]:
    if outlook.term_structure is None:
        return []
    file = Table(outlook.term_structure, file="term_structure", limit=0)
    steps, unit, noun = sample.horizon.last, sample.panel.frequency.unit, sample.panel.source.noun
    if steps == 1:
        return [file]
    curves = outlook.term_structure["probability"].to_numpy().reshape(-1, steps)[:_CURVES_DRAWN]
    note = (
        "A line that rises early and flattens means that the danger is near. Time is counted from "
        f"the {unit} of the latest row, as if no {noun} left for another reason. The figures are "
        "on the cards, and in term_structure.csv."
    )
    if sample.horizon.first > 1:
        note += " Unlike the probabilities above, these count early events too."
    draw = partial(_draw_curves, curves=curves, names=display_names(outlook.latest), unit=unit)
    title = f"How soon: the {counted(len(curves), noun)} ranked highest"
    return [Folded("How soon", [Chart("term_structure", title, draw, note, wide=True), file])]


def _draw_curves(figure: Any, curves: Floats, names: pd.Series, unit: str) -> None:
    axes, ahead = figure.subplots(), np.arange(curves.shape[1] + 1)
    for place, curve in enumerate(curves):
        label = f" {shortened(names.iloc[place], 40)}"  # a leading underscore would hide it
        axes.plot(ahead, [0, *curve], DASHES[place % len(DASHES)], marker=".", label=label)
    axes.set(xlabel=f"{plural(unit).capitalize()} ahead", ylabel="Cumulative probability")
    axes.set(xlim=(0, None), ylim=(0, None))
    axes.locator_params(axis="x", integer=True)
    percent_axis(axes.yaxis)
    figure.legend(loc="outside right center")
