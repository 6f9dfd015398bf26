"""The main job as a whole process, against the import of Lightning."""

import os
from collections.abc import Iterator
from functools import partial
from unittest.mock import patch

from scripts.benchmarks import Bench, Measurement, python

MAIN = ("train", "data=jst", "model=lstm", "horizon=3")
FITS, SEEDS, FEW_SEEDS = 18, 25, 4  # a fit for each of 17 countries, and the final one


def measurements(bench: Bench) -> Iterator[Measurement]:
    """The main job, and what each of its networks adds."""
    with patch.dict(os.environ, NUMBA_CACHE_DIR=str(bench.folder / "kernels")):
        few = (*MAIN, f"model.seeds={FEW_SEEDS}")
        first = bench.command("The same on its first run, which compiles the kernels", *few)
        lightning, main, small = bench.best(
            partial(python, "`import pytorch_lightning`", "-c", "import pytorch_lightning"),
            partial(bench.command, f"The main job: {FITS * SEEDS} LSTMs", *MAIN),
            partial(bench.command, f"With {FITS * FEW_SEEDS} LSTMs", *few),
        )
    yield from (lightning, main.against(lightning, "the import"), small, first)
    each = (main.seconds - small.seconds) / (FITS * (SEEDS - FEW_SEEDS))
    yield Measurement("What one more network adds to the command", each)
    yield bench.command("The same job with `model=logit`", "train", "data=jst", "model=logit")
