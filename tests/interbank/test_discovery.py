from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from statsmodels.tsa.api import VAR
from statsmodels.tsa.stattools import adfuller, grangercausalitytests
from statsmodels.tsa.vector_ar.vecm import VECM, coint_johansen

from ewnn.interbank import (
    CdsTable,
    Discovery,
    LoanTable,
    MarketTable,
    Simulation,
    Tables,
    analyse,
)
from ewnn.interbank.error_correction import TRACE_CRITICAL, lagged_rows, level_responses, shares


@pytest.fixture(scope="module")
def tables():
    simulated = Simulation(banks=10, days=260).tables()
    return Tables(
        simulated.loans, MarketTable(simulated.market.path.drop(columns="special")), simulated.cds
    )


def with_frames(tables, **frames):
    changed = {name: replace(getattr(tables, name), path=frame) for name, frame in frames.items()}
    return replace(tables, **changed)


def discovered(tables, **settings):
    quick = {"window": 999, "conditions": ["stress"]}
    return analyse(tables, discovery=Discovery(**quick | settings)).discovery


def by_hand(tables):
    """Every bank's series and their changes on all days, without the package."""
    loans, quotes = tables.loans.path, tables.cds.path
    market = tables.market.path.set_index("date")
    rates = loans.groupby(["date", "borrower"])["rate"].mean().unstack().reindex(market.index)
    series = {
        "aor": 100 * rates.sub(market["benchmark"], axis=0),
        "cds": quotes.pivot(index="date", columns="bank", values="spread").sub(
            market["cds_index"], axis=0
        ),
    }
    columns = {}
    for name, wide in series.items():
        columns |= {
            name: wide.shift(),
            f"d_{name}": wide.diff(),
            f"d_{name}_1": wide.diff().shift(),
        }
    rows = pd.DataFrame({name: wide.stack() for name, wide in columns.items()}).dropna()
    rows = rows.rename_axis(["date", "bank"]).reset_index()
    stress = (market["cds_index"] > market["cds_index"].median()).astype(float).shift()
    return rows.assign(stress=rows["date"].map(stress), day=pd.factorize(rows["date"])[0])


def clustered(formula, rows):
    options = {"cov_type": "cluster", "cov_kwds": {"groups": rows["day"]}, "use_t": True}
    return smf.ols(formula, rows).fit(**options)


def one_bank(cds, aor):
    days = pd.bdate_range("2015-01-01", periods=len(cds))
    loans = {"date": days, "lender": "L", "borrower": "B", "amount": 1, "rate": 1 + aor / 100}
    return Tables(
        LoanTable(pd.DataFrame(loans)),
        MarketTable(pd.DataFrame({"date": days, "benchmark": 1.0})),
        CdsTable(pd.DataFrame({"date": days, "bank": "B", "spread": cds})),
    )


def related_series(seed):
    rng = np.random.default_rng(seed)
    trend = rng.normal(size=301).cumsum()
    return 100 + 3 * trend[:-1] + rng.normal(size=300), trend[1:] + rng.normal(size=300)


@pytest.mark.parametrize("criterion", ["aic", "bic"])
def test_chosen_lags_and_impulse_responses_match_statsmodels(criterion):
    both = np.column_stack(related_series(0))
    result = discovered(one_bank(*both.T), lags=criterion, max_lags=7, response_days=6)
    var = VAR(np.diff(both, axis=0))
    choice = var.select_order(7)
    assert result.lag_criteria[criterion].tolist() == pytest.approx(choice.ics[criterion][1:])
    lags = getattr(choice, criterion)
    assert result.pooled["lags"] == result.banks["lags"][0] == lags > 1

    responses = result.responses.set_index("model")
    expected = var.fit(lags).irf(6)
    assert_allclose(responses["estimate"]["var"], expected.cum_effects.ravel(), atol=1e-8)
    margins = (responses["high"] - responses["estimate"])["var"]
    assert_allclose(margins, 1.97 * expected.cum_effect_stderr().ravel(), rtol=0.25, atol=1e-8)
    corrected = VECM(both, k_ar_diff=lags, coint_rank=1, deterministic="co").fit()
    assert_allclose(
        responses["estimate"]["error_correction"], corrected.irf(6).irfs.ravel(), atol=1e-6
    )


def test_the_articles_table_4_gives_its_impulse_response():
    two_lags = np.array([[0, 0.029, 0.015, 0.056, 0.037], [0, -0.005, -0.005, -0.442, -0.221]])
    assert 10 * level_responses(two_lags, 0, 30)[-1, 0, 1] == pytest.approx(0.6, abs=0.05)


