"""The economy on a page: its chart, what the fit makes of it, and the credentials of that."""

from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ewnn.briefing.bands import BAND
from ewnn.briefing.economy import EconomyOutlook, Shown
from ewnn.briefing.pages.wording import dated
from ewnn.data.sample import Sample
from ewnn.report import figures
from ewnn.report.blocks import Block, Chart, Section, Table, Text, saved
from ewnn.report.figures import BLUE, GREY, SKY, VERMILION
from ewnn.report.formats import Columns, counted, plural
from ewnn.runs.forecaster import Forecaster

_YEARS_DRAWN, _COUNTRIES_DRAWN, _ACROSS, _YEARS_NAMED = 25, 4, 3, 3


def sections(forecaster: Forecaster, sample: Sample) -> Iterator[Section]:
    """The economy's section of a run or a forecast, if the fit knows one."""
    if forecaster.fit.economy is None or sample.raw.economy is None:
        return
    outlook = EconomyOutlook(sample, forecaster.fit.economy, sample.raw.economy)
    if outlook.countries:
        blocks = [Text(basis(outlook), console=True), *effects(outlook, forecaster.event)]
        yield Section("The economy", [*blocks, *history(outlook), *credentials(forecaster)])


def basis(outlook: EconomyOutlook) -> str:
    """Where the forecast's paths come from, and how old the economy's figures are."""
    frequency, gap = outlook.economy.frequency, outlook.reports - outlook.known_to
    titles = " and ".join(series.title.lower() for series in outlook.series)
    text = (
        f"The forecast mixes over simulated paths of {titles}, whose figures end in "
        f"{frequency.label(outlook.known_to)}"
    )
    if gap <= 0:
        return f"{text}."
    nouns = plural(outlook.sample.panel.source.noun)
    return (
        f"{text}. That is {counted(gap, frequency.unit)} before those of the {nouns}, and the "
        "simulation bridges the gap."
    )


def effects(outlook: EconomyOutlook, event: str) -> Iterator[Block]:
    """What a change in each series does to the odds, in the series' own units."""
    if (weights := outlook.effect.weights) is not None:
        phrases = map(_effect, outlook.series, weights.mean(axis=0), outlook.effect.scale)
        yield Text(f"With the reports as they are, the odds of {event} {'; they '.join(phrases)}.")


def _effect(series: Shown, weight: float, scale: float) -> str:
    title, slope = series.title.lower(), weight * scale * series.slope
    if not slope:
        return f"do not move with {title}"
    if series.in_logs:
        size, factor = 10.0, (1 + np.sign(slope) / 10) ** slope
    else:  # the power of ten that lies nearest to a usual change over the horizon
        size = 10.0 ** np.round(-np.log10(abs(scale * series.slope)))
        factor = np.exp(abs(slope) * size)
    move = f"a {'rise' if slope > 0 else 'fall'} of {change_in(series, size)}"
    return f"are {factor:.2f} times as high after {move} in {title}"


def change_in(series: Shown, size: float) -> str:
    """A change as it is spoken: in percent for a series in logs, and in points for a rate."""
    number = f"{size:,.3g}" if size < 1000 else f"{size:,.0f}"
    if series.in_logs:
        return f"{size:.0f}%" if size >= 10 else f"{size:.2g}%"
    if series.unit.startswith("%") or series.unit == "points":
        return f"{number} point{'s' * (number != '1')}"
    return f"{number} {series.unit}".rstrip()


def history(
    outlook: EconomyOutlook, title: str = "The economy, and where it may go"
) -> list[Block]:
    """The chart, and the file of its figures."""
    countries, count = outlook.countries[:_COUNTRIES_DRAWN], len(outlook.series)
    note = f"Shaded: {BAND:.0%} of the simulated paths, around their median."
    if "scenario" in outlook.table and outlook.table["beyond_training"].any():
        note += " A cross marks a change beyond any that the model learned from."
    if len(countries) < len(outlook.countries):
        note += f" The {len(countries)} largest of {len(outlook.countries)} countries are drawn."

    def draw(figure: Any) -> None:
        names = outlook.economy.countries[countries] if len(outlook.countries) > 1 else [""]
        titles = [
            f"{name} {heading(series)}".strip() for name in names for series in outlook.series
        ]
        grid = iter(figures.panels(figure, titles, min(count, _ACROSS)))
        for country in countries:
            for series in outlook.series:
                draw_series(next(grid), outlook, country, series, _YEARS_DRAWN)
        legend(figure)

    height = 0.5 + (2.1 if len(countries) == 1 else 1.5) * -(
        -len(countries) * count // min(count, _ACROSS)
    )
    table = dated(outlook.table, outlook.economy.frequency, "period")
    return [Chart("economy", title, draw, note, height, wide=True), *saved(economy=table)]


def heading(series: Shown) -> str:
    """Its title with its unit."""
    return f"{series.title}, {series.unit}" if series.unit else series.title


