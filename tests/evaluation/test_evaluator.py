import numpy as np
import pandas as pd
import pytest

from ewnn.evaluation import Predictions, Scoring, evaluate
from ewnn.evaluation.metrics import Curve
from ewnn.evaluation.verdict import verdict
from ewnn.tables.periods import Frequency

NAN = np.nan


@pytest.fixture
def evaluation():
    """Horizon [1,2]. A's event of 2004 is signalled in 2002; B's of 2003 is missed."""
    probability = np.array([0.1, 0.7, 0.9, 0.3, 0.8, 0.1, 0.2, 0.4, 0.6, 0.0])
    table = pd.DataFrame(
        {
            "entity": np.repeat(["A", "B"], 5),
            "period": np.tile(np.arange(2000, 2005), 2),
            "fold": "only",
            "label": [0, 0, 1, 1, NAN, 0, 1, 1, NAN, NAN],
            "probability": probability,
            "threshold": 0.5,
            "signal": probability >= 0.5,
        }
    )
    events = pd.DataFrame({"entity": ["A", "B"], "start": [2004, 2003], "end": [2004, 2003]})
    tuning = {"only": Curve.of(np.array([0.0, 1.0]), np.array([0.1, 0.2]))}
    return evaluate(
        Predictions(table, Frequency.ANNUAL, events, (1, 2), tuning),
        Scoring(mu=0.5, threshold="train"),
    )


def test_rows_without_a_label_are_not_scored(evaluation):
    metrics = evaluation.metrics
    assert (metrics["n"], metrics["positives"], metrics["auc"]) == pytest.approx((7, 4, 0.75))
    assert metrics["confusion"] == {"tp": 1, "fp": 1, "tn": 2, "fn": 3}
    assert metrics["usefulness"]["relative"] == pytest.approx(-1 / 3)


def test_events_are_counted_once_with_their_lead(evaluation):
    # Of the five spans of two scored years, A's three hold a signal and B's two do not.
    counts = {"count": 2, "caught": 1, "caught_by_chance": 2 * 3 / 5, "mean_lead": 2}
    assert evaluation.metrics["events"] == pytest.approx(counts)


def test_the_path_averages_over_events(evaluation):
    path = evaluation.path.set_index("distance")
    assert path.loc[-2:0, "probability"].tolist() == pytest.approx([0.55, 0.35, 0.7])
    assert path.loc[-4, "events"] == 1


def test_each_preference_takes_its_threshold_from_the_training_rows(evaluation):
    assert evaluation.preferences["threshold"].to_numpy() == pytest.approx(0.15)
    assert set(evaluation.preferences["tp"]) == {4}


def test_events_in_two_years_get_no_interval_and_a_plain_sentence(evaluation):
    metrics = evaluation.metrics
    assert (metrics["event_periods"], metrics["auc_interval"]) == (2, None)
    assert metrics["verdict"].startswith("The test events start in 2 years. The events are too few")


def test_within_periods_only_rows_of_one_period_are_compared(evaluation):
    # The one such pair is in 2001, where pre-event B has 0.2 and tranquil A 0.7.
    assert evaluation.metrics["auc_within_period"] == 0


def lead(pooled, within=(0.1, 0.2), alike=False):
    spans = {"difference_interval": pooled, "within_period_difference_interval": within}
    return spans | {"is_the_model": False, "ranks_alike": alike}


AHEAD, LEVEL, BEHIND = (0.01, 0.2), (-0.1, 0.1), (-0.2, -0.1)


@pytest.mark.parametrize(
    ("baselines", "sentence"),
    [
        (
            {"logit": lead(AHEAD), "calendar": lead(LEVEL)},
            "By AUC, the model beats the one-lag logit by more than noise, but cannot be told "
            "apart from the calendar baseline.",
        ),
        (
            {"logit": lead(BEHIND, BEHIND), "gap": lead(BEHIND, None)},
            "By AUC, the model is worse than the one-lag logit and gap alone.",
        ),
        (
            {"gap": lead(BEHIND, LEVEL)},
            "By AUC, the model trails gap alone, though only when periods are pooled.",
        ),
        (
            {"gap": lead(AHEAD, LEVEL)},
            "By AUC, the model beats gap alone by more than noise. Within years it cannot be told "
            "apart from gap alone.",
        ),
        (
            {"gap": lead(LEVEL, BEHIND)},
            "By AUC, the model cannot be told apart from gap alone. Within years it is worse than "
            "gap alone.",
        ),
    ],
)
def test_the_verdict(baselines, sentence):
    assert verdict({"auc_interval": (0.6, 0.8), "baselines": baselines}, "year") == sentence


def test_clear_gaps_in_other_measures_are_told_under_the_baselines_titles():
    more = {
        "average_precision_difference_interval": AHEAD,
        "usefulness_difference_interval": BEHIND,
    }
    baselines = {"gap": lead(LEVEL) | more | {"title": "Basel gap alone"}}
    assert verdict({"auc_interval": (0.6, 0.8), "baselines": baselines}).endswith(
        "In average precision it beats Basel gap alone by more than noise. In usefulness it is "
        "worse than Basel gap alone."
    )


def test_beating_a_worse_than_useless_baseline_is_not_called_skill():
    text = verdict({"auc_interval": (0.45, 0.7), "baselines": {"logit": lead(AHEAD)}})
    assert text.startswith("The AUC is not clearly above a coin's 0.5, so no skill is shown. By")


@pytest.mark.parametrize(("own", "told"), [(0.18, True), (0.3, False)])
def test_a_rule_whose_signals_are_more_useful_is_named(own, told):
    rules = {
        name: lead(LEVEL) | {"usefulness": {"relative": worth}}
        for name, worth in {"a": 0.1, "b": 0.27, "c": -0.2}.items()
    }
    text = verdict(
        {"auc_interval": (0.6, 0.8), "usefulness": {"relative": own}, "baselines": rules}
    )
    assert "from a alone, b alone or c alone." in text
    assert ("of b alone were more useful than the model's, 27% against" in text) == told
