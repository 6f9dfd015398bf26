"""Events by rule and near misses, on panels small enough to follow by eye.

A life has a sign per year: a sound figure ., one in breach b, a report without the figure _, and
no report (a space). F is a failure, for which there is no report either.
"""

import numpy as np
import pandas as pd
import pytest

from ewnn import EwnnError
from ewnn.data.events.kinds import with_exits
from ewnn.data.labels import LabelRules
from ewnn.data.loading import features_of, load_panel
from ewnn.data.panel import Panel
from ewnn.data.sample import build_sample
from ewnn.tables.periods import Frequency

RULE = "capital < 2"


def sample_of(*lives, horizon=(1, 2), rules=None, **keys):
    """The last entity stays sound, and keeps the record open."""
    rows = pd.DataFrame(
        (entity, year, sign)
        for entity, life in enumerate([*lives, "." * max(map(len, lives))])
        for year, sign in enumerate(life)
    ).set_axis(["entity", "start", "sign"], axis=1)
    reports, failures = rows[~rows["sign"].isin([" ", "F"])], rows[rows["sign"] == "F"]

    def load():
        series = {"capital": reports["sign"].map({".": 9, "b": 1}), "size": [1] * len(reports)}
        panel = Panel.from_rows(Frequency.ANNUAL, reports["entity"], reports["start"], series)
        events = failures[["entity", "start"]].assign(end=failures["start"])
        return with_exits(panel, events.reset_index(drop=True)) if len(events) else panel

    keys = {"features": ["size"], **keys}
    raw = load_panel(load, keys)
    rules = rules or LabelRules(post_event=0)
    return build_sample(raw, features_of(keys, raw), horizon=horizon, window=1, rules=rules)


def statuses(sample):
    """Of the first entity: tranquil ., pre-event 1, event E, after a, unresolved ?."""
    own = sample.entity == 0
    signs = dict(zip(sample.period[own], sample.status[own], strict=True))
    return "".join(".1cEa?"[signs[t]] if t in signs else " " for t in range(max(signs) + 1))


@pytest.mark.parametrize(
    ("life", "keys", "expected"),
    [
        ("....bb......", {}, "..11EE....??"),
        ("....bb......", {"lag": 2}, "  ..11EE....??"),  # dated by publication
        ("........b", {"lag": 1}, " ......1?E"),  # the newest figure is published too
        ("....b..._...", {}, "..11E.???.??"),  # a missing figure is not tranquil
        ("...b_b......", {}, ".1?EEE....??"),
        ("....b       ", {}, "..11E"),  # what follows a last report in breach does not matter
        ("...b...     ", {}, ".11E.??"),
        ("....b.......", {"durations": {"rule": 3}}, "..11EEE...??"),
        ("..b..b......", {"merge_events": 4}, "11EEEE....??"),
        ("..b.....F   ", {}, "11E...11"),  # a failure counts too, though no figure tells of it
        ("..b..... F  ", {}, "11E....1"),
        ("..b.....F   ", {"kinds": ["rule"]}, "11E...??"),
    ],
)
def test_labels_by_hand(life, keys, expected):
    assert statuses(sample_of(life, event_when=RULE, **keys)) == expected


def test_a_breach_that_ends_in_failure_is_one_event():
    events = sample_of("...bbF  ", event_when=RULE).panel.events
    assert events.to_numpy().tolist() == [[0, 3, 5]]


def test_the_rule_names_the_indicator_and_its_sign_unless_they_are_declared():
    features = sample_of("..b.", event_when="2 > Capital").feature_set
    assert (features.indicator, features["capital"].sign) == ("capital", -1)
    declared = {"indicator": "size", "define": {"capital": {"sign": 1}}}
    features = sample_of("..b.", event_when=RULE, **declared).feature_set
    assert (features.indicator, features["capital"].sign) == ("size", 1)


@pytest.mark.parametrize("key", ["event_when", "near_misses"])
@pytest.mark.parametrize(
    ("rule", "message"),
    [
        ("capital < 0", "never holds"),
        ("capital < 99", "always holds"),
        ("capitol < 2", "no numeric column 'capitol'. Did you mean 'capital'"),
        ("capital", "is not yes or no"),
        ("capital <", "is not a formula"),
        ("log(-capital) < 2", "missing in every row"),
    ],
)
def test_a_useless_rule_is_refused(key, rule, message):
    with pytest.raises(EwnnError, match=f"data.{key} .*{message}"):
        sample_of("..b..F", **{key: rule})


