"""Events by rule: a panel's own figures say when an entity is in trouble."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ewnn.data.events.kinds import EventRules
from ewnn.data.features import FeatureSet
from ewnn.data.panel import Grid, Panel, runs_of
from ewnn.data.transforms.basic import carried_forward
from ewnn.errors import EwnnError
from ewnn.tables.values.cells import matches

RULE = "rule"  # the kind of these events


def with_rule_events(
    panel: Panel, feature_set: FeatureSet, rules: EventRules, *, alone: bool, needed: bool
) -> Panel:
    """Add the events of `feature_set.event_when` to the panel's own, or replace those if `alone`.

    An event starts when the first figure in breach is published, and ends with the last. Unless
    events are `needed`, a rule that never holds, always holds or cannot be told is no error.
    """
    rule = str(feature_set.event_when)
    try:
        holds = feature_set.breaches(panel, rule, "data.event_when")
    except EwnnError as error:
        if needed:
            raise
        return panel.with_notes([], [f"Who is in breach cannot be told. {error}"])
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
    panel = replace(panel, events=events, recorded=recorded, in_breach=in_breach)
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
