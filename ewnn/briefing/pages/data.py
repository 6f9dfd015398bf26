"""The pages of `ewnn describe` and `ewnn data`."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ewnn.briefing.pages.wording import (
    Columns,
    span_of,
)
from ewnn.data.labels import Status
from ewnn.data.panel import Panel
from ewnn.data.splicing import entities_by_source, source_coverage
from ewnn.evaluation.description import DescribedData
from ewnn.report.blocks import (
    Block,
    Chart,
    Facts,
    Page,
    Section,
    Table,
    Text,
    counted,
    plural,
)
from ewnn.report.figures import (
    BLUE,
    GREY,
    PALETTE,
    SKY,
    VERMILION,
    shortened,
)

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


def description_page(description: DescribedData) -> Page:
    """The overview, the rules' toll, the features, the coverage and the events."""
    panel = description.panel
    sections = [
        Section("What was read", _overview(description)),
        Section("From rows to a sample", [_steps(description)]),
        Section("Features", _features(description)),
        Section("Coverage", [*_coverage(description), *_origins(panel)]),
    ]
    if len(panel.events):
        sections.append(Section("Events", [*_by_year(description), _events(description)]))
    last, features = description.steps.iloc[-1], description.features
    answer = (
        f"Read {counted(len(description.entities), panel.source.noun)} ({_span(description)}) with "
        f"{counted(len(features), 'feature')} and {counted(len(panel.events), 'event')}; "
        f"a model can learn from {last['events_left']:,} of them, "
        f"in {counted(last['rows_left'], 'row')}."
    )
    steps = _steps(description)
    removed = steps.frame[steps.frame["rows_removed"] > 0]
    columns: Columns = {
        "title": "Feature",
        "missing": ("Missing", ".0%"),
        "median": ("Median", ".4g"),
    }
    columns |= {"min": ("Min", ".4g"), "max": ("Max", ".4g")}
    titles = [shortened(description.feature_set[name].title, 44) for name in features["feature"]]
    summary: list[Block] = [
        *(Text(f"Note: {note}") for note in _notes(description)),
        *(block for block in _by_year(description) if isinstance(block, Text)),
        replace(steps, frame=removed, note=""),
        Table(features.assign(title=titles), columns=columns, limit=_SHORT_FEATURES),
    ]
    source = panel.source
    return Page(
        "Data",
        source.title,
        sections,
        description.warnings,
        answer,
        summary,
        simulated=source.simulated,
    )


def _span(description: DescribedData) -> str:
    frequency, periods = description.panel.frequency, description.panel.periods
    read = periods[description.read.any(axis=0)]
    span = span_of(read[0], read[-1], frequency) if len(read) else "no values"
    return f"{frequency.adjective}, {span}"


def _notes(description: DescribedData) -> Sequence[str]:
    source = description.panel.source
    return () if source.simulated else source.notes


def _overview(description: DescribedData) -> list[Block]:
    panel, entities, last = description.panel, description.entities, description.steps.iloc[-1]
    source, frequency = panel.source, panel.frequency
    facts = {
        "Periods": _span(description),
        "Rows": f"{entities['rows'].sum():,}, for {counted(len(entities), source.noun)}",
        "Events": f"{len(panel.events):,}, of which {last['events_left']:,} can be learned from",
        "Sample": f"{last['rows_left']:,} scored rows, {entities['pre_event'].sum():,} of them "
        f"pre-event; {description.horizon.phrase(frequency)}, window {description.window}",
    }
    if lag := description.feature_set.lag:
        unit = plural(frequency.unit) if lag > 1 else frequency.unit
        facts["Periods"] += f", as published {lag} {unit} later"
    files = {name: f"SHA-256 {digest}" for name, digest in source.files.items()}
    return [
        Facts(facts, console=True),
        *(Text(f"Note: {note}", console=True) for note in _notes(description)),
        *([Facts(files)] if files else []),
        Text("panel.csv holds the features as they were known in each period."),
        Table(panel.to_frame(), file="panel", limit=0),
    ]


def _steps(description: DescribedData) -> Table:
    columns = {"rule": "Rule", "rows_removed": "Rows removed", "rows_left": "Rows left"}
    columns |= {"events_removed": "Events removed", "events_left": "Events left"}
    note = "Rules apply in this order. An event goes with the last row that could warn of it."
    return Table(description.steps, "What each rule removed", columns, note, "rules", console=True)


