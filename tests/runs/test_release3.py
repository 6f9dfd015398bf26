"""Run folders and models that release 3 wrote still open, and predict what they did."""

import pandas as pd
import pytest
import yaml

import ewnn
from ewnn.runs.storage.migrations import migrated
from ewnn.settings import imported
from tests.runs import released
from tests.runs.released import contents, metrics

MODELS = released.MODELS[3]


@pytest.fixture
def old(tmp_path):
    """The `cli` fixture's folder, with the data and release 3's runs."""
    released.restore(3, tmp_path)
    return tmp_path


@pytest.mark.parametrize("name", MODELS)
def test_an_old_model_predicts_what_it_did_then(old, name):
    folder = old / "runs" / name
    now = ewnn.predict(folder, old / ("banks.csv" if "bank" in name else "panel.csv")).latest
    columns = {*released.COLUMNS, "in_breach"} & {*pd.read_csv(folder / "latest.csv")}
    released.assert_predicts_as_then(3, folder, now, columns)


def test_an_old_model_s_list_of_banks_still_tells_a_part_from_the_whole(old):
    banks = pd.read_csv(old / "banks.csv")
    with pytest.raises(ewnn.EwnnError, match="2019Q4 has 42 banks, and the fit had 43"):
        ewnn.predict(old / "runs/bank_guided", banks[banks["bank"] != banks["bank"][0]])


def test_either_and_both_become_or_and_and_wherever_a_formula_stands():
    name = "either(`a b` > 1, both(c, d > 0))"
    features = {"features": [name], "define": {}, "event_when": "both(c > 1, d > 1)"}
    join = {"macro": {"define": {"e": {"formula": "2 * either(f, g)", "label": "either(f, g)"}}}}
    fields = {
        "feature_set": {"features": features},
        "data": {"mapping": {"settings": {"join": join}}},
    }
    fields = migrated({"fields": fields}, {}, 3)["fields"]
    assert fields["feature_set"]["features"] == {
        "features": [name],
        "define": {name: {"formula": "`a b` > 1 or (c and d > 0)"}},
        "event_when": "c > 1 and d > 1",
    }
    joined = fields["data"]["mapping"]["settings"]["join"]["macro"]["define"]
    assert joined == {"e": {"formula": "2 * (f or g)", "label": "either(f, g)"}}


@pytest.mark.parametrize("name", MODELS)
def test_the_classes_in_an_old_config_can_be_imported(old, name):
    config = yaml.safe_load((old / "runs" / name / "config.yaml").read_bytes())
    for section in ("data", "model", "validation"):
        assert callable(imported(config[section]["_target_"]))


@pytest.mark.parametrize("names", [("bank_lstm", "bank_guided"), ("guided_logit",)])
def test_old_runs_are_compared_and_left_unchanged(old, cli, names):
    before, folders = contents(old / "runs"), [str(old / "runs" / name) for name in names]
    table = pd.read_csv(cli("compare", f"runs=[{','.join(folders)}]").folder / "comparison.csv")
    assert contents(old / "runs") == before
    for name, folder in zip(names, folders, strict=True):
        (auc,) = table.loc[table["run"] == folder, "auc"]
        assert auc == pytest.approx(metrics(old / "runs" / name)["auc"])
