"""Programs written against the manual of release 1."""

import inspect
import sys
from dataclasses import dataclass

import numpy as np
import pytest

import ewnn
from ewnn.data.sample import Sample
from ewnn.models.base import FoldByFold, Training
from ewnn.models.linear import LinearFit
from tests.quick import named
from tests.simulated import planted_frame

PANEL = planted_frame().rename(columns={"entity": "country", "period": "year"})
KEYS = {"entity": "country", "time": "year", "event": "crisis", "horizon": 3, "window": 5}
SIGNATURES = {  # those that may be given by position, then the others
    "train": ("data", "model horizon window validation features sample evaluation trainer seed"),
    "shapley": ("run", "refit players"),
    "save": ("run folder explanation", ""),
    "predict": ("run data", "entity time"),
    "compare": ("runs reference", ""),
}


@pytest.mark.parametrize("name", SIGNATURES)
def test_its_calls_still_bind(name):
    positional, keywords = (words.split() for words in SIGNATURES[name])
    signature = inspect.signature(getattr(ewnn, name))
    bound = signature.bind(*positional, **dict.fromkeys(keywords)).arguments
    assert [bound[key] for key in positional] == positional


def test_its_example(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lstm = {"name": "lstm", "units": 10, "epochs": 1, "seeds": 1}
    validation = {"name": "recursive", "refit_every": 10}
    run = ewnn.train(PANEL, model=lstm, validation=validation, **KEYS)
    assert {"auc", "verdict"} <= run.metrics.keys()
    logit = ewnn.train(PANEL, model="logit", validation=validation, **KEYS)
    assert not list(tmp_path.iterdir())

    explanation = ewnn.shapley(logit)
    tables = (explanation.shapley, explanation.shapley_auc, explanation.subsets, explanation.shap)
    assert all(map(len, tables))
    assert ewnn.save(logit, "my_run", explanation) is None
    forecast = ewnn.predict("my_run", PANEL)
    assert forecast.latest.equals(logit.latest)
    assert (len(forecast.unscored), forecast.warnings) == (0, [])
    comparison = ewnn.compare((run, "my_run"), "lstm")
    assert set(comparison.table["model"]) >= {"lstm", "logit"}
    assert isinstance(comparison.warnings, list)


def test_every_argument_gives_release_1_s_figures(tmp_path):
    """The figures are those that release 1 printed for this call."""
    PANEL.to_csv(tmp_path / "panel.csv", index=False)
    run = ewnn.train(
        tmp_path / "panel.csv",
        model=named("probit", lags=2),
        horizon=(1, 2),
        window=np.int64(3),
        validation={"name": "entity_kfold", "folds": 3},
        features=("driver", "change"),
        sample={"start": 1975, "post_event": 2},
        evaluation={"mu": 0.8, "threshold": "train"},
        trainer={},
        seed=4,
        define={"change": "diff(weak)"},
        lag=0,
        event="crisis",
    )
    found = (run.metrics["n"], run.metrics["auc"], run.predictions["threshold"].mean())
    assert found == pytest.approx((263, 0.6868363, 0.2904109), abs=1e-6)


@dataclass(frozen=True, kw_only=True)
class Ridge(FoldByFold):
    strength: float = 1.0
    name = "ridge"

    def fit_fold(self, sample: Sample, training: Training) -> LinearFit:
        from sklearn.linear_model import LogisticRegression

        x, y = training.design(sample)
        fitted = LogisticRegression(C=1 / self.strength).fit(x, y)
        return LinearFit(
            inputs=training.inputs,
            link="logit",
            intercept=float(fitted.intercept_[0]),
            slopes=fitted.coef_[0],
            tranquil_share=training.tranquil_share,
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class Halved(LinearFit):
    def _members(self, windows):
        return super()._members(windows) / 2


class HalvedRidge(Ridge):
    def fit_fold(self, sample, training):
        return Halved(**vars(super().fit_fold(sample, training)))


def test_its_way_to_add_a_model(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", [*sys.path])
    (tmp_path / "conf" / "model").mkdir(parents=True)
    keys = f"_target_: {__name__}.Ridge\nstrength: 1.0\nlags: 1\nclip: ${{preset.clip}}\n"
    (tmp_path / "conf" / "model" / "ridge.yaml").write_text(keys)
    trained = cli("train", "--config-dir", "conf", "model=ridge", "data=demo").folder
    run = ewnn.train(dataset="demo", model=Ridge())
    assert ewnn.predict(trained).latest.equals(run.latest)


def test_a_fit_from_outside_the_package_is_saved(tmp_path):
    run = ewnn.train(PANEL, model=HalvedRidge(), validation="sequential", **KEYS)
    ewnn.save(run, tmp_path)
    with pytest.raises(ewnn.EwnnError, match=r"would import \S*Halved"):
        ewnn.predict(tmp_path, PANEL)
    assert ewnn.predict(tmp_path, PANEL, trust=True).latest.equals(run.latest)
