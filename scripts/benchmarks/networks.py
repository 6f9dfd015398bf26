"""Fitting alone, in this process and after a warm-up, on the rows of Tölö (2020)."""

import logging
import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ewnn.data.sample import Sample
from ewnn.validation import Fold
from scripts.benchmarks import Bench, Measurement
from scripts.tables import job_of

_FOLDS, _EPOCHS = 16, 100  # with 16 folds, every vector lane of two cores has a network
_PLAIN_EPOCHS, _TORCH_SEEDS = 25, 5


def measurements(bench: Bench) -> Iterator[Measurement]:
    """The cost of a network in each engine and form, and of ten times the rows."""
    job = job_of("experiment=tolo2020_cv", "model=lstm", "horizon=3", "model.stopping=average")
    sample, runtime = job.sample(), job.runtime()
    model: Any = job.model()
    folds = job.section("validation").split(sample)[:_FOLDS]

    def fitting(title: str, on: list[Fold] = folds, **keys: Any) -> Callable[[], Measurement]:
        own = replace(model, **keys)
        list(replace(own, epochs=1, seeds=1).fit(sample, on[:1], runtime))
        return lambda: _timed(title, lambda: list(own.fit(sample, on, runtime)))

    longer = [replace(fold, train=np.tile(fold.train, 10)) for fold in folds]
    few, many, plain, guided, hazard, both = bench.best(
        fitting("32 LSTMs", seeds=2),
        fitting("320 LSTMs", seeds=20),
        fitting("96 LSTMs", seeds=6),
        fitting("96 guided LSTMs", seeds=6, guided=True),
        fitting("96 hazard LSTMs", seeds=6, hazard=True),
        fitting("96 guided hazard LSTMs", seeds=6, guided=True, hazard=True),
    )
    one = Measurement("One more network, fused engine", (many.seconds - few.seconds) / 288)
    yield one

    stack = fitting("", seeds=_TORCH_SEEDS, epochs=_PLAIN_EPOCHS, engine="torch")()
    plain_fit(sample, folds[0], epochs=1)
    alone = _timed("", lambda: plain_fit(sample, folds[0], _PLAIN_EPOCHS))
    for title, seconds in (
        ("One network of a stack of 80, torch engine", stack.seconds / _FOLDS / _TORCH_SEEDS),
        ("One `torch.nn.LSTM` under a Trainer of its own", alone.seconds),
    ):
        yield Measurement(title, seconds * _EPOCHS / _PLAIN_EPOCHS).against(one, "the fused")

    yield plain
    yield from (form.against(plain, "the plain") for form in (guided, hazard, both))
    yield from (few, many.against(few, "the 32"))
    yield fitting("32 LSTMs on ten times the rows", longer, seeds=2)().against(few, "the 32")


def _timed(title: str, work: Callable[[], object]) -> Measurement:
    started = time.perf_counter()
    work()
    return Measurement(title, time.perf_counter() - started)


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
