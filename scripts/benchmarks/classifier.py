"""The main job's networks through scikit-learn, fold by fold, beside `ewnn.train`."""

import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from sklearn.model_selection import cross_val_predict

import ewnn
from scripts.benchmarks import Bench, Measurement

_MAIN: dict[str, Any] = {"dataset": "jst", "horizon": 3}


def measurements(bench: Bench) -> Iterator[Measurement]:
    """In this process, from reading the data to the predictions, after a warm-up."""

    def by_train(**keys: Any) -> None:
        ewnn.train(model={"name": "lstm", **keys}, **_MAIN)

    def by_classifier() -> None:
        x, y, folds = ewnn.arrays(**_MAIN)
        cross_val_predict(ewnn.Classifier("lstm"), x, y, cv=folds, method="predict_proba")

    def timed(title: str, work: Callable[..., None]) -> Measurement:
        started = time.perf_counter()
        work()
        return Measurement(title, time.perf_counter() - started)

    by_train(seeds=1, epochs=1)
    whole, by_fold = bench.best(
        partial(timed, "`ewnn.train` on the main job", by_train),
        partial(timed, "`cross_val_predict` with `ewnn.Classifier`", by_classifier),
    )
    yield from (whole, by_fold.against(whole, "`ewnn.train`"))
