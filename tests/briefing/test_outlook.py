"""What the reader is told of the newest period, for fits whose answers are known."""

from dataclasses import replace

import numpy as np
import pytest

from ewnn.briefing.pages.run import report_page
from ewnn.data.panel import Source
from ewnn.runs.run import forecast
from tests.briefing.known import ConstantHazard, Formula, directory_of, forecaster_of, text_of
from tests.simulated import planted_frame, sample_of, signed


def sample_with(changes=(), **settings):
    """Inputs lie within ±1 and are 0 from 2015, but for `changes`: (entity, year, name, value)."""
    frame, names = planted_frame(), ["driver", "weak", "noise"]
    frame[names] = np.tanh(frame[names]).round(1).mask(frame["period"] >= 2015, 0.0)
    frame.loc[frame["period"] >= 2012, "crisis"] = 0
    for entity, year, name, value in changes:
        frame.loc[frame["entity"].eq(entity) & frame["period"].eq(year), name] = value
    return sample_of(frame, **{"horizon": 3, "window": 3} | settings)


def told(sample, members_of):
    forecaster = forecaster_of(sample, Formula(members_of=members_of))
    scored = forecast(forecaster, sample.raw).with_page(report_page)
    return scored.outlook, f"{scored.page.answer}\n{text_of(scored.page.blocks)}"


def oldest_driver(windows):
    return 0.05 + 0.1 * np.nan_to_num(windows[:, 0, 0])


def test_a_driver_is_the_value_that_carries_the_effect_not_the_newest():
    sample = sample_with([("E03", 2017, "driver", 0.8), ("E03", 2019, "driver", -0.9)])
    _, text = told(sample, oldest_driver)
    assert "E03 | 13.0% | +8.0 | yes | driver: 0.8 in 2017 (+8.0)" in text
    assert "As of 2019, 1 of 8 entities is above the warning threshold" in text
    assert "Probability of an event in the 3rd year ahead, given none before" in text


def test_a_figure_is_dated_by_the_period_that_it_describes_not_by_its_publication():
    sample = sample_with([("E03", 2017, "driver", 0.8)])
    forecaster = forecaster_of(sample, Formula(members_of=oldest_driver))
    forecaster = replace(forecaster, feature_set=replace(forecaster.feature_set, lag=1))
    page = report_page(forecast(forecaster, sample.raw))
    assert page.answer.startswith("As of 2020,")
    assert "The figures are those of 2019." in (text := text_of(page.blocks))
    assert "driver: 0.8 in 2017" in text


@pytest.mark.parametrize(("sign", "flagged"), [(1, False), (0, False), (-1, True)])
@pytest.mark.parametrize("value", [0.8, -0.4])
def test_an_effect_against_the_declared_sign_is_flagged(sign, flagged, value):
    sample = signed(sample_with([("E03", 2017, "driver", value)]), driver=sign)
    _, text = told(sample, oldest_driver)
    assert (f"({10 * value:+.1f}, against its sign)" in text) == flagged
    assert ("doubt the effect" in text) == flagged


def test_the_main_driver_of_a_high_probability_is_one_that_raises_it():
    values = {"driver": 0.5, "weak": 0.4, "noise": -0.6}
    sample = sample_with([("E03", 2019, name, value) for name, value in values.items()])
    outlook, _ = told(sample, lambda windows: 0.3 + 0.1 * windows[:, -1].sum(axis=1))
    assert outlook.leading.query("line == 0")["feature"].tolist() == ["driver", "noise"]


@pytest.mark.parametrize(("value", "beyond", "far"), [(0.9, 0, 0), (1.2, 1, 0), (5.0, 1, 1)])
def test_inputs_outside_the_training_range_are_flagged(value, beyond, far):
    outlook, text = told(sample_with([("E03", 2017, "driver", value)]), oldest_driver)
    assert text.count("outside the training range)") == beyond
    assert text.count("far outside the training range: E03: driver in 2017") == far
    assert outlook.unusual(outlook.rows)["value"].tolist() == [value] * far