def draw_series(
    axes: Any, outlook: EconomyOutlook, country: int, series: Shown, years: int
) -> None:
    """One country's series over its last `years`, with the forecast and any scenario."""
    table, frequency = outlook.table, int(outlook.economy.frequency)
    own = (table["country"] == outlook.economy.countries[country]) & (
        table["series"] == series.name
    )
    table = table[own & (table["period"] >= outlook.reports - years * frequency)]
    year = table["period"] / frequency
    last = table["actual"].where(table["actual"].shift(-1).isna())  # so that the lines meet
    low, high, forecast = (table[name].fillna(last) for name in ("low", "high", "forecast"))
    axes.fill_between(year, low, high, color=SKY, alpha=0.35, lw=0)
    axes.plot(year, table["actual"], color="k", lw=1, label="History")
    axes.plot(year, forecast, color=BLUE, ls="--", lw=1.2, label="Forecast")
    if "scenario" in table:
        axes.plot(year, table["scenario"], color=VERMILION, lw=1.8, label="Scenario")
        if (beyond := table["beyond_training"]).any():
            axes.plot(year[beyond], table["scenario"][beyond], "kx", ms=4, label="Beyond training")
    figures.year_axis(axes)
    axes.locator_params(axis="x", nbins=4)
    axes.locator_params(axis="y", nbins=4)


def legend(figure: Any) -> None:
    """One entry for each label that any of the figure's axes has."""
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    keys = {"ncols": 4, "columnspacing": 1.2, "handlelength": 1.6, "borderpad": 0}
    figure.legend(entries.values(), entries, loc="outside lower center", **keys)


def credentials(forecaster: Forecaster) -> Iterator[Block]:
    """What the backtest's fits said when they were told the economy, against what came."""
    if (table := forecaster.credentials) is None:
        return
    frequency, events = forecaster.frequency, plural(forecaster.event)
    span = counted(forecaster.horizon.last, frequency.unit)
    note = (
        "No forecast: each fit is told the economy that followed (scenario=actual), which nobody "
        f"knew. This tests the step from a scenario to its outcome. {_fits(table)}"
    )
    columns: Columns = {"period": "As of"}
    if "below" in table:
        title = f"Told the economy that followed: the mean outcome after {span}"
        columns |= {"told": ("Median, told the economy", ",.2f"), "actual": ("Actual", ",.2f")}
        columns["below"] = ("Under the lowest level", ".1%")
    else:
        title = f"Told the economy that followed: {events} within {span}"
        columns |= {"told": ("Expected, told the economy", ",.1f"), "actual": "Actual"}
        yield Chart("credentials", title, partial(_draw_credentials, table, forecaster), "", 2.6)
    shown = dated(table, frequency, "period")
    yield Table(shown, title, columns, note, "credentials", console=True)


def credentials_in_brief(forecaster: Forecaster) -> str:
    """Those of the test years that were hardest on the entities."""
    if (table := forecaster.credentials) is None:
        return "No test year has shown how well the model turns a given economy into outcomes."
    label = forecaster.frequency.label
    text = "Told the economy that followed (scenario=actual), "
    years = " to ".join(dict.fromkeys(map(label, table["period"].iloc[[0, -1]])))
    if "below" in table:
        worst = table.loc[table["below"].idxmax()]
        text += (
            f"the fits of {years} had {table['below'].mean():.0%} of outcomes under their lowest "
            f"level, and {worst['below']:.0%} as of {label(worst['period'])}."
        )
    else:
        worst = table.nlargest(_YEARS_NAMED, "actual").sort_values("period")
        told, actual = (
            _in_turn(f"{count:,.0f}" for count in worst[name]) for name in ("told", "actual")
        )
        text += (
            f"the model expected {told} {plural(forecaster.event)} as of "
            f"{_in_turn(map(label, worst['period']))}, where {actual} came."
        )
        if len(table) > len(worst):
            text += " Those test years had the most."
    return text if table["real_time"].all() else f"{text} {_fits(table)}"


def _in_turn(items: Iterable[str]) -> str:
    *first, last = items
    return " and ".join(filter(None, [", ".join(first), last]))


def _fits(table: pd.DataFrame) -> str:
    if table["real_time"].all():
        return "The fits knew only earlier outcomes."
    return "Not real time: the fits also know later outcomes."


def _draw_credentials(table: pd.DataFrame, forecaster: Forecaster, figure: Any) -> None:
    axes = figures.new_axes(figure, "As of the start of", plural(forecaster.event).capitalize())
    year = table["period"] / int(forecaster.frequency)
    axes.bar(year, table["actual"], 0.7, color=GREY, alpha=0.5, label="Actual")
    axes.plot(year, table["told"], "o", color=BLUE, ms=4, label="Expected, told the economy")
    axes.set_ylim(0, None)
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2)
