"""target=quantiles: what is learned, what must not be, and how it is scored."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.stats import norm
from sklearn.metrics import mean_pinball_loss

import ewnn
from ewnn.evaluation.jackknife import Clusters, TwoWay
from ewnn.evaluation.pinball import chance_below
from ewnn.jobs.job import job_of

LEVELS = {"q05": 0.05, "q25": 0.25, "q50": 0.5, "q75": 0.75, "q95": 0.95}
QUICK = {
    "quantile_regression": {},
    "boosting": {"trees": 5},
    "lstm": {"epochs": 2, "seeds": 1, "batch_size": 64},
}


def walks(entities=20, years=30, seed=0):
    """`ratio` moves by last year's `push`, and by noise that is twice as large where `wild`."""
    rng = np.random.default_rng(seed)
    push, wild = rng.normal(size=(entities, years)), rng.integers(2, size=(entities, years))
    steps = np.roll(push + (1 + wild) * rng.normal(size=push.shape), 1, axis=1)
    columns = {"ratio": 50 + steps.cumsum(axis=1), "push": push, "wild": wild}
    return pd.DataFrame(
        {"bank": np.repeat([f"B{number:03}" for number in range(entities)], years)}
        | {"year": np.tile(1990 + np.arange(years), entities)}
        | {name: grid.ravel() for name, grid in columns.items()}
    )


FRAME = walks()


def train(frame=FRAME, target=(), model="quantile_regression", **keys):
    keys = {"horizon": 2, "window": 1, "validation": "sequential"} | keys
    target = {"name": "quantiles", "series": "ratio", **dict(target)}
    return ewnn.train(frame, target=target, model={"name": model, **QUICK.get(model, {})}, **keys)


@pytest.fixture(scope="module")
def run():
    return train(target={"floor": 48}, evaluation={"eras": [2015]})


def test_growth_at_risk_gives_the_known_answer_and_that_of_statsmodels(real_file):
    path, growth = real_file("../files/DataVulnerability.xls"), "A191RL1Q225SBEA"
    found = train(path, {"series": growth}, horizon=1, sample={"end": "2015Q3"})
    table = found.tables["coefficients"].pivot(index="level", columns="term", values="coefficient")
    known = {
        0.05: (-2.845, -2.521, 0.416),
        0.5: (2.274, -1.055, 0.129),
        0.95: (5.685, 0.028, 0.362),
    }
    data = pd.read_excel(path, engine="calamine").iloc[:172]
    x = sm.add_constant(data[["NFCI", growth]].to_numpy()[:-1])
    for level, expected in known.items():
        own = table.loc[level, ["constant", "NFCI", growth]]
        np.testing.assert_allclose(own, expected, atol=0.0015)
        theirs = sm.QuantReg(data[growth].to_numpy()[1:], x).fit(level, p_tol=1e-9, max_iter=9999)
        np.testing.assert_allclose(own, theirs.params, atol=0.002)


def test_the_scores_are_those_of_scikit_learn(run):
    rows, metrics = run.predictions.dropna(subset="actual"), run.metrics
    assert [*rows.columns[:8]] == ["entity", "period", "ahead", *LEVELS]

    def loss(own):
        return np.mean([mean_pinball_loss(own["actual"], own[q], alpha=LEVELS[q]) for q in LEVELS])

    assert metrics["pinball"] == pytest.approx(loss(rows), 1e-5)
    late = rows[(rows["period"] >= "2015") & (rows["ahead"] == 2)]
    assert [*metrics["eras"].values()][1]["steps"][1]["pinball"] == pytest.approx(loss(late), 1e-5)
    assert metrics["below"] == pytest.approx({q: (rows["actual"] < rows[q]).mean() for q in LEVELS})
    assert (np.diff(rows[[*LEVELS]], axis=1) >= 0).all()
    came = FRAME.rename(columns={"bank": "entity"}).set_index(["entity", "year"])["ratio"]
    when = zip(rows["entity"], rows["period"].astype(int) + rows["ahead"], strict=True)
    np.testing.assert_allclose(rows["actual"], came.loc[[*when]], rtol=1e-6)


@pytest.mark.parametrize("kind", ["changes", "own"])
def test_history_is_the_quantiles_of_the_past(kind):
    found = train(
        target={"history": kind}, horizon=1, validation={"name": "sequential", "test_start": 2010}
    )
    grid = FRAME.pivot(index="year", columns="bank", values="ratio")
    actual, losses = grid.shift(-1).loc[2010:2018], []
    for level in LEVELS.values():
        if kind == "own":
            forecast = grid.expanding().quantile(level)
        else:
            forecast = grid + np.quantile(grid.loc[:2009].diff().dropna(), level)
        pair = (own.to_numpy().ravel() for own in (actual, forecast.loc[2010:2018]))
        losses.append(mean_pinball_loss(*pair, alpha=level))
    assert found.metrics["baselines"]["history"]["pinball"] == pytest.approx(np.mean(losses), 1e-5)


