"""What drives a fitted model's probabilities, through shap and without refitting.

An absent feature, or an absent lag, takes its value from a reference window: the median of the
training rows. `base` is that window's probability.
"""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ewnn.data.sample import Floats, Rows, Sample
from ewnn.models import Fit

_COALITIONS = 254  # all of them, up to 8 players


@dataclass(frozen=True, eq=False)
class Drivers:
    """Each table has base, probability, and columns that add up to their difference."""

    by_feature: pd.DataFrame
    by_lag: pd.DataFrame


def reference_window(sample: Sample, rows: Rows) -> Floats:
    """periods x features."""
    return np.tile(np.median(sample.values[sample.position[rows]], axis=0), (sample.window, 1))


def drivers_of(fit: Fit, windows: Floats, reference: Floats, names: Sequence[str]) -> Drivers:
    def worth(present: np.ndarray) -> Floats:
        """coalitions x rows; `present` broadcasts to coalitions x rows x periods x features."""
        parts = np.array_split(present, 1 + len(present) * windows.size // 4_000_000)
        mixed = (np.where(part, windows, reference) for part in parts if len(part))
        flat = [fit.predict(part.reshape(-1, *reference.shape)) for part in mixed]
        return np.concatenate(flat).reshape(len(present), -1)

    base, probability = worth(np.array([False, True]).reshape(2, 1, 1, 1))
    totals = pd.DataFrame({"base": base, "probability": probability})
    lags = ["t", *(f"t-{back}" for back in range(1, len(reference)))]
    by_feature = _shapley(lambda masks: worth(masks[:, None, None, :] > 0), len(names))
    by_lag = _shapley(lambda masks: worth(masks[:, None, ::-1, None] > 0), len(lags))
    return Drivers(
        totals.join(pd.DataFrame(by_feature, columns=[*names])),
        totals.join(pd.DataFrame(by_lag, columns=lags)),
    )


def _shapley(worth: Callable[[Floats], Floats], players: int) -> Floats:
    """rows x players. All rows form one game with many outputs, so shap is set up once."""
    import shap

    state = np.random.get_state()  # shap samples coalitions from the global generator
    np.random.seed(0)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            values = shap.KernelExplainer(worth, np.zeros((1, players))).shap_values(
                np.ones((1, players)),
                nsamples=max(_COALITIONS, 8 * players),
                l1_reg=False,
                silent=True,
            )
    finally:
        np.random.set_state(state)
    return np.reshape(values, (players, -1)).T