def _features(description: DescribedData) -> list[Block]:
    table = description.features
    labelled = bool(table["auc"].notna().any())
    numbers = {"mean": "Mean", "std": "S.d.", "min": "Min", "median": "Median", "max": "Max"}
    summary: Columns = {"feature": "Feature", "values": "Values"}
    summary |= {"missing": ("Missing", ".0%")} | {k: (v, ".4g") for k, v in numbers.items()}
    contrast: Columns = {"feature": "Feature"}
    contrast |= {key: key.title() for key in ("label", "unit") if table[key].any()}
    contrast |= {"pre_event_mean": ("Pre-event mean", ".4g")}
    contrast |= {"tranquil_mean": ("Tranquil mean", ".4g"), "auc": ("AUC", ".2f")}
    contrast |= {"t": ("t", ".1f"), "p_value": ("p", ".3f")}
    contrast |= {"clustered_p_value": ("p, clustered", ".3f")}
    note = (
        "Over all scored rows, so in sample and optimistic as a guide to choosing features. "
        "An AUC under 0.5 means that low values warn. The t-test of the two means takes rows as "
        "independent; the clustered p allows for the rows of one entity being alike."
    )
    limit = _CONSOLE_FEATURES if len(table) > 2 * _CONSOLE_FEATURES else len(table)
    blocks: list[Block] = [Table(table, "Summary", summary, "", "features", limit, console=True)]
    if labelled:
        title = "Before events and in tranquil times"
        blocks.append(Table(table, title, contrast, note, limit=limit, console=True))
        blocks.append(_paths(description))
    return blocks