def test_the_paired_test_keeps_its_size_under_shared_shocks():
    rng, (entity, period) = np.random.default_rng(0), np.divmod(np.arange(30 * 40), 40)
    test = TwoWay(Clusters.of(entity, period, 1, (1, 1)))

    def sums(scale=1.0):
        shocks = rng.normal(size=30)[entity] + rng.normal(size=40)[period] + rng.normal(size=1200)
        return test.sums(scale * np.exp(0.3 * shocks))

    assert np.mean([test.ratio(sums(), sums()).p_value < 0.05 for _ in range(500)]) < 0.07
    assert np.mean([test.ratio(sums(0.65), sums()).p_value < 0.05 for _ in range(100)]) > 0.9


def test_the_chance_under_a_floor_is_exact_for_a_normal_fan(run):
    levels = [*LEVELS.values()]
    for floor in (-9, 0.3, 2, 7):
        found = chance_below(norm.ppf([levels], 1, 3), levels, floor)
        assert found == pytest.approx([norm.cdf(floor, 1, 3)])
    fan = run.fan
    assert ((fan["below_floor"] > 0.25) == (fan["q25"] < 48)).all()


def failing(seed=0):
    """Each year, a seventh of the `wild` banks fail and a few others merge. New ones open."""
    rng, frame = np.random.default_rng(seed), walks(150, 30, seed)
    ends = rng.random(len(frame)) < np.where(frame["wild"], 0.15, 0.02)
    ends &= frame["year"] < 2019
    life = ends.groupby(frame["bank"]).cumsum() - ends
    frame = frame.assign(bank=frame["bank"] + "-" + life.astype(str), failed=0)
    closed = frame[ends & (frame["wild"] == 1)][["bank", "year"]]
    return pd.concat([frame, closed.assign(year=closed["year"] + 1, failed=1)])


def test_failed_banks_are_the_tail_of_the_fan():
    frame = failing()
    keys = {"event": "failed", "horizon": 1, "features": ["ratio", "wild"]}
    define = {"ratio": {"sign": -1}}

    def lowest(**target):
        latest = train(frame, target, define=define, **keys).latest
        wild = latest.merge(frame[frame["year"] == 2019], left_on="entity", right_on="bank")
        return wild.groupby("wild")["q05"].median()

    held = lowest()
    assert held[1] < 15
    assert held[0] > 40
    assert lowest(after_failure="unknown")[1] > 40


def test_a_failed_bank_is_held_and_a_merged_one_is_unknown():
    rows = [("A", 2000, 9, 0), ("A", 2001, -2, 0), ("A", 2002, None, 1), ("B", 2000, 7, 0)]
    rows += [("B", 2001, None, 1), ("C", 2000, 5, 0), ("C", 2001, 6, 0)]
    rows += [("D", year, 8, 0) for year in range(2000, 2004)]
    frame = pd.DataFrame(rows, columns=["bank", "year", "ratio", "failed"])

    def futures(rule):
        target = {"name": "quantiles", "series": "ratio", "after_failure": rule}
        sample = job_of("train", frame, event="failed", target=target, horizon=4, window=1).sample()
        return np.nan_to_num(sample.future(np.flatnonzero(sample.period == 2000)), nan=99).tolist()

    assert futures(0)[:3] == [[-2, -2, -2, 99], [0, 0, 0, 99], [6, 99, 99, 99]]
    assert futures("last")[1] == [7, 7, 7, 99]
    assert futures("unknown")[:2] == [[-2, 99, 99, 99], [99] * 4]


@pytest.mark.parametrize("lag", [0, 2])
@pytest.mark.parametrize("model", QUICK)
def test_what_was_not_yet_published_changes_no_fan(model, lag):
    """A fit of 2010 knows what came out up to 2009, and its row of 2010 one more period."""

    def fans(frame):
        validation = {"name": "recursive", "test_start": 2005, "refit_every": 5}
        found = train(frame, model=model, lag=lag, validation=validation)
        table = found.predictions.drop(columns="actual")
        return table[table["period"] <= "2010"], found.backtest.fits[1]

    def changed(first):
        later = FRAME["year"] >= first
        return FRAME.assign(ratio=FRAME["ratio"].mask(later, -3 * FRAME["ratio"]))

    before, fit = fans(FRAME)
    pd.testing.assert_frame_equal(before, fans(changed(2011 - lag))[0])
    windows = np.array([[[50.0, 1, 1]]])
    np.testing.assert_array_equal(fit.fan(windows), fans(changed(2010 - lag))[1].fan(windows))
    assert not np.array_equal(fit.fan(windows), fans(changed(2009 - lag))[1].fan(windows))


def test_a_value_that_stands_in_for_a_blank_is_no_outcome():
    frame = FRAME.assign(ratio=FRAME["ratio"].mask(FRAME["year"] == 2015))
    rows = train(frame, horizon=1, fill=2).predictions.set_index("period")["actual"]
    assert rows["2014"].isna().all()
    assert rows["2015"].notna().all()


