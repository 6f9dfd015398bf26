"""What every list of entities shares, whatever it forecasts: names, absentees, peers and doubts."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ewnn.briefing.brief import Briefing
from ewnn.briefing.pages.wording import amounts, display_names, short_names
from ewnn.briefing.system import is_a_system
from ewnn.data.amend import own_figures
from ewnn.data.panel import country_codes
from ewnn.data.sample import Floats, Sample
from ewnn.errors import listing
from ewnn.report.blocks import Directory, Table
from ewnn.report.cards import Area, CardColumn, Cards
from ewnn.report.formats import Columns
from ewnn.tables.values.countries import other_names

WHOLE_UP_TO, HEAD = 60, 25  # lines of a list; a longer one shows its head


def directory(
    sample: Sample, table: Table, cards: Cards, unscored: pd.DataFrame, **more: Any
) -> Directory:
    """The list. A search also finds those that left or are not scored; their cards say why.

    `table` has entity and `who`, which `full_names` gives.
    """
    panel, others = sample.panel, _absent(sample, unscored)
    others = others[~others["entity"].isin(table.frame["entity"])].drop_duplicates("entity")
    absent, names = others.set_index("entity"), {}
    if panel.source.noun == "country":
        names = dict(zip(panel.entities, other_names(country_codes(panel)), strict=True))
    if own := own_figures(panel):
        named = listing(short_names(table.frame[table.frame["entity"].isin(own)]), 5)
        note = f"From the user's own figures, in part or in whole: {named}." if named else ""
        table = replace(table, note=f"{table.note} {note}".strip())
    cards = replace(
        cards,
        warnings=[*not_a_finding(sample), pd.Series(own, dtype=object), *cards.warnings],
        tiles=[(absent["standing"], absent["why"]), *cards.tiles],
    )
    others = others.assign(who=full_names(sample, others))
    keys = {"size": "weight", "other_names": names, "others": others, **more}
    return Directory(noun=panel.source.noun, table=table, cards=cards, **keys)


def _absent(sample: Sample, unscored: pd.DataFrame) -> pd.DataFrame:
    """For each entity that is off the list: a few words, a caption to them, and a `remark`."""
    gone, event = sample.standing.gone, closing_event(sample)
    closed, when = gone["why"] == "event", gone["period"].astype(str)
    words = "Failed in " if event == "failure" else f"{event.capitalize()} in "
    standing = np.where(closed, words, "Left in ") + when
    why = np.where(closed, "It is no longer scored.", f"It left without a recorded {event}.")
    reason = unscored["reason"].astype(str)
    return pd.concat(
        [
            gone.assign(standing=standing, why=why, remark=standing),
            unscored.assign(standing="Not scored", why=reason, remark="Not scored: " + reason),
        ],
        ignore_index=True,
    )


def closing_event(sample: Sample) -> str:
    """What closes an entity. A rule's breach does not, though it is what the model warns of."""
    source = sample.panel.source
    own = source.event if sample.raw.listed_events is None else "event"
    return "failure" if own == "event" and source.noun == "bank" else own


def full_names(sample: Sample, table: pd.DataFrame) -> pd.Series:
    """`NAME, STATE (identifier)`, as far as the data have those."""
    if "name" not in table or (states := _states(sample, table["entity"])) is None:
        return display_names(table)
    return display_names(table.assign(name=table["name"] + (", " + states).where(states != "", "")))


def for_a_sheet(sample: Sample, table: pd.DataFrame) -> tuple[pd.DataFrame, Columns]:
    """The table with its entities' states, and the columns that name them, each to filter by."""
    noun = sample.panel.source.noun.capitalize()
    if (states := _states(sample, table["entity"])) is not None:
        table = table.assign(state=states)
    return table, {
        "name": noun,
        "entity": "Identifier" if "name" in table else noun,
        "state": "State",
    }


def _states(sample: Sample, entities: pd.Series) -> pd.Series | None:
    panel = sample.panel
    return None if panel.states is None else entities.map(pd.Series(panel.states, panel.entities))


def not_a_finding(sample: Sample) -> list[str]:
    """What must stand beside any list of banks."""
    text = f"A listed {sample.panel.source.noun} is a model's ranking, not a supervisor's finding."
    return [text] if is_a_system(sample) else []


def off_the_record(brief: Briefing) -> list[str]:
    """Where events are warned of, the entities of which their list says nothing."""
    panel, covered = brief.sample.panel, brief.sample.panel.recorded.any(axis=1)
    return [*panel.entities[~covered]] if covered.any() and "signal" in brief.latest else []


def event_spans(sample: Sample) -> Area:
    """The periods to shade on the cards' charts."""
    panel = sample.panel
    events = panel.events.assign(entity=panel.entities[panel.events["entity"].to_numpy(int)])
    return Area(panel.source.event.capitalize(), events)


def peer_columns(
    values: Floats, places: Floats, peers: pd.Series, units: list[str]
) -> list[CardColumn]:
    """Two columns of a card's table of inputs. `values` and `places` are lines x features."""
    group, names = pd.factorize(peers)
    medians = pd.DataFrame(values).groupby(group).median().reindex(range(len(names)))
    shares = np.array([f"{share}%" for share in range(101)] + ["–"], dtype=object)
    whole = np.nan_to_num(100 * places, nan=101).round().astype(int)
    return [
        CardColumn("Peers' median", amounts(medians.to_numpy(), units)[group]),
        CardColumn("Share of peers with less", shares[whole], dots=places),
    ]
