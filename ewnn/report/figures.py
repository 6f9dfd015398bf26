"""The look of every chart, charts to files, and the heat map that several pages share."""

import io
import re
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ewnn.report.blocks import Chart

# Okabe and Ito's palette, which colour-blind readers can tell apart. Lines differ in dash too.
BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY, YELLOW, GREY = PALETTE = (
    *("#0072B2", "#D55E00", "#009E73", "#E69F00"),
    *("#CC79A7", "#56B4E9", "#F0E442", "#666666"),
)
DASHES = ("-", "--", "-.", ":")
HATCHES = ("", "//", "", "..", "", "\\", "", "xx")  # one for each colour
SHADE = "#d9d9d9"  # events
DIVERGING = "RdBu_r"

FORMATS = ("svg", "pdf", "png")
MAX_ENTITIES = 50  # in one heat map

_STYLE: dict[Any, Any] = {
    "font.size": 9,
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "legend.fontsize": 8,
    "text.parse_math": False,  # a name with dollar signs stays text
    "text.hinting": "no_hinting",  # so that labels are as wide as in a browser
    "svg.fonttype": "none",
    "svg.hashsalt": "ewnn",
    "savefig.dpi": 200,
}
_NO_METADATA = {"Creator": None, "Date": None, "Format": None, "Type": None}
_NOT_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f]")


def figure_of(chart: Chart, stamp: str = "") -> Any:
    """The chart as a matplotlib Figure, laid out. `stamp` is a warning for its top corner."""
    from matplotlib.figure import Figure
    from matplotlib.layout_engine import ConstrainedLayoutEngine

    with _styled():
        layout = ConstrainedLayoutEngine()
        figure = Figure((8.6 if chart.wide else 4.3, chart.height), layout=layout)
        chart.draw(figure)
        if stamp:
            figure.suptitle(stamp, color=VERMILION, fontsize=8, x=0.99, ha="right")
        layout.execute(figure)
        figure.set_layout_engine(None)  # with any engine, even "none", saving draws twice
    return figure


def render(chart: Chart, stamp: str = "", files: Sequence[Path] = ()) -> str:
    """Return the chart as an svg element, and save it to `files` in their suffixes' formats."""
    from matplotlib.patheffects import Normal
    from matplotlib.text import Text

    figure, buffer = figure_of(chart, stamp), io.StringIO()
    with _styled():
        figure.savefig(buffer, format="svg", metadata=_NO_METADATA)
        svg = _NOT_XML.sub(" ", buffer.getvalue())
        for file in files:
            file.parent.mkdir(exist_ok=True)
            if file.suffix == ".svg":
                file.write_text(svg, "utf-8")
                continue
            # As outlines: journals refuse Type 3 fonts, and embedding others takes a second.
            for text in figure.findobj(Text):
                text.set_path_effects([Normal()])
            figure.savefig(file)
    return svg[svg.index("<svg") :]


@contextmanager
def _styled() -> Iterator[None]:
    import matplotlib
    from matplotlib.rcsetup import cycler

    style: Any = _STYLE | {"axes.prop_cycle": cycler(color=PALETTE)}
    with matplotlib.rc_context(style), warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # glyphs that the font lacks
        yield


def percent_axis(axis: Any) -> None:
    """Label shares as percentages."""
    axis.set_major_formatter(lambda value, _: f"{100 * value:.4g}%")


def new_axes(figure: Any, xlabel: str = "", ylabel: str = "", percent: str = "") -> Any:
    """A chart's one pair of axes. `percent` names those that hold shares, such as "y".

    Any other horizontal axis is labelled in whole numbers, if at least two fall on it.
    """
    axes = figure.add_subplot(xlabel=xlabel, ylabel=ylabel)
    for name in percent:
        percent_axis(getattr(axes, f"{name}axis"))
    if "x" not in percent:
        year_axis(axes)
    return axes


def named_rows(axes: Any, names: Iterable[Any], most: int = 30) -> np.ndarray:
    """Give each name a row, the first on top, and return the rows' places."""
    labels = [shortened(str(name), most) for name in names]
    axes.set_yticks(places := np.arange(len(labels)), labels, fontsize=7.5)
    axes.set_ylim(len(labels) - 0.4, -0.6)
    axes.tick_params(axis="y", length=0)
    return places


def panels(figure: Any, titles: Iterable[Any], across: int, **shared: bool) -> list[Any]:
    """Small axes in a grid, one under each title. `shared` takes `sharex` and `sharey`."""
    names = [shortened(str(title), 120 // across) for title in titles]
    grid = figure.subplots(-(-len(names) // across), across, squeeze=False, **shared).ravel()
    for axes, name in zip(grid, names, strict=False):
        axes.set_title(name, fontsize=9, loc="left")
    for axes in grid[len(names) :]:
        axes.set_visible(False)
    return [*grid[: len(names)]]


def year_axis(axes: Any) -> None:
    """Label a horizontal axis of time in whole years."""
    axes.locator_params(axis="x", integer=True)
    axes.ticklabel_format(axis="x", useOffset=False)


def shortened(text: str, most: int = 30) -> str:
    """The text, cut to `most` characters so that it leaves room for the chart."""
    return text if len(text) <= most else text[: most - 1] + "…"


def heat_map(
    cells: pd.DataFrame,
    titles: Mapping[str, str],
    note: str,
    scale: str,
    title: str = "Latest signals",
) -> Chart:
    """`cells` has entity, indicator, percentile and signal; `titles` picks the indicators."""
    cells = cells[cells["indicator"].isin(list(titles))]
    counts = cells.groupby("entity")[["signal", "percentile"]].sum()
    order = counts.sort_values(["signal", "percentile"], ascending=False).index[:MAX_ENTITIES]
    shade, signal = (
        cells.pivot(index="indicator", columns="entity", values=name)
        .reindex(index=list(titles), columns=order)
        .to_numpy(dtype=float, na_value=np.nan)
        for name in ("percentile", "signal")
    )
    names = cells.groupby("entity")["name" if "name" in cells else "entity"].first()
    labels = [shortened(str(name), 20) for name in names[order]]

    def draw(figure: Any) -> None:
        axes = figure.subplots()
        x, y = np.arange(len(order)), named_rows(axes, titles.values(), 52)
        edges = [np.arange(len(centres) + 1) - 0.5 for centres in (x, y)]
        mesh = axes.pcolormesh(*edges, shade, cmap=DIVERGING, vmin=0, vmax=1, ec="white", lw=0.5)
        line, column = np.nonzero(signal == 1)
        axes.plot(column, line, "ko", markersize=3.5, markeredgecolor="white", mew=0.5)
        axes.set_xticks(x, labels, rotation=90, fontsize=7)
        axes.set(facecolor="#bbbbbb", xlim=edges[0][[0, -1]], ylim=edges[1][[-1, 0]])
        axes.tick_params(length=0)
        axes.spines[:].set_visible(False)
        bar = figure.colorbar(mesh, location="bottom", shrink=0.5, aspect=40, pad=0.02, label=scale)
        percent_axis(bar.ax.xaxis)

    if len(counts) > len(order):
        note += f" The {len(order)} of {len(counts):,} with most signals are shown."
    height = 1.1 + 0.17 * len(titles) + 0.06 * max(map(len, labels))
    return Chart("heat_map", title, draw, f"{note} Grey: no current value.", height, True)
