import re

import numpy as np
import pandas as pd
import pytest

from ewnn import EwnnError
from ewnn.data.attrition import why_no_events
from ewnn.data.features import FeatureSet
from ewnn.data.labels import LabelRules
from ewnn.data.panel import Panel
from ewnn.data.sample import absent_entities, build_sample
from ewnn.tables.periods import Frequency
from tests.simulated import planted_frame, sample_of


@pytest.mark.parametrize("seed", range(5))
def test_a_window_is_consecutive_periods_of_one_entity(seed):
    frame = planted_frame(seed=seed).sample(frac=0.8, random_state=seed)
    frame["stamp"] = frame["entity"].str[1:].astype(int) * 10_000 + frame["period"]
    sample = sample_of(frame, ["stamp"], window=3)
    stamps = set(frame["stamp"])
    complete = sorted(stamp for stamp in stamps if {stamp - 1, stamp - 2} <= stamps)
    windows = sample.windows(np.arange(len(sample)))[:, :, 0]
    np.testing.assert_array_equal(windows, np.add.outer(complete, [-2, -1, 0]))
    np.testing.assert_array_equal(sample.entity * 10_000 + sample.period, complete)


def test_the_newest_rows_are_kept_without_a_label():
    sample = sample_of(horizon=3)
    assert set(sample.period[sample.latest()]) == {2019}
    assert np.isnan(sample.label[sample.period > 2016]).all()


def test_periods_before_the_start_still_serve_as_lags():
    sample = sample_of(window=5, start=1980, end=1990)
    assert (sample.period.min(), sample.period.max(), len(sample)) == (1980, 1990, 88)


def test_an_entity_without_a_current_window_is_named_with_the_reason():
    frame = planted_frame()
    frame.loc[(frame["entity"] == "E03") & (frame["period"] > 2015), "weak"] = np.nan
    assert absent_entities(sample_of(frame)).to_dict("records") == [
        {"entity": "E03", "reason": "weak missing within 2018 to 2019"}
    ]


def test_a_repeated_row_is_named():
    frame = planted_frame()
    with pytest.raises(EwnnError, match="more than one row for E00 in 1973"):
        sample_of(pd.concat([frame, frame.iloc[[3]]]))


def test_an_empty_sample_names_the_sparsest_feature():
    with pytest.raises(EwnnError, match="'weak' has the fewest values"):
        sample_of(planted_frame().assign(weak=np.nan))


@pytest.mark.parametrize(
    ("frequency", "value", "span"),
    [
        (Frequency.ANNUAL, 2007, ("2007", "2007")),
        (Frequency.QUARTERLY, 2007, ("2007Q1", "2007Q4")),
        (Frequency.MONTHLY, "2007Q3", ("2007-07", "2007-09")),
    ],
)
def test_a_coarser_bound_covers_its_whole_span(frequency, value, span):
    ends = (frequency.bound(value, "key", end=end) for end in (False, True))
    assert tuple(map(frequency.label, ends)) == span


def test_a_finer_bound_is_refused():
    with pytest.raises(EwnnError, match=r"sample\.start=2007Q3 is not a period of annual data"):
        sample_of(start="2007Q3")


def test_only_events_in_systemic_periods_count():
    frame = planted_frame()
    kept = frame["period"].between(1980, 1989) | (frame["period"] == 2005)
    # An event is dated by its start, so none may straddle the edge of a span.
    frame.loc[frame["period"].isin([1979, 1990, 2004, 2006]), "crisis"] = 0
    chosen = sample_of(frame, rules=LabelRules(systemic=[[1980, 1989], [2005, 2005]]))
    by_hand = sample_of(frame.assign(crisis=frame["crisis"] * kept))
    np.testing.assert_array_equal(chosen.status, by_hand.status)
    assert 0 < np.nansum(chosen.label) < np.nansum(sample_of(frame).label)


def test_a_size_group_and_shares_of_each_period():
    frame = planted_frame().assign(size=lambda f: f["entity"].str[1:].astype(int) * f["period"])
    sample = sample_of(frame, rules=LabelRules(size=[3000, 7000]))
    assert set(sample.entity) == {2, 3}
    np.testing.assert_allclose(sample.size_share, sample.entity / 5)


@pytest.mark.parametrize(
    "keys", [{"size": 3}, {"size": [1, None]}, {"size": ["a", 2]}, {"systemic": [2008, 2009]}]
)
def test_bad_groups_and_spans_are_refused_by_name(keys):
    with pytest.raises(EwnnError, match=f"sample.{next(iter(keys))}"):
        sample_of(rules=LabelRules(**keys))


@pytest.mark.parametrize(
    ("gap", "settings", "cause"),
    [
        (range(8, 13), {}, "2 to the rule \"a feature is missing\". .*: 'survey'. Leave it out"),
        (
            [10, 12],
            {"window": 2},
            "\"the window of 2 is incomplete\". .*: 'survey'. Shorten window",
        ),
        ([], {"start": 2013}, "Widen sample.start"),
        ([], {"rules": LabelRules(systemic=[[2002, 2003]])}, "Widen sample.systemic"),
        ([], {"horizon": [1, 12], "start": 2008}, '"outcome unknown". Shorten the horizon'),
    ],
)
def test_the_rule_and_the_feature_that_removed_every_event_are_named(gap, settings, cause):
    year, entity = np.tile(np.arange(20), 2), np.repeat(["A", "B"], 20)
    absent = {"credit": year < 7, "survey": np.isin(year, gap)}  # credit: long before
    series = {name: np.where(own, np.nan, 1) for name, own in absent.items()}
    panel = Panel.from_rows(Frequency.ANNUAL, entity, 2000 + year, series, event=year == 13)
    settings = {"horizon": [1, 3], "window": 1} | settings
    sample = build_sample(panel, FeatureSet(("credit", "survey")), **settings)
    assert not (sample.label == 1).any()
    assert re.search(cause, why_no_events(sample))
