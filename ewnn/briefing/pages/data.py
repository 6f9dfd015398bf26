"""The pages of `ewnn describe` and `ewnn data`."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from math import ceil
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ewnn.briefing.pages.wording import dated, span_of
from ewnn.data.labels import Status
from ewnn.data.panel import Panel
from ewnn.data.sources.published import entities_by_source, source_coverage
from ewnn.evaluation.description import DescribedData
from ewnn.report import figures
from ewnn.report.blocks import Block, Chart, Facts, Page, Section, Table, Text, saved
from ewnn.report.figures import BLUE, GREY, PALETTE, SKY, VERMILION
from ewnn.report.formats import Columns, counted, plural

_DRAWN_ENTITIES = 60
_DRAWN_FEATURES = 12
_CONSOLE_FEATURES, _SHORT_FEATURES = 25, 10
_KINDS = {
    "no window in the sample": "#eeeeee",
    "tranquil": SKY,
    "pre-event": VERMILION,
    "not scored": "#aaaaaa",
    "event": "#000000",
}


def description_page(data: DescribedData) -> Page:
    """The overview, the rules' toll, the features, the coverage and the events."""
    panel, source, left = data.panel, data.panel.source, data.steps.iloc[-1]
    read, noun = panel.periods[data.read.any(axis=0)], source.noun
    span = span_of(read[0], read[-1], panel.frequency) if len(read) else "no values"
    span = f"{panel.frequency.adjective}, {span}"
    answer = (
        f"Read {counted(len(data.entities), noun)} ({span}) with "
        f"{counted(len(data.features), 'feature')} and {counted(len(panel.events), 'event')}; a "
        f"model can learn from {left['events_left']:,} of them, in {left['rows_left']:,} rows."
    )
    if lag := data.feature_set.lag:
        span += f", as published {counted(lag, panel.frequency.unit)} later"
    sample = f"{left['rows_left']:,} scored rows, {data.entities['pre_event'].sum():,} of them "
    sample += f"pre-event; {data.horizon.phrase(panel.frequency)}, window {data.window}"
    facts = {"Periods": span, "Rows": f"{data.entities['rows'].sum():,}", "Sample": sample}
    notes = [Text(f"Note: {note}", console=True) for note in source.notes if not source.simulated]
    files = Facts({name: f"SHA-256 {digest}" for name, digest in source.files.items()})
    known = Text("panel.csv holds the features as they were known in each period.")
    overview: list[Block] = [Facts(facts, console=True), *notes, files, known]
    columns = {"rule": "Rule", "rows_removed": "Rows removed", "rows_left": "Rows left"}
    columns |= {"events_removed": "Events removed", "events_left": "Events left"}
    note = "Rules apply in this order. An event goes with the last row that could warn of it."
    steps = Table(data.steps, "What each rule removed", columns, note, "rules", console=True)
    breaches = [*_breaches(data)]
    sections = [
        Section("What was read", [*overview, *saved(panel=panel.to_frame())]),
        Section("From rows to a sample", [steps]),
        Section("Features", [*_features(data)]),
        Section("Coverage", [*_coverage(data), *_origins(panel)]),
    ]
    if len(panel.events):
        sections.append(Section("Events", [*breaches, *_event_tables(data)]))
    every = _feature_columns(data)
    brief = {name: every[name] for name in ("feature", "missing", "min", "median", "max")}
    more = "The report has the other features." if len(data.features) > _SHORT_FEATURES else ""
    removed = replace(steps, frame=data.steps[data.steps["rows_removed"] > 0], note="")
    features = Table(data.features, "", brief, more, limit=_SHORT_FEATURES)
    summary = [*notes, *breaches, removed, features]
    page = Page("Data", source.title, sections, data.warnings, answer, summary)
    return replace(page, simulated=source.simulated)


def _feature_columns(data: DescribedData) -> Columns:
    def title(name: str) -> str:
        feature = data.feature_set[name]
        return f"{feature.title} ({feature.unit})" if feature.unit else feature.title

    numbers = {"mean": "Mean", "std": "S.d.", "min": "Min", "median": "Median", "max": "Max"}
    columns: Columns = {"feature": ("Feature", title), "values": "Values"}
    return columns | {"missing": ("Missing", ".0%")} | {k: (v, _number) for k, v in numbers.items()}


def _number(value: float) -> str:
    return "–" if np.isnan(value) else format(value, ",.0f" if 1e3 <= abs(value) < 1e12 else ".4g")


