import numpy as np
import pytest
from statsmodels.discrete.conditional_models import ConditionalLogit

from ewnn.models import Runtime
from ewnn.runs.run import run_model
from ewnn.runs.storage import load_model, save_model
from ewnn.validation import CountryCV, InSample
from ewnn.validation.splitters import final_fold
from tests.quick import named
from tests.simulated import planted_frame, sample_of

FRAME = planted_frame(entities=10, years=40).query("not (entity == 'E03' and period < 1985)")
FRAME.loc[FRAME["entity"] == "E00", "crisis"] = 0
SAMPLE = sample_of(FRAME.assign(driver=40 + 7 * FRAME["driver"]))
ROWS = np.flatnonzero(SAMPLE.labelled)
MODEL = named("fixed_effects_logit")


def fitted(sample):
    return next(MODEL.fit(sample, [final_fold(sample)], Runtime()))


def test_slopes_and_errors_are_those_of_statsmodels_conditional_logit():
    with pytest.warns(UserWarning, match="Dropped"):
        model = ConditionalLogit(
            SAMPLE.label[ROWS], SAMPLE.windows(ROWS)[:, -1] - [40, 0, 0], groups=SAMPLE.entity[ROWS]
        )
    expected = model.fit(method="newton", disp=False)
    regression = fitted(SAMPLE).regression
    np.testing.assert_allclose(regression.table["coefficient"], expected.params, atol=1e-4)
    assert regression.statistics["rows"] == model.nobs

    groups = model._n_groups
    scores = np.array([model.score_grp(group, expected.params) for group in range(groups)])
    sandwich = expected.cov_params() @ scores.T @ scores @ expected.cov_params()
    errors = np.sqrt(np.diag(sandwich) * groups / (groups - 1))
    np.testing.assert_allclose(regression.table["std_error"], errors, rtol=1e-3)


def test_an_entity_s_probabilities_add_up_to_its_events_also_after_saving(tmp_path):
    run = run_model(SAMPLE, MODEL, InSample())
    save_model(run.forecaster, tmp_path)
    probability, entity = load_model(tmp_path).fit.predict_rows(SAMPLE, ROWS), SAMPLE.entity[ROWS]
    expected = np.bincount(entity, SAMPLE.label[ROWS])
    np.testing.assert_allclose(np.bincount(entity, probability), expected, atol=1e-6)


def test_it_says_when_the_validation_cannot_test_the_effects():
    assert any("common intercept, so" in n for n in run_model(SAMPLE, MODEL, CountryCV()).notes)


def test_a_feature_that_never_varies_within_an_entity_is_left_out():
    sample = sample_of(FRAME.assign(noise=FRAME["entity"].str[-1].astype(float)))
    assert fitted(sample).regression.table["term"].tolist() == ["driver", "weak"]


def test_separated_data_get_a_prior_and_no_errors():
    fit = fitted(sample_of(FRAME.assign(driver=FRAME["crisis"].shift(-1) + 0.01 * FRAME["driver"])))
    assert fit.regression.table["std_error"].isna().all()
    assert 1 < fit.slopes[0] < 10