def test_filling_keeps_the_rows_that_further_lags_would_cost(tables):
    one, four = (discovered(tables, lags=lags).pooled["rows"] for lags in (1, 4))
    last, kalman = (discovered(tables, lags=4, fill=fill) for fill in ("last", "kalman"))
    assert four < 0.8 * one < last.pooled["rows"] == kalman.pooled["rows"]
    assert last.pooled["lambda_aor"] != kalman.pooled["lambda_aor"]


@pytest.mark.filterwarnings("ignore:adfuller currently returns")
@pytest.mark.parametrize("lags", [1, 3])
def test_a_single_bank_matches_statsmodels(lags):
    cds, aor = related_series(lags)
    (found,) = discovered(one_bank(cds, aor), lags=lags).banks.to_dict("records")

    both = np.column_stack([cds, aor])
    model = VECM(both, k_ar_diff=lags, coint_rank=1, deterministic="co").fit()
    speeds = model.alpha[:, 0]
    weights = np.array([speeds[1], -speeds[0]])
    first = (weights @ np.linalg.cholesky(model.sigma_u)) ** 2
    last = (weights[::-1] @ np.linalg.cholesky(model.sigma_u[::-1, ::-1])) ** 2
    bounds = sorted([first[0] / first.sum(), last[1] / last.sum()])
    expected = {
        "days": model.nobs,
        "slope": -model.beta[1, 0],
        "trace": coint_johansen(both, 0, lags).lr1[0],
        "gonzalo_granger": np.clip(speeds[1] / (speeds[1] - speeds[0]), 0, 1),
        "hasbrouck_min": bounds[0],
        "hasbrouck_max": bounds[1],
        "hasbrouck": np.mean(bounds),
    }
    assert coint_johansen(both, 0, lags).cvt[0, 1] == TRACE_CRITICAL
    changes = np.diff(both, axis=0)
    for place, (name, other) in enumerate([("cds", "aor"), ("aor", "cds")]):
        granger = grangercausalitytests(changes[:, [place, 1 - place]], [lags])
        expected |= {
            f"lambda_{name}": speeds[place],
            f"lambda_{name}_t": model.tvalues_alpha[place, 0],
            f"{name}_unit_root_p": adfuller(both[:, place], lags, autolag=None)[1],
            f"{other}_leads_p": granger[lags][0]["ssr_ftest"][1],
        }
    assert {name: found[name] for name in expected} == pytest.approx(expected, rel=1e-6, abs=0)


@pytest.mark.parametrize(
    ("speeds", "share"), [((-23.9, 3.8), 0.14), ((-6.2, 7.4), 0.54), ((7.2, -13.0), 0.64)]
)
def test_gonzalo_granger_shares_of_the_articles_table_3(speeds, share):
    assert shares(np.array(speeds), np.eye(2))[0] == pytest.approx(share, abs=0.005)


def test_no_change_is_taken_across_a_missing_day_or_between_banks():
    levels = np.full((2, 2, 10), np.nan)
    for bank, days in enumerate([np.array([0, 1, 2, 4, 5, 6, 7]), np.array([8, 9])]):
        levels[:, bank, days] = days**2, 0 * days
    rows = lagged_rows(levels, lags=1)
    assert rows[["day", "cds", "d_cds", "d_cds_1"]].to_numpy().tolist() == [
        [2, 1, 3, 1],
        [6, 25, 11, 9],
        [7, 36, 13, 11],
    ]


def test_panel_regressions_match_statsmodels(tables):
    result, rows = discovered(tables), by_hand(tables)
    rows["gap"] = rows["cds"] - result.pooled["slope"] * rows["aor"]
    assert result.pooled["rows"] == len(rows)
    lagged = "d_cds ~ d_cds_1 + d_aor_1"
    cases = [
        (result.var.query("equation == 'd_cds'"), "d_aor_1", lagged),
        (result.error_correction.query("equation == 'd_cds'"), "gap", f"{lagged} + gap"),
        (result.conditions.query("model == 'stress'"), "d_aor_1 x stress", f"{lagged} * stress"),
    ]
    for table, term, formula in cases:
        fit, name = clustered(formula, rows), term.replace(" x ", ":")
        line = table.set_index("term").loc[term, ["estimate", "std_error"]]
        assert line["estimate"] == pytest.approx(fit.params[name])
        assert line["std_error"] == pytest.approx(fit.bse[name], rel=0.02)  # days are many
    test = clustered("d_aor ~ d_cds_1 + d_aor_1", rows).f_test("d_cds_1 = 0")
    p_value = result.granger.set_index("cause")["p_value"]["cds"]
    assert p_value == pytest.approx(test.pvalue, abs=0.01)


