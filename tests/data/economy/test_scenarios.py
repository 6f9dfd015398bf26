import numpy as np
import pandas as pd
import pytest

from ewnn.data.economy.scenarios import economic_scenario
from ewnn.data.sources import fed
from ewnn.errors import EwnnError
from tests.data.economy.test_series import NOW, UNEMPLOYMENT, table_of_the_fed
from tests.economies import BANKS, MACRO, read, recession

READ = read()
STEPS = np.arange(1, 5)
RECESSION = np.column_stack([0.5 * STEPS, -2.0 * STEPS])


def path_of(source, data=READ, period=NOW, country=0):
    (path,) = economic_scenario(*data, source, period, 4).economy.paths(country, period, 4).changes
    return path


def test_a_table_is_joined_to_the_last_known_values():
    np.testing.assert_allclose(path_of(recession()), RECESSION)
    np.testing.assert_allclose(path_of(recession(count=13)[::-1]), RECESSION)
    np.testing.assert_allclose(path_of(pd.concat([MACRO, recession()])), RECESSION)


def test_a_workbook_a_yearly_table_and_the_fed_s_layout_give_the_same(tmp_path):
    recession().to_excel(tmp_path / "mine.xlsx", index=False)
    (tmp_path / "fed.csv").write_bytes(table_of_the_fed(recession(), "Severely Adverse"))
    yearly = recession(count=8)[3::4].drop(columns="quarter").assign(year=[2020, 2021])
    for source in (tmp_path / "mine.xlsx", str(tmp_path / "fed.csv"), yearly):
        np.testing.assert_allclose(path_of(source), RECESSION)
    assert economic_scenario(*READ, tmp_path / "fed.csv", NOW, 4).unseen == ("Real GDP growth",)


def test_the_fed_s_scenarios_are_downloaded_by_name(publisher):
    mirror = publisher(lambda path: table_of_the_fed(recession(depth="Adverse" in path)))
    for name, depth in zip(fed.SCENARIOS, (0, 1), strict=True):
        economy = economic_scenario(*READ, name, NOW, 4, mirror).economy
        np.testing.assert_allclose(
            economy.paths(0, NOW, 4).changes[0], depth * RECESSION, atol=1e-9
        )


def test_a_past_period_s_sequel_is_replayed():
    for period in ("2007Q4", 2007):
        np.testing.assert_allclose(path_of(period)[:, 0], UNEMPLOYMENT[72:76] - UNEMPLOYMENT[71])


def test_a_leading_row_of_known_values_vouches_for_a_jump_and_absorbs_a_revision():
    jump = recession().assign(unemployment=UNEMPLOYMENT[-1] + 9)
    with pytest.raises(EwnnError, match="begin with the values of 2019Q4"):
        path_of(jump)
    led = pd.concat([MACRO[-1:], jump])
    for revision in (0, 0.1):
        revised = led.assign(unemployment=led["unemployment"] + revision)
        np.testing.assert_allclose(path_of(revised)[:, 0], 9)


def test_a_scenario_after_a_gap_starts_from_the_forecast_and_says_so():
    data = read(macro=MACRO[:-1])
    (caution,) = economic_scenario(*data, recession(), NOW, 4).cautions
    assert "end in 2019Q3" in caution
    np.testing.assert_allclose(np.diff(path_of(recession(), data), axis=0), [[0.5, -2]] * 3)


def test_each_country_needs_its_own_path():
    banks = BANKS.assign(country=np.where(BANKS["bank"] < "B060", "FI", "SE"))
    macro = pd.concat([MACRO.assign(country=name) for name in ("FI", "SE")])
    data = read(banks, macro, country="country")
    both = pd.concat(
        [recession(depth=2).assign(country="Sweden"), recession().assign(country="FI")]
    )
    for country in (0, 1):
        np.testing.assert_allclose(path_of(both, data, country=country), (1 + country) * RECESSION)
    with pytest.raises(EwnnError, match="no path for SE"):
        path_of(both[4:], data)


def changed(**columns):
    return recession().assign(**columns)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (recession(count=3), "too short: unemployment ends in 2020Q3.*to 2020Q4"),
        (recession().drop(columns="house_prices"), "no column 'house_prices'"),
        (changed(unemployment=lambda own: own["unemployment"] / 100), "unemployment in other u"),
        (changed(unemployment=lambda own: own["unemployment"] * 100), "unemployment in other u"),
        (changed(unemployment=0.5 * STEPS), "unemployment in other units"),
        (changed(house_prices=100 - 2 * STEPS), "house_prices in other units"),
        (changed(house_prices=-2.0), "house_prices in other units"),
        (changed(house_prices=lambda own: own["house_prices"] * [1, 1, -1, 1]), "in 2020Q3"),
        (recession("2020Q2"), "starts in 2020Q2, but .* reports of 2019Q4. Move its dates"),
        (recession("2019Q3", 8), "starts in 2019Q3.* sample.end=2019Q3"),
        (pd.concat([changed(case="mild"), changed(case="deep")]), "several paths"),
        (recession().drop(columns="quarter"), "needs a column of dates"),
        ("2019Q2", "Choose a period from 1990Q1 to 2018Q4"),
        ("fed_adverse", "Did you mean 'fed_severely_adverse'"),
        ("nowhere.xlsx", "is no file"),
        ("actual", "is for `ewnn train`"),
        (["2007Q4", "2008Q4"], "-m"),
    ],
)
def test_what_does_not_fit_is_refused_with_the_cause(source, message):
    with pytest.raises(EwnnError, match=message):
        path_of(source)


def test_a_model_without_an_economy_says_what_to_set():
    with pytest.raises(EwnnError, match=r"data\.economy="):
        path_of(recession(), read(economy=[]))
