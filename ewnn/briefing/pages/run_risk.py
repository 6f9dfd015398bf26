"""The section on run risk: the most exposed banks, and the screen's two ratios."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ewnn.briefing.pages.wording import (
    display_names,
    series_in_words,
    short_names,
)
from ewnn.briefing.run_risk import MARKED_EQUITY, RUNNABLE, RunRisk
from ewnn.data.sample import Sample
from ewnn.errors import listing
from ewnn.report import figures
from ewnn.report.blocks import Block, Chart, Folded, Section, Table, Text, saved
from ewnn.report.figures import BLUE, GREY, VERMILION
from ewnn.report.formats import Columns, counted

_LISTED, _NUMBERED, _NAMED = 15, 10, 3
_USABLE_FROM = 2008  # few banks reported their insured deposits before
_EQUITY = {"marked_equity": "Marked equity", "tangible_equity": "Tangible equity, not marked"}
_METHOD = (
    "Runnable funding is uninsured deposits less cash. Marked equity is equity less intangibles "
    "and less the unrealised loss on securities held to maturity. Both are in percent of assets. A "
    "bank with much of the first and little of the second may be unable to meet a run without "
    "selling assets at a loss that it cannot bear."
)
_CAUTION = (
    "This screen was designed after the runs of 2023, knowing which banks failed, so it has "
    "never been tested as a forecast."
)


def run_risk_section(risk: RunRisk, sample: Sample) -> Section:
    """The screen's chart and lists, as far as the reports allow, and what they lack."""
    ranked = risk.table[risk.table["rank"].notna()]
    opening = f"Run risk, on the reports of {sample.panel.frequency.label(risk.report)}: "
    opening += _most_exposed(ranked) if len(ranked) else "no bank can be ranked."
    texts = [Text(opening, console=True)]
    if gaps := " ".join(_gaps(risk, sample)):
        texts.append(Text(gaps, console=True))
    caution = Text(_CAUTION, strong=True, console=len(ranked) > 0)
    details = Folded("The method, and the most exposed banks", [*_run_risk_details(ranked)])
    return Section("Run risk", [*texts, caution, details, *saved(run_risk=risk.table)])


def _most_exposed(ranked: pd.DataFrame) -> str:
    def named(own: pd.DataFrame) -> str:
        shares = own["runnable"].map(" ({:.0f}%)".format)
        return ", ".join((short_names(own) + shares).head(_NAMED))

    groups = (
        f" {title} it is highest at {named(own)}."
        for title, own in _groups(ranked).items()
        if len(own)
    )
    return (
        f"{counted(len(ranked), 'bank')} ranked by uninsured deposits less cash, as a share of "
        f"assets.{''.join(groups)}"
    )


def _run_risk_details(ranked: pd.DataFrame) -> Iterator[Block]:
    yield Text(f"{_METHOD} A listed bank is a ranking, not a supervisor's finding.")
    columns: Columns = {"rank": "Rank", "who": "Bank", "runnable": ("Runnable funding, %", ".1f")}
    if equity := next((column for column in _EQUITY if ranked[column].notna().any()), None):
        columns[equity] = (f"{_EQUITY[equity]}, %", ".1f")
        note = (
            "The lower right is the most exposed. Triangles head the tables below, with their "
            "ranks where there is room. Banks beyond an axis are drawn at its edge."
        )
        title = f"Runnable funding against {_EQUITY[equity].lower()}"
        draw = partial(_draw_run_risk, ranked.dropna(subset=equity), equity)
        yield Chart("run_risk", title, draw, note, 3.8, wide=True)
    note = (
        "Rank 1 has the most runnable funding of all banks. Compare within a quarter only: the "
        "FDIC's estimate of insured deposits breaks in 2009Q3 and 2013Q1."
    )
    for title, own in _groups(ranked).items():
        yield Table(own.assign(who=display_names).head(_LISTED), title, columns, note)
        note = ""


def _groups(ranked: pd.DataFrame) -> dict[str, pd.DataFrame]:
    large, others = ranked[ranked["large"]], ranked[~ranked["large"]]
    return {f"Among the {len(large):,} largest banks": large, "Among the other banks": others}


def _gaps(risk: RunRisk, sample: Sample) -> Iterator[str]:
    """A sentence for each kind of gap, with its remedy."""
    label, banks = sample.panel.frequency.label, len(risk.table)
    named = partial(series_in_words, sample.feature_set)
    if risk.absent:
        yield f"The data lack {listing(map(named, risk.absent))}, so {_lost(risk.absent)}."
        if sample.panel.source.name == "fdic":
            yield "Run `ewnn data fetch=fdic` to download them."
    if whole := [field for field, count in risk.lacking.items() if count == banks]:
        yield f"These reports lack {listing(map(named, whole))}, so {_lost(whole)}."
        if risk.last_complete is not None:
            yield f"The last reports with every field are those of {label(risk.last_complete)};"
            yield f"sample.end={label(risk.last_complete + sample.feature_set.lag)} screens them."
    for field, count in risk.lacking.items():
        if count < banks:
            yield f"{named(field)} is missing for {counted(count, 'bank')}."
    if risk.report // sample.panel.frequency < _USABLE_FROM and risk.table["rank"].notna().any():
        yield f"Insured deposits are not reliably reported before {_USABLE_FROM}."


def _lost(fields: Any) -> str:
    needs = {"runnable funding": RUNNABLE, "marked equity": MARKED_EQUITY}
    lost = [measure for measure, needed in needs.items() if set(needed) & set(fields)]
    return f"{' and '.join(lost)} cannot be worked out"


def _draw_run_risk(ranked: pd.DataFrame, equity: str, figure: Any) -> None:
    grid = figures.panels(figure, _groups(ranked), 2, sharex=True, sharey=True)
    left = min(0, ranked["runnable"].quantile(0.02))
    low, high = ranked[equity].quantile([0.001, 0.97])
    low = min(0, low, *(own[equity].head(_LISTED).min() for own in _groups(ranked).values()))
    room = 0.06 * (ranked["runnable"].max() - left), 0.04 * (high - low)  # that a number needs
    for axes, own in zip(grid, _groups(ranked).values(), strict=True):
        x, y = own["runnable"].clip(lower=left).to_numpy(), own[equity].clip(low, high).to_numpy()
        axes.axhline(0, color=GREY, linewidth=0.8)
        crowd = {"markersize": 2.5, "alpha": 0.3} if len(own) > 200 else {"markersize": 6}
        rest = slice(_NUMBERED, None)
        axes.plot(x[rest], y[rest], ".", color=BLUE, mew=0, rasterized=len(own) > 500, **crowd)
        axes.plot(x[:_NUMBERED], y[:_NUMBERED], "^", color=VERMILION, markersize=4.5)
        numbered = np.empty((0, 2))
        for rank, *point in zip(own["rank"].head(_NUMBERED), x, y, strict=False):
            if (np.abs(numbered - point) >= room).any(axis=1).all():
                beside = {"xytext": (3, 2), "textcoords": "offset points", "in_layout": False}
                axes.annotate(f"{rank:,}", point, fontsize=7, **beside)
                numbered = np.vstack([numbered, point])
        axes.set_xlabel("Runnable funding, % of assets")
    grid[0].set_ylabel(f"{_EQUITY[equity]}, % of assets")
