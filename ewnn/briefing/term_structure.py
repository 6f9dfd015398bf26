"""How soon: the cumulative probability of each listed entity, period by period."""

from typing import Any

import numpy as np
import pandas as pd

from ewnn.briefing.pages.wording import an_event, display_names
from ewnn.data.sample import Sample
from ewnn.report.blocks import Block, Chart, Table, counted, plural
from ewnn.report.figures import DASHES, percent_axis, shortened
from ewnn.runs.outlook import Outlook

_DRAWN = 8
_COLUMNS = 12


def term_structure_blocks(outlook: Outlook, sample: Sample, event: str, count: int) -> list[Block]:
    """A table of the first `count` entities and a chart of the first few, given hazards."""
    if outlook.term_structure is None:
        return []
    file = Table(outlook.term_structure, file="term_structure", limit=0)
    steps, unit, noun = sample.horizon.last, sample.panel.frequency.unit, sample.panel.source.noun
    if steps == 1:
        return [file]
    curves = pd.DataFrame(
        outlook.term_structure["probability"].to_numpy().reshape(-1, steps)[:count],
        columns=[str(ahead) for ahead in range(1, steps + 1)],
    )
    names = display_names(outlook.latest.head(count))
    shown = curves.columns[:: -int(np.ceil(steps / _COLUMNS))][::-1]
    columns: dict[str, Any] = {"who": noun.capitalize()}
    columns |= {ahead: (ahead, ".1%") for ahead in shown}
    note = f"Counted from the {unit} of the latest row, as if no {noun} left for another reason."
    if sample.horizon.first > 1:
        note += " Unlike the probabilities above, these count early events too."
    drawn = curves.head(_DRAWN)
    return [
        Chart(
            "term_structure",
            f"How soon: the {counted(len(drawn), noun)} ranked highest",
            lambda figure: _draw(figure, drawn, names, unit),
            "A line that rises early and flattens means that the danger is near.",
            wide=True,
        ),
        Table(
            curves.assign(who=names),
            f"Probability of {an_event(event)} within so many {plural(unit)}",
            columns,
            f"{note} All are in term_structure.csv.",
            limit=count,
        ),
        file,
    ]


def _draw(figure: Any, curves: pd.DataFrame, names: pd.Series, unit: str) -> None:
    axes, ahead = figure.subplots(), np.arange(curves.shape[1] + 1)
    for place, curve in enumerate(curves.to_numpy()):
        label = f" {shortened(names.iloc[place], 40)}"  # a leading underscore would hide it
        axes.plot(ahead, [0, *curve], DASHES[place % len(DASHES)], marker=".", label=label)
    axes.set(xlabel=f"{plural(unit).capitalize()} ahead", ylabel="Cumulative probability")
    axes.set(xlim=(0, None), ylim=(0, None))
    axes.locator_params(axis="x", integer=True)
    percent_axis(axes.yaxis)
    figure.legend(loc="outside right center")
