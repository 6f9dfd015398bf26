"""Events: how they are read, defined by a rule, and combined into one record of distress."""

from operator import attrgetter

from ewnn.data.events.kinds import EventRules, with_exits  # noqa: F401  # ALIAS

last_reports = attrgetter("last_reports")  # ALIAS
