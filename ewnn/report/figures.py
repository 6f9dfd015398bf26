"""The look of every chart, and charts to files."""

import io
import re
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ewnn.report.blocks import Chart

# Okabe and Ito's palette, which colour-blind readers can tell apart. Lines differ in dash too.
BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY, YELLOW, GREY = PALETTE = (
    *("#0072B2", "#D55E00", "#009E73", "#E69F00"),
    *("#CC79A7", "#56B4E9", "#F0E442", "#666666"),
)
DASHES = ("-", "--", "-.", ":")
SHADE = "#d9d9d9"  # events
DIVERGING = "RdBu_r"

FORMATS = ("svg", "pdf", "png")

_STYLE: dict[Any, Any] = {
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "legend.fontsize": 8,
    "text.parse_math": False,  # a name with dollar signs stays text
    "svg.fonttype": "none",
    "svg.hashsalt": "ewnn",
    "savefig.dpi": 200,
}
_NO_METADATA = {"Creator": None, "Date": None, "Format": None, "Type": None}
_NOT_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f]")


def render(chart: Chart, folder: Path, formats: Sequence[str], stamp: str = "") -> str:
    """Save the chart in each format, and return it as an svg element."""
    import matplotlib
    from matplotlib.figure import Figure
    from matplotlib.layout_engine import ConstrainedLayoutEngine
    from matplotlib.patheffects import Normal
    from matplotlib.rcsetup import cycler
    from matplotlib.text import Text

    style: Any = _STYLE | {"axes.prop_cycle": cycler(color=PALETTE)}
    with matplotlib.rc_context(style), warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # glyphs that the font lacks
        layout = ConstrainedLayoutEngine()
        figure = Figure((8.6 if chart.wide else 4.3, chart.height), layout=layout)
        chart.draw(figure)
        if stamp:
            figure.suptitle(stamp, color=VERMILION, fontsize=8, x=0.99, ha="right")
        layout.execute(figure)
        figure.set_layout_engine("none")  # lay out once for all formats
        buffer = io.StringIO()
        figure.savefig(buffer, format="svg", metadata=_NO_METADATA)
        svg = _NOT_XML.sub(" ", buffer.getvalue())
        # As outlines: journals refuse Type 3 fonts, and embedding others takes a second per run.
        for text in figure.findobj(Text):
            text.set_path_effects([Normal()])
        for suffix in formats:
            folder.mkdir(exist_ok=True)
            if suffix == "svg":
                (folder / f"{chart.file}.svg").write_text(svg, "utf-8")
            else:
                figure.savefig(folder / f"{chart.file}.{suffix}")
    return svg[svg.index("<svg") :]


def percent_axis(axis: Any) -> None:
    axis.set_major_formatter(lambda value, _: f"{100 * value:.4g}%")


def shortened(text: str, most: int = 30) -> str:
    return text if len(text) <= most else text[: most - 1] + "…"
