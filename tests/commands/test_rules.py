"""The walk of docs/no-failures.md, run as it is printed, and rules beside other events."""

import json
import re
import shlex
from pathlib import Path

import pandas as pd
import pytest

import ewnn

PAGE = (Path(__file__).parents[2] / "docs/no-failures.md").read_text("utf-8")
RULE = "coverage < 2"


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", PAGE.replace("\\\n", " "), re.DOTALL)


def breaches_by_hand(table):
    """The quarters in which a first figure below the level is published."""
    below = table["coverage"] < 2
    first = table[below & ~below.groupby(table["bank"]).shift(fill_value=False)]
    return pd.PeriodIndex(first["quarter"], freq="Q") + 1


def test_a_spreadsheet_and_one_rule_give_a_watch_list(cli):
    exec(blocks("python")[0], {})
    table = pd.read_excel("ratios.xlsx", engine="calamine")
    describe, train = (shlex.split(line)[1:] for line in blocks("sh")[:2])

    by_year = pd.read_csv(cli(*describe).folder / "events_by_year.csv").set_index("year")
    expected = breaches_by_hand(table).year.value_counts().to_dict()
    assert by_year[RULE][by_year[RULE] > 0].to_dict() == expected
    assert by_year["events"].sum() == sum(expected.values()) > 24

    # A sound bank falls below the level in the newest report.
    newest = table[table["quarter"] == "2019Q4"]
    table.loc[newest["coverage"].idxmax(), "coverage"] = 1.9
    table.to_excel("ratios.xlsx", index=False)
    in_breach = set(table.query("quarter == '2019Q4' and coverage < 2")["bank"])
    run = cli(*train, "evaluation.resamples=100")
    assert "coverage" in json.loads((run.folder / "metrics.json").read_bytes())["baselines"]
    for outcome in (run, cli("predict", f"run={run.folder}")):
        latest = pd.read_csv(outcome.folder / "latest.csv")
        assert latest["in_breach"].is_monotonic_decreasing
        assert set(latest.query("in_breach == 1 and period == '2020Q1'")["entity"]) == in_breach
        assert latest.query("in_breach == 0")["probability"].is_monotonic_decreasing
        assert set(newest["bank"]) <= set(latest["entity"])
        for text in (outcome.out, (outcome.folder / "report.html").read_text("utf-8")):
            for phrase in ("not failure", "favoured as a baseline", "in breach"):
                assert phrase in " ".join(text.split())


@pytest.fixture(scope="module")
def ratios():
    table = pd.DataFrame({"bank": [*"AAAAAABBBBBB"], "year": [*range(2000, 2006)] * 2})
    return table.assign(coverage=[9, 9, 1, 9, 9, 9] + [9] * 6, foreign=[0] * 11 + [1])


def test_a_rare_dummy_is_not_taken_for_events_beside_a_rule(ratios):
    found = ewnn.describe(ratios, event_when=RULE, horizon=1, window=1)
    assert found.events[["entity", "start"]].to_numpy().tolist() == [["A", "2002"]]
    assert found.feature_set.names == ("coverage", "foreign")


@pytest.mark.parametrize(("kinds", "entities"), [(None, ["A", "B"]), (["rule"], ["A"])])
def test_a_column_of_failures_counts_beside_the_rule_and_is_no_feature(ratios, kinds, entities):
    table = ratios.rename(columns={"foreign": "failed"})
    found = ewnn.describe(table, event_when=RULE, kinds=kinds, horizon=1, window=1)
    assert found.events["entity"].tolist() == entities
    assert found.feature_set.names == ("coverage",)


def test_train_names_the_feature_that_removed_every_event(ratios):
    table = ratios.assign(survey=ratios["coverage"].where(ratios["year"] > 2002))
    with pytest.raises(ewnn.EwnnError, match=r"a feature is missing.*'survey'"):
        ewnn.train(table, event_when=RULE, horizon=1, window=1, model="logit")
