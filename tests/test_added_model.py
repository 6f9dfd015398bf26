"""A model that is added as docs/architecture.md shows."""

import sys
from dataclasses import dataclass

import pytest

import ewnn
from ewnn.data.sample import Sample
from ewnn.models.base import FoldByFold, Training
from ewnn.models.linear import LinearFit
from tests.simulated import planted_frame

PANEL = planted_frame().rename(columns={"entity": "country", "period": "year"})
KEYS = {"entity": "country", "time": "year", "event": "crisis", "horizon": 3, "window": 5}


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


def test_it_works_in_commands_and_in_python(cli, tmp_path, monkeypatch):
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