def _features(data: DescribedData) -> Iterator[Block]:
    """Their summary and, given labels, their values before events and in tranquil times."""
    table = data.features
    limit = _CONSOLE_FEATURES if len(table) > 2 * _CONSOLE_FEATURES else len(table)
    yield Table(table, "Summary", _feature_columns(data), "", "features", limit, console=True)
    if table["auc"].isna().all():
        return
    columns: Columns = {"feature": "Name"}
    columns |= {key: key.title() for key in ("label", "unit") if table[key].any()}
    columns |= {"pre_event_mean": ("Pre-event mean", _number)}
    columns |= {"tranquil_mean": ("Tranquil mean", _number), "auc": ("AUC", ".2f")}
    columns |= {"t": ("t", ".1f"), "p_value": "p", "clustered_p_value": "p, clustered"}
    note = (
        "Over all scored rows, so in sample and optimistic as a guide to choosing features. "
        "An AUC under 0.5 means that low values warn. The t-test of the two means takes rows as "
        "independent; the clustered p allows for the rows of one entity being alike."
    )
    title = "Before events and in tranquil times"
    yield Table(table, title, columns, note, limit=limit, console=True)
    strongest = (table["auc"] - 0.5).abs().nlargest(_DRAWN_FEATURES).index
    names = table["feature"][strongest.sort_values()].tolist()
    note = "The median and middle half of the events; the dashed line is the tranquil median."
    if len(names) < len(table):
        note += f" The {len(names)} features whose AUC is furthest from 0.5 are shown."
    across = min(len(names), 4 if len(names) > 6 else 3)
    draw, height = partial(_draw_paths, data, names, across), 0.4 + 1.8 * ceil(len(names) / across)
    yield Chart("around_events", "Around events", draw, note, height, wide=True)


