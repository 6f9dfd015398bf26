"""Bank panels through the commands, on the simulated panel and on a file made from it."""

import json

import numpy as np
import pandas as pd
import pytest
import yaml

from ewnn.data.sources import demo_banks
from tests.report.undrawn import undrawn  # noqa: F401

SMALL = ("data=demo_banks", "data.banks=200", "evaluation.resamples=100")


@pytest.fixture
def own_files(tmp_path):
    """Bank rows with two kinds of event, and annual country series, as a user might have them."""
    panel = demo_banks.load(200)
    rows = panel.to_frame().set_index("entity")
    table = rows[["period"]].assign(
        country=pd.Series(panel.countries, panel.entities),
        assets=rows["ASSET"],
        capital=rows["EQ"] / rows["ASSET"],
        bad_loans=rows["NCLNLS"] / rows["ASSET"],
    )
    for kind in demo_banks.KINDS:
        events = demo_banks.load(200, kinds=kind).events
        marked = zip(
            panel.entities[events["entity"]],
            panel.frequency.labels(events["start"] - 1),
            strict=True,
        )
        keys = pd.MultiIndex.from_arrays([table.index, table["period"]])
        table[kind] = keys.isin(list(marked)).astype(int)
    table.to_csv(tmp_path / "banks.csv")
    year = rows["period"].str[:4].rename("year")
    macro = rows["house_growth"].groupby([table["country"], year]).mean().reset_index()
    macro.to_csv(tmp_path / "macro.csv", index=False)
    return (
        *("data.path=banks.csv", "data.entity=entity", "data.time=period"),
        *("data.event=[failure,assistance]", "data.weight=assets", "data.country=country"),
        *("data.join.macro.path=macro.csv", "data.join.macro.country=country"),
        *("data.join.macro.lag=1", "evaluation.resamples=100"),
    )


def table(outcome, name):
    return pd.read_csv(outcome.folder / f"{name}.csv")


def test_the_report_has_the_system_the_watch_list_and_histories(cli):
    run = cli("train", *SMALL, "model=logit", "data.features=[core]", "evaluation.threshold=0.02")
    page = (run.folder / "report.html").read_text("utf-8")
    for title in (
        "Watch list",
        "The riskiest banks over",
        "The index by country",
        "Look up any bank",
    ):
        assert title in page

    rows, index = table(run, "predictions"), table(run, "system_index").query("country == 'all'")
    panel = demo_banks.load(200)
    struck = (
        panel.to_frame()
        .iloc[:0][["entity", "period"]]
        .assign(
            entity=panel.entities[panel.events["entity"]],
            period=panel.frequency.labels(panel.events["start"]),
        )
    )
    going = rows.merge(struck, how="left", indicator=True).query("_merge == 'left_only'")
    mean = going.groupby("period")["probability"].mean()
    np.testing.assert_allclose(index["mean"], mean)
    assert f"mean {mean.index[mean >= 0.02][0]}" in run.out
    assert "Not real time" not in run.out


def test_a_guided_run_and_its_saved_model_tell_a_supervisor_the_same(cli):
    keys = ("model=guided_logit", "validation.refit_every=20", "report.figures=[svg]")
    run = cli("train", *SMALL, *keys)
    again = cli("predict", f"run={run.folder}")
    columns = {
        "term_structure": "entity period ahead probability",
        "expected_events": "period expected low high actual",
        "run_risk": "entity period runnable marked_equity rank",
    }
    for name, header in columns.items():
        assert " ".join(table(run, name)).startswith(header)
        assert (run.folder / f"figures/{name}.svg").exists()
        newest = (table(one, name).query("period == '2020Q1'") for one in (run, again))
        pd.testing.assert_frame_equal(
            *(t.reset_index(drop=True) for t in newest), check_dtype=False
        )

    curves = table(run, "term_structure").pivot(index="entity", columns="ahead")["probability"]
    latest = table(run, "latest").set_index("entity").sort_index()
    np.testing.assert_allclose(curves[8], latest["probability"])
    assert (np.diff(curves) > 0).all()
    assert table(run, "expected_events")["expected"].iloc[-1] == pytest.approx(curves[4].sum())
    assert table(run, "expected_events")["real_time"].all()
    assert not table(again, "expected_events")["real_time"].iloc[0]
    for outcome in (run, again):
        assert "not a supervisor's finding" in outcome.out
        assert "<h2>Run risk</h2>" in (outcome.folder / "report.html").read_text("utf-8")


def test_a_guided_model_is_explained_also_without_the_indicator_that_it_leans_on(cli):
    keys = ("model=guided_logit", "data.features=[coverage,roa,asset_growth]", "data.banks=100")
    keys += ("validation=sequential", "explain.max_rows=20")
    run = cli("explain", "data=demo_banks", *keys)
    auc = json.loads((run.folder / "metrics.json").read_text("utf-8"))["auc"]
    by_feature = table(run, "shapley_auc").set_index("feature")["contribution"]
    assert 0.5 + by_feature.sum() == pytest.approx(auc)
    assert by_feature.idxmin() == "asset_growth"


