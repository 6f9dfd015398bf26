"""One fit of capital at risk on the FDIC's banks, beside neuralforecast's LSTM and LightGBM.

Each learns from what was published before 2010, without an economy, and forecasts as of 2010Q1.
"""

import logging
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np
import pandas as pd

from ewnn.data.fans import FanSample
from ewnn.data.sample import Floats, Rows
from ewnn.data.sources.bankfind import FAILURES, FINANCIALS
from ewnn.environment import data_dir
from ewnn.models import Runtime
from ewnn.models.fans import FanTraining, pinball
from ewnn.validation import Sequential
from scripts.benchmarks import Bench, Measurement, on_one_core
from scripts.tables import job_of

_AHEAD = 4  # the step that is scored
Predict = Callable[[], Floats]  # test rows x levels at that step


def measurements(bench: Bench) -> Iterator[Measurement]:
    """The time of fitting, and the pinball loss of the forecasts."""
    has_files = all((data_dir() / name).is_file() for name in (FINANCIALS, FAILURES))
    if not (has_files and find_spec("neuralforecast") and find_spec("lightgbm")):
        print("The part `fans` needs `ewnn data fetch=fdic` and `pip install '.[benchmark]'`.")
        return
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    keys = ("data=fdic", "target=quantiles", "data.economy=[]")
    job = job_of(*keys, "model=lstm", "model.seeds=1")
    lstm, sample = job.model(), job.sample()
    assert isinstance(sample, FanSample)
    (fold,) = Sequential("2010Q1", "2010Q1").every_fold(sample)
    training = FanTraining.of(lstm, sample, fold, Runtime(), robust=True)
    rows = fold.test[~np.isnan(sample.future(fold.test)[:, _AHEAD - 1])]

    def ours(model: Any) -> Callable[[], Predict]:
        def fit() -> Predict:
            fitted = next(model.fit(sample, [fold], Runtime()))
            return lambda: fitted.forecast(sample, rows)[:, _AHEAD - 1]

        model.load(Runtime())
        return fit

    def scored(title: str, fit: Callable[[], Predict]) -> Measurement:
        made: list[Predict] = []
        line = on_one_core(title, lambda: made.append(fit()))
        loss = pinball(sample.future(rows)[:, _AHEAD - 1], made[0](), np.array(sample.levels))
        return line._replace(note=f"loss {loss.mean():.3f}")

    fits = {
        "neuralforecast's LSTM": _neuralforecast(sample, training, rows, lstm),
        "`lstm`": ours(lstm),
        "`quantile_regression`": ours(job_of(*keys, "model=quantile_regression").model()),
        "`boosting`": ours(job_of(*keys, "model=boosting").model()),
        "LightGBM, for one step of the eight": _lightgbm(sample, training, rows),
    }
    first, *others = bench.best(*(partial(scored, *each) for each in fits.items()))
    yield first
    for line in others:
        yield line._replace(note=f"{line.note}; {line.against(first, 'the first').note}")


def _lightgbm(sample: Any, training: FanTraining, rows: Rows) -> Callable[[], Predict]:
    """A model for each level, on the LSTM's rows and inputs, with LightGBM's defaults."""
    from lightgbm import LGBMRegressor

    y = training.changes[:, _AHEAD - 1]
    x, y = training.inputs.design(sample, training.rows[~np.isnan(y)]), y[~np.isnan(y)]

    def fit() -> Predict:
        keys: Any = {"objective": "quantile", "n_jobs": 1, "verbose": -1}
        each = [LGBMRegressor(alpha=level, **keys).fit(x, y) for level in sample.levels]

        def predict() -> Floats:
            tested = training.inputs.design(sample, rows)
            changes = np.column_stack([np.asarray(own.predict(tested)) for own in each])
            return np.sort(changes) + sample.start[rows, None]

        return predict

    return fit


def _neuralforecast(
    sample: Any, training: FanTraining, rows: Rows, like: Any
) -> Callable[[], Predict]:
    """An LSTM with the inputs, size, batches and number of updates of ours, and else untuned."""
    import torch
    from neuralforecast import NeuralForecast
    from neuralforecast.losses.pytorch import MQLoss
    from neuralforecast.models import LSTM

    inputs, names = training.inputs, [*sample.feature_set.names]
    past = np.flatnonzero(sample.period < training.fold.made_in)
    starts = (np.diff(sample.entity[past], prepend=-1) != 0) | (
        np.diff(sample.period[past], prepend=0) != 1
    )

    def table(values: Floats, series: Rows, period: Rows) -> pd.DataFrame:
        y = np.nan_to_num(values[:, sample.origin], nan=inputs.centre[sample.origin])
        frame = pd.DataFrame(inputs.transform(values), columns=names)
        return frame.assign(unique_id=series, ds=period, y=y)

    learned = table(sample.values[sample.position[past]], starts.cumsum(), sample.period[past])
    places = np.indices((len(rows), sample.window)).reshape(2, -1)
    tested = table(sample.windows(rows).reshape(-1, len(names)), *places)

    def fit() -> Predict:
        torch.set_num_threads(1)
        network = LSTM(
            h=sample.horizon.last,
            input_size=sample.window,
            hist_exog_list=[name for name in names if name != sample.series],
            encoder_n_layers=1,
            encoder_hidden_size=like.units,
            decoder_hidden_size=like.units,
            loss=MQLoss(quantiles=[*sample.levels]),
            max_steps=like.epochs * -(-len(training.rows) // like.batch_size),
            windows_batch_size=like.batch_size,
            learning_rate=like.learning_rate,
            scaler_type="identity",
            start_padding_enabled=True,
            accelerator="cpu",
            logger=False,
            enable_progress_bar=False,
            enable_model_summary=False,
        )
        fitted = NeuralForecast([network], freq=1)
        fitted.fit(learned)

        def predict() -> Floats:
            fans = fitted.predict(tested).filter(like="LSTM").to_numpy()
            return np.sort(fans[_AHEAD - 1 :: sample.horizon.last])

        return predict

    return fit
