"""A simulated panel whose quantiles are known."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.stats import norm

from ewnn.data.economy.history import SHARED, Economy
from ewnn.data.fans import FanSample
from tests.simulated import sample_of

LEVELS = (0.1, 0.5, 0.9)
STEPS = 2


def fan_frame(entities=40, years=40, seed=0):
    """Each year `ratio` moves by last year's `drift`, and by noise that grows with `risk`."""
    rng = np.random.default_rng(seed)
    drift, noise = rng.standard_normal((2, entities, years))
    risk = np.repeat(rng.uniform(-1, 1, (entities, 1)), years, axis=1)
    moves = np.roll(drift, 1, axis=1) + np.exp(risk) * noise
    columns = {"ratio": 10 + moves.cumsum(axis=1), "drift": drift, "risk": risk}
    columns["risk"] = risk + rng.normal(0, 0.01, risk.shape)
    return pd.DataFrame(
        {
            "entity": np.repeat([f"E{number:03}" for number in range(entities)], years),
            "period": np.tile(1970 + np.arange(years), entities),
            "crisis": 0,
        }
        | {name: grid.ravel() for name, grid in columns.items()}
    )


def fan_sample(frame, features=("ratio", "drift", "risk"), **settings):
    sample = sample_of(frame, [*features], horizon=[1, STEPS], **settings)
    return FanSample.of(sample, "ratio", LEVELS, "ratio")


def true_fan(sample, rows):
    """Beyond the first step, the later years' drift is noise too."""
    ratio, drift, risk = sample.windows(rows)[:, -1, :3].T[..., None, None]
    step = np.arange(1, STEPS + 1)[:, None]
    return ratio + drift + np.sqrt(step * np.exp(2 * risk) + step - 1) * norm.ppf(LEVELS)


def beside(sample, values, **settings):
    """The sample with an economy of these years x series from 1970 on, in which a rise is bad."""
    names = tuple(f"slack{place}" for place in range(values.shape[1]))
    economy = Economy(
        names=names,
        titles=names,
        units=("",) * len(names),
        signs=np.ones(len(names)),
        countries=np.array([SHARED], dtype=object),
        of_entity=np.zeros(len(sample.raw.entities), np.int64),
        frequency=sample.raw.frequency,
        first=1970,
        values=values[None],
        inputs={},
        lags=np.zeros(len(names), np.int64),
        report_lag=0,
        **settings,
    )
    return replace(sample, raw=replace(sample.raw, economy=economy))
