import json

import numpy as np
import pandas as pd
import pytest

from ewnn.interbank import Simulation

TABLES = ("loans", "market", "cds", "banks", "events")


@pytest.fixture(scope="module")
def tables():
    return Simulation(banks=8, days=100).tables()


def test_the_simulated_default_says_so_and_its_tables_read_back(cli):
    small = ("simulation.banks=12", "simulation.days=280")
    keys = ["discovery.lags=bic", "discovery.max_lags=2", "discovery.fill=kalman"]
    keys += ["discovery.window=250", "premium.breaks=[2010-06-01]", "premium.group=[North,East]"]
    first = cli("interbank", *small, *keys, "report.figures=[svg]")
    written = {path.stem for path in first.folder.glob("*.csv")}
    assert {
        "discovery_lags",
        "discovery_responses",
        "discovery_unit_roots",
        "premium_tests",
    } < written
    figures = [*(first.folder / "figures").iterdir()]
    assert len(figures) == 5
    for text in (
        first.out,
        *(p.read_text("utf-8") for p in [first.folder / "report.html", *figures]),
    ):
        assert "SIMULATED DATA" in text
    assert "Too little data" in first.out

    paths = [f"{name}.path={first.folder}/simulated_{name}.csv" for name in TABLES]
    second = cli("interbank", *paths, *keys)
    made, read = (json.loads((run.folder / "summary.json").read_text()) for run in (first, second))
    assert (made["simulated"], read["simulated"]) == (True, False)
    assert len(made["estimates"]) == 7
    pd.testing.assert_frame_equal(pd.DataFrame(made["estimates"]), pd.DataFrame(read["estimates"]))
    assert len(json.loads((second.folder / "provenance.json").read_text())["files"]) == 5


@pytest.mark.parametrize("given", [TABLES, TABLES[:1]])
def test_the_short_console_starts_with_the_result(cli, tables, given):
    for name in given:
        getattr(tables, name).path.to_csv(f"{name}.csv", index=False)
    run = cli("interbank", *(f"{name}.path={name}.csv" for name in given), "report.console=short")
    lines = run.out.splitlines()
    assert len(lines) <= 35
    assert max(map(len, lines[:-1])) <= 100
    if "banks" in given:
        slope = json.loads((run.folder / "summary.json").read_text())["estimates"]["size_premium"]
        assert f"pays {-slope['estimate'] * np.log(10):.1f} bp less" in lines[0]
    else:
        last = pd.read_csv(run.folder / "features_monthly.csv").query("period == period.max()")
        assert f"{last.set_index('entity')['aor_bp'].idxmax()} paid most" in lines[0]


def test_loans_alone_under_the_users_names_and_conventions(cli, tmp_path):
    lines = ["Päivä;Antaja;Ottaja;Määrä;Korko;EONIA"]
    for lender, rate in zip("ABC", ("1,00", "1,05", "1,10"), strict=True):
        lines.append(f"15.3.2010;{lender};=<b>D;1 000,5;{rate};1,016")
    (tmp_path / "lainat.csv").write_text("\n".join(lines), "utf-8")
    names = {"date": "paiva", "lender": "antaja", "borrower": "ottaja", "amount": "maara"}
    keys = [f"loans.{key}={name}" for key, name in (names | {"rate": "korko"}).items()]
    keys += ["market.path=lainat.csv", "market.date=paiva", "market.benchmark=eonia"]
    run = cli("interbank", "loans.path=lainat.csv", *keys)
    (line,) = pd.read_csv(run.folder / "bank_days.csv").to_dict("records")
    assert (line["entity"], line["aor_bp"]) == ("'=<b>D", pytest.approx(3.4))
    assert "needs CDS quotes" in run.out
    assert "needs total assets" in run.out
    assert "SIMULATED" not in run.out
    assert "<b>D" not in (run.folder / "report.html").read_text("utf-8")