def test_a_signal_that_rests_on_a_minority_of_networks_is_marked():
    sample = sample_with([("E01", 2019, "driver", 1.0), ("E02", 2019, "weak", 1.0)])

    def networks(windows):
        driver, weak, _ = windows[:, -1].T
        return 0.01 + np.outer([0.8, 0, 0, 0, 0], driver) + np.outer([0.2, 0.2, 0.2, 0, 0], weak)

    outlook, text = told(sample, networks)
    assert outlook.latest["minority"].tolist() == [True] + [False] * 7
    assert "E01 | 17.0% | +16.0 | 1.0% to 81.0% | 1 of 5 | yes (minority) |" in text
    assert "E02 | 13.0% | +12.0 | 1.0% to 21.0% | 3 of 5 | yes |" in text
    assert "1 entity signalled by a minority of the networks: E01 by 1 of 5." in text


def test_rounding_does_not_make_a_quiet_line_look_like_a_signal():
    _, text = told(sample_with([("E03", 2017, "driver", 0.4999)]), oldest_driver)
    assert "E03 | 10.0% | +5.0 | no (just short)" in text


def test_a_row_with_gaps_is_scored_and_says_what_it_lacked():
    blanks = {"weak": (2018, 2019), "noise": (2017, 2018)}  # the first keeps the value before it
    gaps = [("E01", year, name, np.nan) for name in blanks for year in blanks[name]]
    outlook, text = told(sample_with(gaps, missing=True), oldest_driver)
    lacking = outlook.latest.set_index("entity")["missing"]
    assert lacking[lacking != ""].to_dict() == {"E01": "weak, noise in 2018"}
    assert "1 entity with missing inputs: the model takes them to be ordinary" in text


def test_a_row_that_is_behind_the_others_is_dated():
    _, text = told(sample_with([("E01", 2019, "weak", np.nan)]), oldest_driver)
    assert "E01 | 2018 |" in text
    assert "1 entity with older figures: the horizon counts from their date" in text


def test_the_term_structure_follows_the_list():
    sample = sample_with([("E05", 2019, "driver", 0.5), ("E02", 2019, "driver", 0.1)])
    forecaster = forecaster_of(sample, ConstantHazard(steps=3))
    scored = forecast(forecaster, sample.raw).with_page(report_page)
    outlook, page = scored.outlook, report_page(scored)
    soon = directory_of(page).cards.facts["How soon"].tolist()
    assert soon[:2] == [
        "50.0% within 1, 75.0% within 2, 87.5% within 3 years",
        "10.0% within 1, 19.0% within 2, 27.1% within 3 years",
    ]
    assert "these count early events too" in text_of(page.blocks)
    assert outlook.term_structure.iloc[4].tolist() == ["E02", "2019", 2, pytest.approx(0.19)]


def test_an_outlook_from_before_events_that_the_fit_knows_is_optimistic():
    sample = sample_with()
    forecaster = forecaster_of(sample, Formula(members_of=oldest_driver))
    then, now = (report_page(forecast(forecaster, sample.raw, end=end)) for end in (2018, 2019))
    assert "could not have been made in 2018" in then.warnings[-1]
    assert "could not have been made" not in " ".join(now.warnings)


def test_old_figures_of_countries_end_by_pointing_to_newer_ones():
    sample = sample_with()
    source = Source("jst", noun="country", event="banking crisis")
    sample = replace(sample, panel=replace(sample.panel, source=source))
    forecaster = forecaster_of(sample, Formula(members_of=oldest_driver))
    page = report_page(forecast(forecaster, replace(sample.raw, source=source)))
    (age,) = page.warnings
    assert age.startswith("These figures are old: they end in 2019")
    assert age.endswith("ewnn train data=world")
    assert "for a banking crisis in the 3rd year ahead, given none before" in page.answer