def _draw_paths(data: DescribedData, names: list[str], across: int, figure: Any) -> None:
    panel, horizon = data.panel, data.horizon
    offsets = np.arange(-max(horizon.last + 2, 5), max(2, horizon.last // 3) + 1)
    events = panel.events[data.events["lost_to"].to_numpy() == ""]
    columns = events["start"].to_numpy()[:, None] + offsets - panel.first
    inside = (columns >= 0) & (columns < len(panel.periods))
    cells = (events["entity"].to_numpy()[:, None], np.where(inside, columns, 0))
    tranquil = data.windows & (data.status == Status.TRANQUIL)
    grid = figures.panels(figure, (data.feature_set[name].title for name in names), across)
    for axes, values in zip(grid, map(panel.series.__getitem__, names), strict=True):
        paths = pd.DataFrame(np.where(inside, values[cells], np.nan))
        low, median, high = paths.quantile([0.25, 0.5, 0.75]).to_numpy()
        axes.fill_between(offsets, low, high, color=VERMILION, alpha=0.18, lw=0)
        axes.plot(offsets, median, color=VERMILION)
        axes.axhline(pd.Series(values[tranquil]).median(), color=BLUE, ls="--", lw=1)
        axes.axvline(0, color=GREY, lw=0.8)
        axes.locator_params(axis="x", integer=True, nbins=5)
    figure.supxlabel(f"{panel.frequency.unit.title()}s from the start of an event", size=9)


def _coverage(data: DescribedData) -> Iterator[Block]:
    noun, count = data.panel.source.noun, len(data.panel.entities)
    height = 1.1 + 0.14 * count if count <= _DRAWN_ENTITIES else 3.2
    draw = partial(_draw_coverage, data)
    yield Chart("coverage", "What becomes of each row", draw, height=height, wide=True)
    names = ("name", "first", "last", "rows", "gaps", "windows", "scored", "pre_event", "events")
    columns = {"entity": noun.title()} | {own: own.replace("_", "-").capitalize() for own in names}
    yield Table(data.entities, f"By {noun}", columns, file="coverage")


def _draw_coverage(data: DescribedData, figure: Any) -> None:
    from matplotlib.colors import ListedColormap
    from matplotlib.patches import Patch

    panel, status = data.panel, data.status
    axes, colours = figures.new_axes(figure), _KINDS.values()
    kinds = np.where(status <= Status.PRE_EVENT, status + 1, 3) * data.windows
    kinds = np.select([status == Status.IN_EVENT, data.read], [4, kinds], -1)
    edges = np.r_[panel.periods, panel.periods[-1] + 1] / panel.frequency
    if len(kinds) <= _DRAWN_ENTITIES:
        extent = (edges[0], edges[-1], len(kinds) - 0.5, -0.5)
        cells = {"extent": extent, "aspect": "auto", "interpolation": "none"}
        axes.imshow(kinds, ListedColormap(["#ffffff", *colours]), vmin=-1.5, vmax=4.5, **cells)
        figures.named_rows(axes, panel.entities if panel.names is None else panel.names)
    else:
        counts = [(kinds == kind).sum(axis=0) for kind in range(len(colours))]
        steps = [np.r_[count, count[-1]] for count in counts]
        axes.stackplot(edges, steps, colors=[*colours], step="post")
        axes.set(xlim=edges[[0, -1]], ylabel=plural(panel.source.noun).title())
    patches = [Patch(color=colour, label=kind) for kind, colour in _KINDS.items()]
    figure.legend(handles=patches, loc="outside lower center", ncols=len(patches))


def _breaches(data: DescribedData) -> Iterator[Block]:
    if rule := data.feature_set.event_when:
        counts = data.events_by_year[["year", rule]].to_numpy()
        years = ", ".join(f"{year}: {count:,}" for year, count in counts if count)
        yield Text(f"Breaches of '{rule}' by year: {years or 'none'}.", console=True)


def _event_tables(data: DescribedData) -> Iterator[Block]:
    if (years := data.events_by_year).shape[1] > 2:  # it has a column for each rule
        columns: Columns = {name: name for name in years}
        columns |= {"year": ("Year", "d"), "events": "Events"}
        yield Table(years, "Events and breaches by year", columns, "", "events_by_year", 200)
    columns = {"entity": data.panel.source.noun.title(), "name": "Name", "start": "Start"}
    columns |= {"end": "End", "pre_event_rows": "Pre-event rows", "lost_to": "Lost because"}
    yield Table(data.events, columns=columns, file="events", limit=100)


def _origins(panel: Panel) -> Iterator[Block]:
    """Coverage by series and source; nothing for a panel that does not record its origins."""
    if (origins := panel.origins) is None:
        return
    nouns, frequency = plural(panel.source.noun).capitalize(), panel.frequency
    columns = {"series": "Series", "source": "Source", "entities": nouns, "values": "Values"}
    columns |= {"first": "First", "last": "Last"}
    columns |= {"newest": f"{nouns} in {frequency.label(origins['last'].max())}"}
    note = f"origins.csv gives the source of every value, by {panel.source.noun} and span."
    sources = dated(source_coverage(origins), frequency, "first", "last")
    yield Table(sources, "Sources", columns, note, "sources", console=True)
    counts = entities_by_source(origins)

    def draw(figure: Any) -> None:
        grid = figures.panels(figure, counts, min(4, len(counts)), sharey=True)
        for axes, table in zip(grid, counts.values(), strict=True):
            years = table.index / int(frequency)
            layers = axes.stackplot(years, table.T, colors=PALETTE, step="mid")
        figure.legend(layers, table.columns, loc="outside lower center", ncols=len(layers))

    height = 0.5 + 1.6 * ceil(len(counts) / 4)
    yield Chart("sources", f"{nouns} with a value, by source", draw, height=height, wide=True)
    yield from saved(origins=dated(origins, frequency, "first", "last"))


def inventory_page(files: pd.DataFrame, folder: Path, warnings: Sequence[str] = ()) -> Page:
    """`files` is what `ewnn.data.downloads.inventory.inventory` gives."""
    shown = files.assign(
        data=files["data"].mask(files["data"].duplicated(), ""),
        file=files["file"].mask(files["optional"], files["file"] + " *"),
    )
    columns: Columns = {"data": "Data set", "file": "File", "newest": "Newest period"}
    columns |= {"megabytes": ("MB", ".1f"), "publisher": "Publisher"}
    note = "`ewnn data fetch=NAME` downloads a data set, or brings it up to date."
    if files["optional"].any():
        note = f"* A run can do without this file. {note}"
    terms = files[["publisher", "terms"]].drop_duplicates()
    blocks = [
        Table(shown, columns=columns, note=note, limit=len(shown), console=True),
        Table(terms, columns={"publisher": "Publisher", "terms": "Terms of use"}, console=True),
    ]
    each = files.drop_duplicates("file").index  # data sets share files
    present = files["megabytes"][each].notna().sum()
    answer = f"{present} of {counted(len(each), 'file')} are in the data folder, {folder}."
    shown = shown.assign(data=files["data"]).loc[each].drop(columns="publisher")
    more = "report.console=full adds the publishers and their terms of use."
    summary = [Table(shown, columns=columns, note=f"{note} {more}")]
    return Page("Data folder", str(folder), [Section("Files", blocks)], warnings, answer, summary)
