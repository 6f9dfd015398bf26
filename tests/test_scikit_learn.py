"""The doors to scikit-learn: the same rows, folds and fits as a run's, and scores for any model."""

import pickle
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import GridSearchCV, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

import ewnn
from ewnn.briefing.pages.comparison import auc_table
from tests.simulated import planted_frame

FRAME = planted_frame(entities=12)
KEYS = {"data": FRAME, "event": "crisis", "horizon": 1, "window": 2, "validation": "entity_kfold"}
FEW = {"evaluation": {"resamples": 100}}
SMALL = {"seeds": 2, "epochs": 3}


@pytest.fixture(scope="module")
def arrays():
    return ewnn.arrays(**KEYS)


@pytest.fixture(scope="module")
def logit():
    return ewnn.train(model="logit", **KEYS, **FEW)


def scored(run):
    return run.predictions.dropna(subset="label").set_index(["entity", "period"])["probability"]


def fold_by_fold(model, X, y, folds):
    fits = ((clone(model).fit(X.iloc[train], y.iloc[train]), test) for train, test in folds)
    parts = (pd.Series(fit.predict_proba(X.iloc[t])[:, 1], X.index[t]) for fit, t in fits)
    return pd.concat(parts)


def test_a_row_is_a_window_of_the_table(arrays):
    X, y, _ = arrays
    table = FRAME.set_index([FRAME["entity"], FRAME["period"].astype(str)])
    earlier = table.groupby(level=0)["driver"].shift(1).reindex(X.index)
    following = table.groupby(level=0)["crisis"].shift(-1).reindex(X.index)
    assert list(X) == ["driver (t-1)", "weak (t-1)", "noise (t-1)", "driver", "weak", "noise"]
    assert X["driver"].tolist() == table["driver"].reindex(X.index).tolist()
    assert (X["driver (t-1)"].tolist(), y.tolist()) == (earlier.tolist(), following.tolist())


def test_folds_in_real_time_learn_only_labels_that_were_known():
    X, _, folds = ewnn.arrays(**KEYS | {"horizon": [1, 3], "validation": "recursive"})
    year = X.index.get_level_values("period").astype(int)
    assert len(folds) > 5
    assert all(year[train].max() + 3 <= year[test].min() for train, test in folds)


@pytest.mark.parametrize(
    "keys",
    [
        KEYS,
        KEYS | {"validation": "recursive"},
        {"dataset": "demo_banks", "banks": 150, "validation": "sequential"},  # it suggests clipping
    ],
)
def test_a_logit_equals_that_of_train(keys):
    theirs = scored(ewnn.train(model="logit", **keys, **FEW))
    own = fold_by_fold(ewnn.Classifier("logit"), *ewnn.arrays(**keys))
    assert len(own) == len(theirs)
    np.testing.assert_allclose(own.reindex(theirs.index), theirs, atol=1e-9)


