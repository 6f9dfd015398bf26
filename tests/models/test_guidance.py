"""Tamed inputs, signs and hazards, against statsmodels, scipy and counting by hand."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.optimize import minimize
from scipy.special import expit, log_expit
from sklearn.linear_model import LogisticRegression

from ewnn import EwnnError
from ewnn.data.features import FeatureSet
from ewnn.data.sample import build_sample
from ewnn.models import Runtime
from ewnn.models.guidance import GuidedLogit
from ewnn.models.inputs import Inputs
from ewnn.validation import Sequential
from ewnn.validation.splitters import final_fold, inner_folds
from tests.simulated import FEATURES, planted_frame, sample_of, signed

FRAME = planted_frame(entities=20)


def fitted(model, sample, fold=None):
    return next(model.fit(sample, [fold or final_fold(sample)], Runtime()))


def pairs(frame, steps, before=np.inf):
    """Every (row, k) at risk, counted one by one."""
    found = []
    for _, own in frame.groupby("entity"):
        crisis = dict(zip(own["period"], own["crisis"], strict=True))
        for line, t in own["period"].items():
            if any(crisis.get(t - back) == 1 for back in range(5)):
                continue
            for k in range(1, steps + 1):
                if t + k not in crisis or t + k >= before:
                    break
                found.append((line, k, crisis[t + k]))
                if crisis[t + k]:
                    break
    return pd.DataFrame(found, columns=["line", "k", "event"])


def test_taming_follows_its_formula_and_a_missing_input_is_zero():
    x = np.random.default_rng(0).standard_t(4, (500, 2))
    x[::7, 1] = np.nan
    inputs = Inputs.learn_tamed(x, lags=1, features=None, sign=np.array([-1.0, 0.0]))
    low, median, high = np.nanquantile(x, [0.1, 0.5, 0.9], axis=0)
    expected = np.nan_to_num(np.arcsinh((x - median) / ((high - low) / 2.56)) * [-1, 1])
    np.testing.assert_allclose(inputs.transform(x), expected, atol=1e-12)


@pytest.mark.parametrize("share", [0.05, 0.002])
def test_taming_a_series_that_is_mostly_zero_does_not_depend_on_its_unit(share):
    rng = np.random.default_rng(0)
    x = rng.exponential(size=(2000, 1)) * (rng.random((2000, 1)) < share)
    small, large = (
        Inputs.learn_tamed(x * unit, lags=1, features=None, sign=np.ones(1)).transform(x * unit)
        for unit in (1e-3, 1e6)
    )
    np.testing.assert_allclose(small, large)
    assert 1 < small.max() < 6


@pytest.mark.parametrize("made_in", [None, 2001])
def test_hazards_match_a_logit_on_every_pair_at_risk(made_in):
    # Half of the entities leave early, as merged banks do.
    frame = FRAME[(FRAME["entity"] < "E10") | (FRAME["period"] < 1992)]
    sample = sample_of(frame, horizon=[2, 4], window=1)
    fold = made_in and Sequential(made_in).split(sample)[0]
    fit = fitted(GuidedLogit(guided=False, ridge=1e-9), sample, fold)

    def design(lines, k):
        x, far = sm.add_constant(frame.loc[lines, FEATURES].to_numpy()), (k - 1) / 3
        return np.hstack([x, x * np.reshape(far, (-1, 1))])

    long = pairs(frame, 4, made_in or np.inf)
    other = sm.Logit(long["event"].to_numpy(), design(long["line"], long["k"])).fit(disp=False)
    survival = np.column_stack([1 - other.predict(design(frame.index, k)) for k in (1, 2, 3, 4)])
    windows = sample.windows(np.arange(len(sample)))
    np.testing.assert_allclose(fit.predict(windows), 1 - survival[:, 1:].prod(1), atol=1e-5)
    np.testing.assert_allclose(fit.term_structure(windows), 1 - survival.cumprod(1), atol=1e-5)


@pytest.mark.parametrize(("anchor", "shares"), [("sum", [1, 1, 0]), ("indicator", [1, 0, 0])])
def test_signs_and_shrinkage_match_a_general_optimiser(anchor, shares):
    sample = signed(sample_of(FRAME, indicator="driver"), driver=1, weak=-1)
    fit = fitted(GuidedLogit(hazard=False, anchor=anchor, ridge=5, anchor_ridge=2), sample)
    rows = np.flatnonzero(sample.labelled)
    z, y = fit.inputs.matrix(sample.windows(rows)), sample.label[rows]

    def index(b):
        return b[0] + z @ b[1:4] + b[4] * z @ shares

    best = minimize(
        lambda b: -log_expit((2 * y - 1) * index(b)).sum() + 2.5 * b[1:4] @ b[1:4] + b[4] ** 2,
        np.zeros(5),
        bounds=[(None, None), (0, None), (0, None), (None, None), (0, None)],
        tol=1e-12,
    ).x
    assert best[2] == 0  # weak's declared sign is wrong, so the bound binds
    np.testing.assert_allclose(fit.predict_rows(sample, rows), expit(index(best)), atol=1e-4)
    assert fit.term_structure(sample.windows(rows)) is None


def test_the_ridge_on_hazards_matches_scikit_learn_on_every_pair_at_risk():
    """Half of the ridge on the mean square over both ends is 1 / (2 C) on their sum."""
    sample = sample_of(FRAME, horizon=[1, 3], window=1)
    fit, long = fitted(GuidedLogit(guided=False, ridge=40), sample), pairs(FRAME, 3)
    x = fit.inputs.transform(FRAME.loc[long["line"], FEATURES].to_numpy())
    far = (long[["k"]].to_numpy() - 1) / 2
    free = 1e3  # a column this large is all but unpenalised, as the constants are
    design = np.hstack([share * np.c_[np.full(len(x), free), x] for share in (1 - far, far)])
    other = LogisticRegression(C=2 / 40, fit_intercept=False, solver="newton-cholesky", tol=1e-10)
    expected = other.fit(design, long["event"]).coef_.reshape(2, 4) * [free, 1, 1, 1]
    np.testing.assert_allclose(fit.path, expected, atol=1e-4)


def test_a_feature_without_a_sign_stays_free():
    sample = signed(sample_of(FRAME.assign(driver=-FRAME["driver"])), weak=1)
    table = fitted(GuidedLogit(), sample).regression.table.set_index("term")
    assert table.loc["driver", "coefficient"] < -0.3


def test_weights_make_up_for_the_rows_left_out():
    sample = signed(sample_of(planted_frame(entities=150), horizon=[1, 3]), driver=1, weak=1)
    training = GuidedLogit(max_tranquil=1500).prepare(sample, final_fold(sample), Runtime())
    assert (training.event == 0).sum() == 1500
    rows = np.arange(len(sample))
    few, every = (
        fitted(GuidedLogit(max_tranquil=most), sample).predict_rows(sample, rows)
        for most in (1500, None)
    )
    assert np.abs(few - every).mean() < 0.01


def test_inner_folds_keep_a_held_out_entity_s_unlabelled_rows_out():
    sample = sample_of(FRAME, horizon=[2, 4])
    for fold in inner_folds(sample, Sequential(2005).split(sample)[0]):
        rows, at_risk, _ = GuidedLogit().outcomes(sample, fold)
        assert len(rows) > len(fold.train)
        assert not np.isin(sample.entity[rows], sample.entity[fold.test]).any()
        assert (sample.period[rows] + at_risk[:, 0]).max() == 2004


def test_a_row_with_a_missing_input_is_scored_as_if_at_the_median():
    frame = FRAME.copy()
    frame.loc[frame["period"] == 2019, "weak"] = np.nan
    frame.loc[frame["period"] == 2000, FEATURES] = np.nan
    assert sample_of(frame).period.max() == 2018
    sample = sample_of(frame, missing=True)
    assert set(sample.period) == set(range(1970, 2020)) - {2000}
    fit, windows = fitted(GuidedLogit(lags=2), sample), sample.windows(sample.latest())
    filled = np.where(np.isnan(windows), fit.inputs.centre, windows)
    np.testing.assert_allclose(fit.predict(windows), fit.predict(filled))
    first = sample.windows(np.flatnonzero(sample.period == 1970))
    assert np.isnan(first[:, 0]).all()  # not the previous entity's last year


def test_a_mean_over_other_entities_alone_makes_no_row():
    raw = sample_of(FRAME[(FRAME["entity"] > "E00") | (FRAME["period"] < 1990)]).raw
    features = replace(FeatureSet.declared(["driver", "others_mean(weak)"]), lag=1)
    sample = build_sample(raw, features, horizon=1, window=1, missing=True)
    assert sample.period[sample.entity == 0].max() == 1990


def test_a_fold_is_judged_by_the_events_that_its_hazards_see():
    """No horizon of four years has closed by 1974, yet events have happened."""
    sample = sample_of(FRAME, horizon=[1, 4], window=1)
    (fold,) = Sequential(1974).split(sample, GuidedLogit().events_learned)
    assert not len(fold.train)
    assert GuidedLogit().events_learned(sample, fold).sum() == pairs(FRAME, 4, 1974)["event"].sum()
    assert fitted(GuidedLogit(), sample, fold).path[0, 1] > 0
    with pytest.raises(EwnnError, match="to learn from"):
        Sequential(1974).split(sample, GuidedLogit(hazard=False).events_learned)
