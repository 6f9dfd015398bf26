"""From the `data.*` keys to a Panel and its FeatureSet, for commands and the API alike."""

import inspect
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ewnn.data.economy.series import economy_reads, with_economy
from ewnn.data.events.kinds import RULE, EventRules, near_miss_cautions, with_rule_events
from ewnn.data.features import FeatureSet
from ewnn.data.formulas import bounded_series
from ewnn.data.joins import TOTALS, Join, joined
from ewnn.data.panel import Panel
from ewnn.data.transforms import ACROSS_ENTITIES
from ewnn.data.transforms.basic import carried_forward
from ewnn.errors import EwnnError, check_choice, suggest
from ewnn.settings import as_list, build
from ewnn.tables.values.cells import matches

_EVENT_KEYS = ("kinds", "durations", "merge_events")
_OF_ANY_SOURCE = ("join", "notes", "follows", "peers")


def load_panel(
    load: Callable[..., Panel],
    keys: Mapping[str, Any],
    *,
    need_events: bool = True,
    feature_set: FeatureSet | None = None,
) -> Panel:
    """A source's raw series and events, with those of its joins and its rule.

    `feature_set` is a saved model's.
    """
    notes = as_list(keys.get("notes") or [])
    if not all(isinstance(note, str) for note in notes):
        raise EwnnError("data.notes must be a list of sentences, each in quotes.")
    own = {key: keys[key] for key in keys if key not in (*FeatureSet.KEYS, *_OF_ANY_SOURCE)}
    takes = inspect.signature(load).parameters
    if "peers" in takes:
        own["peers"] = keys.get("peers")
    by_rule = (feature_set.event_when if feature_set else keys.get("event_when")) is not None
    event_keys, of_rule, alone = _event_keys(own, by_rule, "kinds" in takes)
    own = {key: own[key] for key in own if key not in _EVENT_KEYS} | event_keys
    hints = {"need_events": need_events, "by_rule": by_rule}
    if alone and "by_rule" not in takes:
        hints["need_events"] = False
    own |= {key: hints[key] for key in hints if key in takes}
    every = feature_set is None and keys.get("features") is None
    if "uses" in takes and not every:
        own["uses"] = _uses(feature_set or _declared(keys), keys.get("join"))
    panel = unjoined = build(load, own, "data").with_notes(notes)
    if keys.get("join"):
        panel = joined(panel, keys["join"], feature_set or features_of(keys, panel), every=every)
    if feature_set.economy if feature_set else keys.get("economy"):
        features = feature_set or features_of(keys, panel)
        panel = with_economy(panel, unjoined, features, keys, needed=feature_set is not None)
    if keys.get("peers") is not None and "peers" not in takes:
        panel = replace(panel, peers=_peer_groups(panel, str(keys["peers"])))
    if feature_set is None:
        _check_follows(keys.get("follows") or {}, [*panel.series, *(keys.get("define") or ())])
    if by_rule:
        features = feature_set or features_of(keys, panel)
        panel = with_rule_events(panel, features, of_rule, alone=alone, needed=need_events)
    if need_events and keys.get("near_misses"):
        panel = panel.with_notes([], near_miss_cautions(panel, features_of(keys, panel)))
    return panel


def _check_follows(follows: Any, known: list[str]) -> None:
    """A misspelt name would leave its series standing in every what-if."""
    if not isinstance(follows, Mapping):
        raise EwnnError("data.follows maps a series to another, as in data.follows.tier1=equity.")
    for pair in follows.items():
        for name in map(str, pair if pair[1] is not None else ()):
            if not matches(name, known):
                hint = suggest(name, known)
                raise EwnnError(f"data.follows: the data have no series {name!r}. {hint}")


def _peer_groups(panel: Panel, column: str) -> NDArray[np.object_]:
    """A built-in data set's groups: its countries, its cohorts, or a series' newest values."""
    known = {"country": panel.countries, "cohort": panel.cohorts}
    known = {name: groups for name, groups in known.items() if groups is not None}
    name = next(iter(matches(column, [*known, *panel.series])), column)
    check_choice("data.peers", name, [*known, *panel.series])
    if (groups := known.get(name)) is not None:
        return groups
    values = carried_forward(panel.series[name])[:, -1]
    return np.array(["" if np.isnan(own) else f"{name} {own:g}" for own in values], dtype=object)


