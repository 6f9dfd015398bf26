import numpy as np
import pandas as pd
import pytest

from ewnn.data.economy.series import told, with_economy
from ewnn.data.sources import demo_banks, fed
from ewnn.errors import EwnnError
from tests.economies import BANKS, MACRO, read

NOW = 4 * 2020  # the period whose rows hold the reports of 2019Q4
UNEMPLOYMENT = MACRO["unemployment"].to_numpy()


def test_the_economy_keeps_the_history_from_before_the_panel():
    economy = read()[0].economy
    assert (economy.first, economy.signs.tolist()) == (4 * 1990, [1, -1])
    np.testing.assert_allclose(economy.values[0, :, 0], UNEMPLOYMENT)
    np.testing.assert_allclose(economy.values[0, :, 1], 100 * np.log(MACRO["house_prices"]))


def test_a_told_row_gets_the_changes_since_its_reports():
    economy = told(read()[0], "actual").economy
    (path,) = economy.paths(0, 4 * 2010, 4).changes  # the reports of 2009Q4
    np.testing.assert_allclose(path[:, 0], UNEMPLOYMENT[80:84] - UNEMPLOYMENT[79])
    assert len(economy.paths(0, NOW, 4).changes) > 100  # nobody can tell what follows the data


def test_what_is_published_before_the_reports_is_no_longer_simulated():
    paths = read(join={"lag": 0})[0].economy.paths(0, 4 * 2010, 4).changes
    np.testing.assert_allclose(paths[:, 0, 0], UNEMPLOYMENT[80] - UNEMPLOYMENT[79])
    assert paths[:, 1, 0].std() > 0


@pytest.mark.parametrize("late", [{"macro": MACRO[:-2]}, {"join": {"lag": 3}}])
def test_the_simulation_bridges_a_gap(late):
    economy = read(**late)[0].economy
    assert economy.known_to(0, NOW) == NOW - 3
    from_then = read()[0].economy.paths(0, NOW - 2, 6).changes
    np.testing.assert_allclose(
        economy.paths(0, NOW, 4).changes, from_then[:, 2:] - from_then[:, 1:2], atol=1e-10
    )


def test_yearly_figures_are_known_only_once_their_year_has_ended():
    yearly = MACRO[3::4].assign(quarter=range(1990, 2020)).rename(columns={"quarter": "year"})
    economy = read(macro=yearly)[0].economy
    assert [economy.known_to(0, 4 * 2011 + n) for n in (-1, 0, 3)] == [8039, 8043, 8043]
    assert economy.history(0, 4 * 2011)[-3, 0] == pytest.approx(UNEMPLOYMENT[[79, 83]].mean())


def test_each_country_gets_its_own_economy_from_a_file_or_from_its_banks_rows():
    banks = BANKS.assign(country=np.where(BANKS["bank"] < "B060", "Finland", "Sweden"))
    higher = MACRO.assign(unemployment=2 * UNEMPLOYMENT)
    macro = pd.concat([MACRO.assign(country="FIN"), higher.assign(country="SWE")])
    repeated = banks.merge(macro.replace({"FIN": "Finland", "SWE": "Sweden"}))
    for tables in ((banks, macro), (repeated, None)):
        economy = read(*tables, country="country")[0].economy
        newest = economy.values[economy.of_entity[[0, -1]], -1, 0]
        np.testing.assert_allclose(newest, UNEMPLOYMENT[-1] * np.array([1, 2]))
    raw, _ = read(banks, macro.replace("SWE", "NOR"), country="country")
    assert "no figures for Sweden" in raw.source.warnings[-1]
    assert not raw.economy.paths(raw.economy.of_entity[-1], NOW, 4).changes.any()


def test_its_series_are_no_features_by_default():
    assert read(features=None)[1].names == ("capital", "assets", "inflation")


@pytest.mark.parametrize(
    ("economy", "message"),
    [
        (["unemployment"], r"Write \+unemployment if a rise is bad"),
        (["+unemployed"], "data.economy.*no numeric column 'unemployed'"),
        (["-capital"], "capital differs from one bank to another"),
        (["-log(0 - house_prices)"], "no two periods have a value"),
    ],
)
def test_what_is_no_economy_is_refused(economy, message):
    with pytest.raises(EwnnError, match=message):
        read(economy=economy)


def test_a_history_that_begins_late_is_warned_of():
    assert "begin in 2010Q1, and the data in 2005Q1" in read(macro=MACRO[80:])[0].source.warnings[0]


def test_the_effect_of_unemployment_changes_no_report_of_the_simulated_banks():
    plain, moved = (demo_banks.load(100, unemployment_effect=effect) for effect in (0, 0.3))
    assert len(moved.events) < len(plain.events)
    for name in plain.series:
        np.testing.assert_array_equal(moved.series[name], plain.series[name])


def table_of_the_fed(macro=MACRO, name="Actual"):
    table = {"Scenario Name": name, "Date": macro["quarter"].str.replace("Q", " Q")}
    table |= {"Unemployment rate": macro["unemployment"], "Real GDP growth": 2.0}
    table["House Price Index (Level)"] = macro["house_prices"]
    return pd.DataFrame(table).to_csv(index=False).encode()


def from_the_fed(mirror, needed=False):
    raw, features = read()
    raw = read(macro=None, economy=[])[0]
    keys = {"url": mirror, "join": {"fed": {"source": "fed", "lag": 1}}}
    return with_economy(raw, raw, features, keys, needed=needed)


def test_the_fed_s_history_is_downloaded(publisher):
    asked = []
    raw = from_the_fed(publisher(lambda path: asked.append(path) or table_of_the_fed()))
    assert asked == [f"/{fed.HISTORY.name}"]
    np.testing.assert_allclose(raw.economy.values, read()[0].economy.values)
    assert fed.HISTORY.name in raw.source.files


@pytest.mark.parametrize("answer", [(404, b""), b"<html>Moved</html>"])
def test_training_goes_on_without_the_fed_but_a_saved_model_does_not(publisher, answer):
    mirror = publisher(lambda path: answer)
    raw = from_the_fed(mirror)
    assert raw.economy is None
    assert raw.source.warnings[0].startswith("Missing: the economy")
    with pytest.raises(EwnnError, match=fed.HISTORY.name):
        from_the_fed(mirror, needed=True)


def test_another_edition_of_the_history_is_read_by_its_path(tmp_path):
    (path := tmp_path / "history.csv").write_bytes(table_of_the_fed())
    for join in ({}, {"features": ["house_prices", "unemployment"]}):
        economy = read(macro=path, join=join)[0].economy
        np.testing.assert_allclose(economy.values, read()[0].economy.values)


def test_the_fed_s_own_file_is_read(real_file):
    table = fed.read(real_file(fed.HISTORY.name))
    crisis = table.series["unemployment"][0, 4 * 2009 + 3 - table.first]
    assert (table.first, len(table.series), crisis) == (4 * 1976, 16, 9.9)
