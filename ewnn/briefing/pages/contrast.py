"""Every entity's probability as it is and under a what-if or a scenario: the list and its cards."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ewnn.briefing.brief import Briefing
from ewnn.briefing.pages import cards, entities
from ewnn.briefing.pages.wording import PERCENT, POINTS, decimals, points, threshold_phrase
from ewnn.report.blocks import Block, Table
from ewnn.report.cards import CardChart, Cards, CardTable, Texts
from ewnn.report.formats import Columns, plural


def contrasted(brief: Briefing, table: pd.DataFrame) -> pd.DataFrame:
    """The lines of what_if.csv with `who`. A new breach counts as certain, and as no signal."""
    who = cards.list_names(brief).set_axis(brief.latest["entity"]).rename("who")
    table = table.join(who, on="entity")
    if "in_breach_if" not in table:
        return table
    new = table["in_breach_if"] & ~table["in_breach"]
    probability = table["probability_if"].mask(new, 1.0)
    return table.assign(
        probability_if=probability,
        signal_if=table["signal_if"].mask(new, False),
        change=probability - table["probability"],
    )


def contrast_list(
    brief: Briefing,
    table: pd.DataFrame,
    cases: tuple[str, str],
    condition: str,
    *,
    tables: Sequence[CardTable] = (),
    chart: CardChart | None = None,
) -> list[Block]:
    """For the report and the workbook. `table` is `contrasted`, and `cases` heads its two sides.

    Each card states the `condition`, and ends in the `chart` and the `tables`.
    """
    signal, signal_if = table["signal"], table["signal_if"].astype("boolean")
    verdicts = {
        "in breach": table.get("in_breach", False) & table.get("in_breach_if", True),
        "newly in breach": table.get("in_breach_if", False),
        "not scored": signal_if.isna(),
        "yes": signal_if.fillna(False) & signal,
        "new": signal_if.fillna(False),
        "no longer": signal,
    }
    holds = [np.broadcast_to(own, len(table)).astype(bool) for own in verdicts.values()]
    lines = table.assign(verdict=np.select(holds, [*verdicts], "no"))
    lines["alarming"] = lines["verdict"].isin(["new", "newly in breach"])
    lines = lines.sort_values("probability_if", ascending=False, kind="stable", ignore_index=True)
    noun, title = brief.noun.capitalize(), f"All {plural(brief.noun)}"
    columns: Columns = {"weight": cards.size_column(brief)} if "weight" in lines else {}
    columns |= {"probability": (cases[0], PERCENT), "probability_if": (cases[1], PERCENT)}
    columns |= {"change": ("Change, points", POINTS), "verdict": "Signal"}
    note = f"{threshold_phrase(brief.forecaster.threshold)} Lines in bold newly signal or breach."
    limit = entities.HEAD if len(lines) > entities.WHOLE_UP_TO else entities.WHOLE_UP_TO
    shown = Table(lines, title, {"who": noun} | columns, note, limit=limit, highlight="alarming")
    own = Cards(
        warnings=[*cards.warnings(brief)],
        tiles=_tiles(brief, lines.set_index("entity"), cases),
        facts={"Assumed": condition},
        chart=chart,
        tables=tables,
    )
    frame, naming = entities.for_a_sheet(brief.sample, lines)
    sheet = replace(shown, frame=frame, columns=naming | columns, limit=0, sheet="List")
    return [entities.directory(brief.sample, shown, own, brief.unscored), sheet]


def _tiles(
    brief: Briefing, lines: pd.DataFrame, cases: tuple[str, str]
) -> list[tuple[Texts, Texts]]:
    changes = map(points, lines["change"], decimals(lines["change"].abs()))
    signal = f"Signal, at {PERCENT(min(1, brief.forecaster.threshold))} or more"
    tiles: list[tuple[Texts, Texts]] = [
        (cards.probabilities(lines["probability"]), f"{cases[0]}, as of " + lines["period"]),
        (cards.probabilities(lines["probability_if"]), cases[1]),
        (pd.Series([*changes], lines.index, dtype=object) + " points", "Change"),
        (lines["verdict"].str.capitalize(), signal),
    ]
    return [*tiles, *cards.size_tiles(brief, lines)]
