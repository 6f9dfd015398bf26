import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from ewnn import EwnnError
from ewnn.evaluation.roc import auc
from ewnn.models import Runtime, named
from ewnn.models.neural import kernels, trainer
from ewnn.validation import EntityKFold
from tests.simulated import sample_of

SAMPLE = sample_of()
FOLDS = EntityKFold(3).split(SAMPLE)
ROWS = np.concatenate([fold.test for fold in FOLDS])


def predict(runtime=None, **settings):
    model = named("lstm", **{"epochs": 6, "seeds": 2} | settings)
    fits = model.fit(SAMPLE, FOLDS, runtime or Runtime())
    pairs = zip(FOLDS, fits, strict=True)
    return np.concatenate([fit.predict_rows(SAMPLE, fold.test) for fold, fit in pairs])


def test_a_seed_repeats_a_run_and_another_does_not():
    np.testing.assert_array_equal(predict(Runtime(seed=1)), predict(Runtime(seed=1)))
    assert np.abs(predict(Runtime(seed=1)) - predict(Runtime(seed=2))).max() > 0.01


def test_chunks_and_threads_change_nothing(monkeypatch):
    expected = predict()
    monkeypatch.setattr(trainer, "_CPU_BUDGET", 1)
    monkeypatch.setattr("ewnn.models.neural.stack.cores", lambda: 3)
    np.testing.assert_array_equal(predict(), expected)


@pytest.mark.parametrize(("precision", "within"), [(32, 1e-4), (64, 1e-4), ("bf16-mixed", 0.03)])
def test_the_torch_engine_agrees_in_each_precision(precision, within):
    found = predict(Runtime(trainer={"precision": precision}), engine="torch")
    np.testing.assert_allclose(found, predict(engine="fused"), atol=within)


def test_stopping_on_test_rows_takes_the_best_epoch_and_is_marked():
    scored = SAMPLE.labelled[ROWS]

    def score(**settings):
        return auc(SAMPLE.label[ROWS][scored], predict(**settings)[scored])

    by_epoch = [score(stopping="last", epochs=epochs) for epochs in range(1, 7)]
    assert score(stopping="test") == pytest.approx(max(by_epoch))
    assert named("lstm", stopping="test").optimistic
    assert not named("lstm").optimistic


def test_the_default_is_the_mean_over_epochs():
    by_epoch = [predict(stopping="last", epochs=epochs) for epochs in (1, 2, 3)]
    np.testing.assert_allclose(predict(epochs=3), np.mean(by_epoch, axis=0), atol=1e-6)


def test_loggers(tmp_path):
    for logger in ("csv", "tensorboard"):
        predict(Runtime(trainer={"logger": logger}, log_dir=tmp_path / logger))
    loss = pd.read_csv(next(tmp_path.rglob("metrics.csv")))["train_loss"]
    assert len(loss) == 6
    assert loss.iloc[-1] < loss.iloc[0]
    assert list(tmp_path.rglob("events.out.tfevents.*"))


def test_an_array_job_is_not_taken_for_distributed_training(monkeypatch):
    expected = predict()
    slurm = {"NTASKS": 4, "PROCID": 2, "LOCALID": 2, "NODEID": 0, "JOB_ID": 7, "JOB_NAME": "sweep"}
    for name, value in slurm.items():
        monkeypatch.setenv(f"SLURM_{name}", str(value))
    np.testing.assert_array_equal(predict(), expected)


def test_chunks_follow_the_free_memory_of_a_gpu(monkeypatch):
    machine = trainer.Machine(Runtime())
    machine.device = trainer.torch.device("cuda", 0)
    monkeypatch.setattr("torch.cuda.mem_get_info", lambda device: (6000, 8000))
    assert machine.memory_budget() == 3000


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"accelerator": "cuda"}, "finds no such device"),
        ({"devices": 2}, "one device"),
        ({"max_epochs": 3}, r"Use model\.epochs"),
        ({"acelerator": "cpu"}, "Did you mean 'accelerator'"),
    ],
)
def test_trainer_settings_that_cannot_work_are_refused(settings, message, monkeypatch):
    monkeypatch.setattr("torch.cuda.is_available", lambda: False)
    with pytest.raises(EwnnError, match=message):
        predict(Runtime(trainer=settings))


def test_a_stack_past_the_limit_is_refused():
    with pytest.raises(EwnnError, match="past the limit"):
        predict(units=1000, seeds=1000)


def test_a_damaged_or_unwritable_checkpoint_is_passed_over(tmp_path):
    expected = predict(Runtime(checkpoint_dir=tmp_path, checkpoint_seconds=0))
    (checkpoint,) = tmp_path.iterdir()
    checkpoint.write_bytes(b"damaged")
    for folder in (tmp_path, checkpoint / "below a file"):
        runtime = Runtime(checkpoint_dir=folder, checkpoint_seconds=0)
        np.testing.assert_array_equal(predict(runtime), expected)


KERNEL = f"""
import numpy as np
from {kernels.__name__} import compiled

@compiled
def double(x):
    x *= 2

double(x := np.ones(1))
print(x[0])
"""


def test_kernels_run_whatever_the_state_of_the_cache(tmp_path):
    (script := tmp_path / "kernel.py").write_text(KERNEL)

    def run(count, **environment):
        settings = {"env": os.environ | environment, "stdout": subprocess.PIPE, "text": True}
        jobs = [subprocess.Popen([sys.executable, script], **settings) for _ in range(count)]
        assert [job.communicate()[0] for job in jobs] == ["2.0\n"] * count

    run(3, NUMBA_CACHE_DIR=str(tmp_path / "cache"))  # all at once
    cached = list((tmp_path / "cache").rglob("*.nb?"))
    assert cached
    for file in cached:
        file.write_bytes(b"damaged")
    run(1, NUMBA_CACHE_DIR=str(tmp_path / "cache"))
    (tmp_path / "__pycache__").touch()  # a file, so that not even root can write below it
    nowhere = str(script / "cache")
    run(1, NUMBA_CACHE_DIR=nowhere, XDG_CACHE_HOME=nowhere, HOME=nowhere)
