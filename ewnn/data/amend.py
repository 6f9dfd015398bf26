"""`data.amend`: a user's own figures in a built-in data set, for countries that it has or lacks."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from enum import Enum, auto
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd

from ewnn.data.events.columns import NoEventsError
from ewnn.data.joins import READING
from ewnn.data.panel import Panel, country_codes, runs_of
from ewnn.data.sources import file
from ewnn.data.sources.crises import CrisisList
from ewnn.data.sources.published import Wide
from ewnn.errors import EwnnError, check_choice, listing, renaming, suggest, under
from ewnn.settings import as_list
from ewnn.tables.periods import Frequency
from ewnn.tables.values.cells import matches
from ewnn.tables.values.countries import country_names, iso3

OWN = "User"  # the source of the user's figures, among a panel's origins

_KEY = "data.amend"
_OF_FILE = ("path", "entity", "event", "event_values", *READING)
_NAMES = {name: f"{_KEY}.{name}" for name in _OF_FILE}


class Quantity(Enum):
    """What a series measures, which says how it is brought to longer periods and checked."""

    AMOUNT = auto()  # in a currency, at the period's end
    INDEX = auto()  # on any base; the period's mean
    RATIO = auto()  # a level in percent, at the period's end
    RATE = auto()  # in percent, of either sign; the period's mean
    CHANGE = auto()  # in percent or points, up to the period's end


_SECTORS = ("bank_credit", "household_credit", "corporate_credit")
_QUANTITIES = {
    **dict.fromkeys(("credit", *_SECTORS, "gdp"), Quantity.AMOUNT),
    **dict.fromkeys(("cpi", "house_price", "real_house_price", "share_price"), Quantity.INDEX),
    **{f"{name}_to_gdp": Quantity.RATIO for name in ("credit", *_SECTORS)},
    **dict.fromkeys(("dsr", "household_dsr", "corporate_dsr"), Quantity.RATIO),
    **dict.fromkeys(("current_account", "inflation", "vix"), Quantity.RATE),
    **dict.fromkeys(("long_rate", "short_rate", "slope"), Quantity.RATE),
    **{f"{cap}{name}_change": Quantity.CHANGE for cap in ("", "capped_") for name in _SECTORS},
    **dict.fromkeys(("house_price_growth", "share_price_growth"), Quantity.CHANGE),
}
# The step from the publisher's level to the user's that stops a run, if it is also unusual.
_LARGEST_STEP = {Quantity.AMOUNT: 0.2, Quantity.RATIO: 0.2, Quantity.INDEX: 0.05}
_UNUSUAL = 1.5  # times the publisher's largest move within `_NEAR` years
_NEAR = 10


@dataclass(frozen=True, eq=False)
class Amendment:
    """The user's file, with its series under the data set's names and its countries as codes."""

    own: Panel
    added: Sequence[str]  # the countries that the data set lacks
    whole: Collection[str]  # the series of which none of the publisher's figures are kept
    doubts: list[str] = field(default_factory=list)  # gathered as series are joined

    @classmethod
    def read(cls, settings: Any, names: Sequence[str], countries: Iterable[str]) -> Self:
        """From the `data.amend.*` keys, and the series and countries of the data set."""
        if not isinstance(settings, Mapping) or settings.get("path") is None:
            raise EwnnError(f"{_KEY} needs a file, as in {_KEY}.path=national.xlsx.")
        for key in settings:
            if key not in (known := (*_OF_FILE, "country", "replace")):
                raise EwnnError(f"There is no key {_KEY}.{key}. {suggest(key, known)}")
        keys: Any = {key: settings[key] for key in _OF_FILE if key in settings}
        load = partial(file.load, **keys, uses=lambda name: bool(matches(name, _QUANTITIES)))
        with renaming(_NAMES):
            try:
                own = load()
            except NoEventsError:
                if keys.get("event") or keys.get("event_values"):
                    raise
                own = load(need_events=False)
        if own.frequency is Frequency.NUMBERED:
            raise EwnnError(f"{own.source.title} needs dates for its periods, such as 2007Q3.")
        own = _with_codes(_with_names(own, names), settings.get("country"))
        whole = as_list(settings.get("replace") or [])
        for name in whole:
            check_choice(f"{_KEY}.replace", name, own.series)
        return cls(own, sorted({*own.entities} - {*countries}), whole)

    def figures(self, name: str, frequency: Frequency) -> Wide:
        """One of its series by `frequency`. A longer period's value stands for all its parts."""
        own = pd.DataFrame(self.own.series[name].T, self.own.periods, self.own.entities)
        return _converted(own, self.own.frequency, frequency, _QUANTITIES[name])

    def over(self, name: str, published: Wide | None, frequency: Frequency) -> Wide:
        """The publisher's series with the user's figures in it, if they join up.

        A publisher may have prices for an added country. The user's are not joined to those.
        """
        if name not in self.own.series:
            return published
        own = self.figures(name, frequency)
        if published is None or published.empty:
            return own
        alone = own.notna().any() & (own.columns.isin(self.added) | (name in self.whole))
        published = published.drop(columns=own.columns[alone], errors="ignore")
        common = min(frequency, self.own.frequency)
        theirs = _converted(published, frequency, common, _QUANTITIES[name])
        typical = theirs.abs().median()
        for country, values in self.figures(name, common).dropna(axis=1, how="all").items():
            same = theirs.get(country, values[:0]).dropna()
            self._check(name, values.dropna(), same, typical, common)
        merged = own.combine_first(published)
        return merged.reindex(range(merged.index.min(), merged.index.max() + 1))

    def _check(
        self, name: str, own: pd.Series, theirs: pd.Series, typical: pd.Series, frequency: Frequency
    ) -> None:
        """One country's series against the publisher's. `typical` has each country's usual size."""
        quantity, title = _QUANTITIES[name], self.own.source.title
        what = f"{name} of {_named([own.name])} in {title}"
        if quantity not in (Quantity.AMOUNT, Quantity.INDEX):
            _check_scale(what, own, theirs, typical)
        if quantity not in _LARGEST_STEP:
            return
        if (own <= 0).any() and not own[own <= 0].equals(theirs.reindex(own.index)[own <= 0]):
            when = frequency.label(own.idxmin())
            raise EwnnError(f"{what} is {own.min():g} in {when}, but it must be a positive level.")
        for step, size in _unusual_steps(own, theirs, frequency):
            problem = f"{what} does not join up with the publisher's: it goes from {step}."
            if size > _LARGEST_STEP[quantity]:
                raise EwnnError(
                    f"{problem} Give it in the publisher's units and on its base, or give its "
                    f"whole history and set {_KEY}.replace=[{name}]."
                )
            self.doubts.append(f"{problem} That step counts as a real change.")

    def applied(self, panel: Panel) -> Panel:
        """The finished panel, with the file's outcomes and with notes on what is the user's."""
        own, title, added = self.own, self.own.source.title, self.added
        panel = self._with_outcomes(panel)
        if absent := sorted({*added} - {*panel.entities}):
            raise EwnnError(
                f"{title} gives {_named(absent)} too little credit for a single row. Give "
                "bank_credit_to_gdp for four years or more, and for data=bis credit_to_gdp."
            )
        notes = [f"{title}: {under(note, _NAMES)}" for note in own.source.notes]
        changed = [country for country in own_figures(panel) if country not in added]
        notes += [f"{title} adds {_named(added)}."] if added else []
        notes += [f"{title} replaces or extends figures of {_named(changed)}."] if changed else []
        if blind := [c for c in panel.entities[~panel.recorded.any(axis=1)] if c in added]:
            notes.append(
                f"The outcomes of {_named(blind)} are unknown, so nothing is learned or tested "
                f"there. A column `crisis` of 0 and 1 in {title} would give them."
            )
        doubts = [*(under(text, _NAMES) for text in own.source.cautions), *self.doubts]
        if not added and not changed and not own.recorded.any():
            doubts.append(f"{title} has no figure that these data can use, such as a year's end.")
        names = dict(zip(country_names(panel.entities), panel.entities, strict=True))
        for country in added:
            near = get_close_matches(country, [n for n in names if names[n] not in added], 1, 0.8)
            if near and iso3([country]) == [None]:
                doubts.append(f"{country} is added as a new country. Did you mean {near[0]}?")
        title = f"{panel.source.title}, amended from {title}"
        return panel.with_source(title=title, files=own.source.files).with_notes(notes, doubts)

    def _with_outcomes(self, panel: Panel) -> Panel:
        """Where the file says whether there was a crisis, that counts. A year has its quarters'."""
        own = self.own
        flags = pd.DataFrame(np.where(own.recorded, own.cover(own.events), np.nan).T, own.periods)
        parts = flags.groupby(flags.index * panel.frequency // own.frequency)
        whole = parts.count() == own.frequency // panel.frequency
        flags = parts.max().where(whole | (parts.max() == 1)).set_axis(own.entities, axis=1)
        given = flags.reindex(index=panel.periods, columns=panel.entities).to_numpy().T
        known, listed = ~np.isnan(given), panel.cover(panel.events)
        active = np.where(known, given == 1, listed)
        differs = (active != listed).any(axis=1)
        kept = panel.events[~differs[panel.events["entity"].to_numpy(int)]]
        events = pd.concat([kept, runs_of(active & differs[:, None], panel.first)])
        events = events.sort_values(["entity", "start"], ignore_index=True)
        return replace(panel, events=events, recorded=panel.recorded | known)


def without(listed: CrisisList, added: Collection[str]) -> CrisisList:
    """An added country has only the outcomes that the user gives."""
    events, coverage = (own[~own["entity"].isin(added)] for own in (listed.events, listed.coverage))
    return replace(listed, events=events, coverage=coverage)


def own_figures(panel: Panel) -> dict[str, str]:
    """For each amended entity, a sentence on the figures that are the user's or rest on them."""
    if panel.origins is None:
        return {}
    spans = panel.origins[panel.origins["source"] == OWN]
    spans = spans.groupby(["entity", "series"]).agg({"first": "min", "last": "max"}).reset_index()
    label, sentences = panel.frequency.label, {}
    for entity, own in spans.groupby("entity"):
        parts = (
            f"{listing(same['series'], 20)} ({' to '.join(map(label, dict.fromkeys(span)))})"
            for span, same in own.groupby(["first", "last"])
        )
        sentences[str(entity)] = f"From the user's own figures: {'; '.join(parts)}."
    return sentences


def amended_origins(panel: Panel) -> pd.DataFrame | None:
    """The content of origins.csv, if any figure is the user's."""
    if panel.origins is None or OWN not in set(panel.origins["source"]):
        return None
    return panel.origins.assign(
        **{end: panel.frequency.labels(panel.origins[end]) for end in ("first", "last")}
    )


def _named(codes: Sequence[Any]) -> str:
    return listing(country_names(codes))


def _with_names(own: Panel, names: Sequence[str]) -> Panel:
    """One file may serve both data sets, so a series of the other is only left out."""
    series, idle, title = {}, [], own.source.title
    for column in [*own.series, *own.unreadable]:
        name = next(iter(matches(column, _QUANTITIES)), "")
        if name in names and column in own.unreadable:
            raise EwnnError(under(own.unreadable[column], _NAMES))
        if name in names:
            series[name] = own.series[column]
        elif name:
            idle.append(column)
        elif column in own.series:
            near = get_close_matches(column.lower(), names, 1)
            raise EwnnError(
                f"{title} has a series {column!r}, which this data set does not know. "
                + (f"Did you mean {near[0]!r}? " if near else "")
                + f"It takes {', '.join(names)}."
            )
    if not series:
        raise EwnnError(f"{title} has none of this data set's series: {', '.join(names)}.")
    notes = [f"This data set does not use {listing(idle)}."] if idle else []
    return replace(own, series=series).with_notes(notes)


def _with_codes(own: Panel, country: Any) -> Panel:
    """A country without an ISO code keeps its name."""
    title = own.source.title
    if country is not None:
        if len(own.entities) > 1:
            raise EwnnError(f"{title} has {listing(own.entities, 3)}. Leave out {_KEY}.country.")
        codes = [iso3([str(country)])[0] or str(country)]
    elif not own.aliases:
        raise EwnnError(f"{title} has no column of countries. Set {_KEY}.country=NAME.")
    else:
        codes = [code or name for code, name in zip(country_codes(own), own.entities, strict=True)]
    if (twice := pd.Index(codes).duplicated(keep=False)).any():
        raise EwnnError(f"{title} spells one country in two ways: {listing(own.entities[twice])}.")
    return replace(own, entities=np.array(codes, dtype=object))


def _converted(values: Wide, given: Frequency, wanted: Frequency, quantity: Quantity) -> Wide:
    """A period that has not ended, or of whose mean a part is missing, gets no value."""
    if given < wanted:
        parts = wanted // given
        held = values.loc[values.index.repeat(parts)]
        return held.set_axis(parts * values.index[0] + np.arange(len(held)))
    parts = given // wanted
    ends = values[values.index % parts == parts - 1]
    ends = ends.set_axis(ends.index // parts)
    if parts == 1 or quantity not in (Quantity.INDEX, Quantity.RATE):
        return ends
    groups = values.groupby(values.index // parts)
    means = groups.mean().where(groups.count() == parts).reindex(ends.index)
    once = groups.count().max() == 1  # such as a yearly figure, in the last quarter's row
    return means.fillna(ends.loc[:, once])


def _check_scale(what: str, own: pd.Series, theirs: pd.Series, typical: pd.Series) -> None:
    """Percent given as fractions or as basis points is unlike any country's figures."""
    near = theirs.loc[own.index[0] - 3 : own.index[-1]].abs()
    usual = pd.Series([typical.quantile(0.1), typical.max(), near.median()])
    sizes, margin = own.abs(), 5 if len(own) > 2 else 20
    if sizes.max() < usual.min() / margin or sizes.median() > margin * usual.max():
        raise EwnnError(
            f"{what} is about {sizes.median():.3g} in size, and the publisher's figures about "
            f"{typical.median():.3g}. Give it in percent, as 5 for 5%. If it is right, give "
            "more years."
        )


def _unusual_steps(
    own: pd.Series, theirs: pd.Series, frequency: Frequency
) -> Iterator[tuple[str, float]]:
    """Where the source changes and the level moves as it never did near then: words, and size."""
    levels = own.combine_first(theirs).loc[lambda values: values > 0]
    logs = np.log(theirs[theirs > 0])
    for place in np.flatnonzero(np.diff(levels.index.isin(own.index))):
        (before, old), (after, new) = levels.iloc[place : place + 2].items()
        moves = (logs - logs.set_axis(logs.index + after - before)).abs()
        largest = moves.loc[before - _NEAR * frequency : after + _NEAR * frequency].max()
        if (size := abs(np.log(new / old))) > _UNUSUAL * np.nan_to_num(largest):
            first, second = frequency.labels([before, after])
            yield f"{old:,.6g} in {first} to {new:,.6g} in {second}", size
