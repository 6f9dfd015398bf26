"""Which rows warn of an event, which are tranquil, and which cannot be scored."""

from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import NDArray

from ewnn.data.panel import Grid, Panel
from ewnn.errors import EwnnError, check_number, check_whole
from ewnn.settings import Flag, OneOf, Settings, Whole, as_list
from ewnn.tables.periods import Frequency

MAX_HORIZON = 240


class Status(IntEnum):
    """Why a row has the label 0 or 1, or none."""

    TRANQUIL = 0
    PRE_EVENT = 1
    TOO_CLOSE = 2  # the event starts before the horizon does
    IN_EVENT = 3
    POST_EVENT = 4
    UNRESOLVED = 5  # the event record does not cover the horizon


@dataclass(frozen=True)
class Horizon:
    """A row at t is positive if an event starts in t+first..t+last."""

    first: int
    last: int

    def __post_init__(self) -> None:
        check_whole("horizon", self.first, 1, MAX_HORIZON)
        check_whole("horizon's end", self.last, self.first, MAX_HORIZON)

    @classmethod
    def of(cls, value: Any) -> Self:
        if isinstance(value, cls):
            return value
        if not isinstance(value, list | tuple):
            return cls(value, value)
        if len(value) != 2:
            raise EwnnError(f"horizon={value} must be one number or a range such as [5,12].")
        return cls(*value)

    def __str__(self) -> str:
        return str(self.first) if self.first == self.last else f"{self.first}-{self.last}"

    def phrase(self, frequency: Frequency) -> str:
        """When the event has to start, in words that follow "an event".

        >>> Horizon(1, 3).phrase(Frequency.ANNUAL)
        'within 3 years'
        >>> Horizon(3, 3).phrase(Frequency.ANNUAL)
        'in the 3rd year ahead, given none before'
        >>> Horizon(5, 12).phrase(Frequency.QUARTERLY)
        'in the 5th to 12th quarter ahead, given none before'
        """
        unit = frequency.unit
        if self.first == 1:
            return f"in the next {unit}" if self.last == 1 else f"within {self.last} {unit}s"
        steps = " to ".join(map(_ordinal, dict.fromkeys((self.first, self.last))))
        return f"in the {steps} {unit} ahead, given none before"


def _ordinal(number: int) -> str:
    endings = {} if number % 100 in (11, 12, 13) else {1: "st", 2: "nd", 3: "rd"}
    return f"{number}{endings.get(number % 10, 'th')}"


@dataclass(frozen=True)
class LabelRules(Settings):
    """The `sample.*` keys that decide which rows and events count."""

    post_event: Annotated[int, Whole(0, MAX_HORIZON)] = 4  # periods left out after an event ends
    unresolved: Annotated[str, OneOf(("drop", "tranquil"))] = "drop"  # some papers keep them
    keep_pre_event: Flag = False  # a post-event row that is also pre-event stays positive
    systemic: Any = None  # spans as [[first, last], ...]: only events that start in one count
    size: Any = None  # [low, high]: only rows of at least the first size and below the second
    section = "sample"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.systemic is not None and not all(map(_is_pair, as_list(self.systemic) or [None])):
            raise EwnnError("sample.systemic must list spans, such as [[2008,2009],[2014,2015]].")
        if self.size is not None and not _is_pair(self.size):
            raise EwnnError("sample.size must be two bounds, such as [1e6,null].")
        for bound in self.size or ():
            if bound is not None:
                check_number("sample.size", bound, closed=True)

    def counted(self, panel: Panel) -> Panel:
        """The panel with only those events that count."""
        if self.systemic is None:
            return panel
        bound, counts = panel.frequency.bound, np.zeros(len(panel.events), dtype=bool)
        for first, last in self.systemic:
            span = bound(first, "sample.systemic"), bound(last, "sample.systemic", end=True)
            counts |= panel.events["start"].between(*span).to_numpy()
        return replace(panel, events=panel.events[counts].reset_index(drop=True))

    def of_size(self, panel: Panel) -> NDArray[np.bool_]:
        """The cells whose size lies within `size`."""
        if self.size is None:
            return np.ones_like(panel.recorded)
        if panel.weight is None:
            raise EwnnError("sample.size needs sizes. Name their column in data.weight.")
        low, high = self.size
        within = (panel.weight >= (low or 0)) & (panel.weight < (np.inf if high is None else high))
        if not within.any():
            raise EwnnError(
                f"No row has a size within sample.size={list(self.size)}. Sizes run from "
                f"{np.nanmin(panel.weight):g} to {np.nanmax(panel.weight):g}."
            )
        return within


def _is_pair(value: Any) -> bool:
    return isinstance(value, list | tuple) and len(value) == 2


def classify(panel: Panel, horizon: Horizon, rules: LabelRules) -> NDArray[np.int8]:
    """The Status of every cell of the panel. Later assignments take precedence."""
    events = panel.events
    start, end = events["start"], events["end"]

    def cells(first: Any, last: Any) -> NDArray[np.bool_]:
        return panel.cover(events.assign(start=first, end=last))

    pre_event = cells(start - horizon.last, start - horizon.first)
    post_event = cells(end + 1, end + rules.post_event)
    resolved = panel.recorded.copy()
    if rules.unresolved == "drop":
        for ahead in range(1, horizon.last + 1):
            resolved[:, :-ahead] &= panel.recorded[:, ahead:]
        resolved[:, -horizon.last :] = False
    else:  # every horizon counts once the entity's record has begun
        resolved = np.logical_or.accumulate(resolved, axis=1) & panel.recorded.any(axis=0)

    status = pre_event.astype(np.int8)
    status[~resolved] = Status.UNRESOLVED
    status[post_event & ~pre_event if rules.keep_pre_event else post_event] = Status.POST_EVENT
    status[cells(start - horizon.first + 1, start - 1)] = Status.TOO_CLOSE
    status[cells(start, end)] = Status.IN_EVENT
    return status


def follow_up(
    panel: Panel, steps: int, breaches: Grid | None = None
) -> tuple[NDArray[np.int16], NDArray[np.bool_]]:
    """For every cell, the steps ahead that it stays at risk, and whether the last is an event.

    Following ends at an event, at the end of the record, or after `steps`. With a near miss's
    `breaches`, a breach is an event too, and a missing figure ends the record. What this says of
    step k rests on nothing later than k periods ahead.
    """
    starts, recorded = panel.cover(panel.events.assign(end=panel.events["start"])), panel.recorded
    following = ~panel.cover(panel.events) & recorded
    if breaches is not None:
        following &= breaches == 0
        starts |= breaches == 1
        recorded = recorded & (starts | (breaches == 0))
    at_risk, event = np.zeros(starts.shape, np.int16), np.zeros_like(starts)
    for ahead in range(1, steps + 1):
        following[:, -ahead:] = False
        following[:, :-ahead] &= recorded[:, ahead:]
        at_risk += following
        event[:, :-ahead] |= following[:, :-ahead] & starts[:, ahead:]
        following &= ~event
    return at_risk, event
