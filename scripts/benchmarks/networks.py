"""The paper's 85 LSTMs (17 countries x 5 seeds) three ways, and how time grows with the work.

Each line is a process of its own. Seconds are those of fitting alone, after a warm-up.
"""

import logging
import sys
import time
import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from ewnn.data.sample import Sample
from ewnn.validation import Fold
from scripts.benchmarks import Measurement, python
from scripts.recipes import job_of

PAPER = "experiment=tolo2020_cv"
TIMED_PLAIN_FITS = 3


def measurements(folder: Path) -> Iterator[Measurement]:
    def fitting(title: str, *keys: str) -> Measurement:
        process = python(title, "-m", __name__, *keys)
        return process._replace(seconds=float(process.note), note="")

    plain = fitting("85 LSTMs, one Lightning fit after another", "plain")
    yield plain._replace(note=f"from the mean of {TIMED_PLAIN_FITS} fits")
    for engine in ("torch", "fused"):
        stacked = fitting(f"85 LSTMs, one stack, {engine}", PAPER, f"model.engine={engine}")
        yield stacked._replace(note=f"{plain.seconds / stacked.seconds:.0f} times as fast")
    for times in (2, 4, 8):
        more = fitting(f"{times} times the networks, fused", PAPER, f"model.seeds={5 * times}")
        yield more._replace(note=f"{more.seconds / stacked.seconds:.1f} times the time")

    simulated = ("data=demo", "validation=entity_kfold")
    yield (few := fitting("25 LSTMs on 50 simulated countries", *simulated, "data.countries=50"))
    more = fitting("8 times the rows", *simulated, "data.countries=400")
    yield more._replace(note=f"{more.seconds / few.seconds:.1f} times the time")
    wide = ("data.countries=200", "model.batch_size=256", "model.seeds=1", "model.epochs=2")
    for units in (64, 256):
        for engine in ("torch", "fused"):
            title = f"5 LSTMs of {units} units, batches of 256, 2 epochs, {engine}"
            yield fitting(
                title, *simulated, *wide, f"model.units={units}", f"model.engine={engine}"
            )


def stack_seconds(*keys: str) -> float:
    job = job_of(*keys)
    sample, runtime = job.sample(), job.runtime()
    model: Any = job.model()
    folds = job.section("validation").split(sample)
    list(replace(model, epochs=1, seeds=1).fit(sample, folds[:1], runtime))
    started = time.perf_counter()
    list(model.fit(sample, folds, runtime))
    return time.perf_counter() - started


def plain_seconds() -> float:
    job = job_of(PAPER)
    sample = job.sample()
    folds = job.section("validation").split(sample)
    plain_fit(sample, folds[0], epochs=1)
    started = time.perf_counter()
    for fold in folds[:TIMED_PLAIN_FITS]:
        plain_fit(sample, fold, epochs=100)
    return (time.perf_counter() - started) / TIMED_PLAIN_FITS * len(folds) * 5


def plain_fit(sample: Sample, fold: Fold, epochs: int) -> None:
    """The usual way, with logging, checkpoints and progress bars off."""
    import pytorch_lightning as lightning
    import torch

    class Plain(lightning.LightningModule):
        def __init__(self) -> None:
            super().__init__()
            self.lstm, self.head = torch.nn.LSTM(5, 10, batch_first=True), torch.nn.Linear(10, 1)

        def training_step(self, batch: Any) -> torch.Tensor:
            logits = self.head(self.lstm(batch[0])[0][:, -1])[:, 0]
            return torch.nn.functional.binary_cross_entropy_with_logits(logits, batch[1])

        def configure_optimizers(self) -> torch.optim.Optimizer:
            return torch.optim.Adam(self.parameters(), lr=0.01)

    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    arrays = (sample.windows(fold.train), sample.label[fold.train])
    rows = torch.utils.data.TensorDataset(*(torch.tensor(array).float() for array in arrays))
    lightning.Trainer(
        accelerator="cpu",
        max_epochs=epochs,
        logger=False,
        enable_checkpointing=False,
        enable_progress_bar=False,
        enable_model_summary=False,
    ).fit(Plain(), torch.utils.data.DataLoader(rows, batch_size=16, shuffle=True))


if __name__ == "__main__":
    print(plain_seconds() if sys.argv[1:] == ["plain"] else stack_seconds(*sys.argv[1:]))
