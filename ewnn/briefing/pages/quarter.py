"""Since the period before: who is new on the list, who stays, who has left it, and who is gone."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ewnn.briefing.brief import Briefing
from ewnn.briefing.pages.cards import size_column
from ewnn.briefing.pages.entities import closing_event, full_names
from ewnn.briefing.pages.reasons import terms
from ewnn.briefing.pages.wording import ECONOMY, PERCENT, POINTS, amount, short_names
from ewnn.briefing.system import is_a_system
from ewnn.errors import listing
from ewnn.report.blocks import Block, Folded, Section, Table, Text, saved
from ewnn.report.figures import shortened
from ewnn.report.formats import Columns, counted, plural

LARGE_MOVE = 0.05  # of a probability
_STATUSES = {"new": "New", "in_breach": "In breach", "left": "Left the list", "stays": "Stays"}
_STATUSES |= {"quiet": "No signal"}
_SHOWN, _AT_STAKE = 15, 40


def headline(brief: Briefing) -> list[Block]:
    """The changes in one line, unless there is no earlier list."""
    status, unit = brief.latest["status"], brief.frequency.unit
    if brief.latest["previous_probability"].isna().all():
        return []
    new, stays, left = (int((status == own).sum()) for own in ("new", "stays", "left"))
    parts = [f"{new:,} new on the list", f"{stays:,} still on it", f"{left:,} off it"]
    if "in_breach" in brief.latest:
        parts.insert(0, f"{_newly_in_breach(brief).sum():,} newly in breach")
    gone = brief.sample.standing.departed_within(1)["why"].value_counts()
    if struck := gone.get("event", 0):
        parts.append(counted(struck, closing_event(brief.sample)))
    if merged := gone.get("exit", 0):
        parts.append(f"{merged:,} merged or no longer reporting")
    return [Text(f"Since last {unit}: {', '.join(parts)}.")]


def nobody_listed(brief: Briefing) -> str:
    """What stands in place of an outlook that has no entity."""
    date, struck = brief.frequency.label(brief.newest), (brief.departed["why"] == "event").sum()
    text = f"No {brief.noun} is open in {date}, so there is no watch list."
    if len(brief.unscored):
        text = f"No open {brief.noun} can be scored in {date}; unscored.csv says why."
    if not struck:
        return text
    events = counted(struck, closing_event(brief.sample))
    return f"{text} The last year had {events}, listed in departed.csv."


def section(brief: Briefing) -> Section:
    """The moves with their reasons, those that have gone, and the list by what is at stake."""
    blocks = [*_moves_blocks(brief)] if len(brief.latest) else []
    blocks += departed_blocks(brief)
    if len(brief.latest) and "at_stake" in brief.latest and is_a_system(brief.sample):
        blocks.append(_at_stake(brief))
    return Section(f"Since last {brief.frequency.unit}", blocks)


def moves(brief: Briefing) -> pd.DataFrame:
    """The content of moves.csv: all that signal or did, and all large moves, with reasons."""
    latest = brief.latest
    table = latest.filter(["entity", "period", "name", "status", "previous_probability"])
    table["probability"] = latest["probability"]
    table["change"] = latest["probability"] - latest["previous_probability"]
    table = table[(latest["status"] != "quiet") | (table["change"].abs() >= LARGE_MOVE)]
    table = table.assign(reason=pd.Series(map(partial(_reason, brief), table.index), table.index))
    order = pd.DataFrame(
        {"status": table["status"].map([*_STATUSES].index), "size": -table["change"].abs()}
    )
    return table.loc[order.sort_values(["status", "size"], kind="stable").index]


def _reason(brief: Briefing, line: Any) -> str:
    """The largest parts of the change, first those that went its way. They add up to it."""
    before, values_before, effects = (own[line] for own in brief.changes)
    if np.isnan(before):
        return f"It had no probability a {brief.frequency.unit} before."
    features = brief.features.features
    if (economy := brief.economy_in(brief.changes)) is not None:
        effects = np.r_[effects, economy[line]]

    def words(place: int) -> str:
        if place == len(features):
            return ECONOMY
        feature, values = features[place], (values_before, brief.values[line])
        then, now = (amount(own[place], feature.unit) for own in values)
        return f"{feature.title} {f'from {then} to {now}' if then != now else f'still {now}'}"

    change = 100 * (brief.latest["probability"][line] - before)
    parts = (own.split("\t", 1) for own in terms((100 * effects).tolist(), change, 1, words))
    return "; ".join(f"{text} ({effect})" for effect, text in parts)


def _moves_blocks(brief: Briefing) -> Iterator[Block]:
    table, unit = moves(brief), brief.frequency.unit
    yield from headline(brief) or [Text(f"No {brief.noun} had a probability a {unit} before.")]
    for status, opening in (("new", "New"), ("left", "No longer signalling")):
        if len(own := table[table["status"] == status]):
            names = listing((shortened(name, 26) for name in short_names(own)), 5)
            yield Text(f"{opening}: {names}.", console=True)
    columns: Columns = {"who": brief.noun.capitalize(), "status": ("Status", _STATUSES.get)}
    columns |= {"previous_probability": (f"A {unit} before", ".1%"), "probability": ("Now", ".1%")}
    columns |= {"change": ("Change, points", POINTS), "reason": "Why (effect in points)"}
    causes = "the inputs" + (" and the economy" if brief.forecaster.fit.economy else "")
    note = (
        f"The same fit scores both {plural(unit)}, so a change comes from {causes} alone. "
        f"moves.csv has all that signal or did, and all that moved by {100 * LARGE_MOVE:.0f} "
        "points or more."
    )
    if len(table):
        shown = table.assign(who=full_names(brief.sample, table))
        yield Table(shown, "The list's changes", columns, note, limit=_SHOWN, sheet="Changes")
    yield from saved(moves=table)


def departed_blocks(brief: Briefing) -> list[Block]:
    """Those that have gone within the last year."""
    if not len(table := brief.departed):
        return [*saved(departed=table)]
    why = {
        "event": closing_event(brief.sample).capitalize(),
        "exit": "Merged or no longer reporting",
    }
    columns: Columns = {"entity": brief.noun.capitalize(), "name": "Name", "period": "When"}
    columns |= {"why": ("Why", why.get)}
    title, note = "Gone within the last year", "They are in no ranking, count or what-if."
    return [Table(table, title, columns, note, "departed", limit=10, sheet="Departed")]


def _at_stake(brief: Briefing) -> Folded:
    """The list in its other order: a small chance at a large bank may matter more."""
    table = brief.latest.assign(place=brief.latest.index + 1)
    table = table.sort_values("rank_at_stake", kind="stable").head(_AT_STAKE)
    table["who"], (header, size) = full_names(brief.sample, table), size_column(brief)
    what = "assets" if brief.sample.panel.source.weight_in_dollars else "size"
    columns: Columns = {"rank_at_stake": "Rank", "who": brief.noun.capitalize()}
    columns |= {"at_stake": ("At stake", size), "weight": (header, size)}
    columns |= {"probability": ("Probability", PERCENT), "place": "Place by probability"}
    note = f"At stake is the probability times the whole {what}, not a loss."
    if len(table) < len(brief.latest):
        shared = int((table["place"] <= len(table)).sum())
        note += f" Of these {len(table)}, {shared} are also among the {len(table)} riskiest."
    return Folded(f"Ranked by {what} at stake", [Table(table, "", columns, note, limit=_AT_STAKE)])


def _newly_in_breach(brief: Briefing) -> pd.Series:
    panel, sample = brief.sample.panel, brief.sample
    assert panel.in_breach is not None
    before = np.maximum(sample.period[brief.rows] - panel.first - 1, 0)
    return brief.in_breach & ~panel.in_breach[sample.entity[brief.rows], before]