def _paths(description: DescribedData) -> Chart:
    panel, horizon = description.panel, description.horizon
    table = description.features
    strongest = (table["auc"] - 0.5).abs().nlargest(_DRAWN_FEATURES).index
    names = table["feature"][strongest.sort_values()].tolist()
    offsets = np.arange(-max(horizon.last + 2, 5), max(2, horizon.last // 3) + 1)
    events = panel.events[description.events["lost_to"].to_numpy() == ""]
    columns = events["start"].to_numpy()[:, None] + offsets - panel.first
    inside = (columns >= 0) & (columns < len(panel.periods))
    cells = (events["entity"].to_numpy()[:, None], np.where(inside, columns, 0))
    tranquil = description.windows & (description.status == Status.TRANQUIL)
    across = min(len(names), 4 if len(names) > 6 else 3)
    down = math.ceil(len(names) / across)

    def draw(figure: Any) -> None:
        for place, name in enumerate(names):
            axes, grid = figure.add_subplot(down, across, place + 1), panel.series[name]
            paths = pd.DataFrame(np.where(inside, grid[cells], np.nan))
            low, median, high = paths.quantile([0.25, 0.5, 0.75]).to_numpy()
            axes.fill_between(offsets, low, high, color=VERMILION, alpha=0.18, lw=0)
            axes.plot(offsets, median, color=VERMILION)
            axes.axhline(pd.Series(grid[tranquil]).median(), color=BLUE, ls="--", lw=1)
            axes.axvline(0, color=GREY, lw=0.8)
            axes.locator_params(axis="x", integer=True, nbins=5)
            axes.set_title(shortened(description.feature_set[name].title), size=9)
        figure.supxlabel(f"{panel.frequency.unit.title()}s from the start of an event", size=9)

    note = "The median and middle half of the events; the dashed line is the tranquil median."
    if len(names) < len(table):
        note += f" The {len(names)} most telling features are shown."
    return Chart("around_events", "Around events", draw, note, 0.4 + 1.8 * down, wide=True)


def _coverage(description: DescribedData) -> list[Block]:
    panel, status = description.panel, description.status
    kinds = np.where(status <= Status.PRE_EVENT, status + 1, 3) * description.windows
    kinds = np.where(description.read, kinds, -1)
    kinds[status == Status.IN_EVENT] = 4
    noun, count = panel.source.noun, len(panel.entities)
    by_entity = count <= _DRAWN_ENTITIES
    draw = partial(_draw_coverage, description, kinds, by_entity)
    height = 1.1 + 0.14 * count if by_entity else 3.2
    columns = {"entity": noun.title(), "name": "Name", "first": "First", "last": "Last"}
    columns |= {"rows": "Rows", "gaps": "Gaps", "windows": "Windows", "scored": "Scored"}
    columns |= {"pre_event": "Pre-event", "events": "Events"}
    return [
        Chart("coverage", "What becomes of each row", draw, height=height, wide=True),
        Table(description.entities, f"By {noun}", columns, file="coverage"),
    ]


def _draw_coverage(description: DescribedData, kinds: Any, by_entity: bool, figure: Any) -> None:
    from matplotlib.colors import ListedColormap
    from matplotlib.patches import Patch

    panel, axes, colours = description.panel, figure.subplots(), [*_KINDS.values()]
    edges = np.r_[panel.periods, panel.periods[-1] + 1] / panel.frequency
    if by_entity:
        extent = (edges[0], edges[-1], len(kinds) - 0.5, -0.5)
        palette = ListedColormap(["#ffffff", *colours])
        axes.imshow(
            kinds, palette, vmin=-1.5, vmax=4.5, extent=extent, aspect="auto", interpolation="none"
        )
        axes.set_yticks(range(len(kinds)), map(shortened, panel.entities), size=7)
    else:
        counts = [(kinds == kind).sum(axis=0) for kind in range(len(colours))]
        steps = [np.r_[count, count[-1]] for count in counts]
        axes.stackplot(edges, steps, colors=colours, step="post")
        axes.set(xlim=edges[[0, -1]], ylabel=plural(panel.source.noun).title())
    axes.locator_params(axis="x", integer=True)
    axes.ticklabel_format(axis="x", useOffset=False)
    patches = [Patch(color=colour, label=kind) for kind, colour in _KINDS.items()]
    figure.legend(handles=patches, loc="outside lower center", ncols=len(patches))


def _by_year(description: DescribedData) -> list[Block]:
    """How often each rule is breached; nothing without rules."""
    table, rule = description.events_by_year, description.feature_set.event_when
    if table.shape[1] <= 2:
        return []
    columns: Columns = {name: name for name in table} | {"year": ("Year", "d"), "events": "Events"}
    blocks: list[Block] = [
        Table(table, "Events and breaches by year", columns, "", "events_by_year", 200)
    ]
    if rule:
        years = (f"{year}: {count:,}" for year, count in table[["year", rule]].to_numpy() if count)
        blocks.insert(0, Text(f"Breaches of '{rule}' by year: {', '.join(years)}.", console=True))
    return blocks


def _events(description: DescribedData) -> Table:
    columns = {"entity": description.panel.source.noun.title(), "name": "Name", "start": "Start"}
    columns |= {"end": "End", "pre_event_rows": "Pre-event rows", "lost_to": "Lost because"}
    return Table(description.events, columns=columns, file="events", limit=100)


def _origins(panel: Panel) -> list[Block]:
    """Coverage by series and source; nothing for a panel that does not record its origins."""
    if panel.origins is None:
        return []
    origins, label = panel.origins, panel.frequency.labels
    nouns = plural(panel.source.noun).capitalize()

    def dated(spans: pd.DataFrame) -> pd.DataFrame:
        return spans.assign(first=label(spans["first"]), last=label(spans["last"]))

    columns = {"series": "Series", "source": "Source", "entities": nouns, "values": "Values"}
    columns |= {"first": "First", "last": "Last"}
    columns |= {"newest": f"{nouns} in {panel.frequency.label(origins['last'].max())}"}
    note = f"origins.csv gives the source of every value, by {panel.source.noun} and span."
    counts = entities_by_source(origins)
    draw = partial(_draw_origins, counts, int(panel.frequency))
    height = 0.5 + 1.6 * np.ceil(len(counts) / 4)
    return [
        Table(dated(source_coverage(origins)), "Sources", columns, note, "sources", console=True),
        Chart("sources", f"{nouns} with a value, by source", draw, height=height, wide=True),
        Table(dated(origins), file="origins", limit=0),
    ]


def _draw_origins(counts: dict[str, pd.DataFrame], year: int, figure: Any) -> None:
    across = min(4, len(counts))
    grid = figure.subplots(-(-len(counts) // across), across, sharey=True, squeeze=False)
    for axes in grid.flat[len(counts) :]:
        axes.set_visible(False)
    for axes, (name, table) in zip(grid.flat, counts.items(), strict=False):
        layers = axes.stackplot(table.index / year, table.T, colors=PALETTE, step="mid")
        axes.set_title(name, size=9)
    figure.legend(layers, table.columns, loc="outside lower center", ncols=len(layers))


def inventory_page(files: pd.DataFrame, folder: Path, warnings: Sequence[str] = ()) -> Page:
    """`files` is what `ewnn.data.downloads.inventory.inventory` gives."""
    shown = files.assign(
        data=files["data"].mask(files["data"].duplicated(), ""),
        file=files["file"].mask(files["optional"], files["file"] + " *"),
    )
    columns = {
        "data": "Data set",
        "file": "File",
        "newest": "Newest period",
        "megabytes": ("MB", ".1f"),
        "publisher": "Publisher",
    }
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
