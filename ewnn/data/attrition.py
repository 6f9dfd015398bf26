"""Which rules removed which rows and events on the way from a Panel to its Sample."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ewnn.data.labels import Status, classify
from ewnn.data.sample import Sample
from ewnn.data.transforms.basic import shift
from ewnn.errors import listing

Cells = NDArray[np.bool_]

_UNLABELLED = (Status.IN_EVENT, Status.TOO_CLOSE, Status.POST_EVENT, Status.UNRESOLVED)
_LEFT_OUT = {  # each of those in words, with its remedy
    "during an event": "Shorten the horizon or data.durations.",
    "too close to an event": "Let the horizon start earlier.",
    "just after an event": "Lower sample.post_event, or set sample.keep_pre_event=true.",
    "outcome unknown": "Shorten the horizon, or set sample.unresolved=tranquil.",
}


@dataclass(frozen=True, eq=False)
class Stage:
    """One rule: the cells that pass it, and what to do if too few do."""

    name: str
    passes: Any
    remedy: str
    periods: int = 0  # how many of a window's periods it needs every feature in


@dataclass(frozen=True, eq=False, repr=False)
class Attrition:
    """The rules applied in turn. An event is lost with the last row that could warn of it."""

    read: Cells  # rows with any value
    windows: Cells  # rows that get a probability
    scored: Cells
    status: NDArray[np.int8]
    stages: list[Stage]
    steps: pd.DataFrame  # the rows and events that each rule removed, and those left
    pre_event_rows: NDArray[np.int64]  # by event of the raw panel, like the next
    lost_to: NDArray[np.object_]  # the name of a stage, or ""

    @classmethod
    def of(cls, sample: Sample) -> Self:
        """Follow the raw panel's rows and events to the sample's."""
        panel, raw = sample.panel, sample.raw
        windows = np.zeros_like(panel.recorded)
        windows[sample.entity, sample.period - panel.first] = True
        status = classify(panel, sample.horizon, sample.rules)
        reported = raw.extended(len(panel.periods) - len(raw.periods)).reporting()
        present = [~np.isnan(panel.series[name]) for name in sample.feature_set.names]
        read = (shift(reported.astype(float), sample.feature_set.lag) == 1) | np.any(present, 0)
        stages = _stages(sample, read, np.all(present, axis=0), windows, status)

        counts = raw.events["start"].isin(panel.events["start"]).to_numpy()
        kept, lost_to = read, np.full(len(counts), "", dtype=object)
        steps = [("read", 0, int(read.sum()), 0, len(counts))]
        for stage in stages:
            before, kept = kept, kept & (True if stage.passes is None else stage.passes)
            warning_rows = _warning_rows(sample, kept) * counts
            lost = ~counts if stage.passes is None else (warning_rows == 0) & (lost_to == "")
            lost_to[lost] = stage.name
            rows = int((before & ~kept).sum()), int(kept.sum())
            steps.append((stage.name, *rows, int(lost.sum()), int((lost_to == "").sum())))
        columns = ["rule", "rows_removed", "rows_left", "events_removed", "events_left"]
        table = pd.DataFrame(steps, columns=columns)
        return cls(read, windows, kept, status, stages, table, warning_rows, lost_to)


def why_no_events(sample: Sample) -> str:
    """Which rule, and which feature, left no pre-event row, with the remedy."""
    when, count = sample.horizon.phrase(sample.panel.frequency), len(sample.raw.events)
    if not count:
        return f"No row has an event {when}, as the data hold none. Check the event column or list."
    found = Attrition.of(sample)
    lost = pd.Series(found.lost_to).value_counts()
    stage = next(stage for stage in found.stages if stage.name == lost.index[0])
    causes = listing(f'{number:,} to the rule "{name}"' for name, number in lost.items())
    blamed = _blamed(sample, found.lost_to == stage.name, stage.periods) if stage.periods else ""
    return (
        f"No row has an event {when}: every event was lost, {causes}. {blamed}{stage.remedy} "
        "`ewnn describe` shows each step."
    )


def _stages(
    sample: Sample, read: Cells, complete: Cells, windows: Cells, status: NDArray[np.int8]
) -> list[Stage]:
    panel, rules, (first, last) = sample.panel, sample.rules, sample.span
    stages = []
    if len(panel.events) < len(sample.raw.events):
        stages.append(Stage("outside sample.systemic", None, "Widen sample.systemic."))
    within = (panel.periods >= first) & (panel.periods <= last)
    stages += [
        Stage("no data within the horizon", read, "Check the events' dates, horizon and data.lag."),
        Stage("outside sample.start to sample.end", within, "Widen sample.start and sample.end."),
    ]
    if rules.size is not None:
        stages.append(Stage("outside sample.size", rules.of_size(panel), "Widen sample.size."))
    absent = "missing or blanked" if sample.feature_set.blank else "missing"
    if sample.missing:
        stages.append(Stage(f"every feature is {absent}", windows, "Add to data.features.", 1))
    else:
        remedy = "Leave it out of data.features, or set sample.missing=allow."
        incomplete = f"the window of {sample.window} is incomplete"
        stages.append(Stage(f"a feature is {absent}", complete, remedy, 1))
        stages.append(Stage(incomplete, windows, f"Shorten window. {remedy}", sample.window))
    pairs = zip(_UNLABELLED, _LEFT_OUT, strict=True)
    return stages + [Stage(name, status != own, _LEFT_OUT[name]) for own, name in pairs]


def _warning_rows(sample: Sample, cells: Cells) -> NDArray[np.int64]:
    """For each event of the raw panel, how many of `cells` have it within their horizon."""
    events, horizon = sample.raw.events, sample.horizon
    start, line = events["start"].to_numpy() - sample.panel.first, np.arange(len(events))
    low, high = np.clip([start - horizon.last, start - horizon.first + 1], 0, cells.shape[1])
    running = np.pad(cells[events["entity"].to_numpy(int)].cumsum(axis=1), ((0, 0), (1, 0)))
    return running[line, high.astype(int)] - running[line, low.astype(int)]


def _blamed(sample: Sample, lost: Cells, periods: int) -> str:
    """The features that would by themselves remove most of the `lost` events."""
    rows = {}
    for name in sample.feature_set.names:
        values = sample.panel.series[name]
        whole = np.all([~np.isnan(shift(values, back)) for back in range(periods)], axis=0)
        rows[name] = _warning_rows(sample, whole)[lost]
    lacking = {name: (int((own == 0).sum()), -int(own.sum())) for name, own in rows.items()}
    worst = [repr(name) for name in lacking if lacking[name] == max(lacking.values())]
    return f"Most often missing before them: {listing(worst, 4)}. "
