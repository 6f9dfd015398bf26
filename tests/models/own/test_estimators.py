import random

import numpy as np
import pytest
import torch
from sklearn.compose import make_column_transformer
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import ewnn
from ewnn.models import Runtime
from ewnn.validation import EntityKFold
from tests.own_models import own
from tests.simulated import planted_frame, sample_of

SAMPLE = sample_of()
FOLD = EntityKFold(2).split(SAMPLE)[0]
NEWEST = SAMPLE.windows(np.arange(len(SAMPLE)))[:, -1]


def probabilities(model, seed=0):
    return next(model.fit(SAMPLE, [FOLD], Runtime(seed))).predict_rows(SAMPLE, FOLD.test)


def by_hand(estimator, x):
    return estimator.fit(x[FOLD.train], SAMPLE.label[FOLD.train]).predict_proba(x[FOLD.test])[:, 1]


def test_it_gives_what_scikit_learn_gives_by_hand():
    given = LogisticRegression()
    expected = by_hand(make_pipeline(StandardScaler(), LogisticRegression(C=0.1)), NEWEST)
    np.testing.assert_allclose(probabilities(own(given, C=0.1)), expected)
    assert (given.C, hasattr(given, "coef_")) == (1, False)


def test_a_pipeline_can_pick_columns_by_name():
    pipeline = make_pipeline(
        make_column_transformer(("passthrough", ["weak (t-1)"])), LogisticRegression()
    )
    expected = by_hand(LogisticRegression(), SAMPLE.windows(np.arange(len(SAMPLE)))[:, 0, [1]])
    np.testing.assert_allclose(probabilities(own(pipeline, lags=2, scale=False)), expected)


def test_a_pipeline_can_be_written_as_yaml_would_give_it():
    steps = [
        ["scaler", {"_target_": "sklearn.preprocessing.StandardScaler"}],
        ["logit", {"_target_": "sklearn.linear_model.LogisticRegression"}],
    ]
    expected = probabilities(own(LogisticRegression, C=0.1))
    for model in (
        own("sklearn.pipeline.Pipeline", steps=steps, logit__C=0.1),
        own("sklearn.pipeline.make_pipeline", _args_=[steps[1][1] | {"C": 0.1}]),
    ):
        np.testing.assert_allclose(probabilities(model), expected)


def test_the_run_s_seed_stands_in_for_a_missing_random_state():
    free, fixed = own(RandomForestClassifier(5)), own(RandomForestClassifier(5, random_state=1))
    np.testing.assert_array_equal(probabilities(free), probabilities(free))
    np.testing.assert_array_equal(probabilities(fixed), probabilities(fixed, seed=1))
    assert not np.array_equal(probabilities(free), probabilities(free, seed=1))


class Drawing(LogisticRegression):
    """Like a skorch model, it has no random_state for what it draws."""

    def fit(self, x, y):
        super().fit(x, y)
        self.coef_ += [random.random(), np.random.rand(), torch.rand(1).item()]
        return self


SHUFFLED = GridSearchCV(
    LogisticRegression(),
    {"C": np.geomspace(0.1, 100, 12)},
    cv=KFold(2, shuffle=True),
    scoring="neg_log_loss",
)


@pytest.mark.parametrize("estimator", [Drawing(), SHUFFLED], ids=["drawing", "shuffled"])
def test_the_seed_repeats_what_draws_from_the_global_generators(estimator):
    before = np.random.get_state()[1].copy()
    first = probabilities(own(estimator))
    np.testing.assert_array_equal(np.random.get_state()[1], before)
    for generator in (random.seed, np.random.seed, torch.manual_seed):
        generator(5)
    np.testing.assert_array_equal(probabilities(own(estimator)), first)
    assert any(not np.array_equal(probabilities(own(estimator), seed), first) for seed in (1, 2))


def test_it_is_tuned_over_its_own_keys():
    space = {"C": [1e-9, 1.0], "class_weight": [None, {0: 1, 1: 1}]}
    keys = {"event": "crisis", "horizon": 1, "window": 1, "validation": "sequential"}
    run = ewnn.tune(
        planted_frame(), model=LogisticRegression(), space=space, metric="brier", trials=6, **keys
    )
    assert run.metrics["settings"]["model"]["C"] == 1
    assert run.tables["trials"]["C"].nunique() == 2


@pytest.mark.parametrize(
    ("source", "keys", "message"),
    [
        (LinearRegression(), {}, "gives no probability"),
        (RandomForestClassifier, {"n_estimator": 3}, "Did you mean 'n_estimators'"),
        (LogisticRegression(C=-1), {}, "LogisticRegression failed in fold .*'C' parameter"),
        ("sklearn.forest.Missing", {}, "cannot be imported"),
        (LogisticRegression, {"C": {"_target_": "math.sqrt"}}, r"model\.C: .* cannot be built"),
        (3, {}, "cannot be the model"),
    ],
)
def test_mistakes_get_a_short_message(source, keys, message):
    with pytest.raises(ewnn.EwnnError, match=message):
        probabilities(own(source, **keys))
