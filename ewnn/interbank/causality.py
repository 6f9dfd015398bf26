"""Granger causality between the changes of the two series (Article III, equations 6 and 7)."""

from collections.abc import Mapping
from contextlib import suppress

import numpy as np
import pandas as pd

from ewnn.interbank.error_correction import SERIES, change, past_changes
from ewnn.interbank.market import Floats
from ewnn.interbank.regression import TooLittleData, regress, stacked

_DIRECTIONS = (("aor", "cds"), ("cds", "aor"))  # cause, effect


def bank_causality(rows: pd.DataFrame, lags: int) -> dict[str, float]:
    """The F tests of one bank, and the sums of the tested coefficients."""
    from statsmodels.regression.linear_model import OLS

    result = {}
    for cause, effect in _DIRECTIONS:
        x = np.column_stack([rows[past_changes(lags, cause, effect)], np.ones(len(rows))])
        y = rows[change(effect)].to_numpy()
        fit, without = OLS(y, x, hasconst=True).fit(), OLS(y, x[:, lags:], hasconst=True).fit()
        result[f"{cause}_leads"] = float(fit.params[:lags].sum())
        result[f"{cause}_leads_p"] = float(fit.compare_f_test(without)[1])
    return result


def panel_causality(rows: pd.DataFrame, lags: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The pooled VAR's coefficients, and its two tests. Errors are clustered by day."""
    x = rows[past_changes(lags)].assign(constant=1.0)
    fits = {name: regress(rows[change(name)], x, rows[["day"]]) for name in SERIES}
    tests = [
        {
            "cause": cause,
            "effect": effect,
            "sum": fits[effect].coefficients.reindex(past_changes(lags, cause)).sum(skipna=False),
            "p_value": fits[effect].joint_p_value(past_changes(lags, cause)),
        }
        for cause, effect in _DIRECTIONS
    ]
    tables = {change(name): fit.table() for name, fit in fits.items()}
    return stacked(tables, "equation"), pd.DataFrame(tests)


def conditional_lead(rows: pd.DataFrame, lags: int, dummies: Mapping[str, Floats]) -> pd.DataFrame:
    """How much more yesterday's change of the rate foretells of the CDS under each condition.

    The models are each condition alone, each together with its product with stress, and all
    conditions at once. `dummies` hold yesterday's values.
    """
    dummies = dict(dummies)
    conditions = list(dummies)
    models = {name: [name] for name in conditions}
    for name in conditions:
        if name != "stress" and "stress" in conditions:
            dummies[both := f"{name} x stress"] = dummies[name] * dummies["stress"]
            models[both] = ["stress", name, both]
    if len(conditions) > 1:
        models["all"] = conditions
    lead, tables = change("aor", 1), {}
    for model, names in models.items():
        x = rows[past_changes(lags)].assign(constant=1.0)
        for name in names:
            x[f"{lead} x {name}"], x[f"is {name}"] = rows[lead] * dummies[name], dummies[name]
        with suppress(TooLittleData):  # the condition is hardly ever known; its line stays empty
            tables[model] = regress(rows[change("cds")], x, rows[["day"]]).table()
        tables.setdefault(model, pd.DataFrame({"term": x.columns}))
    return stacked(tables, "model")
