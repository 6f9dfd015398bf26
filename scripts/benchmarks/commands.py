"""Whole processes on the JST data, from start to report."""

import os
from collections.abc import Iterator
from pathlib import Path
from unittest.mock import patch

from scripts.benchmarks import Measurement, command

SWEEP = ("-m", "model=logit,mlp,rnn,lstm,gru", "horizon=1,2,3,4,5")
TUNE = ("tune", "data=jst", "tune.dir=null")


def measurements(folder: Path) -> Iterator[Measurement]:
    def median(title: str, *keys: str) -> Measurement:
        runs = sorted((command(title, folder, *keys) for _ in range(3)), key=lambda m: m.seconds)
        return runs[1]._replace(note=f"median of 3, {runs[0].seconds:.1f} to {runs[2].seconds:.1f}")

    with patch.dict(os.environ, NUMBA_CACHE_DIR=str(folder / "kernels")):
        yield command("LSTM, first run, which compiles the kernels", folder, "train", "data=jst")
        yield median("LSTM", "train", "data=jst")
        yield median("logit", "train", "data=jst", "model=logit")
        yield command("sweep of 5 models x 5 horizons", folder, "train", "data=jst", *SWEEP)
        parallel = ("train", "data=jst", "launcher=parallel", *SWEEP)
        yield command("the same with launcher=parallel", folder, *parallel)
        explain = ("explain", "experiment=tolo2020_cv", "model=lstm", "horizon=3")
        yield command("explain: LSTM, 31 subsets x 17 folds x 5 seeds", folder, *explain)
        yield command("tune: LSTM, 20 trials in each of 18 studies", folder, *TUNE)
