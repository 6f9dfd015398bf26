import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from linearmodels.iv.absorbing import AbsorbingLS
from scipy.linalg import block_diag, fractional_matrix_power

from ewnn.interbank.regression import regress


def loans(rng, banks, days):
    """Unevenly active banks of skewed sizes, whose errors are mostly their own."""
    bank, day = np.nonzero(rng.random((banks, days)) < rng.uniform(0.4, 1, (banks, 1)))
    size, other = rng.lognormal(0, 0.7, banks)[bank], rng.normal(size=banks)[bank]
    rate = rng.normal(size=banks)[bank] + rng.normal(size=days)[day] + rng.normal(size=len(day))
    columns = {"size": size, "other": other + rng.normal(size=len(day)), "rate": rate}
    return pd.DataFrame(columns | {"bank": bank, "day": day, "constant": 1.0})


def written_out(rows, x):
    """Bell and McCaffrey's error and degrees of freedom for x's first column, by definition."""
    weights = np.linalg.pinv(x)
    maker = np.eye(len(x)) - x @ weights
    own = rows.groupby("bank").indices.values()
    corrected = [fractional_matrix_power(maker[np.ix_(i, i)], -0.5) @ weights[0, i] for i in own]
    loadings = block_diag(*corrected).real @ maker
    sizes = np.linalg.eigvalsh(loadings @ loadings.T)
    return [np.linalg.norm(loadings @ rows["rate"]), sizes.sum() ** 2 / (sizes**2).sum()]


@pytest.mark.parametrize("seed", range(3))
def test_errors_are_bell_and_mccaffreys(seed):
    rows = loans(np.random.default_rng(seed), 10, 20)
    keys, x = ["std_error", "degrees_of_freedom"], rows[["size", "other", "constant"]]
    line = regress(rows["rate"], x, rows[["bank"]]).table().iloc[0]
    assert line[keys].tolist() == pytest.approx(written_out(rows, x.to_numpy()))

    x = rows[["size", "other"]]
    line = regress(rows["rate"], x, rows[["bank"]], rows[["day"]]).table().iloc[0]
    error, freedom = written_out(rows, np.hstack([x, pd.get_dummies(rows["day"], dtype=float)]))
    assert line["std_error"] == pytest.approx(error, rel=0.03)
    assert line["degrees_of_freedom"] == pytest.approx(freedom, rel=0.12)


def test_with_a_cluster_per_row_they_are_hc2_with_welchs_degrees_of_freedom():
    y = pd.Series(np.random.default_rng(0).normal(size=30))
    x = pd.DataFrame({"treated": 1.0 * (y.index < 3), "constant": 1.0})
    line = regress(y, x, pd.DataFrame({"row": y.index})).table().iloc[0]
    assert line["std_error"] == pytest.approx(sm.OLS(y, x).fit().HC2_se["treated"])
    welch = (1 / 3 + 1 / 27) ** 2 / (1 / 3**2 / 2 + 1 / 27**2 / 26)
    assert line["degrees_of_freedom"] == pytest.approx(welch)


def test_two_effects_and_two_kinds_of_cluster_match_linearmodels():
    rows = loans(np.random.default_rng(0), 40, 60).eval("country = bank % 3")
    x, clusters, effects = rows[["size", "other"]], rows[["bank", "day"]], rows[["day", "country"]]
    table = regress(rows["rate"], x, clusters, effects).table()
    model = AbsorbingLS(rows["rate"], x, absorb=effects.astype("category"))
    expected = model.fit(cov_type="clustered", clusters=clusters, debiased=True)
    assert table["estimate"].tolist() == pytest.approx(expected.params.tolist(), rel=1e-5)
    widest = np.max(
        [
            model.fit(cov_type="clustered", clusters=rows[by], debiased=True).std_errors
            for by in (["bank"], ["day"], ["bank", "day"])
        ],
        axis=0,
    )
    assert (table["std_error"] / widest).between(1, 1.15).all()  # the correction widens them


def test_twelve_banks_give_tests_of_the_right_size_where_the_plain_ones_fail():
    rng, rejected = np.random.default_rng(0), []
    for _ in range(250):
        rows = loans(rng, 12, 8)
        fit = regress(rows["rate"], rows[["size", "other"]], rows[["bank"]], rows[["day"]])
        line, joint = fit.total(["size"]), fit.joint_test(["size", "other"])
        x = rows[["size", "other"]].join(pd.get_dummies(rows["day"], dtype=float))
        usual = sm.OLS(rows["rate"], x).fit(cov_type="cluster", cov_kwds={"groups": rows["bank"]})
        plain = abs(usual.tvalues["size"]) > 2.2  # t with 11 degrees
        rejected.append([line["p_value"] < 0.05, joint["p_value"] < 0.05, plain])
    single, joint, plain = np.mean(rejected, axis=0)
    assert 0.01 <= single <= 0.08
    assert 0 < joint <= 0.08
    assert plain > 0.1
