"""The page of `ewnn cycle`."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ewnn.buffer.cycle.rates import BOOM, HIGH_GAP, LOW_GAP
from ewnn.buffer.cycle.study import GAP, HIGH_SCORE, FinancialCycle
from ewnn.data.amend import amended_origins, own_figures
from ewnn.data.panel import Grid, Panel
from ewnn.errors import listing
from ewnn.report import figures
from ewnn.report.blocks import Block, Chart, Page, Section, Table, Text, saved
from ewnn.report.figures import BLUE, DIVERGING, GREY, HATCHES, PALETTE, SHADE, VERMILION
from ewnn.report.formats import counted, plural

_SHOWN, _IN_SUMMARY = 3, 10
_GUIDES = "Both rates are guides to judgement, not decisions."


def cycle_page(result: FinancialCycle) -> Page:
    """Lay out the result of `financial_cycle`."""
    newest, summary = _newest(result)
    sections = [newest, _entities(result), _history(result), _method(result)]
    return Page(
        "Financial cycle and buffer rates",
        result.panel.source.title,
        sections,
        result.warnings,
        _answer(result),
        summary,
        simulated=result.panel.source.simulated,
        optimistic=not result.settings.real_time,
    )


def _answer(result: FinancialCycle) -> str:
    now, guides = result.now, {"rate": "the cycle index", "guide": "the Basel guide"}
    least = {"rate": result.settings.neutral_rate, "guide": 0}
    what = {k: f"more than the neutral {v:g}%" if v else "a buffer" for k, v in least.items()}
    clauses = [
        f"{title} suggests {what[name]} for {(now[name] > least[name]).sum():,} of "
        f"{counted(now[name].count(), result.panel.source.noun)}"
        for name, title in guides.items()
        if name in now and now[name].count()
    ]
    return f"On data to {result.newest}, {', and '.join(clauses) or 'no rate can be suggested'}."


def _newest(result: FinancialCycle) -> tuple[Section, list[Block]]:
    """The section, and the short console's part of it."""
    now, noun = result.now, result.panel.source.noun
    date = result.newest
    columns: dict[str, Any] = {"entity": noun.capitalize(), "name": "Name", "period": "Data for"}
    columns |= {
        "ratio": ("Credit to GDP", ".1f"),
        "gap": ("Basel gap", "+.1f"),
        "guide": ("Basel guide, %", ".2f"),
        "mean_score": ("Inputs' mean score", ".2f"),
        "index": ("Cycle index", ".2f"),
        "rate": ("Its rate, %", ".2f"),
    }
    if "rate_in_force" in now:
        columns["rate_in_force"] = ("In force, %", ".2f")
        coming = now["rate_announced"].map("{:g}% from ".format) + now["announced_for"]
        now = now.assign(note=now["note"].fillna(coming))
    columns["calibrated_on"] = "Calibrated on"
    older = now["index_period"].notna() & (now["index_period"] != now["period"])
    shown = now.assign(
        note=now["note"].mask(older & now["note"].isna(), "index for " + now["index_period"]),
        picked=now["entity"].isin([*map(str, result.settings.show or ())]),
    ).sort_values("picked", ascending=False, kind="stable")
    if shown["note"].notna().any():
        columns["note"] = "Note"
    note = (
        f"A score of 0.5 is the median of the {noun}'s own history; with a mean score up to "
        f"{result.settings.neutral:g} the index asks for {_least(result)}. {_GUIDES}"
    )
    title = f"Suggested buffer rates, on data to {date}"
    table = Table(shown, title, columns, note, console=True, highlight="picked")
    remarks = [Text(text, console=True) for text in _remarks(result)]
    blocks: list[Block] = [*saved(buffer_now=result.now), table, *remarks]
    brief = {"name" if "name" in now else "entity": noun.capitalize()}
    kept = ("period", "gap", "guide", "index", "rate", "rate_in_force")
    brief |= {name: columns[name] for name in kept if name in columns}
    order = "Those chosen, then the" if shown["picked"].any() else "The"
    top = replace(table, title=f"{order} highest cycle indices", columns=brief, limit=_IN_SUMMARY)
    if len(result.signals):
        titles = {GAP: GAP} if result.basel else {}
        titles |= {feature.name: feature.title for feature in result.inputs}
        note = f"A dot marks an input in the top {1 - HIGH_SCORE:.0%} of the {noun}'s own history"
        note += f", or a Basel gap above {LOW_GAP:g}." if result.basel else "."
        blocks += saved(signals_now=result.signals)
        blocks.append(figures.heat_map(result.signals, titles, note, "Own history that warns less"))
    return Section(f"The cycle in {date}", blocks), [replace(top, note=_GUIDES), *remarks]


