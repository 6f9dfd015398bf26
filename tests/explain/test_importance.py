"""The AUC that each feature earns on the test rows."""

import numpy as np
import pytest
from sklearn.metrics import roc_auc_score

import ewnn
from ewnn.explain import importance as module
from ewnn.explain.importance import importance
from ewnn.validation import EntityKFold
from tests.briefing.known import Formula, text_of
from tests.simulated import FEATURES, planted_frame, sample_of


def test_the_auc_lost_is_that_of_the_folds_own_fits_with_the_feature_held(monkeypatch):
    sample = sample_of(planted_frame(entities=40), window=1)
    folds, slopes = EntityKFold(2).split(sample), np.array([[2, 0.5, 0], [1, 1, 0]])
    fits = [Formula(members_of=lambda windows, own=own: windows[:, -1] @ own) for own in slopes]
    rows = [fold.test[sample.labelled[fold.test]] for fold in folds]

    def auc(kept):
        scores = [
            sample.windows(own)[:, -1] @ (kept * b) for own, b in zip(rows, slopes, strict=True)
        ]
        return roc_auc_score(sample.label[np.concatenate(rows)], np.concatenate(scores))

    wanted = [auc(np.ones(3)) - auc(1 - held) for held in np.eye(3)]
    monkeypatch.setattr(module, "_MOST_ROWS", len(sample))
    table = importance(sample, folds, fits, np.zeros((1, 3)), 0)
    assert table["auc_lost"].is_monotonic_decreasing
    assert table.set_index("feature")["auc_lost"][FEATURES].tolist() == pytest.approx(wanted)
    wanted.sort(reverse=True)
    monkeypatch.setattr(module, "_MOST_ROWS", 400)
    assert importance(sample, folds, fits, np.zeros((1, 3)), 0)[
        "auc_lost"
    ].tolist() == pytest.approx(wanted, abs=0.03)


def test_drivers_lead_with_the_test_rows_and_date_the_rest():
    page = ewnn.train(planted_frame(), event="crisis", horizon=1, model="logit").page
    text = text_of(next(own for own in page.sections if own.title == "Drivers").blocks)
    assert "owed most to this feature: driver." in text.splitlines()[0]
    assert text.index("ewnn explain") < text.index("What moves the probabilities of 2019")
