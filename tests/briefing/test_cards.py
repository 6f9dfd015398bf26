"""The list of entities and their cards, for fits whose answers are known."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import percentileofscore

import ewnn
from ewnn.briefing.pages import cards, entities
from ewnn.briefing.pages.reasons import terms
from ewnn.briefing.pages.run import report_page
from ewnn.report.listing import Listing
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


def listing_of(result):
    return Listing(directory_of(report_page(result)))


def terms_of(text):
    """A sum's figures and their meanings."""
    lines = (line.split("\t") for line in text.splitlines())
    return [(float(figure.rstrip("%")), meaning) for figure, meaning in lines]


def test_a_card_gives_each_input_its_value_place_and_effects():
    frame = planted_frame(entities=9)
    scored = scored_by_slopes(frame)
    entity, values = scored.latest["entity"][2], frame.set_index(["period", "entity"])[FEATURES]
    now, before = values.loc[2019, entity], values.loc[2018, entity]
    contribution = 100 * SLOPES * (now - scored.forecaster.reference[-1])
    change = 100 * SLOPES * (now - before)

    card = listing_of(scored).card(entity)
    rows = card.tables[0]["rows"]
    assert [row[0] for row in rows] == contribution.sort_values(ascending=False).index.tolist()
    for name, value, median, place, share, earlier, effect in rows:
        peers = values.loc[2019, name][scored.latest["entity"]]
        assert place == f"{percentileofscore(peers.drop(entity), now[name], 'mean'):.0f}%"
        shown = [float(text) for text in (value, median, earlier, share, effect)]
        wanted = [now[name], peers.median(), before[name], contribution[name], change[name]]
        assert shown == pytest.approx(wanted, abs=0.051)
    assert card.tiles[1][0] == f"{change.sum():+.1f} points"


@pytest.mark.parametrize("seed", range(5))
def test_a_sum_names_the_largest_effects_each_way_and_adds_up_as_shown(seed):
    for effects in np.random.default_rng(seed).normal(size=(40, 9)):
        named = terms_of("\n".join(terms(effects.tolist(), effects.sum(), 1, str)))
        assert sum(figure for figure, _ in named) == pytest.approx(round(effects.sum(), 1))
        ends = [at for at in (effects.argmax(), effects.argmin()) if abs(effects[at]) > 0.05]
        assert {(round(effects[at], 1), str(at)) for at in ends} <= set(named)


def test_the_sums_of_every_card_lead_to_its_own_figures():
    scored = scored_by_slopes(planted_frame(entities=9))
    listing = listing_of(scored)
    for entity, probability in scored.latest[["entity", "probability"]].to_numpy():
        card = listing.card(entity)
        level, change = ([own for own, _ in terms_of(text)] for text in card.sums.values())
        assert sum(level[:-1]) == pytest.approx(level[-1])
        assert level[-1] == pytest.approx(100 * probability, abs=0.051)
        assert sum(change[:-1]) == pytest.approx(change[-1])
        assert float(card.tiles[1][0].split()[0]) == change[-1]


def test_an_entity_without_an_earlier_row_has_no_change():
    frame = planted_frame()
    listing = listing_of(
        scored_by_slopes(frame[frame["entity"].ne("E03") | frame["period"].ne(2018)])
    )
    change, card = listing.table.frame.set_index("entity")["change"], listing.card("E03")
    assert change.index[change.isna()].tolist() == ["E03"]
    assert "no earlier row" in card.sums["What changed since the year before"]
    assert {row[-1] for row in card.tables[0]["rows"]} == {"–"}


def test_an_entity_without_known_outcomes_is_named_on_the_first_screen_and_its_card():
    frame = planted_frame().astype({"crisis": float})
    frame["period"] += date.today().year - 2019  # or the scores would lead
    frame.loc[frame["entity"].eq("E04"), ["crisis", "driver"]] = np.nan, 3
    run = ewnn.train(frame, **KEYS)
    assert "E04 has no known outcomes" in text_of(run.page.front)
    listing = listing_of(run)
    warned = [
        own for own in listing.entities if "known outcomes" in str(listing.card(own).warnings)
    ]
    assert warned == ["E04"]


def test_a_late_entitys_card_says_so():
    frame = planted_frame()
    listing = listing_of(
        scored_by_slopes(frame[frame["entity"].ne("E03") | frame["period"].lt(2019)])
    )
    assert "counts from 2018, not from 2019" in listing.card("E03").warnings[0]
    assert listing.card("E02").warnings == []


def test_countries_go_by_their_other_names_and_namesakes_by_their_states():
    frame = planted_frame(entities=4)
    frame.loc[frame["period"].eq(2019), "crisis"] = 0
    codes = {"E00": "GBR", "E01": "TUR", "E02": "USA", "E03": "RUS"}
    sample = sample_of(frame.replace(codes), window=1)
    fitted = forecaster_of(
        sample, Formula(members_of=lambda windows: 0.3 + windows[:, -1] @ SLOPES)
    )
    page = report_page(forecast(fitted, sample.raw.with_source(noun="country")))
    names = directory_of(page).other_names
    assert ("uk" in names["GBR"], "turkey" in names["TUR"], "us" in names["RUS"]) == (1, 1, 0)

    states = np.array(["TX", "IA", "", "TX"], dtype=object)
    raw = replace(sample_of(frame).raw, names=np.full(4, "FIRST", dtype=object), states=states)
    shown = set(directory_of(report_page(forecast(fitted, raw))).table.frame["who"])
    assert shown == {"FIRST, TX (E00)", "FIRST, IA (E01)", "FIRST (E02)", "FIRST, TX (E03)"}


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
    chart, rows = directory_of(run.page).cards.chart, run.predictions.query("entity == 'E02'")

    def drawn(part):
        points = part.points
        return points[points["entity"] == "E02"] if "entity" in points else points

    limit, _, tested, unseen = (drawn(line).set_index("period")["value"] for line in chart.lines)
    assert chart.lines[2].legend == legend
    assert [*map(chart.label, tested.index)] == rows["period"].tolist()
    assert_allclose(tested, 100 * rows["probability"])
    assert_allclose(limit[tested.index], 100 * rows["threshold"])
    assert unseen.index.tolist() == [2019]
    spans = drawn(chart.spans)[["start", "end"]].to_numpy()
    crises = planted_frame().query("entity == 'E02' and crisis == 1")["period"]
    assert (
        {year for first, last in spans for year in range(first, last + 1)} == set(crises) != set()
    )


def test_too_many_rows_shorten_the_histories(monkeypatch):
    monkeypatch.setattr(cards, "_MOST_ROWS", 32)
    chart = listing_of(scored_by_slopes(planted_frame())).cards["chart"]
    assert chart["periods"] == ["2016", "2017", "2018", "2019"]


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


def test_a_users_own_figures_are_named_under_the_list_and_on_the_card(monkeypatch):
    monkeypatch.setattr(entities, "own_figures", lambda panel: {"E03": "From your figures."})
    listing = listing_of(scored_by_slopes(planted_frame()))
    assert listing.table.note.endswith("in part or in whole: E03.")
    assert [listing.card(own).warnings for own in ("E03", "E02")] == [["From your figures."], []]
