"""The page of `ewnn describe`."""

import math
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ewnn.briefing.country_sources import origin_blocks
from ewnn.data.labels import Status
from ewnn.evaluation.description import Description
from ewnn.report import figures
from ewnn.report.blocks import Block, Chart, Facts, Page, Section, Table, Text, plural

_DRAWN_ENTITIES = 60
_DRAWN_FEATURES = 12
_CONSOLE_FEATURES = 25
_KINDS = {
    "no window in the sample": "#eeeeee",
    "tranquil": figures.SKY,
    "pre-event": figures.VERMILION,
    "not scored": "#aaaaaa",
    "event": "#000000",
}


def description_page(description: Description) -> Page:
    """The overview, the rules' toll, the features, the coverage and the events."""
    panel = description.panel
    sections = [
        Section("What was read", _overview(description)),
        Section("From rows to a sample", [_steps(description)]),
        Section("Features", _features(description)),
        Section("Coverage", [*_coverage(description), *origin_blocks(panel)]),
    ]
    if len(panel.events):
        sections.append(Section("Events", [_events(description)]))
    return Page("Data", panel.source.title, sections, description.warnings)


def _overview(description: Description) -> list[Block]:
    panel, entities, last = description.panel, description.entities, description.steps.iloc[-1]
    source, frequency = panel.source, panel.frequency
    periods, count = panel.periods[description.read.any(axis=0)], len(entities)
    span = " to ".join(frequency.labels(periods[[0, -1]])) if len(periods) else "no values"
    facts = {
        "Periods": f"{frequency.adjective}, {span}",
        "Rows": f"{entities['rows'].sum():,}, for {count:,} "
        f"{plural(source.noun) if count > 1 else source.noun}",
        "Events": f"{len(panel.events):,}, of which {last['events_left']:,} can be learned from",
        "Sample": f"{last['rows_left']:,} scored rows, {entities['pre_event'].sum():,} of them "
        f"pre-event; {description.horizon.phrase(frequency)}, window {description.window}",
    }
    if lag := description.feature_set.lag:
        unit = plural(frequency.unit) if lag > 1 else frequency.unit
        facts["Periods"] += f", as published {lag} {unit} later"
    notes = () if source.simulated else source.notes
    files = {name: f"SHA-256 {digest}" for name, digest in source.files.items()}
    return [
        Facts(facts, console=True),
        *(Text(f"Note: {note}", console=True) for note in notes),
        *([Facts(files)] if files else []),
        Text("panel.csv holds the features as they were known in each period."),
        Table(panel.to_frame(), file="panel", limit=0),
    ]


def _steps(description: Description) -> Table:
    columns = {"rule": "Rule", "rows_removed": "Rows removed", "rows_left": "Rows left"}
    columns |= {"events_removed": "Events removed", "events_left": "Events left"}
    note = "Rules apply in this order. An event goes with the last row that could warn of it."
    return Table(description.steps, "What each rule removed", columns, note, "rules", console=True)


def _features(description: Description) -> list[Block]:
    table = description.features
    labelled = bool(table["auc"].notna().any())
    numbers = {"mean": "Mean", "std": "S.d.", "min": "Min", "median": "Median", "max": "Max"}
    summary: dict[str, Any] = {"feature": "Feature", "values": "Values"}
    summary |= {"missing": ("Missing", ".0%")} | {k: (v, ".4g") for k, v in numbers.items()}
    contrast: dict[str, Any] = {"feature": "Feature"}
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


def _paths(description: Description) -> Chart:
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
            axes.fill_between(offsets, low, high, color=figures.VERMILION, alpha=0.18, lw=0)
            axes.plot(offsets, median, color=figures.VERMILION)
            axes.axhline(pd.Series(grid[tranquil]).median(), color=figures.BLUE, ls="--", lw=1)
            axes.axvline(0, color=figures.GREY, lw=0.8)
            axes.locator_params(axis="x", integer=True, nbins=5)
            axes.set_title(figures.shortened(description.feature_set[name].title), size=9)
        figure.supxlabel(f"{panel.frequency.unit.title()}s from the start of an event", size=9)

    note = "The median and middle half of the events; the dashed line is the tranquil median."
    if len(names) < len(table):
        note += f" The {len(names)} most telling features are shown."
    return Chart("around_events", "Around events", draw, note, 0.4 + 1.8 * down, wide=True)


def _coverage(description: Description) -> list[Block]:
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


def _draw_coverage(description: Description, kinds: Any, by_entity: bool, figure: Any) -> None:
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
        axes.set_yticks(range(len(kinds)), map(figures.shortened, panel.entities), size=7)
    else:
        counts = [(kinds == kind).sum(axis=0) for kind in range(len(colours))]
        steps = [np.r_[count, count[-1]] for count in counts]
        axes.stackplot(edges, steps, colors=colours, step="post")
        axes.set(xlim=edges[[0, -1]], ylabel=plural(panel.source.noun).title())
    axes.locator_params(axis="x", integer=True)
    axes.ticklabel_format(axis="x", useOffset=False)
    patches = [Patch(color=colour, label=kind) for kind, colour in _KINDS.items()]
    figure.legend(handles=patches, loc="outside lower center", ncols=len(patches))


def _events(description: Description) -> Table:
    columns = {"entity": description.panel.source.noun.title(), "name": "Name", "start": "Start"}
    columns |= {"end": "End", "pre_event_rows": "Pre-event rows", "lost_to": "Lost because"}
    return Table(description.events, columns=columns, file="events", limit=100)
