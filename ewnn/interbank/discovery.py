"""Does a bank's overnight rate move before its CDS spread, and when? (Article III)"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ewnn.interbank import error_correction as time_series
from ewnn.interbank.error_correction import SERIES, ErrorCorrection, change
from ewnn.interbank.market import Floats, Market, above_median
from ewnn.interbank.regression import LeastSquares, TooLittleData, regress, stacked
from ewnn.interbank.settings import CONDITIONS, Discovery
from ewnn.interbank.unit_roots import DickeyFuller, panel_tests

_BANK_COLUMNS = (
    *("cds_unit_root_p", "aor_unit_root_p", "trace", "cointegrated", "slope"),
    *("lambda_cds", "lambda_cds_t", "lambda_aor", "lambda_aor_t"),
    *("gonzalo_granger", "gonzalo_granger_low", "gonzalo_granger_high"),
    *("hasbrouck", "hasbrouck_low", "hasbrouck_high", "hasbrouck_min", "hasbrouck_max"),
    *("aor_leads", "aor_leads_p", "cds_leads", "cds_leads_p", "lags"),
)
_ROLLING_STEP = 5  # business days between the ends of two windows


@dataclass(frozen=True, eq=False)
class PriceDiscovery:
    """The estimates for each bank, and for all of them pooled."""

    settings: Discovery
    banks: pd.DataFrame  # a line for each bank; `problem` says why it has no estimates
    pooled: dict[str, float] = field(default_factory=dict)  # like the rest, empty if `problem`
    error_correction: pd.DataFrame = field(default_factory=pd.DataFrame)
    rolling: pd.DataFrame = field(default_factory=pd.DataFrame)
    var: pd.DataFrame = field(default_factory=pd.DataFrame)
    granger: pd.DataFrame = field(default_factory=pd.DataFrame)
    conditions: pd.DataFrame = field(default_factory=pd.DataFrame)
    problem: str = ""
    unit_roots: pd.DataFrame = field(default_factory=pd.DataFrame)  # the panel tests
    responses: pd.DataFrame = field(default_factory=pd.DataFrame)
    lag_criteria: pd.DataFrame = field(default_factory=pd.DataFrame)  # if the lags were chosen

    @property
    def cointegrated(self) -> bool:
        """Whether the pooled trace test finds a long-run relation, at 5%."""
        return self.pooled["trace"] > self.pooled["trace_critical"]

    @property
    def bank_counts(self) -> dict[str, int]:
        """The banks with estimates, and those of them in which each test rejects at 5%."""
        done = self.banks[self.banks["problem"] == ""]
        counts = {"estimated": len(done), "cointegrated": done["cointegrated"].sum()}
        return counts | {name: (done[f"{name}_leads_p"] < 0.05).sum() for name in SERIES}


def price_discovery(market: Market, days: pd.DataFrame, settings: Discovery) -> PriceDiscovery:
    """`days` holds the measures by bank and day."""
    levels, problems = bank_series(market, days)
    rows = time_series.lagged_rows(levels, settings.most_lags, settings.fill)
    banks, roots = _banks(rows, problems, settings)
    banks = market.named(banks)
    try:
        rows, lags, criteria = _usable(rows, settings)
        model = ErrorCorrection.fit(rows, lags)
    except TooLittleData as error:
        return PriceDiscovery(settings, banks, problem=str(error))
    pooled = {"rows": len(rows), "banks": rows["bank"].nunique(), "days": rows["day"].nunique()}
    pooled |= model.summary(rows["day"]) | {"trace_critical": time_series.TRACE_CRITICAL}
    unit_roots = {series: panel_tests(tests) for series, tests in roots.items() if tests}
    for series, tests in unit_roots.items():
        pooled[f"{series}_unit_root_p"] = tests.set_index("test")["p_value"]["Fisher"]
    terms = model.terms(lags)
    corrected, var = _equations(rows, terms), _equations(rows, terms.drop(columns="gap"))
    responses = {
        "var": time_series.response_table(var, lags, settings.response_days),
        "error_correction": time_series.response_table(
            corrected, lags, settings.response_days, model.slope
        ),
    }
    dummies = condition_dummies(market, days, levels, settings.conditions)
    yesterday = {name: grid[rows["bank"], rows["day"] - 1] for name, grid in dummies.items()}
    return PriceDiscovery(
        settings,
        banks,
        pooled | {"lags": lags},
        error_correction=_coefficients(corrected),
        rolling=market.named(_rolling(rows, lags, len(market.days), settings.window)),
        var=_coefficients(var),
        granger=time_series.panel_causality(var, lags),
        conditions=conditional_lead(rows, lags, yesterday),
        unit_roots=stacked(unit_roots, "series"),
        responses=stacked(responses, "model"),
        lag_criteria=criteria,
    )


def _equations(rows: pd.DataFrame, x: pd.DataFrame) -> dict[str, LeastSquares]:
    """Errors are clustered by day, since banks share shocks."""
    return {name: regress(rows[change(name)], x, rows[["day"]]) for name in SERIES}


def _coefficients(equations: Mapping[str, LeastSquares]) -> pd.DataFrame:
    return stacked({change(name): fit.table() for name, fit in equations.items()}, "equation")


def bank_series(market: Market, days: pd.DataFrame) -> tuple[Floats, dict[int, str]]:
    """The two series x banks x days, and for every bank what rules it out, if anything."""
    quotes, variables = market.grid("cds"), market.variables
    quoted = np.flatnonzero(np.isfinite(quotes).any(axis=1)).tolist()
    problems = dict.fromkeys(quoted, "it never borrowed")
    reasons = {0: "no CDS quote on a day when it borrowed", 1: "its CDS quote never changes"}
    met = pd.Series(quotes[days["bank"], days["day"]]).groupby(days["bank"])
    distinct = met.nunique().mask(met.count() == 1, 2)  # one quote is merely too few
    problems |= {code: reasons.get(count, "") for code, count in distinct.items()}
    levels = np.stack([quotes - variables.get("cds_index", 0), market.laid_out(days, "aor_bp")])
    levels[:, [code for code, problem in problems.items() if problem]] = np.nan
    levels = np.where(variables.get("special", 0) == 1, np.nan, levels)
    return levels, dict(sorted(problems.items()))


def _require_days(rows: pd.DataFrame, least: int) -> None:
    if (count := rows["day"].nunique()) < least:
        raise TooLittleData(
            f"{count} days end a long enough run of loans and quotes; discovery.min_days is {least}"
        )


def _usable(rows: pd.DataFrame, settings: Discovery) -> tuple[pd.DataFrame, int, pd.DataFrame]:
    """The rows of a model, its lags, and the criteria where those chose the lags.

    The choice runs up to the most lags that leave enough days.
    """
    criteria, lags = pd.DataFrame(), settings.most_lags
    if isinstance(settings.lags, str):
        while time_series.with_lags(rows, lags)["day"].nunique() < settings.min_days and lags > 1:
            lags -= 1
        _require_days(common := time_series.with_lags(rows, lags), settings.min_days)
        criteria = time_series.lag_criteria(common, lags)
        lags = int(criteria.set_index("lags")[settings.lags].idxmin())
    _require_days(rows := time_series.with_lags(rows, lags), settings.min_days)
    return rows, lags, criteria


def _banks(
    rows: pd.DataFrame, problems: Mapping[int, str], settings: Discovery
) -> tuple[pd.DataFrame, dict[str, list[DickeyFuller]]]:
    """A line for each bank, and by series the unit-root tests of those with estimates."""
    by_bank, lines = dict(iter(rows.groupby("bank"))), []
    roots: dict[str, list[DickeyFuller]] = {series: [] for series in SERIES}
    fewest_lags = settings.lags if isinstance(settings.lags, int) else 1
    for bank, problem in problems.items():
        own = time_series.with_lags(by_bank.get(bank, rows[:0]), fewest_lags)
        line: dict[str, Any] = {"bank": bank, "days": len(own), "problem": problem}
        lines.append(line)
        if problem:
            continue
        try:
            own, lags, _ = _usable(own, settings)
            model = ErrorCorrection.fit(own, lags)
        except TooLittleData as error:
            line["problem"] = str(error)
            continue
        for series in SERIES:
            roots[series].append(test := DickeyFuller.fit(own, series, lags))
            line[f"{series}_unit_root_p"] = test.p_value
        line |= {"days": len(own), "lags": lags} | model.summary(own["day"])
        line["cointegrated"] = model.trace > time_series.TRACE_CRITICAL
        line["lambda_cds_t"], line["lambda_aor_t"] = model.speed_t_values
        line |= time_series.bank_causality(own, lags)
    table = pd.DataFrame(lines).reindex(columns=["bank", "days", *_BANK_COLUMNS, "problem"])
    return table.astype({"cointegrated": "boolean", "lags": "Int64"}), roots


def _rolling(rows: pd.DataFrame, lags: int, length: int, window: int) -> pd.DataFrame:
    """The pooled model in windows, each dated by its last day. Half its days must be usable."""
    rows = rows.sort_values("day")
    lines: list[dict[str, float]] = []
    for end in range(length - 1, window - 2, -_ROLLING_STEP)[::-1]:
        start, stop = rows["day"].searchsorted([end - window, end], side="right")
        part = rows.iloc[start:stop]
        lines.append({"day": end, "rows": len(part)})
        with suppress(TooLittleData):  # the window's line stays empty
            _require_days(part, max(window // 2, 2 * lags + 10))
            lines[-1] |= ErrorCorrection.fit(part, lags).summary(part["day"])
    return pd.DataFrame(lines)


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
        x = rows[time_series.past_changes(lags)].assign(constant=1.0)
        for name in names:
            x[f"{lead} x {name}"], x[f"is {name}"] = rows[lead] * dummies[name], dummies[name]
        with suppress(TooLittleData):  # the condition is hardly ever known; its line stays empty
            tables[model] = regress(rows[change("cds")], x, rows[["day"]]).table()
        tables.setdefault(model, pd.DataFrame({"term": x.columns}))
    return stacked(tables, "model")


def condition_dummies(
    market: Market, days: pd.DataFrame, levels: Floats, names: Sequence[str]
) -> dict[str, Floats]:
    """Each condition as banks x days. Those that the tables cannot tell are left out."""
    known = {name: market.laid_out(days, name) for name in {*names} & {*CONDITIONS} & {*days}}
    if "size" in market.variables:
        known["small"] = -market.variables["size"]
    dummies, absent = {}, np.isnan(levels).any(axis=0)
    for name in names:
        if name not in known and name not in market.variables:
            continue
        values = known[name] if name in known else market.variables[name]
        if name in known or not np.isin(values[~np.isnan(values)], [0, 1]).all():
            values = above_median(np.where(absent, np.nan, values) if values.ndim == 2 else values)
        dummies[name] = np.broadcast_to(values, absent.shape)
    return dummies
