import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import average_precision_score, brier_score_loss, roc_auc_score

import ewnn
from ewnn.briefing.pages.comparison import auc_table, comparison_page
from ewnn.report.html import latex, markdown
from ewnn.runs.comparison import against_logit
from tests.simulated import planted_frame

FRAME = planted_frame(entities=20)


def run(frame=FRAME, model="logit", **keys):
    keys = {"horizon": 1, "window": 2, "validation": "entity_kfold"} | keys
    return ewnn.train(frame, model=model, event="crisis", **keys)


def test_models_by_horizon_with_paired_tests():
    runs = [
        run(horizon=horizon, features=[feature], model="probit")
        for horizon in (1, 2)
        for feature in ("driver", "noise")
    ]
    comparison = ewnn.compare(runs, reference="probit features=noise")
    grid = auc_table(comparison).frame.set_index("Model")
    assert list(grid) == ["Horizon 1", "Horizon 2"]
    assert grid.loc["Probit (features driver)", "Horizon 1"].startswith(
        f"{runs[0].metrics['auc']:.3f}"
    )
    assert [text.endswith("+") for text in grid.loc["Probit (features driver)"]] == [True, False]
    assert not comparison.warnings


def test_a_baseline_keeps_its_name_and_can_be_the_reference_by_its_label():
    runs = [run(indicator="driver", define={"driver": {"label": "Credit"}})]
    comparison = ewnn.compare(runs, reference="Credit alone")
    assert comparison.reference == "driver alone"
    assert comparison.table.set_index("model")["title"]["driver alone"] == "Credit alone"
    page = comparison_page(comparison)
    assert "Credit alone" in set(page.summary[0].frame["model"])
    assert "Credit alone" in page.answer


def test_runs_are_scored_on_their_common_rows():
    whole, late = run(), run(model="lpm", sample={"start": 1995})
    comparison = ewnn.compare([whole, late])
    rows = whole.predictions.dropna(subset="label").query("period >= '1995'")
    line = comparison.table.iloc[0]
    assert line["n"] == len(rows)
    assert line["auc"] == pytest.approx(roc_auc_score(rows["label"], rows["probability"]))
    assert "cover different rows" in comparison.warnings[0]


@pytest.mark.parametrize("other", [{"validation": "period_cv"}, {"frame": planted_frame(seed=1)}])
def test_it_says_when_runs_are_not_comparable(other):
    comparison = ewnn.compare([run(), run(**other)])
    assert "not comparable" in comparison.warnings[0]
    assert comparison.table["column"].nunique() == 2


def test_optimistic_figures_are_marked_in_every_format():
    table = auc_table(ewnn.compare([run(), run(validation="in_sample")]))
    assert table.frame.iloc[0].str.endswith("optimistic").tolist() == [False, False, True]
    assert ") optimistic |" in markdown(table)
    assert r") optimistic \\" in latex(table)
    assert "& In sample" in latex(table)


def test_a_saved_run_compares_as_it_did_in_memory_until_it_is_damaged(tmp_path):
    ewnn.save(result := run(), tmp_path)
    live, saved = (ewnn.compare([item]).table.drop(columns="run") for item in (result, tmp_path))
    assert saved.equals(live)
    path = tmp_path / "predictions.csv"
    path.write_text(path.read_text()[:2000])
    with pytest.raises(ewnn.EwnnError, match=r"predictions\.csv is damaged"):
        ewnn.compare([tmp_path])


def test_size_groups_stand_in_columns_of_their_own():
    frame = FRAME.assign(size=200 * (1 + FRAME["entity"].str[1:].astype(int)))
    groups = ([None, 2000], [2000, 1e6], None)
    runs = [run(frame, weight="size", features=["driver"], sample={"size": g}) for g in groups]
    titles = ["size below 2,000", "size from 2,000 to below 1,000,000", "every size"]
    assert ewnn.compare(runs).table["column"].unique().tolist() == titles


