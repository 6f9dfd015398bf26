import os
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import torch

from ewnn import EwnnError
from ewnn.models import Runtime
from ewnn.models.training import trainer
from ewnn.models.training.folds import FoldTraining
from ewnn.models.training.fused import lanes
from ewnn.validation import EntityKFold
from ewnn.validation.ranks import auc
from tests.own_models import normalised, own
from tests.quick import named
from tests.simulated import sample_of

SAMPLE = sample_of()
FOLDS = EntityKFold(3).split(SAMPLE)
ROWS = np.concatenate([fold.test for fold in FOLDS])


def predict(runtime=None, model=None, **settings):
    model = model or named("lstm", **{"epochs": 6, "seeds": 2} | settings)
    fits = model.fit(SAMPLE, FOLDS, runtime or Runtime())
    pairs = zip(FOLDS, fits, strict=True)
    return np.concatenate([fit.predict_rows(SAMPLE, fold.test) for fold, fit in pairs])


def test_a_seed_repeats_a_run_and_another_does_not():
    np.testing.assert_array_equal(predict(Runtime(seed=1)), predict(Runtime(seed=1)))
    assert np.abs(predict(Runtime(seed=1)) - predict(Runtime(seed=2))).max() > 0.01


def test_chunks_and_threads_change_nothing(monkeypatch):
    expected = predict(seeds=13)
    monkeypatch.setattr("ewnn.models.training.fused.training.cores", lambda: 3)
    monkeypatch.setattr("ewnn.models.training.fused.passes.cores", lambda: 3)
    monkeypatch.setattr("ewnn.models.training.fused.passes._WORTH_THREADS", 0)
    np.testing.assert_array_equal(predict(seeds=13), expected)
    monkeypatch.setattr(trainer, "_CPU_BUDGET", 1)
    np.testing.assert_array_equal(predict(seeds=13), expected)


@pytest.mark.parametrize(("precision", "within"), [(32, 1e-4), (64, 1e-4), ("bf16-mixed", 0.03)])
def test_the_torch_engine_agrees_in_each_precision(precision, within):
    found = predict(Runtime(trainer={"precision": precision}), engine="torch", epochs=3)
    np.testing.assert_allclose(found, predict(engine="fused", epochs=3), atol=within)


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


def test_an_array_job_is_not_taken_for_distributed_training(monkeypatch):
    expected = predict()
    slurm = {"NTASKS": 4, "PROCID": 2, "LOCALID": 2, "NODEID": 0, "JOB_ID": 7, "JOB_NAME": "sweep"}
    for name, value in slurm.items():
        monkeypatch.setenv(f"SLURM_{name}", str(value))
    np.testing.assert_array_equal(predict(), expected)


def test_chunks_follow_the_memory_of_the_gpu_and_of_the_host(monkeypatch):
    gpu = torch.device("cuda", 0)
    monkeypatch.setattr("torch.cuda.mem_get_info", lambda device: (6000, 8000))
    assert trainer.memory_budget(gpu) == 3000
    monkeypatch.setattr("torch.cuda.mem_get_info", lambda device: (80 * 2**30, 80 * 2**30))
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "1024")
    assert trainer.memory_budget(gpu) == 256 * 2**20


@pytest.mark.parametrize("file", ["job/memory.max", "memory/job/step/memory.limit_in_bytes"])
def test_chunks_follow_the_limit_of_the_job_s_control_group(file, tmp_path, monkeypatch):
    (tmp_path / file).parent.mkdir(parents=True)
    (tmp_path / file).write_text("40000000\n")
    (tmp_path / "memory.max").write_text("max\n")
    (tmp_path / "own").write_text("0::/job/step\n")
    monkeypatch.setattr(trainer, "_CGROUPS", tmp_path)
    monkeypatch.setattr(trainer, "_OWN_CGROUPS", tmp_path / "own")
    assert trainer.memory_budget(torch.device("cpu"), watched=True) == 10_000_000


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"accelerator": "cuda"}, "finds no such device"),
        ({"devices": 2}, "one device"),
        ({"strategy": "ddp"}, "trainer.strategy=ddp does not apply"),
        ({"max_epochs": 3}, r"Use model\.epochs"),
        ({"acelerator": "cpu"}, "Did you mean 'accelerator'"),
    ],
)
def test_trainer_settings_that_cannot_work_are_refused(settings, message, monkeypatch):
    monkeypatch.setattr("torch.cuda.is_available", lambda: False)
    with pytest.raises(EwnnError, match=message):
        predict(Runtime(trainer=settings))


def test_64_bits_are_refused_on_apple_s_gpus(monkeypatch):
    monkeypatch.setattr(
        "pytorch_lightning.accelerators.MPSAccelerator.is_available", lambda *_: True
    )
    monkeypatch.setattr(
        "lightning_fabric.accelerators.MPSAccelerator.is_available", lambda *_: True
    )
    with pytest.raises(EwnnError, match="no 64-bit floats"):
        predict(Runtime(trainer={"accelerator": "auto", "precision": 64}))


@pytest.mark.parametrize(
    "model",
    [
        named("lstm", epochs=6, seeds=2),
        named("lstm", epochs=6, seeds=2, stopping="holdout"),
        named("lstm", epochs=6, seeds=1, engine="torch", batch_size=128),
        own(normalised, epochs=6, seeds=2, batch_size=128),
        own(normalised, epochs=6, seeds=1, batch_size=128, batched=False),
    ],
    ids=["built in", "holdout", "torch", "own", "one by one"],
)
def test_resuming_does_not_depend_on_how_the_work_was_cut(model, tmp_path, monkeypatch):
    expected, shares = predict(model=model), []

    def interrupt(share):
        shares.append(share)
        if sum(shares) > 0.5:  # the first fold is done, the second is not, the third has not begun
            raise SystemExit

    runtime = Runtime(checkpoint_dir=tmp_path, checkpoint_seconds=0)
    with monkeypatch.context() as patch:
        patch.setattr(trainer, "_CPU_BUDGET", 1)
        with pytest.raises(SystemExit):
            predict(replace(runtime, advance=interrupt), model)
    trained, record = [], FoldTraining.record
    monkeypatch.setattr(FoldTraining, "record", lambda *args: trained.append(record(*args)))
    fused = (model.name, model.engine) == ("lstm", "auto")
    rounding = 0 if fused else 1e-5  # torch's depends on the size of the stack
    np.testing.assert_allclose(predict(runtime, model), expected, rtol=0, atol=rounding)
    assert 6 < len(trained) <= 10  # of 18 epochs


def test_a_stack_past_the_limit_is_refused():
    with pytest.raises(EwnnError, match="past the limit"):
        predict(units=1000, seeds=1000)


def test_a_damaged_or_unwritable_checkpoint_is_passed_over(tmp_path):
    expected = predict(Runtime(checkpoint_dir=tmp_path, checkpoint_seconds=0))
    checkpoint, *_ = tmp_path.iterdir()
    checkpoint.write_bytes(b"damaged")
    for folder in (tmp_path, checkpoint / "below a file"):
        runtime = Runtime(checkpoint_dir=folder, checkpoint_seconds=0)
        np.testing.assert_array_equal(predict(runtime), expected)


KERNEL = f"""
import numpy as np
from {lanes.__name__} import compiled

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
