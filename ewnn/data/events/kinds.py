"""Several kinds of event, such as failure and state aid, made into one record of distress."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ewnn.data.labels import MAX_HORIZON
from ewnn.data.panel import Panel
from ewnn.errors import EwnnError, check_choice, check_whole, listing
from ewnn.settings import as_list
from ewnn.tables.periods import Frequency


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
    return replace(panel, events=events, recorded=recorded, exited=last < end)


def _merged(events: pd.DataFrame, apart: int) -> pd.DataFrame:
    events = events[["entity", "start", "end"]].astype({"start": np.int64, "end": np.int64})
    events = events.sort_values(["entity", "start"], ignore_index=True)
    reach = events.groupby("entity")["end"].cummax().groupby(events["entity"]).shift()
    continues = events["start"] - reach < max(apart, 2)
    groups = events.groupby((~continues).cumsum().to_numpy())
    return groups.agg({"entity": "first", "start": "min", "end": "max"}).reset_index(drop=True)