def test_an_index_from_cross_validation_does_not_pass_for_real_time(cli):
    run = cli("train", *SMALL, "model=logit", "data.features=[core]", "validation=entity_kfold")
    assert "Not real time" in run.out
    assert "no test in real time" in (run.folder / "report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("recipe", "model", "horizon", "lags"),
    [
        ("betz2013", "logit", [1, 8], 1),
        ("hlazunov2020", "stepwise_logit", [1, 7], 5),
        ("hlazunov2020_probit", "probit", [5, 9], 5),
    ],
)
def test_a_recipe_runs_on_a_users_files(cli, own_files, recipe, model, horizon, lags):
    run = cli(
        "train",
        f"experiment={recipe}",
        *own_files,
        "preset.test_start=2016",
        "preset.test_end=2016",
    )
    metrics = json.loads((run.folder / "metrics.json").read_text("utf-8"))
    assert (metrics["model"], metrics["horizon"], metrics["settings"]["window"]) == (
        model,
        horizon,
        lags,
    )
    assert {"capital", "bad_loans", "house_growth"} <= set(metrics["settings"]["features"])
    assert metrics["optimistic"] == (model == "probit")
    assert metrics["auc"] > 0.7
    assert table(run, "predictions")["fold"].nunique() == (1 if model == "probit" else 4)


def test_nothing_published_later_changes_a_real_time_prediction(cli, own_files, tmp_path):
    """Joins, clipping, selection and thresholds together, with everything after 2015 replaced."""
    settings = (*own_files, "model=stepwise_logit", "model.clip=0.01", "validation=recursive")
    settings += ("horizon=[1,4]", "window=1", "data.lag=1", "validation.test_start=2015")
    before = table(cli("train", *settings), "predictions")
    banks, macro = pd.read_csv(tmp_path / "banks.csv"), pd.read_csv(tmp_path / "macro.csv")
    banks.loc[banks["period"] >= "2015Q4", ["capital", "bad_loans", "assets"]] *= 3
    banks.loc[(banks["period"] == "2016Q1") & (banks["entity"] < "B050"), "failure"] = 1
    macro.loc[macro["year"] >= 2015, "house_growth"] += 50
    banks.to_csv(tmp_path / "banks.csv", index=False)
    macro.to_csv(tmp_path / "macro.csv", index=False)
    after = table(cli("train", *settings), "predictions")
    known, columns = before["period"] <= "2015Q4", ["probability", "threshold"]
    np.testing.assert_allclose(after.loc[known, columns], before.loc[known, columns], rtol=1e-9)
    next_quarter = before["period"] == "2016Q1"
    assert (after["probability"] != before["probability"])[next_quarter].mean() > 0.9


def test_a_saved_model_scores_newer_files_with_its_joins_and_lags(cli, own_files, tmp_path):
    run = cli("train", "experiment=betz2013", *own_files, "preset.refit_every=20")
    again = cli("predict", f"run={run.folder}")
    pd.testing.assert_frame_equal(table(again, "latest"), table(run, "latest"))
    macro = pd.read_csv(tmp_path / "macro.csv", float_precision="round_trip")
    macro.loc[macro["year"] == 2019, "house_growth"] -= 10
    macro.to_csv(tmp_path / "revised.csv", index=False)
    revised = cli("predict", f"run={run.folder}", "data.join.macro.path=revised.csv")
    old, new = table(again, "predictions"), table(revised, "predictions")
    assert old["period"][old["probability"] != new["probability"]].min() == "2020Q1"


def test_a_sweep_over_horizons_gives_usefulness_by_preference(cli):
    sweep = cli("train", "-m", *SMALL, "model=logit", "data.features=[core]", "horizon=[1,5],[1,7]")
    own = pd.read_csv(sweep.folder / "1/usefulness.csv").query(
        "loss == 'sarlin' and preference == 0.8"
    )
    page = (sweep.folder / "report.html").read_text("utf-8")
    for column, spec in (("weighted_relative", ".0%"), ("absolute", ".4f"), ("threshold", ".1%")):
        assert f">{own[column].item():{spec}}</td></tr>" in page


def test_a_sweep_over_groups_names_them(cli):
    groups = "data.features=[bank],[sector,macro]"
    span = ("preset.refit_every=20", "preset.test_end=2017")
    sweep = cli("train", "-m", "experiment=betz2013", *SMALL, groups, *span)
    assert {"logit features=bank", "logit features=sector+macro"} <= set(
        table(sweep, "comparison")["model"]
    )
    assert yaml.safe_load((sweep.folder / "0/config.yaml").read_text("utf-8"))["data"]["lag"] == 2
    assert "<th>mu 0.9</th>" in (sweep.folder / "report.html").read_text("utf-8")
