"""Whether torch.compile pays on the torch engine, which trains users' own modules."""

import os
from collections.abc import Iterator
from dataclasses import replace
from typing import Any
from unittest.mock import patch

from scripts.benchmarks import Bench, Measurement, on_one_core
from scripts.tables import job_of

_FOLDS, _SEEDS, _EPOCHS = 16, 5, 25


def measurements(bench: Bench) -> Iterator[Measurement]:
    """A stack of 80 LSTMs, with its forward and backward passes as they are and compiled."""
    os.environ["TORCHINDUCTOR_CACHE_DIR"] = str(bench.folder / "inductor")
    os.environ["TORCHINDUCTOR_COMPILE_THREADS"] = "1"
    import torch

    from ewnn.models.training import stack

    job = job_of("experiment=tolo2020_cv", "model=lstm", "horizon=3", "model.stopping=average")
    sample, runtime = job.sample(), job.runtime()
    model: Any = job.model().with_settings(seeds=_SEEDS, engine="torch")
    folds = job.section("validation").split(sample)[:_FOLDS]

    def fitting(title: str, epochs: int) -> Measurement:
        own = replace(model, epochs=epochs)
        return on_one_core(title, lambda: list(own.fit(sample, folds, runtime)))

    fitting("", 1)
    yield (plain := fitting(f"80 LSTMs for {_EPOCHS} epochs", _EPOCHS))
    with patch.object(stack, "batched", torch.compile(stack.batched, fullgraph=True)):
        yield fitting("Compiling their step, with one epoch", 1)
        yield fitting(f"{_EPOCHS} epochs once it is compiled", _EPOCHS).against(plain, "the first")
