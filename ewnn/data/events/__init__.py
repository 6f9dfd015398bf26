"""Events: how they are read, defined by a rule, and combined into one record of distress."""

from ewnn.data.events.kinds import (
    EventRules,
    checked_kinds,
    combined,
    followed,
    last_reports,
    spells,
    with_exits,
)

__all__ = [
    "EventRules",
    "checked_kinds",
    "combined",
    "followed",
    "last_reports",
    "spells",
    "with_exits",
]