def test_a_logit_equals_scikit_learns(arrays):
    X, y, folds = arrays
    own, theirs = (
        cross_val_predict(model, X, y, cv=folds, method="predict_proba")
        for model in (ewnn.Classifier("logit", lags=2), LogisticRegression(C=1e12, tol=1e-10))
    )
    np.testing.assert_allclose(own, theirs, atol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("more", [{}, {"guided": True}, {"stopping": "holdout"}])
def test_a_network_is_the_final_fit_of_train_by_the_fused_kernel(more, monkeypatch):
    from ewnn.models.training.fused.training import FusedStack

    keys = KEYS | {"define": {"driver": {"sign": 1}, "noise": {"sign": -1}}}
    run = ewnn.train(model={"name": "lstm", **SMALL, **more}, seed=3, **keys, **FEW)
    X, y, _ = ewnn.arrays(model={"name": "lstm", **more}, **keys)
    stacks, start = [], FusedStack.__init__
    monkeypatch.setattr(FusedStack, "__init__", lambda *given: stacks.append(start(*given)))
    fitted = ewnn.Classifier(random_state=3, **SMALL, **more).fit(X, y)
    wanted = run.backtest.final.predict_rows(run.sample, np.flatnonzero(run.sample.labelled))
    np.testing.assert_allclose(fitted.predict_proba(X)[:, 1], wanted, atol=1e-6)
    assert stacks


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:X has no column names")
@pytest.mark.parametrize("model", [{"model": "logit"}, {"model": "lstm", "seeds": 1, "epochs": 10}])
def test_it_passes_the_estimator_checks(model):
    results = check_estimator(ewnn.Classifier(**model), on_fail=None)
    failed = {own["check_name"]: own["exception"] for own in results if own["status"] == "failed"}
    assert (failed, len(results) > 40) == ({}, True)


@pytest.mark.slow
@pytest.mark.parametrize("model", ["boosting", "lasso_logit", "tcn", LogisticRegression()])
def test_other_models_learn_and_can_be_pickled(model, arrays):
    X, y, _ = arrays
    fitted = ewnn.Classifier(model, **(SMALL if model == "tcn" else {})).fit(X, y)
    assert roc_auc_score(y, pickle.loads(pickle.dumps(fitted)).predict_proba(X)[:, 1]) > 0.7


@pytest.mark.parametrize("key", ["classifier__lags", "classifier__model__lags"])
def test_a_search_in_a_pipeline_sets_the_models_keys(key, arrays):
    X, y, folds = arrays
    pipeline = make_pipeline(StandardScaler(), ewnn.Classifier("logit", window=2))
    search = GridSearchCV(pipeline, {key: [1, 2]}, scoring="neg_log_loss", cv=folds[:2]).fit(X, y)
    assert search.best_estimator_[-1].model_.lags == search.best_params_[key]
    assert len({*search.cv_results_["mean_test_score"]}) == 2


def test_parameters_of_a_wrapped_estimator_and_of_the_model_stay_apart():
    model = ewnn.Classifier(LogisticRegression(), lags=1).set_params(model__C=5.0, lags=2)
    assert (clone(model).model.C, clone(model).get_params()["lags"]) == (5.0, 2)


def test_names_say_which_column_is_which_period(arrays):
    X, y, _ = arrays
    wanted = ewnn.Classifier("logit").fit(X, y).predict_proba(X)
    for other, window in ((X[X.columns[::-1]], None), (X.to_numpy(), 2), (X.iloc[:, 3:], None)):
        found = ewnn.Classifier("logit", window=window).fit(other, y).predict_proba(other)
        np.testing.assert_allclose(found, wanted, atol=1e-9)
    with pytest.raises(ewnn.EwnnError, match=r"X lacks driver \(t-1\) of a whole window"):
        ewnn.Classifier("logit").fit(X.iloc[:, 1:], y)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"hazard": True}, "hazards.*Use ewnn.train"),
        ({"model": "guided_logit"}, "Use ewnn.train, or set hazard=False"),
        ({"model": "blend", "members": ["logit", "guided_logit"]}, "hazards"),
        ({"model": "fixed_effects_logit"}, "entity.*Use ewnn.train"),
        ({"model": "quantile_regression"}, "Use ewnn.train"),
        ({"stopping": "test"}, "test rows.*Use ewnn.train"),
        ({"unit": 3}, "Did you mean 'units'"),
        ({"horizon": 3}, "goes into ewnn.arrays"),
        ({"signs": {"drivr": 1}}, "Did you mean 'driver'"),
        ({"window": 4}, "does not divide"),
    ],
)
def test_what_x_and_y_cannot_give_is_refused(settings, message, arrays):
    with pytest.raises(ewnn.EwnnError, match=message):
        ewnn.Classifier(**settings).fit(*arrays[:2])


@pytest.mark.parametrize("validation", ["entity_kfold", "recursive"])
def test_a_runs_own_predictions_score_as_the_run_did(validation):
    keys = KEYS | FEW | {"validation": validation}
    run = ewnn.train(model="probit", **keys)
    again = ewnn.evaluate(scored(run).sample(frac=1, random_state=0), name="R probit", **keys)
    for key in ("n", "auc", "auc_interval", "brier", "usefulness", "baselines", "verdict"):
        assert again.metrics[key] == run.metrics[key]