def _least(result: FinancialCycle) -> str:
    rate = result.settings.neutral_rate
    return f"the neutral rate of {rate:g}%" if rate else "no buffer"


def _remarks(result: FinancialCycle) -> Iterator[str]:
    now = result.now
    if result.trending:
        yield (
            "Levels that trend would always look like a boom, so these enter as their growth or "
            f"change over a year: {listing(result.trending)}. cycle.inputs chooses otherwise."
        )
    if not result.basel:
        yield "There is no Basel gap: it needs over ten years of credit to GDP, in cycle.ratio."
    if "rate_in_force" in now:
        more = now[now["rate_in_force"] > now["rate"]].sort_values("rate_in_force", ascending=False)
        if len(more):
            yield (
                f"A higher rate than the index's is in force in "
                f"{listing(more.get('name', more['entity']), 3)}. Many authorities keep a buffer "
                f"in normal times, when the index asks for {_least(result)}. cycle.neutral_rate "
                "sets the rate from which it rises."
            )


def _entities(result: FinancialCycle) -> Section:
    panel, table = result.panel, result.rate_table
    chosen = [*map(str, result.settings.show or result.now["entity"].head(_SHOWN))]
    blocks: list[Block] = []
    if result.settings.show is None and len(result.now) > _SHOWN:
        blocks.append(Text(f"The {_SHOWN} with the highest index. Choose others with cycle.show."))
    for number, entity in enumerate(chosen, 1):
        code = list(panel.entities).index(entity)
        title = entity if panel.names is None else f"{panel.names[code]} ({entity})"
        draw = partial(_draw_entity, result=result, code=code)
        note = "Grey bands are events." if (panel.events["entity"] == code).any() else ""
        note = f"{note} {own_figures(panel).get(entity, '')}".strip()
        blocks.append(Chart(f"cycle_{number}", title, draw, note, 4.4 if result.basel else 3, True))
    bounds = table[table["rate"] > result.settings.neutral_rate]
    bounds = bounds.pivot(index="entity", columns="rate", values="index_from")
    bounds = bounds.rename(columns="{:.2f}%".format)
    bounds = bounds.sort_index(key=lambda index: ~index.isin(chosen), kind="stable").reset_index()
    columns: dict[str, Any] = {name: (name, ".3f") for name in bounds}
    columns["entity"] = panel.source.noun.capitalize()
    note = f"The index from which each rate applies; below the first, it asks for {_least(result)}."
    blocks += [*saved(buffer_table=table), Table(bounds, "From index to rate", columns, note)]
    return Section(f"By {panel.source.noun}", blocks)


def _draw_entity(figure: Any, result: FinancialCycle, code: int) -> None:
    panel, years = result.panel, result.panel.periods / result.panel.frequency
    *upper, axes = figure.subplots(2 if result.basel else 1, sharex=True, squeeze=False)[:, 0]
    for top in upper:
        top.plot(years, result.basel["gap"][code], color=BLUE)
        for level in (LOW_GAP, HIGH_GAP):
            top.axhline(level, color=VERMILION, linewidth=0.8, linestyle="--")
        top.set_ylabel("Basel gap, points")
    parts, titles = [*result.contributions[:, code]], [f.title for f in result.inputs]
    if len(parts) > len(PALETTE):
        most = len(PALETTE) - 1
        parts[most:], titles[most:] = [np.sum(parts[most:], axis=0)], ["All others"]
    above, below = np.zeros((2, len(years)))
    for values, title, colour, hatch in zip(parts, titles, PALETTE, HATCHES, strict=False):
        style = {"facecolor": colour, "hatch": hatch, "edgecolor": "white", "linewidth": 0}
        rise, fall = values.clip(min=0), values.clip(max=0)
        axes.fill_between(
            years, above, above + rise, label=f" {figures.shortened(title, 40)}", **style
        )
        axes.fill_between(years, below, below + fall, **style)
        above, below = above + rise, below + fall
    axes.plot(years, result.index[code], "k", linewidth=1, label=" Index")
    axes.axhline(0, color=GREY, linewidth=0.8)
    axes.set(ylabel="Cycle index", ylim=(None, max(2 * BOOM, axes.get_ylim()[1])))
    axes.locator_params(axis="x", integer=True)
    limits = axes.get_xlim()
    for event in panel.events[panel.events["entity"] == code].itertuples():
        for each in (*upper, axes):
            span = np.array([event.start, event.end + 1]) / panel.frequency
            each.axvspan(*span, color=SHADE, linewidth=0, zorder=0)
    axes.set_xlim(limits)
    figure.legend(loc="outside lower center", ncols=3)


