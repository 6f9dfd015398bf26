"""Kinds of event, such as failure, state aid and a rule's breach, as one record of distress."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ewnn.data.features import FeatureSet
from ewnn.data.labels import MAX_HORIZON
from ewnn.data.panel import Grid, Panel, runs_of
from ewnn.data.standing import newest_reached
from ewnn.data.transforms.basic import carried_forward
from ewnn.errors import EwnnError, check_choice, check_whole, listing
from ewnn.settings import as_list
from ewnn.tables.periods import Frequency
from ewnn.tables.values.cells import matches

RULE = "rule"  # the kind of these events


def spells(entity: ArrayLike, period: ArrayLike, dummies: Mapping[str, ArrayLike]) -> pd.DataFrame:
    """Entity, start, end and kind of each run of 1s; `dummies` has a column of rows per kind."""
    rows = pd.DataFrame({"entity": np.asarray(entity), "start": period, "end": period})
    parts = [
        _merged(rows[np.asarray(dummy) == 1], 0).assign(kind=kind)
        for kind, dummy in dummies.items()
    ]
    return pd.concat(parts, ignore_index=True)


@dataclass(frozen=True)
class EventRules:
    """How events of several kinds add up to one record of distress.

    >>> aid = pd.DataFrame({"entity": "A", "start": [1, 4, 9], "end": [1, 4, 9], "kind": "aid"})
    >>> EventRules(durations={"aid": 2}, merge_events=4).combined(aid).to_numpy().tolist()
    [['A', 1, 5], ['A', 9, 10]]
    """

    kinds: Sequence[str] | str | None = None  # those that count; None is all
    durations: Mapping[str, int] | None = None  # the periods that each kind lasts at least
    merge_events: int = 0  # events under this many periods apart become one, like those that touch

    def counted(self, known: Sequence[str]) -> list[str]:
        """Those of the `known` kinds that count. Bad settings are refused."""
        check_whole("data.merge_events", self.merge_events, 0, MAX_HORIZON)
        if not isinstance(self.durations or {}, Mapping):
            raise EwnnError("data.durations gives periods by kind of event, as in {assistance:4}.")
        for name, periods in (self.durations or {}).items():
            check_choice("data.durations: kind", str(name), known)
            check_whole(f"data.durations.{name}", periods, 1, MAX_HORIZON)
        chosen = list(known) if self.kinds is None else [*map(str, as_list(self.kinds))]
        if self.kinds is not None and not chosen:
            raise EwnnError(f"data.kinds is empty. Choose from: {', '.join(known)}.")
        for name in chosen:
            check_choice("data.kinds", name, known)
        return chosen

    def combined(self, parts: pd.DataFrame, known: Iterable[str] | None = None) -> pd.DataFrame:
        """Entity, start and end of the events that `parts`, with perhaps a `kind`, add up to.

        `known` lists the kinds that may be named, where `parts` need not hold them all.
        """
        if "kind" not in parts:
            if self.kinds is not None or self.durations:
                raise EwnnError("data.kinds and data.durations need events of several kinds.")
            parts = parts.assign(kind="event")
        kind = parts["kind"].astype(str)
        counted = self.counted(sorted(kind.unique() if known is None else known))
        least = {str(name): periods for name, periods in (self.durations or {}).items()}
        lasting = np.array([least.get(name, 1) for name in kind], dtype=np.int64)
        parts = parts.assign(end=np.maximum(parts["end"], parts["start"] + lasting - 1))
        return _merged(parts[kind.isin(counted)], self.merge_events)

    def applied(
        self, parts: pd.DataFrame, frequency: Frequency, known: Iterable[str] | None = None
    ) -> tuple[pd.DataFrame, list[str]]:
        """The `combined` events, and a note on those that were made of several."""
        events = self.combined(parts, known)
        if self.kinds is not None:
            parts = parts[parts["kind"].astype(str).isin(map(str, as_list(self.kinds)))]
        pairs = events.merge(parts[["entity", "start"]], on="entity", suffixes=("", "_of_part"))
        within = pairs["start_of_part"].between(pairs["start"], pairs["end"], inclusive="right")
        merged = pairs[within].drop_duplicates(["entity", "start"])
        if merged.empty:
            return events, []
        label = frequency.label
        named = (f"{e.entity} {label(e.start)} to {label(e.end)}" for e in merged.itertuples())
        why, remedy = "overlap or touch", f"leave a free {frequency.unit} between them"
        if self.merge_events > 2:
            why = f"lie under {self.merge_events} {frequency.unit}s apart"
            remedy = f"lower data.merge_events, and {remedy}"
        return events, [
            f"Events that {why} were merged into one: {listing(named, 5)}. To count each, {remedy}."
        ]


def followed(
    panel: Panel, present: pd.DataFrame, events: pd.DataFrame, first: int, last: int
) -> pd.DataFrame:
    """The part of `first` to `last` in which each entity's fate is known.

    `present` has each entity's first and last period. One that stops reporting for another
    reason than an event has an unknown fate after that, unless it is a country.
    """
    newest = present["entity"].map(events.groupby("entity")["end"].max())
    onset = events.merge(present[["entity", "end"]], on="entity", suffixes=("", "_of_rows"))
    soon = onset["entity"][onset["start"] <= onset["end_of_rows"] + panel.frequency]
    failed = (newest >= present["end"]) & present["entity"].isin(soon)
    known = failed | (present["end"] == panel.periods[-1]) | (panel.source.noun == "country")
    return present.assign(
        start=np.maximum(present["start"], first),
        end=np.where(known, last, np.minimum(present["end"], last)),
    )


def with_exits(panel: Panel, events: pd.DataFrame) -> Panel:
    """Take `events` (entities as codes) from a register that runs to the panel's last period.

    A bank that stops reporting leaves in the next period, and what would have become of it later
    is unknown. Only if it left through an event is its outcome known to the end of the register.
    """
    last, end = panel.last_reports, panel.periods[-1]
    until = last + 1
    final = events[events["end"].to_numpy() > last[events["entity"].to_numpy()]]
    until[final["entity"].to_numpy()] = end
    begun = np.logical_or.accumulate(panel.reporting(), axis=1)
    recorded = begun & (panel.periods <= until[:, None])
    # While many reports of the newest period are still to come, a missing one is no exit.
    complete = newest_reached(panel, panel.reporting(), nearly_all=True)
    exited = last < (end if complete == panel.newest else panel.first + complete)
    return replace(panel, events=events, recorded=recorded, exited=exited)


def _merged(events: pd.DataFrame, apart: int) -> pd.DataFrame:
    events = events[["entity", "start", "end"]].astype({"start": np.int64, "end": np.int64})
    events = events.sort_values(["entity", "start"], ignore_index=True)
    reach = events.groupby("entity")["end"].cummax().groupby(events["entity"]).shift()
    continues = events["start"] - reach < max(apart, 2)
    groups = events.groupby((~continues).cumsum().to_numpy())
    return groups.agg({"entity": "first", "start": "min", "end": "max"}).reset_index(drop=True)


def with_rule_events(
    panel: Panel, feature_set: FeatureSet, rules: EventRules, *, alone: bool, needed: bool
) -> Panel:
    """Add the events of `feature_set.event_when` to the panel's own, or replace those if `alone`.

    An event starts when the first figure in breach is published, and ends with the last. Unless
    events are `needed`, a rule that never holds, always holds or cannot be told is no error.
    """
    rule = str(feature_set.event_when)
    holds = feature_set.breaches(panel, rule, "data.event_when")
    if needed and (fault := _fault(holds, "data.event_when", rule)):
        raise EwnnError(fault)
    alone = alone or not panel.recorded.any()
    panel = panel.extended(holds.shape[1] - len(panel.periods))
    in_breach = carried_forward(holds) == 1
    resumes = carried_forward(holds[:, ::-1])[:, ::-1] == 1  # a gap does not make one breach two
    parts = runs_of(in_breach & resumes, panel.first).assign(kind=RULE)

    # A missing figure is unknown. But the outcome is known for an entity that leaves in an event.
    last = panel.last_reports + feature_set.lag
    gone = (panel.periods > last[:, None]) & (panel.periods <= last.max())
    recorded, called = ~np.isnan(holds), "breach"
    if not alone:
        own = panel.events
        after = own[own["end"] >= panel.last_reports[own["entity"]]].assign(start=panel.first)
        left = gone & panel.cover(after.assign(end=panel.periods[-1]))
        recorded, called = panel.recorded & (recorded | left | panel.cover(own)), "event"
        gone &= panel.recorded.any(axis=0)
        parts = pd.concat([own.assign(kind="other"), parts])
    events = rules.combined(parts, [RULE, "other"])
    recorded |= gone & in_breach
    panel = replace(
        panel, events=events, recorded=recorded, in_breach=in_breach, listed_events=panel.events
    )
    return panel.with_source(event=called).with_notes([], [_meaning(panel, feature_set, alone)])


def near_miss_cautions(panel: Panel, feature_set: FeatureSet) -> list[str]:
    """Name the near misses that teach nothing. If none teaches anything, that is an error."""
    key, rules = "data.near_misses", feature_set.near_misses
    faults = [_fault(feature_set.breaches(panel, rule, key), key, rule) for rule in rules]
    if faults and all(faults):
        raise EwnnError(f"{faults[0]} To do without, set {key}=[].")
    return [*filter(None, faults)]


def _fault(holds: Grid, key: str, rule: str) -> str | None:
    if np.isnan(holds).all():
        return f"{key} {rule!r} can never be told, as its figures are missing in every row."
    if (holds == 1).any() and (holds == 0).any():
        return None
    return (
        f"{key} {rule!r} {'always' if (holds == 1).any() else 'never'} holds. Check its level and "
        "direction, and whether the figures are percentages or fractions."
    )


def _meaning(panel: Panel, feature_set: FeatureSet, alone: bool) -> str:
    rule, indicator = str(feature_set.event_when), feature_set.indicator
    outcome = "a crisis" if panel.source.noun == "country" else "failure"
    what = f"the rule {rule!r}, not" if alone else f"the rule {rule!r} too, not only"
    own = f", {indicator}," if indicator and matches(indicator, feature_set.reached(rule)) else ""
    return (
        f"The model predicts a breach of {what} {outcome}. The rule's own indicator{own} is "
        f"favoured as a baseline{'' if own else ' (data.indicator)'}, since it defines the event."
    )