def test_the_pooled_relation_maximises_the_likelihood(tables):
    slope, rows = discovered(tables).pooled["slope"], by_hand(tables)

    def misfit(slope):
        x = rows[["d_cds_1", "d_aor_1"]].assign(one=1, gap=rows["cds"] - slope * rows["aor"])
        y = rows[["d_cds", "d_aor"]].to_numpy()
        return np.linalg.det(np.cov((y - x.to_numpy() @ np.linalg.lstsq(x, y)[0]).T))

    assert misfit(slope) < min(misfit(slope - 0.01), misfit(slope + 0.01))


def test_a_rolling_share_is_that_of_its_own_window(tables):
    settings = Discovery(window=100, conditions=[])
    line = analyse(tables, discovery=settings).discovery.rolling.iloc[10]
    dates = tables.market.path["date"]
    span = dates[dates <= line["date"]][-102:]  # the first row looks two days back
    loans = tables.loans.path
    alone = analyse(with_frames(tables, loans=loans[loans["date"].isin(span)]), discovery=settings)
    for name in ("rows", "gonzalo_granger", "hasbrouck", "hasbrouck_low"):
        assert line[name] == pytest.approx(alone.discovery.pooled[name])


def test_special_days_are_missing_days(tables):
    market, loans = tables.market.path, tables.loans.path
    special = market["date"].str.endswith("15")
    marked = discovered(with_frames(tables, market=market.assign(special=special)))
    removed = discovered(with_frames(tables, loans=loans[~loans["date"].str.endswith("15")]))
    assert marked.pooled == pytest.approx(removed.pooled)
    assert marked.pooled["rows"] < len(by_hand(tables))


def test_conditions_come_from_the_users_columns(tables):
    market, quotes = tables.market.path, tables.cds.path
    market = market.assign(fear=np.log(market["cds_index"]), never=0)
    quotes = quotes.assign(bid_ask=quotes["bank"].str[1:].astype(int))
    quotes["wide"] = np.where(quotes["bid_ask"] > 5, "yes", "no")
    settings = Discovery(window=999, conditions=["stress", "fear", "never", "bid_ask", "wide"])
    table = analyse(
        with_frames(tables, market=market, cds=quotes), None, settings
    ).discovery.conditions
    lead = table[table["term"] == "d_aor_1 x " + table["model"]].set_index("model")["estimate"]
    assert lead["fear"] == pytest.approx(lead["stress"])  # the same days are above the median
    rows = by_hand(tables)
    rows["wide"] = (rows["bank"] > "B005").astype(float)
    fit = clustered("d_cds ~ d_cds_1 + d_aor_1 * wide", rows)
    assert lead["wide"] == pytest.approx(fit.params["d_aor_1:wide"])
    assert np.isfinite(lead["bid_ask"])
    assert np.isnan(lead["never"])
    assert np.isnan(lead["fear x stress"])


def test_a_bank_with_too_little_data_does_not_stop_the_rest(tables):
    loans, quotes = tables.loans.path, tables.cds.path
    loans = loans[(loans["borrower"] != "B001") | (loans["date"] < "2010-02")]
    loans = loans[loans["borrower"] != "B004"]
    quotes = quotes[quotes["bank"] != "B002"]
    quotes = quotes.assign(spread=quotes["spread"].mask(quotes["bank"] == "B003", 250.0))
    banks = discovered(with_frames(tables, loans=loans, cds=quotes)).banks.set_index("entity")
    assert "discovery.min_days is 50" in banks.loc["B001", "problem"]
    assert "no CDS quote" in banks.loc["B002", "problem"]
    assert "never changes" in banks.loc["B003", "problem"]
    assert "never borrowed" in banks.loc["B004", "problem"]
    assert banks["hasbrouck"][:4].isna().all()
    before = discovered(tables).banks.set_index("entity")
    assert before["hasbrouck"][4:].count() >= 5
    pd.testing.assert_frame_equal(banks[4:], before[4:])


def test_unrelated_series_are_seldom_cointegrated_and_related_ones_are():
    def share_of_banks(adjustment):
        simulated = Simulation(banks=16, days=400, adjustment=adjustment).tables()
        tables = Tables(simulated.loans, simulated.market, simulated.cds)
        return discovered(tables).banks["cointegrated"].mean()

    assert share_of_banks(0) < 0.35
    assert share_of_banks(0.25) > 0.9