def _history(result: FinancialCycle) -> Section:
    panel = result.panel
    codes = pd.Index(panel.entities).get_indexer(result.now["entity"].head(figures.MAX_ENTITIES))
    maps = [("index_history", "Cycle index", result.index, ("Reds", 0, 1))]
    blocks: list[Block] = [Table(result.index_history, file="cycle_index", limit=0)]
    if result.basel:
        maps.append(("gap_history", "Basel gap", result.basel["gap"], (DIVERGING, -20, 20)))
        blocks.append(Table(result.basel_history, file="basel_gap", limit=0))
    note = "In order of the newest index. Grey: no value. A cross marks the start of an event."
    for file, title, grid, scale in maps:
        if np.isfinite(grid[codes]).any():
            draw = partial(_draw_history, panel=panel, grid=grid, codes=codes, scale=scale)
            blocks.append(Chart(file, title, draw, note, 1.1 + 0.11 * len(codes), wide=True))
    return Section("History", blocks)


def _draw_history(
    figure: Any, panel: Panel, grid: Grid, codes: np.ndarray, scale: tuple[str, float, float]
) -> None:
    filled = np.flatnonzero(np.isfinite(grid[codes]).any(axis=0))
    columns = slice(filled[0], filled[-1] + 1)
    axes, years = figure.subplots(), panel.periods[columns] / panel.frequency
    extent = (years[0], years[-1] + 1 / panel.frequency, len(codes) - 0.5, -0.5)
    colours = dict(zip(("cmap", "vmin", "vmax"), scale, strict=True))
    image = axes.imshow(
        grid[codes, columns], aspect="auto", extent=extent, interpolation="none", **colours
    )
    line = pd.Index(codes).get_indexer(panel.events["entity"])
    starts = panel.events["start"].to_numpy()[line >= 0] / panel.frequency
    axes.plot(starts, line[line >= 0], "kX", mec="white", mew=0.5, scalex=False, scaley=False)
    figures.named_rows(axes, (panel.entities if panel.names is None else panel.names)[codes])
    axes.set_facecolor("#bbbbbb")
    axes.locator_params(axis="x", integer=True)
    figure.colorbar(image, shrink=0.6, pad=0.01)


def _method(result: FinancialCycle) -> Section:
    settings, source = result.settings, result.panel.source
    inputs = pd.DataFrame(
        {"title": f.title, "name": f.name, "boom": "low" if f.sign < 0 else "high"}
        for f in result.inputs
    ).assign(weight=result.weights)
    history = "history up to that period" if settings.real_time else "whole history"
    text = (
        f"Each input is scored from 0 to 1 against the {source.noun}'s own {history}. The index "
        "is high only when the scores are high and have been moving together (correlations decay "
        f"at {settings.decay:g}). The table from index to rate starts above the highest index "
        f"that the {source.noun} has had with a mean score up to {settings.neutral:g}, so a bust "
        f"gets {_least(result)}. It reaches the top rate at the end of "
        "a build-up phase: the one given, or else the largest rise, if it ends above "
        f"{BOOM:g}. Without such a boom the median table of the other {plural(source.noun)} is "
        "used. The tables use all data to date: they serve the coming decision and are no backtest."
    )
    columns = {"title": "Input", "name": "Name", "boom": "In a boom", "weight": ("Weight", ".0%")}
    notes = [Text(note) for note in (() if source.simulated else source.notes)]
    files = saved(origins=amended_origins(result.panel))
    return Section("Method", [Text(text), Table(inputs, "", columns), *notes, *files])