@pytest.mark.parametrize(
    "validation", ["country_cv", "entity_kfold", "period_cv", "row_kfold", "in_sample", "recursive"]
)
def test_every_validation_finds_the_push(validation):
    metrics = train(FRAME[FRAME["bank"] < "B012"], validation=validation, horizon=1).metrics
    assert metrics["baselines"]["history"]["ratio"] < 0.95


def test_held_out_banks_do_not_shape_their_own_fit():
    def fit(frame):
        found = train(frame, validation={"name": "entity_kfold", "folds": 2})
        held_out = found.sample.keys(found.backtest.folds[0].test)["entity"]
        return held_out, found.backtest.fits[0].fan(np.array([[[50.0, 1, 1]]]))

    held_out, before = fit(FRAME)
    other = FRAME.assign(ratio=FRAME["ratio"].mask(FRAME["bank"].isin(held_out), FRAME["push"]))
    np.testing.assert_array_equal(before, fit(other)[1])


def test_a_formula_is_forecast_from_its_mean_at_levels_of_one_s_own():
    target = {"series": "2 * ratio", "mean_over": 3, "levels": [0.9, 0.1]}
    found = train(FRAME[FRAME["bank"] == "B000"], target, features=["push"], horizon=1)
    assert [*found.fan] == ["entity", "period", "ahead", "q10", "q50", "q90"]
    assert found.latest["value"][0] == pytest.approx(2 * FRAME["ratio"][29])
    assert len(found.sample) == 28


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"target": {"series": None}}, "needs target.series"),
        ({"target": {"series": "ratoi"}}, "target.series.*'ratio'"),
        ({"target": {"levels": [5, 95]}}, "target.levels must be a number above 0 and below 1"),
        ({"target": {"after_failure": "zero"}}, "target.after_failure"),
        ({"model": "logit"}, "logit gives probabilities of events"),
        ({"horizon": 40}, "Shorten horizon"),
    ],
)
def test_bad_settings_are_refused(keys, message):
    with pytest.raises(ewnn.EwnnError, match=message):
        train(**keys)


def test_a_saved_model_predicts_and_is_monitored(run, tmp_path, no_pictures):
    early = train(FRAME[FRAME["year"] <= 2015], {"floor": 48})
    ewnn.save(early, tmp_path)
    pd.testing.assert_frame_equal(
        ewnn.predict(tmp_path, FRAME[FRAME["year"] <= 2015]).fan, early.fan
    )
    later = ewnn.predict(tmp_path, FRAME)
    assert later.predictions.dropna(subset="actual")["period"].min() == "2015"
    assert later.monitoring["steps"].tolist() == [2, 2, 2, 1]
    assert "fell under the 5% level" in later._repr_html_()


def test_entities_are_ranked_by_their_low_level_and_reasons_add_up(run):
    drivers, latest = run.tables["drivers"], run.latest
    assert latest["q05"].is_monotonic_increasing
    np.testing.assert_allclose(latest["q05"], run.fan.query("ahead == 2")["q05"])
    np.testing.assert_allclose(
        drivers["base"] + drivers[["ratio", "push", "wild"]].sum(axis=1), latest["q05"]
    )
    assert latest["entity"][0] in run.page.answer


def test_a_what_if_moves_the_fan_by_the_fitted_slope(run, no_pictures):
    scored = ewnn.predict(run, FRAME, what_if={"push": "push - 2"})
    slopes = run.tables["coefficients"].query("term == 'push' and level == 0.5")
    moved = scored.what_if.assign(by=lambda table: table["q50_if"] - table["q50"])
    np.testing.assert_allclose(moved.groupby("ahead")["by"].median(), -2 * slopes["coefficient"])
    assert "push = push - 2" in scored.page.answer
    assert "what_if" in scored.figures


def test_tuning_minimises_the_pinball_loss():
    target = {"name": "quantiles", "series": "ratio"}
    keys = {"horizon": 1, "window": 1, "validation": "sequential", "trials": 4}
    tuned = ewnn.tune(FRAME, target=target, space={"clip": [None, 0.45]}, **keys)
    assert tuned.search.trials["clip"].nunique(dropna=False) == 2
    assert tuned.metrics["settings"]["model"]["clip"] is None


def test_a_sweep_ends_in_a_comparison_of_losses(cli, tmp_path, no_pictures):
    FRAME.to_csv(tmp_path / "banks.csv", index=False)
    keys = [
        "data.path=banks.csv",
        "target=quantiles",
        "target.series=ratio",
        "validation=sequential",
    ]
    swept = cli("train", "-m", *keys, "window=1", "horizon=2", "data.features=[push],[wild]")
    table = pd.read_csv(swept.folder / "comparison.csv").set_index("model")
    own = pd.read_json(swept.folder / "0" / "metrics.json", typ="series")
    line = table.loc["quantile_regression features=push+ratio"]
    assert line["pinball"] == pytest.approx(own["pinball"], 1e-5)
    assert line["p_value"] == pytest.approx(own["baselines"]["history"]["p_value"], 1e-3)
    events = ewnn.train(dataset="demo", model="logit", validation="sequential")
    with pytest.raises(ewnn.EwnnError, match="share no score"):
        ewnn.compare([events, swept.folder])