def test_precision_and_usefulness_are_tested_as_in_the_run_and_only_at_one_preference():
    own, other = run(indicator="weak"), run(model="lpm", evaluation={"mu": 0.8})
    pairs = ewnn.compare([own, other]).pairs.set_index(["model", "against"]).sort_index()
    name = next(name for name, _ in pairs.index if name.startswith("logit"))
    for key in ("average_precision_p_value", "usefulness_p_value", "usefulness_difference"):
        assert pairs.loc[(name, "weak alone"), key] == own.metrics["baselines"]["weak"][key]
    tested = pairs.drop(name)["usefulness_p_value"].dropna()
    assert tested.index.tolist() == [("lpm mu=0.8", "best single feature")]  # its own baseline


def test_a_subset_is_tested_as_two_runs_on_its_features_are():
    frame = planted_frame(entities=20)

    def train(name, features):
        keys = {"event": "crisis", "horizon": 1, "window": 2, "validation": "entity_kfold"}
        return ewnn.train(frame, model={"name": name, "lags": 2}, features=features, **keys)

    whole, own, logit = train("lpm", None), train("lpm", ["weak"]), train("logit", ["weak"])
    tested = own.backtest
    probability = [
        value
        for fit, fold in zip(tested.fits, tested.folds, strict=True)
        for value in fit.predict_rows(own.sample, fold.test)
    ]
    place = whole.sample.feature_set.names.index("weak")
    found = against_logit(whole, (place,), np.array(probability))
    pair = ewnn.compare([own, logit], reference="logit").table.iloc[0]
    assert found["logit_auc"] == pytest.approx(logit.metrics["auc"])
    assert found["p_value"] == pytest.approx(pair["p_value"])
    assert found["delong_p_value"] == pytest.approx(pair["delong_p_value"])


def test_runs_that_differ_only_in_seed_are_one_line(tmp_path, no_pictures):
    trees = {"name": "extra_trees", "trees": 5}
    runs = [run(model=trees | {"lags": lags}, seed=seed) for lags in (1, 2) for seed in (0, 1, 2)]
    comparison = ewnn.compare([*runs, run(model="lpm")])
    aucs = [own.metrics["auc"] for own in runs[:3]]
    mean, spread = np.mean(aucs), np.std(aucs, ddof=1)
    line = comparison.seeds.set_index("model").loc["extra_trees lags=1"]
    assert line[["seeds", "auc", "auc_sd"]].tolist() == pytest.approx([3, mean, spread])
    assert comparison.table["auc"][:3].tolist() == pytest.approx(aucs)
    best = comparison.seeds["auc"][:3].max()
    assert f"has the highest mean AUC, {best:.3f}" in comparison.page.answer
    ewnn.save(comparison, tmp_path)
    cell = f"Extra trees (lags 1) & {mean:.3f} ± {spread:.3f} (3 seeds)"
    assert cell in (tmp_path / "comparison.tex").read_text("utf-8")
    assert pd.read_csv(tmp_path / "seeds.csv")["seeds"].tolist()[:3] == [3, 3, 1]
    assert ewnn.compare(runs[::3]).seeds is None


def test_the_table_for_a_paper_has_labels_and_the_metrics_asked_for():
    own = run(model="lasso_logit", indicator="weak", define={"weak": {"label": "Credit & gap"}})
    text = latex(auc_table(ewnn.compare([own], metrics=["brier", "average_precision"])))
    rows = own.predictions.dropna(subset="label")
    both = (rows["label"].astype(int), rows["probability"])
    assert r"Model & Brier score & Average precision \\" in text
    assert (
        f"Lasso logit & {brier_score_loss(*both):.4f} & {average_precision_score(*both):.3f}"
        in text
    )
    assert r"Credit \& gap alone" in text
    assert r"\_" not in text
    with pytest.raises(ewnn.EwnnError, match="metrics=aucc is not known. Did you mean 'auc'"):
        ewnn.compare([own], metrics="aucc")


@pytest.mark.parametrize("runs", [[FRAME], FRAME, [FRAME["crisis"]], [None], [{"auc": 0.5}]])
def test_what_is_no_run_is_refused(runs):
    with pytest.raises(ewnn.EwnnError, match="compare takes runs and their folders, not a"):
        ewnn.compare(runs)
