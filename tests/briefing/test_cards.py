"""The list of entities and their cards, for fits whose answers are known."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import percentileofscore

import ewnn
from ewnn.briefing.pages import cards
from ewnn.briefing.pages.run import report_page
from ewnn.runs import forecaster
from ewnn.runs.run import forecast
from tests.briefing.known import Formula, directory_of, forecaster_of, text_of
from tests.simulated import FEATURES, planted_frame, sample_of

SLOPES = np.array([0.04, -0.02, 0.0])
KEYS = {"event": "crisis", "horizon": 1, "window": 1, "model": "logit"}


def scored_by_slopes(frame):
    """The probability is additive, so each Shapley value is a slope times a difference."""
    sample = sample_of(frame, horizon=1, window=1)
    fit = Formula(members_of=lambda windows: 0.3 + windows[:, -1] @ SLOPES)
    return forecast(forecaster_of(sample, fit), sample.raw)


def test_a_card_gives_each_input_its_value_place_and_effects():
    frame = planted_frame(entities=9)
    scored = scored_by_slopes(frame)
    entity, values = scored.latest["entity"][2], frame.set_index(["period", "entity"])[FEATURES]
    now, before = values.loc[2019, entity], values.loc[2018, entity]
    contribution = 100 * SLOPES * (now - scored.forecaster.reference[-1])
    change = 100 * SLOPES * (now - before)

    card = directory_of(report_page(scored)).cards[entity]
    assert [row[0] for row in card.rows] == contribution.sort_values(ascending=False).index.tolist()
    for name, value, share, place, earlier, effect in card.rows:
        others = values.loc[2019, name].drop(entity)
        assert place == f"{percentileofscore(others, now[name], 'mean'):.0f}%"
        shown = [float(text) for text in (value, earlier, share.text, effect.text)]
        wanted = [now[name], before[name], contribution[name], change[name]]
        assert shown == pytest.approx(wanted, abs=0.051)
    assert card.tiles.items[1][0] == f"{change.sum():+.1f} points"
    assert card.facts.items["What changed"].startswith(f"{change.abs().idxmax()}: from ")


def test_an_entity_without_an_earlier_row_has_no_change():
    frame = planted_frame()
    scored = scored_by_slopes(frame[frame["entity"].ne("E03") | frame["period"].ne(2018)])
    directory = directory_of(report_page(scored))
    change = directory.table.frame.set_index("entity")["change"]
    assert change.index[change.isna()].tolist() == ["E03"]
    assert "no earlier row" in directory.cards["E03"].facts.items["What changed"]
    assert {row[-1].text for row in directory.cards["E03"].rows} == {"–"}


def test_the_riskiest_and_the_largest_get_full_cards_and_all_a_history(monkeypatch):
    monkeypatch.setattr(forecaster, "RISKIEST", 101)
    monkeypatch.setattr(forecaster, "LARGEST", 20)
    frame = planted_frame(entities=130).assign(size=lambda rows: rows["entity"].factorize()[0] + 1)
    run = ewnn.train(frame, weight="size", features=FEATURES, validation="sequential", **KEYS)
    latest, directory = run.latest, directory_of(run.page)
    wanted = {*latest["entity"][:101], *latest.nlargest(20, "weight")["entity"]}
    assert 101 < len(wanted) < len(latest)
    assert set(directory.cards) == wanted
    assert set(directory.histories["entities"]) >= set(latest["entity"])
    drivers = run.outlook.drivers
    total = drivers.by_feature["base"] + drivers.effects.sum(axis=1)
    assert_allclose(total, latest["probability"][run.outlook.explained])


@pytest.mark.parametrize(
    ("validation", "legend"),
    [
        ("sequential", "Out of sample, in real time"),
        ("entity_kfold", "Out of sample, but by fits that knew later events"),
        ("in_sample", "Test rows (optimistic)"),
    ],
)
def test_a_history_says_which_part_is_out_of_sample(validation, legend):
    run = ewnn.train(planted_frame(), validation=validation, **KEYS)
    drawn = directory_of(run.page).histories
    (start, tested), _, thresholds, events = drawn["entities"]["E02"]
    rows = run.predictions.query("entity == 'E02'")
    span = slice(start, start + len(tested))
    assert drawn["tested"] == legend
    assert drawn["periods"][span] == rows["period"].tolist()
    assert_allclose(tested, 1000 * rows["probability"], atol=0.5)
    assert_allclose(drawn["thresholds"][thresholds][span], 1000 * rows["threshold"], atol=0.5)
    assert drawn["periods"][drawn["unseen"]] == "2019"
    crises = planted_frame().query("entity == 'E02' and crisis == 1")["period"].astype(str)
    shaded = {period for first, last in events for period in drawn["periods"][first : last + 1]}
    assert shaded == set(crises) & set(drawn["periods"]) != set()


def test_too_many_rows_shorten_the_histories_and_drop_no_entity(monkeypatch):
    monkeypatch.setattr(cards, "_MOST_ROWS", 40)
    drawn = directory_of(report_page(scored_by_slopes(planted_frame()))).histories
    assert (drawn["periods"], len(drawn["entities"])) == (["2016", "2017", "2018", "2019"], 8)


def test_those_in_breach_are_named_first_and_not_warned_of():
    frame = planted_frame().drop(columns="crisis")
    newest = frame["period"].eq(2019)
    frame.loc[newest, "weak"] = np.where(frame.loc[newest, "entity"].eq("E04"), 9, 0)
    run = ewnn.train(frame, event_when="weak > 1.5", horizon=1, window=1, model="logit")
    page = ewnn.predict(run, frame).page
    assert "1 entity is in breach, and " in page.answer
    assert f"; {run.latest['entity'][1]} is highest" in page.answer
    assert directory_of(page).table.cells()[0][0] == "E04, in breach"
    assert text_of(page.summary).count("E04") == 1
    assert "In breach now: E04." in text_of(page.summary)
