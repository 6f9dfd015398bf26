"""A user's figures in data=world and data=bis, on the publishers' files."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

import ewnn
from ewnn.data.amend import OWN, own_figures
from ewnn.data.downloads.inventory import DATA_SETS
from ewnn.data.sources import bis, world

LOAD = {"bis": bis.load, "world": world.load}


@pytest.fixture(autouse=True)
def _files(real_file):
    for name in LOAD:
        for file in DATA_SETS[name].every_file:
            real_file(file.on_disk() or file.name)


@cache
def plain(data_set):
    return LOAD[data_set]()


def published(data_set="bis", *countries):
    frame = plain(data_set).to_frame()
    return frame[frame["entity"].isin(countries or ["FIN"])].reset_index(drop=True)


def amended(data_set, frame, **keys):
    return LOAD[data_set](amend={"path": frame, **keys})


def of(panel, country, name):
    values = panel.series[name][list(panel.entities).index(country)]
    return pd.Series(values, panel.frequency.labels(panel.periods)).dropna()


def assert_same(panel, other):
    assert_frame_equal(panel.to_frame(), other.to_frame(), check_exact=True)
    assert_frame_equal(panel.events, other.events)
    assert_array_equal(panel.recorded, other.recorded)
    assert panel.source.warnings == other.source.warnings


@pytest.mark.slow
@pytest.mark.parametrize("data_set", LOAD)
def test_every_countrys_own_published_figures_change_nothing(data_set):
    assert_same(amended(data_set, plain(data_set).to_frame()), plain(data_set))


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    ("data_set", "taken_from"), [("bis",) * 2, ("world",) * 2, ("world", "bis")]
)
def test_nor_does_any_part_of_them(data_set, taken_from, seed):
    rng, frame = np.random.default_rng(seed), plain(taken_from).to_frame()
    frame = frame[frame["entity"].isin(rng.choice(plain("bis").entities, 5))]
    series = [name for name in frame.columns[2:] if rng.random() < 0.6]
    starts = frame.groupby("entity")["period"].transform(lambda own: rng.choice(own))
    frame = frame.loc[frame["period"] >= starts, ["entity", "period", *series]]
    assert_same(amended(data_set, frame), plain(data_set))


@pytest.mark.slow
@pytest.mark.parametrize("data_set", LOAD)
def test_nor_any_result(data_set, tmp_path):
    published(data_set, "NOR").to_csv(tmp_path / "own.csv", index=False)
    keys = {"dataset": data_set, "model": "guided_logit", "validation": "sequential"}
    before, after = (ewnn.train(**keys, amend=own) for own in ({}, {"path": tmp_path / "own.csv"}))
    assert_frame_equal(before.predictions, after.predictions)
    assert_frame_equal(before.latest, after.latest)


def test_an_added_country_gets_the_formulas_and_no_outcomes():
    twin = published().assign(entity="Estonia")  # which both lists of crises cover
    for data_set, name in (("bis", "gdp"), ("world", "capped_household_credit_change")):
        panel = amended(data_set, twin.drop(columns=["gdp", "vix"]))
        assert_allclose(of(panel, "EST", name)["1980":], of(panel, "FIN", name)["1980":])
        place = list(panel.entities).index("EST")
        assert panel.names[place] == "Estonia"
        assert not panel.recorded[place].any()
        assert place not in set(panel.events["entity"])
        others = panel.to_frame().query("entity != 'EST'").reset_index(drop=True)
        assert_frame_equal(others, plain(data_set).to_frame())
        assert [*own_figures(panel)] == ["EST"]
        assert name in own_figures(panel)["EST"]
    sources = panel.origins.query("entity == 'EST'").groupby("series")["source"].last()
    assert sources[["bank_credit_change", "current_account"]].tolist() == [OWN, "World Bank"]
    shared = amended("bis", twin[["entity", "period", "credit_to_gdp"]])
    assert of(shared, "EST", "vix").equals(of(shared, "FIN", "vix"))


def test_outcomes_come_from_the_file_and_a_year_has_its_quarters():
    frame = published().assign(entity="Ruritania").query("period >= '1990'")
    frame["crisis"] = frame["period"].between("2008Q4", "2009Q2").astype(float)
    frame.loc[frame["period"] >= "2020Q3", "crisis"] = np.nan
    for data_set, span, last in (
        ("bis", "2008Q4 2009Q2", "2020Q2"),
        ("world", "2008 2009", "2019"),
    ):
        panel = amended(data_set, frame)
        place = list(panel.entities).index("Ruritania")
        (event,) = panel.events.query("entity == @place")[["start", "end"]].to_numpy()
        assert " ".join(panel.frequency.labels(event)) == span
        assert panel.frequency.label(panel.periods[panel.recorded[place]][-1]) == last
        assert len(panel.events) == len(plain(data_set).events) + 1


def test_quarters_and_years_give_the_same_changes():
    quarters = published()[["period", "bank_credit_to_gdp", "bank_credit", "cpi"]]
    quarters = quarters.query("period >= '1990'").assign(current_account=lambda f: f["cpi"] / 20)
    how = {"bank_credit_to_gdp": "last", "bank_credit": "last", "cpi": "mean"}
    years = quarters.groupby(quarters["period"].str[:4]).agg(how | {"current_account": "mean"})
    for frame in (quarters, years.reset_index()):
        panel = amended("world", frame, country="Iceland")
        change = of(panel, "ISL", "bank_credit_change")["1993":]
        assert_allclose(change, years["bank_credit_to_gdp"].diff(3).dropna())
        assert_allclose(of(panel, "ISL", "current_account")["1990":], years["current_account"])
        capped = (of(panel, own, "capped_bank_credit_change")["1993":] for own in ("ISL", "FIN"))
        assert_allclose(*capped)


def test_a_new_year_extends_one_country_and_changes_no_earlier_figure():
    ratio = of(plain("bis"), "FIN", "bank_credit_to_gdp")
    year = int(ratio.index[-1][:4]) + 1
    new = pd.DataFrame({"period": [f"{year}Q{n}" for n in (1, 2, 3, 4)], "country": "Finland"})
    new["bank_credit_to_gdp"] = ratio.iloc[-1] + np.arange(1, 5)
    new["credit_to_gdp"] = of(plain("bis"), "FIN", "credit_to_gdp").iloc[-1]
    for data_set, count in (("bis", 4), ("world", 1)):
        panel = amended(data_set, new)
        frame = panel.to_frame()
        later = frame["period"] >= str(year)
        assert frame["entity"][later].tolist() == ["FIN"] * count
        assert_frame_equal(frame[~later].reset_index(drop=True), plain(data_set).to_frame())
    change = of(panel, "FIN", "bank_credit_change").iloc[-1]
    assert change == pytest.approx(new["bank_credit_to_gdp"].iloc[-1] - ratio[f"{year - 3}Q4"])
    assert set(panel.origins.query("source == @OWN")["first"]) == {year}


def test_a_replaced_change_moves_the_capped_one_by_as_much():
    frame = published("world", "NOR")[["entity", "period", "bank_credit_change"]].tail(2)
    panel = amended("world", frame.eval("bank_credit_change = bank_credit_change + 5"))
    name = "capped_bank_credit_change"
    assert_allclose((of(panel, "NOR", name) - of(plain("world"), "NOR", name)).tail(3), [0, 5, 5])


@pytest.mark.parametrize(
    ("data_set", "country", "name", "factor", "message"),
    [
        (
            "bis",
            "FIN",
            "credit",
            1000,
            r"credit of Finland .* does not join up.* 2019Q4 to .*2020Q1",
        ),
        ("bis", "FIN", "cpi", 0.9, r"does not join up.*data.amend.replace=\[cpi\]"),
        ("world", "FIN", "bank_credit_to_gdp", 1.5, "does not join up"),
        ("bis", "FIN", "credit_to_gdp", 0.01, "Give it in percent"),
        ("bis", "ISL", "household_credit_to_gdp", 0.01, "Give it in percent"),
        ("world", "ISL", "bank_credit_to_gdp", 100, "Give it in percent"),
        ("bis", "FIN", "credit", -1, "positive level"),
    ],
)
def test_other_units_stop_the_run(data_set, country, name, factor, message):
    frame = published().query("period >= '2020'")
    frame = frame[["period"]].assign(entity=country, **{name: factor * frame[name]})
    with pytest.raises(ewnn.EwnnError, match=message):
        amended(data_set, frame)


@pytest.mark.parametrize("name", ["bank_credit_change", "current_account", "slope", "inflation"])
@pytest.mark.parametrize("country", ["FIN", "ISL"])
def test_changes_and_rates_as_fractions_stop_it_too(name, country):
    frame = published("world").query("period >= '2000'")
    with pytest.raises(ewnn.EwnnError, match=f"{name} of .* in percent"):
        amended("world", frame[["period"]].assign(entity=country, **{name: frame[name] / 100}))


def test_a_whole_series_may_have_its_own_base_and_a_small_step_is_a_warning():
    frame = published()[["entity", "period", "cpi"]].query("period >= '2000'")
    panel = amended("bis", frame.eval("cpi = cpi / 2"), replace=["cpi"])
    assert_allclose(of(panel, "FIN", "cpi"), frame["cpi"] / 2)
    (warning,) = amended("bis", frame.eval("cpi = cpi * 1.035")).source.warnings
    assert "counts as a real change" in warning


@pytest.mark.parametrize(
    ("change", "keys", "message"),
    [
        (lambda f: f.rename(columns={"cpi": "prices"}), {}, "'prices'.*It takes credit_to_gdp, "),
        (lambda f: f.drop(columns="entity"), {}, "Set data.amend.country=NAME"),
        (lambda f: f.assign(entity="ISL").drop(columns="credit_to_gdp"), {}, "too little credit"),
        (lambda f: f.iloc[3::4].assign(period=lambda f: f["period"].str[:4]), {}, "needs quarters"),
        (lambda f: f.assign(cpi=[*f["cpi"][:-1], "12x"]), {}, "12x"),
        (lambda f: f.assign(crisis=[0] * 38 + [1, "maybe"]), {}, "'maybe' is not 0 or 1"),
        (lambda f: f, {"shet": 1}, "Did you mean 'sheet'"),
        (lambda f: f, {"time": "when"}, r"data\.amend\.time"),
        (lambda f: f, {"replace": ["gdp"]}, "data.amend.replace=gdp is not known"),
    ],
)
def test_bad_input_names_its_remedy(change, keys, message):
    frame = published()[["entity", "period", "credit_to_gdp", "cpi"]].tail(40)
    with pytest.raises(ewnn.EwnnError, match=message):
        amended("bis", change(frame), **keys)
