"""A supervisor's two tables: banks whose failures follow the economy, and national figures."""

import numpy as np
import pandas as pd

from ewnn.data.loading import features_of, load_panel
from ewnn.data.sample import build_sample
from ewnn.data.sources import file

ECONOMY = ["+unemployment", "-100 * log(house_prices)"]


def quarters(first, count):
    return pd.period_range(first, periods=count, freq="Q").astype(str)


def macro_frame(seed=0):
    """1990Q1 to 2019Q4."""
    shocks = np.random.default_rng(seed).standard_normal((120, 2))
    changes = np.zeros_like(shocks)
    for t in range(1, len(shocks)):
        changes[t] = 0.5 * changes[t - 1] + shocks[t]
    levels = changes.cumsum(axis=0)
    return pd.DataFrame(
        {
            "quarter": quarters("1990Q1", 120),
            "unemployment": 9 + 0.15 * levels[:, 0],
            "house_prices": 200 * np.exp(0.005 * np.arange(120) + 0.008 * levels[:, 1]),
            "inflation": 2 + 0.3 * shocks[:, 0],
        }
    )


def bank_frame(banks=120, seed=0):
    """2005Q1 to 2019Q4. Rising unemployment eats capital, and banks with little need a rescue."""
    rng = np.random.default_rng(seed)
    rise = np.diff(macro_frame()["unemployment"].to_numpy()[-61:])
    capital, failed = np.full((banks, 60), 8.0), np.zeros((banks, 60), dtype=int)
    for t in range(1, 60):
        failed[:, t] = rng.random(banks) < 1 / (1 + np.exp(capital[:, t - 1] - 2))
        moved = 8 + 0.9 * (capital[:, t - 1] - 8) - 2 * rise[t] + 0.7 * rng.standard_normal(banks)
        capital[:, t] = np.where(failed[:, t], 8, moved)
    return pd.DataFrame(
        {
            "bank": np.repeat([f"B{number:03}" for number in range(banks)], 60),
            "quarter": np.tile(quarters("2005Q1", 60), banks),
            "capital": capital.ravel(),
            "assets": np.repeat(rng.lognormal(6, 1, banks), 60),
            "failed": failed.ravel(),
        }
    )


BANKS, MACRO = bank_frame(), macro_frame()


def data_keys(macro=MACRO, join=None, **keys):
    """The `data.*` keys that read the two tables."""
    own = {"event": "failed", "weight": "assets", "features": ["capital"], "lag": 1}
    own |= {"define": {"capital": {"sign": -1}}, "economy": ECONOMY}
    if macro is not None:
        own["join"] = {"macro": {"path": macro, **(join or {})}}
    return own | keys


def read(banks=BANKS, macro=MACRO, **keys):
    """The raw panel and its FeatureSet."""
    keys = {"path": banks, **data_keys(macro, **keys)}
    raw = load_panel(file.load, keys)
    return raw, features_of(keys, raw)


def sample_with_economy(banks=BANKS, macro=MACRO, horizon=(1, 4), **keys):
    return build_sample(*read(banks, macro, **keys), horizon=horizon, window=2, missing=True)


def recession(start="2020Q1", count=4, depth=1.0):
    """A scenario that goes on from the last figures of MACRO."""
    steps, last = depth * np.arange(1, count + 1), MACRO.iloc[-1]
    return pd.DataFrame(
        {
            "quarter": quarters(start, count),
            "unemployment": last["unemployment"] + 0.5 * steps,
            "house_prices": last["house_prices"] * np.exp(-0.02 * steps),
        }
    )
