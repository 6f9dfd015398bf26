import numpy as np
import pandas as pd
import pytest

from ewnn.data.events.kinds import EventRules, spells, with_exits
from ewnn.data.labels import Horizon, LabelRules, Status, classify
from ewnn.data.panel import Panel
from ewnn.errors import EwnnError
from ewnn.tables.periods import Frequency


def events(*lines):
    return pd.DataFrame(lines, columns=["entity", "start", "end", "kind"])


def combined(parts, *settings, known=None, **named):
    return EventRules(*settings, **named).combined(parts, known)


def spans(frame):
    return [tuple(line) for line in frame.to_numpy()]


AID_THEN_FAILURE = events(("A", 10, 10, "aid"), ("A", 13, 13, "failure"), ("B", 11, 12, "aid"))


def test_events_under_a_year_apart_become_one():
    assert spans(combined(AID_THEN_FAILURE, merge_events=4)) == [("A", 10, 13), ("B", 11, 12)]
    assert len(combined(AID_THEN_FAILURE, merge_events=3)) == 3


def test_only_the_chosen_kinds_count():
    assert spans(combined(AID_THEN_FAILURE, "failure", merge_events=4)) == [("A", 13, 13)]


def test_a_duration_lengthens_an_event_and_never_shortens_it():
    assert spans(combined(AID_THEN_FAILURE, "aid", {"aid": 3})) == [("A", 10, 12), ("B", 11, 13)]
    assert spans(combined(AID_THEN_FAILURE, "aid", {"aid": 1}))[1] == ("B", 11, 12)


def test_a_known_kind_may_have_no_event():
    assert combined(AID_THEN_FAILURE, "merger", known=["aid", "failure", "merger"]).empty


@pytest.mark.parametrize("apart", [0, 2, 4])
def test_merging_agrees_with_filling_gaps_period_by_period(apart):
    rng = np.random.default_rng(apart)
    start = rng.integers(60, size=120)
    table = pd.DataFrame({"entity": rng.integers(10, size=120), "start": start})
    table["end"] = start + rng.integers(6, size=120)
    result = combined(table, merge_events=apart)
    for entity, own in table.groupby("entity"):
        active = sorted({t for _, a, b in own.to_numpy() for t in range(a, b + 1)})
        runs = np.split(active, np.flatnonzero(np.diff(active) >= max(apart, 2)) + 1)
        assert spans(result[result["entity"] == entity]) == [(entity, r[0], r[-1]) for r in runs]


def test_spells_are_runs_of_ones_in_rows_of_any_order():
    found = spells(
        ["A", "B", "A", "A"], [2, 3, 1, 4], {"aid": [1, 1, 1, 1], "run": [0, np.nan, 0, 1]}
    )
    expected = [("A", 1, 2, "aid"), ("A", 4, 4, "aid"), ("B", 3, 3, "aid"), ("A", 4, 4, "run")]
    assert spans(found) == expected


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"kinds": ["failur"]}, "Did you mean 'failure'"),
        ({"kinds": []}, "data.kinds is empty"),
        ({"durations": {"bailout": 2}}, "data.durations"),
        ({"durations": {"aid": 0}}, "data.durations.aid"),
        ({"durations": 4}, "periods by kind"),
        ({"merge_events": -1}, "data.merge_events"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(EwnnError, match=message):
        combined(AID_THEN_FAILURE, **settings)


def test_an_exit_is_censored_unless_it_is_the_event():
    lives = {"bought": range(6), "failed": range(6), "lives": range(12), "young": range(8, 12)}
    entity = [name for name, life in lives.items() for _ in life]
    period = [t for life in lives.values() for t in life]
    panel = Panel.from_rows(Frequency.QUARTERLY, entity, period, {"x": np.ones(len(period))})
    panel = with_exits(panel, pd.DataFrame({"entity": [1], "start": [7], "end": [7]}))
    status = classify(panel, Horizon(1, 3), LabelRules())
    letters = {Status.TRANQUIL: "0", Status.PRE_EVENT: "1", Status.UNRESOLVED: "?"}
    assert ["".join(letters.get(cell, "x") for cell in line) for line in status] == [
        "0000????????",
        "0000111xxxxx",
        "000000000???",
        "????????0???",
    ]
    assert panel.exited.tolist() == [True, True, False, False]


def test_no_events_add_up_to_none():
    assert combined(spells(["A"], [1], {"aid": [0]}), "aid", {"aid": 2}, known=["aid"]).empty