def test_one_useless_near_miss_among_others_is_a_warning():
    source = sample_of("..b..F", near_misses=["capital < 0", RULE]).panel.source
    assert [warning[:42] for warning in source.warnings] == [
        "data.near_misses 'capital < 0' never holds"
    ]


@pytest.mark.parametrize("keys", [{"kinds": ["rule"]}, {"kinds": "aid"}, {"merge_events": 2}])
def test_settings_of_kinds_that_the_data_lack_are_refused(keys):
    with pytest.raises(EwnnError, match="data.event_when"):
        sample_of("..b..F", **keys)


def followed(sample, before=None):
    """For each grade of the first entity: the steps at risk, and a ! where they end in an event."""
    rows = np.flatnonzero(sample.entity == 0)
    grades = zip(*(part.T for part in sample.outcomes(rows, before, near_misses=True)), strict=True)
    return [" ".join(f"{n}{'!' * int(e)}" for n, e in zip(*grade, strict=True)) for grade in grades]


@pytest.mark.parametrize(
    ("life", "before", "failure", "near_miss"),
    [
        ("...b..F ", None, "3 3 3 3! 2! 1!", "3! 2! 1! 0 2! 1!"),
        ("...b..F ", 3, "2 1 0 0 0 0", "2 1 0 0 0 0"),
        ("...b..F ", 4, "3 2 1 0 0 0", "3! 2! 1! 0 0 0"),
        (".._.b.F ", None, "3 3 3 3! 2! 1!", "1 0 0 1! 0 1!"),
    ],
)
def test_near_misses_by_hand(life, before, failure, near_miss):
    sample = sample_of(life, horizon=(1, 3), near_misses=[RULE])
    assert followed(sample, before) == [failure, near_miss]


def random_lives(rng):
    lives = ["".join(rng.choice([*"......bb_"], 14)) for _ in range(8)]
    ends = zip(lives, rng.integers(3, 20, 8), "FFFF    ", strict=True)
    return [(life[:end] + sign).ljust(14)[:14] for life, end, sign in ends]


@pytest.mark.parametrize("seed", range(10))
def test_near_misses_change_no_row_and_no_label(seed):
    lives = random_lives(np.random.default_rng(seed))
    plain, graded = sample_of(*lives, lag=1), sample_of(*lives, lag=1, near_misses=[RULE])
    for field in ("entity", "period", "status"):
        np.testing.assert_array_equal(getattr(plain, field), getattr(graded, field))
    rows = np.arange(len(plain))
    at_risk, event = graded.outcomes(rows, near_misses=True)
    np.testing.assert_array_equal([at_risk[:, :1], event[:, :1]], plain.outcomes(rows))
    assert (at_risk[:, 1] <= at_risk[:, 0]).all()


@pytest.mark.parametrize("keys", [{"near_misses": [RULE]}, {"event_when": RULE}], ids=str)
@pytest.mark.parametrize("seed", range(10))
def test_a_fit_knows_only_what_was_published_before_it(seed, keys):
    rng, made_in, lag = np.random.default_rng(seed), 9, 2
    lives = [*random_lives(rng), "..b..F"]
    rules = LabelRules(post_event=2, keep_pre_event=True)

    def known(lives):
        sample = sample_of(*lives, horizon=(1, 4), lag=lag, rules=rules, **keys)
        rows = np.flatnonzero(sample.period < made_in)
        return np.array(sample.outcomes(rows, made_in, near_misses=True))

    def changed(first):
        figures = {".": "b", "b": "_", "_": "."}
        return [life[:first] + life[first:].translate(str.maketrans(figures)) for life in lives]

    np.testing.assert_array_equal(known(changed(made_in - lag)), known(lives))
    assert (known(changed(made_in - lag - 1)) != known(lives)).any()


@pytest.mark.parametrize(
    ("keep", "before", "expected"),
    [
        (False, None, "1! 0 0 0 0 0 0 0"),
        (True, None, "1! 0 0 2! 1! 0 0 0"),
        (True, 5, "1! 0 0 0 0 0 0 0"),  # the second event is not known yet
    ],
)
def test_hazards_keep_post_event_rows_that_are_pre_event_if_asked(keep, before, expected):
    rules = LabelRules(keep_pre_event=keep)
    assert followed(sample_of(".b...b..", event_when=RULE, rules=rules), before) == [expected]