def test_probabilities_in_any_form(logit, tmp_path):
    given = scored(logit)
    table = given.reset_index().astype({"period": int})
    table.to_csv(tmp_path / "r.csv", sep=";", decimal=",")
    both = np.column_stack([1 - given, given])
    for form in (logit.predictions, table, tmp_path / "r.csv", given.swaplevel(), both):
        assert ewnn.evaluate(form, **KEYS, **FEW).metrics["auc"] == logit.metrics["auc"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda given: given[2:], "lack 2 test rows of validation=entity_kfold: E00 in"),
        (lambda given: given.mask(np.arange(len(given)) == 5), "lack 1 test row"),
        (lambda given: given.rename({"E03": "Narnia"}), "that the sample lacks: Narnia in"),
        (lambda given: pd.concat([given, given[:1]]), "some rows twice"),
        (lambda given: np.log(given), "from 0 to 1"),
        (lambda given: given.reset_index(drop=True), "not indexed by entity and period"),
        (lambda given: given.to_numpy()[1:], "have the shape"),
        (lambda given: given.rename("p").reset_index(), "no column 'probability'"),
    ],
)
def test_missing_and_unknown_rows_are_refused(change, message, logit):
    with pytest.raises(ewnn.EwnnError, match=message):
        ewnn.evaluate(change(scored(logit)), **KEYS)


def test_no_threshold_is_fitted_on_predictions_for_test_rows(logit):
    with pytest.raises(ewnn.EwnnError, match="evaluation.threshold to bayes"):
        ewnn.evaluate(scored(logit), evaluation={"threshold": "fitted"}, **KEYS)


@pytest.mark.slow
def test_every_output_says_that_ewnn_cannot_vouch(logit, tmp_path, no_pictures):
    run = ewnn.evaluate(scored(logit) ** 2, name="<b>forest", **KEYS, **FEW)
    ewnn.save(run, tmp_path)
    compared = ewnn.compare([tmp_path, logit])
    assert compared.table.set_index("model")["auc"]["<b>forest"] == run.metrics["auc"]
    report = (tmp_path / "report.html").read_text("utf-8")
    assert all("cannot vouch" in own for own in (repr(run), report, auc_table(compared).note))
    assert "<b>forest" not in report
    for use in (
        lambda: run.latest,
        lambda: ewnn.shapley(run),
        lambda: ewnn.predict(run, FRAME).latest,
    ):
        with pytest.raises(ewnn.EwnnError, match="made outside ewnn"):
            use()


@pytest.mark.slow
def test_shap_gets_each_rows_values_beside_its_features(logit):
    parts = ewnn.shapley(logit, max_rows=60)
    for table, width in (("shap", 3), ("shap_lags", 2), ("shapley", 3)):
        found, frame = parts.to_shap(table), getattr(parts, table)
        assert found.shape == (len(frame), width)
        np.testing.assert_allclose(found.base_values + found.values.sum(1), frame["probability"])
    rows = FRAME.astype({"period": str}).merge(parts.shap[["entity", "period"]])
    assert parts.to_shap()[:, "weak"].data.tolist() == rows["weak"].tolist()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*non-interactive")
def test_the_manuals_page_runs(tmp_path, monkeypatch, capsys):
    from matplotlib import pyplot

    page = (Path(__file__).parents[1] / "docs" / "scikit-learn.md").read_text("utf-8")
    first, *others = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    pyplot.switch_backend("agg")
    monkeypatch.chdir(tmp_path)
    exec(first, names := {})
    aucs = [*map(float, capsys.readouterr().out.strip("[]\n").split())]
    assert (len(first.splitlines()), len(aucs), np.mean(aucs) > 0.6) == (10, 5, True)
    features = {label.get_text() for label in pyplot.gcf().axes[0].get_yticklabels()}
    assert features == {*names["run"].sample.feature_set.names}
    pyplot.close("all")
    exec("\n".join(others), names)
    assert "cannot vouch" in (tmp_path / "forest_run" / "report.html").read_text("utf-8")
