import numpy as np
import pytest

from ewnn import EwnnError
from ewnn.validation import (
    CountryCV,
    EntityKFold,
    InSample,
    PeriodCV,
    Recursive,
    RowKFold,
    Sequential,
)
from ewnn.validation.splitters import inner_folds
from tests.simulated import planted_frame, sample_of

SAMPLE = sample_of(planted_frame(entities=30), horizon=[2, 3], window=5)  # 1974 to 2019


def years(rows):
    return int(SAMPLE.period[rows].min()), int(SAMPLE.period[rows].max())


def spans(validation):
    return [(f.name, years(f.train), years(f.test)) for f in validation.split(SAMPLE)]


def test_sequential_learns_only_settled_labels():
    assert spans(Sequential(2000)) == [("2000", (1974, 1996), (2000, 2019))]
    assert spans(Sequential(2000, 2010, gap=False)) == [("2000", (1974, 1999), (2000, 2010))]


def test_recursive_expands():
    assert spans(Recursive(2005, 2016, refit_every=5)) == [
        ("2005", (1974, 2001), (2005, 2009)),
        ("2010", (1974, 2006), (2010, 2014)),
        ("2015", (1974, 2011), (2015, 2016)),
    ]


def test_period_cv_purges_both_sides():
    fold = PeriodCV(5).split(SAMPLE)[2]
    assert years(fold.test) == (1993, 2001)
    assert set(range(1974, 2017)) - set(SAMPLE.period[fold.train]) == set(range(1990, 2006))


@pytest.mark.parametrize("validation", [CountryCV(), EntityKFold(), PeriodCV(), RowKFold()])
def test_cross_validation_predicts_every_row_once(validation):
    folds = validation.split(SAMPLE)
    assert sorted(np.concatenate([fold.test for fold in folds])) == list(range(len(SAMPLE)))
    for fold in folds:
        assert SAMPLE.labelled[fold.train].all()
        assert not set(fold.train) & set(fold.test)
        if isinstance(validation, CountryCV | EntityKFold):
            assert not set(SAMPLE.entity[fold.train]) & set(SAMPLE.entity[fold.test])


@pytest.mark.parametrize("kind", [PeriodCV, RowKFold])
def test_the_rows_of_one_event_can_be_kept_together(kind):
    def events_split(together):
        folds = kind(folds=8, keep_events_together=together).split(SAMPLE)
        own = [set(SAMPLE.episode[fold.test]) - {-1} for fold in folds]
        return sum(map(len, own)) - len(set.union(*own))

    assert events_split(True) == 0 < events_split(False)


def test_countries_without_labels_share_a_fold():
    frame = planted_frame()
    frame["crisis"] = frame["crisis"].where(frame["entity"] < "E05")
    names = [fold.name for fold in CountryCV().split(sample_of(frame))]
    assert names == ["E00", "E01", "E02", "E03", "E04", "unlabelled"]


def test_inner_folds_stay_inside_the_training_rows():
    (outer,) = Sequential(2000).split(SAMPLE)
    parts = inner_folds(SAMPLE, outer)
    assert sorted(np.concatenate([part.test for part in parts])) == list(outer.train)
    for part in parts:
        assert set(part.train) == set(outer.train) - set(part.test)
        assert not set(SAMPLE.entity[part.train]) & set(SAMPLE.entity[part.test])


def test_flattering_schemes_say_so():
    assert all(v.optimistic for v in (InSample(), RowKFold(), Sequential(gap=False)))
    assert not any(v.optimistic for v in (CountryCV(), PeriodCV(), Sequential(), Recursive()))


def test_a_fold_without_events_is_refused():
    frame = planted_frame()
    frame["crisis"] *= frame["entity"] == "E02"
    with pytest.raises(EwnnError, match="Fold E02 of validation=country_cv has no event"):
        CountryCV().split(sample_of(frame))


def test_a_start_outside_the_sample_is_refused():
    with pytest.raises(EwnnError, match="test_start=2030"):
        Sequential(2030).split(SAMPLE)
