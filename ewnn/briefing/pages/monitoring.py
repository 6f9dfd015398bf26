"""Whether a model still works: its record since the fit, its drift, and whether to refit."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ewnn.briefing.pages.wording import expected_count
from ewnn.errors import listing
from ewnn.report import figures
from ewnn.report.blocks import Block, Chart, Section, Table, Text, saved
from ewnn.report.formats import Columns, counted, plural
from ewnn.runs.monitoring import LARGE_SHIFT
from ewnn.runs.run import ScoredData

_TICKS, _LINES = 8, 40


def trust(result: ScoredData) -> list[Block]:
    """The record in a line, and the advice."""
    return [Text(record(result)), Text(advice(result), strong=True)]


def record(result: ScoredData) -> str:
    """The list that says most, against what came."""
    forecaster, frequency = result.forecaster, result.forecaster.frequency
    if (line := result.record.telling) is None:
        return (
            f"The fit knows the outcomes up to {frequency.label(forecaster.informed_to)}, and "
            "these data hold no later one. Its past performance is in its run's report."
        )
    event, span = forecaster.event, _span(result, line["steps"])
    text = f"Since the fit: the list of {line['period']} "
    if np.isnan(line["expected"]):
        text += f"has been followed by {counted(line['actual'], event)} {span}"
    else:
        text += f"expected {expected_count(line['expected'])} {plural(event)} {span}, and "
        text += f"{line['actual']:,} came"
    if line["actual"]:
        text += f"; its {counted(line['signals'], 'signal')} warned of {line['warned']:,}"
    if not np.isnan(line["auc"]):
        tested = forecaster.tested_auc
        text += f". Its AUC is {line['auc']:.2f}"
        text += "" if tested is None else f", against {tested:.2f} in the run's tests"
    return f"{text}."


def advice(result: ScoredData) -> str:
    """One line on whether to refit."""
    found, frequency = result.record, result.forecaster.frequency
    line, reasons = found.telling, []
    if line and found.level_is_off:
        way = "high" if line["expected"] > line["actual"] else "low"
        reasons.append(f"its probabilities have been far too {way}")
    if found.ranks_worse:
        reasons.append("it ranks worse than in its tests")
    names = result.drift["feature"][result.drift["shifted"]]
    shifted = listing((result.forecaster.feature_set[name].title for name in names), 2)
    # Drift alone is no reason until there are new outcomes to learn from.
    if shifted and len(found.table) >= frequency:
        reasons.append(f"its inputs have shifted ({shifted})")
    if reasons:
        return f"Refit the model: {'; '.join(reasons)}."
    if shifted:
        return f"No refit yet: inputs have shifted ({shifted}), but few new outcomes are known."
    if line is None:
        return "No refit is needed yet: there is nothing new to learn from."
    return "No refit is needed: the outcomes so far do not speak against the model."


def section(result: ScoredData) -> Section:
    """The lists since the fit, the drift, and last the advice."""
    blocks = [Text(record(result)), *_outcomes(result), _drift(result)]
    return Section("Monitoring", [*blocks, Text(advice(result), strong=True)])


def _span(result: ScoredData, steps: int) -> str:
    first, unit = result.forecaster.horizon.first, result.forecaster.frequency.unit
    if first == 1:
        return f"within {counted(steps, unit)}"
    return f"{' to '.join(map(str, dict.fromkeys((first, steps))))} {plural(unit)} ahead"


def _outcomes(result: ScoredData) -> Iterator[Block]:
    table, forecaster = result.monitoring, result.forecaster
    if table.empty:
        yield from saved(monitoring=table)
        return
    nouns, units = plural(result.sample.panel.source.noun), plural(forecaster.frequency.unit)
    events, whole = plural(forecaster.event), forecaster.horizon.last
    if table["expected"].count() > 1:
        note = f"Hollow points count only the {units} observed so far, of {whole}."
        draw = partial(_draw, table, whole, events.capitalize())
        title = f"{events.capitalize()} after each list: expected and actual"
        yield Chart("monitoring", title, draw, note * bool(table["steps"].min() < whole), 2.8, True)
    columns: Columns = {"period": "List of", "rows": (nouns.capitalize(), ",d")}
    columns |= {"steps": f"{units.capitalize()} observed", "expected": ("Expected", ",.1f")}
    columns |= {"actual": "Actual", "signals": "Signals", "warned": "Warned of"}
    columns |= {"auc": ("AUC", ".3f")}
    note = (
        "No row that the model learned from counts. Successive lists share events, so the lines do "
        "not add up. One that leaves for another reason counts as no event, "
        "and has no part in the AUC."
    )
    if table["expected"].isna().any():
        note += " A model without hazards expects a number only for its whole horizon."
    title = "The lists since the fit"
    yield Table(table, title, columns, note, "monitoring", _LINES, console=True, sheet="Monitoring")


def _draw(table: pd.DataFrame, whole: int, events: str, figure: Any) -> None:
    axes, place = figures.new_axes(figure, "The list of", events), np.arange(len(table))
    for column, colour in (("expected", figures.BLUE), ("actual", "black")):
        axes.plot(place, table[column], color=colour, label=column.capitalize())
        faces = [colour if steps == whole else "white" for steps in table["steps"]]
        axes.scatter(place, table[column], 18, faces, edgecolors=colour, zorder=3, clip_on=False)
    every = -(-len(table) // _TICKS)
    axes.set_xticks(place[::every], table["period"][::every])
    axes.set_ylim(0)
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2)


def _drift(result: ScoredData) -> Table:
    features = result.forecaster.feature_set
    columns: Columns = {"feature": ("Input", lambda name: features[name].title)}
    columns |= {"psi": ("Stability index", ".2f"), "shifted": "Shifted"}
    columns |= {"missing": ("Missing now", ".0%"), "missing_in_training": ("In training", ".0%")}
    note = (
        "The population stability index compares the newest rows with the training rows, decile by "
        f"decile. An input has shifted if it passes {LARGE_SHIFT} and what chance would give."
    )
    if result.forecaster.profile is None:
        note = "Models of earlier releases do not keep what the index needs. Train it again."
    return Table(result.drift, "Drift of the inputs", columns, note, "drift", sheet="Drift")
