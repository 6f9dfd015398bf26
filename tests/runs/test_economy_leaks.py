"""The economy after a period must not move any prediction made in it."""

from dataclasses import replace

import numpy as np
import pytest

from ewnn.data.economy.series import told
from ewnn.models import Runtime
from ewnn.targets import EVENT, Quantiles
from ewnn.validation import Recursive
from tests.economies import BANKS, MACRO, macro_frame, read
from tests.quick import quick

MADE_IN = 4 * 2015
NETWORK = {"guided": True, "hazard": True, "epochs": 1, "seeds": 1, "batch_size": 512}
FANS = Quantiles(series="capital")
CASES = {
    "guided_logit": (quick("guided_logit"), EVENT),
    "fused": (quick("lstm", logit_share=0.5, **NETWORK), EVENT),
    "torch": (quick("gru", engine="torch", **NETWORK), EVENT),
    "own": (quick("tcn", **NETWORK), EVENT),
    "quantile_regression": (quick("quantile_regression"), FANS),
    "fan_network": (quick("lstm", epochs=1, seeds=1, batch_size=512), FANS),
}


def other_from(period):
    """Another economy, with a jump, in the figures that describe `period` and later."""
    macro, later = MACRO.copy(), MACRO.index >= period - 4 * 1990
    macro[later] = macro_frame(seed=1).assign(unemployment=lambda own: own["unemployment"] + 9)
    return macro


def forecasts(case, macro=MACRO, *, lag=1, scenario=None):
    """Those of the first fit, for the rows of its own period and of the next."""
    model, target = case
    raw, features = read(BANKS[BANKS["bank"] < "B050"], macro, join={"lag": lag})
    sample = target.sample(told(raw, scenario), features, horizon=(1, 4), window=2, missing=True)
    fold = target.folds(sample, Recursive(2015), model)[0]
    fit = next(model.fit(sample, [replace(fold, test=fold.test[:0])], Runtime()))
    assert fit.economy is not None
    return [fit.forecast(sample, np.flatnonzero(sample.period == MADE_IN + n)) for n in (0, 1)]


@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_what_is_published_later_moves_nothing(case):
    before, after = forecasts(case), forecasts(case, other_from(MADE_IN))
    np.testing.assert_array_equal(before[0], after[0])
    assert not np.allclose(before[1], after[1])


@pytest.mark.parametrize("lag", [0, 3])
def test_the_economy_s_own_lag_decides_what_is_known(lag):
    case = CASES["guided_logit"]
    before, unknown, known = (
        forecasts(case, macro, lag=lag)[0]
        for macro in (MACRO, other_from(MADE_IN - lag + 1), other_from(MADE_IN - lag))
    )
    np.testing.assert_array_equal(unknown, before)
    assert not np.allclose(known, before)


def test_a_told_backtest_sees_its_horizon_and_no_further():
    before, within, beyond = (
        forecasts(CASES["guided_logit"], macro, scenario="actual")[0]
        for macro in (MACRO, other_from(MADE_IN + 3), other_from(MADE_IN + 4))
    )
    assert (within > before).all()
    np.testing.assert_array_equal(beyond, before)
