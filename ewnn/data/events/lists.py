"""Events from a list of dates, whose names for entities may differ from the panel's."""

from dataclasses import dataclass, replace
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ewnn.data.download import checksums
from ewnn.data.events.kinds import EventRules, followed
from ewnn.data.events.tables import KEY, Listed, ListLayout
from ewnn.data.matching import country_codes, match_entities
from ewnn.data.panel import Panel
from ewnn.errors import EwnnError, check_choice, listing
from ewnn.tables.formats.files import Data
from ewnn.tables.periods import Frequency
from ewnn.tables.values.countries import is_aggregate, iso3

_MANY = 0.25  # of the events, or of the countries: too many to be unmatched by chance
_SOON = 5  # years after the panel in which an event may lie within a row's horizon


@dataclass(frozen=True, eq=False)
class EventList(ListLayout):
    """The `data.events.*` settings."""

    first: Any = None  # the span that the list speaks for; by default the panel's
    last: Any = None
    unlisted: str | None = None  # tranquil or unknown: entities that the list does not name
    unmatched: str | None = None  # refuse or ignore: many events of entities that the panel lacks

    def __post_init__(self) -> None:
        check_choice(f"{KEY}.unlisted", self.unlisted or "tranquil", ("tranquil", "unknown"))
        check_choice(f"{KEY}.unmatched", self.unmatched or "refuse", ("refuse", "ignore"))

    def applied(
        self, panel: Panel, present: pd.DataFrame, rules: EventRules | None = None
    ) -> Panel:
        """The panel with these events. `present` has each entity's first and last period."""
        label = panel.frequency.label
        first, last = self._span(panel)
        listed = self.read(panel.frequency, last, panel)
        notes, title = listed.notes, listed.title
        known = _matched(listed, panel)
        cautions = self._on_strangers(listed, known, panel, first, last)
        own = listed.events.assign(entity=listed.events["entity"].map(known)).dropna()
        events, merged = (rules or EventRules()).applied(own, panel.frequency)
        cautions += self._on_silence(listed, panel.frequency, first, last)
        later = events["start"][events["start"].between(last + 1, last + _SOON * panel.frequency)]
        later = later[later <= panel.frequency.today()]
        if self.last is None and len(later):
            if events["start"].between(panel.first + 1, last).any():
                notes.append(
                    f"Events soon after the panel's end, which no row warns of: {len(later):,}. If "
                    f"{title} is complete until then, set {KEY}.last={label(later.max())}."
                )
            else:
                notes.append(f"The events of {title} lie after the panel's end, {label(last)}.")
                last = int(later.max())
        notes.append(
            f"{title} gives {len(events):,} events, and is taken as complete from {label(first)} "
            f"to {label(last)} ({KEY}.first, {KEY}.last)."
        )
        notes += merged
        coverage = followed(panel, present, events, first, last)
        if len(absent := coverage["entity"][~coverage["entity"].isin(known.values())]):
            notes.append(self._note_on_unlisted(absent, panel, title))
            coverage = coverage.drop(absent.index) if self.unlisted == "unknown" else coverage
        files = dict(panel.source.files)
        if isinstance(self.path, str | Path):
            files |= checksums(Path(self.path).expanduser())
        panel = replace(panel, source=replace(panel.source, files=files))
        return panel.with_events(events, coverage).with_notes(notes, cautions)

    def _span(self, panel: Panel) -> tuple[int, int]:
        """The periods that the list speaks for, none of which lies in the future."""
        frequency, label = panel.frequency, panel.frequency.label
        first, last, newest = panel.first, int(panel.periods[-1]), frequency.today() - 1
        if self.first is not None:
            first = frequency.bound(self.first, f"{KEY}.first")
        if self.last is not None:
            last, newest = frequency.bound(self.last, f"{KEY}.last", end=True), newest + 1
        if first > last:
            raise EwnnError(f"{KEY}.first, {label(first)}, lies after its last, {label(last)}.")
        return first, min(last, max(newest, first))

    def _on_strangers(
        self, listed: Listed, known: dict[str, str], panel: Panel, first: int, last: int
    ) -> list[str]:
        """Name the events that match no entity. They may be those of one that looks tranquil."""
        events, title, cautions = listed.events, listed.title, []
        if strangers := [name for name in listed.entities if name not in known]:
            listed.notes.append(f"In {title} but not in the panel: {listing(strangers)}.")
        if self.unmatched == "ignore":
            return []
        events = events[(events["end"] >= first) & (events["start"] <= last)]
        lost = events[~events["entity"].isin(known)]
        if panel.source.noun == "country":
            pairs = zip(panel.entities, country_codes(panel), strict=True)
            matched = set(known.values())
            obscure = [e for e, code in pairs if not (code or e in matched or is_aggregate(e))]
            if len(obscure) <= max(1, _MANY * len(panel.entities)):
                # The panel's countries are known, so a known one that matches none is absent.
                lost = lost[np.array([code is None for code in iso3(lost["entity"])], dtype=bool)]
                if obscure and self.unlisted is None:
                    cautions.append(
                        f"Neither known as a country nor named in {title}, so taken as tranquil: "
                        f"{listing(obscure)}. Give a country its English name or ISO code, and "
                        "delete the rows of a group of countries."
                    )
        if lost.empty:
            return cautions
        named = lost["entity"] + " in " + panel.frequency.labels(lost["start"]).astype(str)
        problem = (
            f"{title} has {len(events):,} events in the panel's {panel.frequency.unit}s, and no "
            f"entity matches {len(lost):,} of them: {listing(named, 5)}. If the panel has these "
            "entities, they pass for tranquil: give both files the same names or codes. If it "
            f"does not cover them, set {KEY}.unmatched=ignore."
        )
        if len(lost) > max(1, _MANY * len(events)):
            raise EwnnError(problem)
        return [*cautions, problem]

    def _on_silence(self, listed: Listed, frequency: Frequency, first: int, last: int) -> list[str]:
        """Warn where the list is silent at either end for longer than between any two events."""
        starts, label = np.sort(listed.events["start"].to_numpy()), frequency.label
        if not len(starts):
            return []
        years = 3 if len(starts) >= 20 else 10
        usual = max(np.diff(starts).max(initial=0), years * frequency)
        cautions = []
        if self.first is None and min(starts[0], last) - first > usual:
            cautions.append(
                f"The first event of {listed.title} is in {label(starts[0])}, yet all from "
                f"{label(first)} counts as tranquil. Set {KEY}.first to the first period that the "
                "list covers."
            )
        if self.last is None and last - max(starts[-1], first) > usual:
            cautions.append(
                f"The last event of {listed.title} starts in {label(starts[-1])}, yet it is taken "
                f"as complete to {label(last)}. Set {KEY}.last to the last period that it covers."
            )
        return cautions

    def _note_on_unlisted(self, absent: pd.Series, panel: Panel, title: str) -> str:
        key, of_countries = f"{KEY}.unlisted", panel.source.noun == "country"
        # A European list says nothing of America, whereas a list of failures speaks for all banks.
        if self.unlisted is None and of_countries and 3 * len(absent) > len(panel.entities):
            raise EwnnError(
                f"{title} does not name {listing(absent)}. Set {key}=tranquil if these had no "
                f"event, or {key}=unknown if the list does not cover them."
            )
        meaning = "left unlabelled" if self.unlisted == "unknown" else "taken to have no event"
        return f"Not in {title}, so {meaning} ({key}): {listing(absent, 8 if of_countries else 3)}."


def read_events(
    path: Data, frequency: Frequency, *, last: int | None = None, **settings: Any
) -> pd.DataFrame:
    """Entity as the list spells it, and start and end as periods. Ongoing events end at `last`."""
    return EventList(path, **settings).read(frequency, last).events


def _matched(listed: Listed, panel: Panel) -> dict[str, str]:
    """The panel's entity for each listed name: by identifier, by name, or as a country."""
    known, title = match_entities(listed.entities, panel, listed.column), listed.title
    if not known:
        raise EwnnError(
            f"No entity of {title} ({listing(listed.entities, 3)}) is in {panel.source.title} "
            f"({listing(panel.entities, 3)}). Check {KEY}.entity."
        )
    if panel.source.noun == "country":  # a misspelt country would pass as one without crises
        names = panel.entities if panel.names is None else panel.names
        free = [n for n, e in zip(names, panel.entities, strict=True) if e not in known.values()]
        for name in sorted(set(listed.entities) - known.keys()):
            near = get_close_matches(name, free, 1, 0.8)
            if near and not name.isdigit() and iso3([name]) == [None]:
                raise EwnnError(f"{title} names {name!r}. If that is {near[0]!r}, correct it.")
    return known
