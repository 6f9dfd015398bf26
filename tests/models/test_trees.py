import numpy as np
import pytest
from sklearn.ensemble import HistGradientBoostingClassifier

from ewnn.errors import EwnnError
from ewnn.models import Boosting, Runtime
from ewnn.validation.splitters import final_fold
from tests.simulated import planted_frame, sample_of, signed

SAMPLE = signed(sample_of(planted_frame(entities=20)), driver=1, noise=-1)


def fitted(**settings):
    return next(Boosting(trees=40, **settings).fit(SAMPLE, [final_fold(SAMPLE)], Runtime()))


@pytest.mark.parametrize("guided", [True, False])
def test_guided_boosting_is_monotone_in_signed_features_alone(guided):
    fit, windows = fitted(guided=guided), SAMPLE.windows(np.arange(500))
    driver, weak, noise = (
        fit.predict(windows + 0.3 * step) - fit.predict(windows) for step in np.eye(3)
    )
    assert (driver.min() >= 0 and noise.max() <= 0) == guided
    assert weak.min() < 0 < weak.max()


def test_a_change_in_scikit_learn_s_private_trees_fails_loudly(monkeypatch):
    original = HistGradientBoostingClassifier.predict_proba
    monkeypatch.setattr(
        HistGradientBoostingClassifier, "predict_proba", lambda self, x: original(self, x) ** 2
    )
    with pytest.raises(EwnnError, match="release of scikit-learn"):
        fitted()
