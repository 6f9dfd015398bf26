"""Binary-choice models against statsmodels and scikit-learn, called directly."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy.special import expit
from sklearn.linear_model import LogisticRegression
from statsmodels.base.model import GenericLikelihoodModel

from ewnn.data.labels import LabelRules
from ewnn.models import Runtime
from ewnn.models.regressions.binary_choice import lasso_path
from ewnn.models.regressions.likelihood import estimate_scobit
from ewnn.validation.splitters import final_fold
from tests.quick import named
from tests.simulated import FEATURES, planted_frame, sample_of

DIRECT = {"logit": sm.Logit, "probit": sm.Probit, "lpm": sm.OLS}


@pytest.fixture(scope="module")
def sample():
    frame = planted_frame(entities=30)
    size = np.random.default_rng(1).lognormal(size=len(frame))
    return sample_of(frame.assign(driver=40 + 7 * frame["driver"], size=size))


def final_fit(sample, name, **settings):
    (fit,) = named(name, **settings).fit(sample, [final_fold(sample)], Runtime())
    return fit


def raw_rows(sample, lags=1):
    rows = np.flatnonzero(sample.labelled)
    return rows, sample.windows(rows, lags)[:, ::-1].reshape(len(rows), -1), sample.label[rows]


def directly(link, x, y, groups=None):
    errors = {} if groups is None else {"cov_type": "cluster", "cov_kwds": {"groups": groups}}
    quiet = {} if link == "lpm" else {"disp": False}
    return DIRECT[link](y, sm.add_constant(x)).fit(**errors, **quiet)


@pytest.mark.parametrize("link", DIRECT)
def test_the_table_matches_statsmodels(sample, link):
    rows, x, y = raw_rows(sample, lags=2)
    expected = directly(link, x, y, sample.entity[rows])
    regression = final_fit(sample, link, lags=2).regression
    table, statistics = regression.table, regression.statistics

    assert table["term"].tolist() == ["constant", *FEATURES, *(f"{f} (t-1)" for f in FEATURES)]
    np.testing.assert_allclose(table["coefficient"], expected.params, rtol=1e-6)
    np.testing.assert_allclose(table["std_error"], expected.bse, rtol=1e-6)
    np.testing.assert_allclose(table["p_value"], expected.pvalues, atol=1e-7)
    np.testing.assert_allclose(table["standardised"][1:4], (expected.params[1:] * x.std(0))[:3])
    assert (statistics["aic"], statistics["bic"]) == pytest.approx((expected.aic, expected.bic))
    if link == "lpm":
        assert statistics["r2"] == pytest.approx(expected.rsquared)
        return
    assert statistics["pseudo_r2"] == pytest.approx(expected.prsquared)
    each = expected.get_margeff(at="all").margeff
    np.testing.assert_allclose(table["marginal_effect"][1:], each.mean(axis=0), rtol=1e-6)
    at_means = expected.get_margeff(at="mean").margeff
    np.testing.assert_allclose(table["marginal_effect_at_means"][1:], at_means, rtol=1e-6)
    cox_snell = 1 - np.exp(-expected.llr / len(y))
    most = 1 - np.exp(expected.llnull) ** (2 / len(y))
    assert statistics["nagelkerke_r2"] == pytest.approx(cox_snell / most)
    totals = np.bincount(sample.period, sample.weight)[sample.period[rows]]
    by_size = np.average(each, axis=0, weights=sample.weight[rows] / totals)
    np.testing.assert_allclose(table["weighted_marginal_effect"][1:], by_size, rtol=1e-6)


@pytest.mark.parametrize("rules", [{"size": [1, None]}, {"systemic": [[1990, 2005]]}], ids=str)
def test_a_size_group_or_a_systemic_period_is_a_probit_on_those_rows_or_events(rules):
    frame = planted_frame(entities=30)
    frame["size"] = np.random.default_rng(1).lognormal(size=len(frame))
    frame.loc[frame["crisis"].shift() == 1, "crisis"] = 0  # every event lasts a year
    rows = frame.assign(label=frame.groupby("entity")["crisis"].shift(-1))
    if "size" in rules:
        rows = rows.query("size >= 1 and crisis == 0").dropna()
    else:
        rows["label"] *= rows["period"].between(1989, 2004)
        rows = rows.query("crisis == 0 or not 1990 <= period <= 2005").dropna()
    sample = sample_of(frame, window=1, rules=LabelRules(post_event=0, **rules))
    regression = final_fit(sample, "probit").regression
    assert regression.statistics["rows"] == len(rows)
    expected = directly("probit", rows[FEATURES], rows["label"])
    np.testing.assert_allclose(regression.table["coefficient"], expected.params, rtol=1e-5)


def test_clipping_uses_the_training_percentiles(sample):
    _, x, y = raw_rows(sample)
    expected = directly("logit", x.clip(*np.percentile(x, [5, 95], axis=0)), y)
    table = final_fit(sample, "logit", clip=0.05).regression.table
    np.testing.assert_allclose(table["coefficient"], expected.params, rtol=1e-6)


def test_leaving_out_tranquil_rows_is_corrected():
    sample = sample_of(planted_frame(entities=400))
    whole, part = final_fit(sample, "logit"), final_fit(sample, "logit", max_tranquil=3000)
    rows = np.flatnonzero(sample.labelled)
    assert part.tranquil_share < 0.3
    assert part.predict_rows(sample, rows).mean() == pytest.approx(sample.label[rows].mean(), 0.05)
    for column, line in (("coefficient", 0), ("marginal_effect", 1)):
        expected = whole.regression.table[column][line]
        assert part.regression.table[column][line] == pytest.approx(expected, rel=0.05)


def test_a_separated_logit_says_so_and_still_ranks():
    frame = planted_frame()
    sample = sample_of(frame.assign(driver=frame["crisis"].shift(-1) + 0.01 * frame["driver"]))
    fit = final_fit(sample, "logit")
    rows, _, y = raw_rows(sample)
    probability = fit.predict_rows(sample, rows)
    assert "separate" in fit.notes[0]
    assert fit.regression.table["std_error"].isna().all()
    assert probability[y == 1].min() > probability[y == 0].max()


def test_constant_and_collinear_features_are_named_and_left_out():
    frame = planted_frame()
    sample = sample_of(frame.assign(twice=2 * frame["driver"], flat=1), ["driver", "twice", "flat"])
    fit = final_fit(sample, "logit")
    assert "twice, flat" in fit.notes[0]
    assert fit.regression.table["term"].tolist() == ["constant", "driver"]


@pytest.mark.parametrize("criterion", ["p_value", "aic"])
def test_stepwise_matches_a_plain_backward_search(sample, criterion):
    rows, x, y = raw_rows(sample, lags=2)
    groups, columns = sample.entity[rows], list(range(6))
    while True:
        result = directly("logit", x[:, columns], y, groups)
        if criterion == "p_value":
            gain = result.pvalues[1:] - 0.05
        else:
            without = (np.delete(columns, place) for place in range(len(columns)))
            gain = [result.aic - directly("logit", x[:, rest], y).aic for rest in without]
        if max(gain) <= 0:
            break
        del columns[np.argmax(gain)]
    table = final_fit(sample, "stepwise_logit", criterion=criterion, lags=2).regression.table
    assert 2 <= len(columns) < 6
    np.testing.assert_allclose(table["coefficient"], result.params, rtol=1e-6)
    np.testing.assert_allclose(table["std_error"], result.bse, rtol=1e-6)


def test_the_lasso_path_matches_scikit_learn(sample):
    _, x, y = raw_rows(sample, lags=2)
    x = (x - x.mean(0)) / x.std(0)
    penalties = np.array([0.05, 0.01, 0.001])
    for penalty, params in zip(penalties, lasso_path(x, y, penalties), strict=True):
        settings = {"l1_ratio": 1, "solver": "saga", "tol": 1e-9, "max_iter": 10_000}
        expected = LogisticRegression(C=1 / (penalty * len(y)), **settings).fit(x, y)
        np.testing.assert_allclose(params, np.r_[expected.intercept_, *expected.coef_], atol=1e-4)
        assert ((params[1:] == 0) == (expected.coef_[0] == 0)).all()


def test_a_refitted_lasso_is_the_logit_of_its_terms(sample):
    rows, x, y = raw_rows(sample)
    table = final_fit(sample, "lasso_logit", penalty=0.05, refit=True).regression.table
    assert table["term"].tolist() == ["constant", "driver"]
    expected = directly("logit", x[:, :1], y, sample.entity[rows])
    np.testing.assert_allclose(table["std_error"], expected.bse, rtol=1e-6)


def test_scobit_recovers_its_shape_and_matches_generic_maximum_likelihood():
    rng = np.random.default_rng(0)
    x = rng.standard_normal((20_000, 2))
    y = (rng.random(len(x)) < 1 - expit(0.5 - x @ [3, -1]) ** 0.4).astype(float)

    class Scobit(GenericLikelihoodModel):
        def loglikeobs(self, params):
            quiet = (1 + np.exp(self.exog @ params[:-1])) ** -params[-1]
            return np.log(np.where(self.endog == 1, 1 - quiet, quiet))

    expected = Scobit(y, sm.add_constant(x), extra_params_names=["shape"]).fit(
        [-0.5, 3, -1, 0.4], method="newton", disp=False
    )
    found = estimate_scobit(x, y, None)
    assert abs(found.shape - 0.4) < 3 * expected.bse[-1]
    np.testing.assert_allclose([*found.params, found.shape], expected.params, atol=1e-4)
    np.testing.assert_allclose(np.sqrt(np.diag(found.covariance)), expected.bse[:-1], rtol=1e-3)
    by_row = estimate_scobit(x, y, np.arange(len(y)))
    np.testing.assert_allclose(np.sqrt(np.diag(by_row.covariance)), expected.bse[:-1], rtol=0.1)