def _event_keys(
    keys: Mapping[str, Any], by_rule: bool, has_kinds: bool
) -> tuple[dict[str, Any], EventRules, bool]:
    """The source's share of `_EVENT_KEYS`, the rule's, and whether only the rule's events count."""
    own = {key: keys[key] for key in _EVENT_KEYS if key in keys}
    kinds, durations = own.get("kinds"), own.get("durations") or {}
    of_rule, alone = EventRules(None, None, own.get("merge_events", 0)), False
    if by_rule and RULE in as_list(kinds):
        own["kinds"] = [kind for kind in as_list(kinds) if kind != RULE] or None
        alone = own["kinds"] is None
    elif RULE in as_list(kinds) and keys.get("event") is None and not keys.get("events"):
        raise EwnnError(f"data.kinds=[{RULE}] needs a rule, such as data.event_when='capital < 8'.")
    if by_rule and isinstance(durations, Mapping) and RULE in durations:
        own["durations"] = {kind: durations[kind] for kind in durations if kind != RULE}
        of_rule = replace(of_rule, durations={RULE: durations[RULE]})
    if has_kinds:
        return own, of_rule, alone
    merges = own.get("merge_events") and not by_rule
    if own.get("kinds") is not None or own.get("durations") or merges:
        raise EwnnError(
            "This data set has one kind of event, so data.kinds, data.durations and "
            f"data.merge_events apply only to the kind {RULE!r}, which data.event_when defines."
        )
    return {}, of_rule, alone


def across_entities(feature_set: FeatureSet, keys: Mapping[str, Any]) -> list[str]:
    """The features whose values depend on which entities the data hold. `keys` are `data.*`."""
    totals = (Join.declared(entry).names for entry in _totals(keys.get("join")))
    return feature_set.coming_to([*ACROSS_ENTITIES, *chain(*totals)])


def _totals(join: Any) -> list[Mapping[str, Any]]:
    entries = join.values() if isinstance(join, Mapping) else ()
    return [e for e in entries if isinstance(e, Mapping) and e.get("source") == TOTALS]


def _uses(feature_set: FeatureSet, join: Any) -> Callable[..., bool]:
    """Tells a source whether a feature, the indicator, totals or the economy need a series."""
    words = set(re.findall(r"\w+", str(_totals(join))))
    inputs = replace(feature_set, rules=())

    def uses(name: str, rules: bool = True) -> bool:
        needed = (feature_set if rules else inputs).needs(name)
        return needed or name in words or bool(economy_reads(feature_set, [name]))

    return uses


def features_of(keys: Mapping[str, Any], raw: Panel) -> FeatureSet:
    """The features that the `data.*` keys declare; by default every series of `raw`.

    A rule that bounds a series supplies its sign and the indicator, where those are not declared.
    """
    if keys.get("features") is None:
        every = [*raw.series, *raw.unreadable]
        of_economy = economy_reads(_declared({**keys, "features": every}), every)
        keys = {**keys, "features": [name for name in every if name not in of_economy]}
    features = _declared(keys)
    if features.event_when is None:
        return features
    known, definitions = [*features.definitions, *raw.series], dict(features.definitions)
    indicator = features.indicator
    rule = features[features.event_when].formula or features.event_when
    bounded = {}
    with suppress(EwnnError):  # it is refused, with its key, when it is worked out
        bounded = bounded_series(rule)
    for written, sign in bounded.items():
        for name in matches(written, known)[:1]:
            definitions[name] = replace(features[name], sign=features[name].sign or sign)
            indicator = indicator or name
    return replace(features, definitions=definitions, indicator=indicator)


def _declared(keys: Mapping[str, Any]) -> FeatureSet:
    return FeatureSet.declared(**{key: keys[key] for key in FeatureSet.KEYS if key in keys})


def reading_keys(keys: Mapping[str, Any]) -> dict[str, Any]:
    """What a saved model remembers of how its data were read."""

    def without_tables(settings: Mapping[str, Any]) -> dict[str, Any]:
        return {
            key: without_tables(value) if isinstance(value, Mapping) else value
            for key, value in settings.items()
            if not any(isinstance(item, pd.DataFrame) for item in as_list(value))
        }

    return without_tables(
        {key: keys[key] for key in keys if key not in (*FeatureSet.KEYS, "notes")}
    )


def overlaid(saved: Mapping[str, Any], given: Mapping[str, Any]) -> dict[str, Any]:
    """`given` over `saved`, section by section."""
    merged = dict(saved)
    for key, value in given.items():
        nested = isinstance(value, Mapping) and isinstance(saved.get(key), Mapping)
        merged[key] = overlaid(saved[key], value) if nested else value
    return merged