def test_too_little_for_any_estimate_still_gives_the_features(cli, tables):
    loans = tables.loans.path
    few = loans[(loans["date"] < "2010-01-20") & (loans["borrower"] < "B004")]
    for name in TABLES:
        (few if name == "loans" else getattr(tables, name).path).to_csv(f"{name}.csv", index=False)
    run = cli("interbank", *(f"{name}.path={name}.csv" for name in TABLES))
    assert "discovery.min_days is 50" in run.out
    assert "clustered errors need at least 5" in run.out
    assert len(pd.read_csv(run.folder / "features_monthly.csv")) == few["borrower"].nunique()


def test_the_exported_features_feed_train(cli):
    """Banks pay more in the quarter before their distress, and their reports say nothing."""
    rng = np.random.default_rng(0)
    banks, quarters = (
        [f"{n:03}" for n in range(30)],
        pd.period_range("2010Q1", periods=16, freq="Q"),
    )
    panel = pd.MultiIndex.from_product([banks, quarters], names=["bank", "quarter"]).to_frame()
    panel["roa"] = rng.normal(size=len(panel))
    panel["distress"] = (rng.random(len(panel)) < 0.06).astype(int)
    panel.to_csv("panel.csv", index=False)
    coming = panel["distress"].groupby(level="bank").shift(-1, fill_value=0)
    days = pd.bdate_range("2010-01-01", "2013-12-31")[::5]
    loans = pd.MultiIndex.from_product([banks, days], names=["borrower", "date"]).to_frame(False)
    spread = coming[list(zip(loans["borrower"], loans["date"].dt.to_period("Q"), strict=True))]
    rate = 1 + 0.1 * spread.to_numpy() + rng.normal(0, 0.1, len(loans))
    loans.assign(lender="L", amount=1, rate=rate).to_csv("loans.csv", index=False)

    exported = cli("interbank", "loans.path=loans.csv").folder / "features_quarterly.csv"
    keys = ["data.path=panel.csv", "data.entity=bank", "data.time=quarter", "data.event=distress"]
    keys += [f"data.join.interbank.{key}" for key in (f"path={exported}", "entity=entity", "lag=0")]
    keys += ["model=logit", "horizon=1", "window=1", "validation=entity_kfold"]

    folder = cli("train", *keys, "data.features=[roa,aor_bp]", "data.indicator=roa").folder
    metrics = json.loads((folder / "metrics.json").read_text())
    assert metrics["auc"] > 0.9
    assert metrics["baselines"]["roa"]["auc"] < 0.7


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("model=logit", "model has no effect"),
        ("loans.rate=r", "without loans.path"),
        ("cds.unit=percent", "without cds.path"),
        ("cds.path=loans.csv", "needs the loans too"),
        ("loans.path=absent.csv", "absent.csv"),
        ("loans.path=loans.csv seed=1", "seed has no effect"),
        ("loans.path=loans.csv discovery.lags=2", "without cds.path"),
        ("loans.path=loans.csv loans.unit=bps", "Did you mean 'bp'"),
        ("loans.path=loans.csv loans.decimal=dot", "loans.decimal"),
        ("discovery.lags=0", "discovery.lags"),
        ("discovery.max_lags=3", "no effect without discovery.lags=bic"),
        ("discovery.fill=kalmann", "Did you mean 'kalman'"),
        ("discovery.conditions=stress", "must be a list"),
        ("premium.effects=[borower]", "Did you mean 'borrower'"),
        ("premium.controls=[country]", "columns of numbers"),
        ("simulation.days=100 premium.controls=[tier]", "Did you mean 'tier1'"),
        ("simulation.cds_share=2", "simulation.cds_share"),
    ],
)
def test_bad_keys_are_refused(cli, tables, keys, message):
    tables.loans.path.to_csv("loans.csv", index=False)
    run = cli("interbank", *keys.split(), fails=True)
    assert message in run.error
    assert not (run.folder / "summary.json").exists()
