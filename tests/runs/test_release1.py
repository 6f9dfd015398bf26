"""Run folders and models that release 1 wrote still open, and are left as they were."""

import json

import pandas as pd
import pytest

import ewnn
from ewnn.runs.storage import FORMAT_VERSION, load_model
from tests.runs import released
from tests.runs.released import KEYS, contents, metrics

MODELS = released.MODELS[1]


@pytest.fixture
def old(tmp_path):
    """The `cli` fixture's folder, with panel.csv and release 1's runs."""
    released.restore(1, tmp_path)
    return tmp_path


@pytest.mark.parametrize("name", MODELS)
def test_an_old_model_predicts_what_it_did_then(old, name):
    folder = old / "runs" / name
    now = ewnn.predict(folder, old / "panel.csv").latest
    released.assert_predicts_as_then(1, folder, now, released.COLUMNS)


def test_the_blend_holds_every_kind_of_fit(old):
    kinds = {type(fit).__name__ for fit in load_model(old / "runs/blend").fit.parts}
    assert kinds == {"LinearFit", "TreesFit", "NetworkFit"}


def test_the_commands_read_old_runs_beside_new_ones_and_leave_them_unchanged(old, cli):
    before = contents(old / "runs")
    assert (cli("predict", "run=runs/lstm", "data.path=panel.csv").folder / "report.html").exists()
    new = cli("train", *KEYS, *MODELS["logit"], "evaluation.threshold=fitted").folder
    compared = cli("compare", f"runs=[{old / 'runs'},{new}]").folder
    assert contents(old / "runs") == before

    table = pd.read_csv(compared / "comparison.csv").set_index("run")
    assert table["column"].nunique() == 1
    assert (table["event_periods"] == metrics(new)["event_periods"]).all()
    for name in MODELS:
        line, then = table.loc[str(old / "runs" / name)], metrics(old / "runs" / name)
        assert line["auc"] == pytest.approx(then["auc"])
        assert line["relative_usefulness"] == pytest.approx(then["usefulness"]["relative"])
        assert line["auc_low"] < line["auc"] < line["auc_high"]

    then, now = metrics(old / "runs/logit"), metrics(new)
    assert now["format_version"] == FORMAT_VERSION > 1
    assert then.keys() <= now.keys()
    assert now["confusion"] == then["confusion"]
    assert now["entity_auc_interval"] == pytest.approx(then["auc_interval"])
    assert now["baselines"]["calendar"]["entity_p_value"] == pytest.approx(
        then["baselines"]["calendar"]["p_value"]
    )


def test_a_run_of_a_later_format_is_refused(old):
    later = metrics(old / "runs/logit") | {"format_version": FORMAT_VERSION + 1}
    (old / "runs/logit/metrics.json").write_text(json.dumps(later))
    with pytest.raises(ewnn.EwnnError, match="Upgrade ewnn"):
        ewnn.compare([old / "runs/logit"])
