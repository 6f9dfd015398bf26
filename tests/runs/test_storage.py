import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from ewnn import EwnnError
from ewnn.models import Runtime
from ewnn.runs import storage
from ewnn.runs.run import run_model
from ewnn.validation import Sequential
from ewnn.validation.splitters import final_fold
from tests.quick import quick
from tests.simulated import sample_of


@pytest.fixture(scope="module")
def forecaster():
    return run_model(sample_of(), quick("blend"), Sequential()).forecaster


@pytest.fixture
def folder(forecaster, tmp_path):
    storage.save_model(forecaster, tmp_path / "model")
    return tmp_path / "model"


def edit(folder, change):
    """As someone who also knows how to mend the checksum."""
    content = json.loads((folder / "model.json").read_text())
    change(content)
    arrays = (folder / "arrays.safetensors").read_bytes()
    content["sha256"] = storage._digest(content["model"], arrays)
    (folder / "model.json").write_text(json.dumps(content))


def test_a_model_is_text_and_plain_arrays(folder):
    assert sorted(path.name for path in folder.iterdir()) == ["arrays.safetensors", "model.json"]
    assert (
        json.loads((folder / "model.json").read_text())["format_version"] == storage.FORMAT_VERSION
    )


def test_a_newer_format_asks_for_an_upgrade(folder):
    edit(folder, lambda content: content.update(format_version=99))
    with pytest.raises(EwnnError, match=r"format version 99.*Upgrade ewnn"):
        storage.load_model(folder)


@pytest.mark.parametrize("name", ["arrays.safetensors", "model.json"])
@pytest.mark.parametrize("harm", ["cut", "flipped", "gone"])
def test_a_damaged_file_is_refused(folder, name, harm):
    data = (folder / name).read_bytes()
    (folder / name).unlink()
    if harm != "gone":
        at = data.rindex(b"1")
        (folder / name).write_bytes(data[:at] + (b"2" + data[at + 1 :]) * (harm == "flipped"))
    with pytest.raises(EwnnError, match="is damaged"):
        storage.load_model(folder.parent)


@pytest.mark.parametrize(
    "foreign",
    [
        {"kind": "ewnn.models.blend.Blend", "fields": {}},
        {"_target_": "pathlib.Path.touch"},
        {"kind": "horizon", "fields": {"first": 1, "last": 1}},
    ],
)
def test_only_listed_kinds_are_built(folder, foreign):
    edit(folder, lambda content: content["model"]["fields"].update(fit=foreign))
    with pytest.raises(EwnnError, match="is damaged"):
        storage.load_model(folder)


def test_weights_that_do_not_fit_their_network_never_reach_the_kernel(folder):
    def widen(content):
        network = content["model"]["fields"]["fit"]["fields"]["parts"][2]
        network["fields"]["net"]["fields"]["units"] = 11

    edit(folder, widen)
    with pytest.raises(EwnnError, match="do not match"):
        storage.load_model(folder)


def test_a_checkpointed_fit_keeps_its_notes_and_tables():
    sample = sample_of()
    (fit,) = quick("logit").fit(sample, [final_fold(sample)], Runtime())
    fit = replace(fit, notes=("a note",), curve=pd.DataFrame({"loss": [np.inf, np.nan]}))
    blob = storage.to_bytes(fit)
    back, rows = storage.from_bytes(blob), np.arange(len(sample))
    np.testing.assert_array_equal(back.predict_rows(sample, rows), fit.predict_rows(sample, rows))
    assert back.notes == fit.notes
    pd.testing.assert_frame_equal(back.curve, fit.curve)
    pd.testing.assert_frame_equal(back.regression.table, fit.regression.table)
    with pytest.raises(ValueError, match="checksum"):
        storage.from_bytes(blob[:-1])
