"""The AUC, which the trainer needs as well as the evaluator."""

import math

import numpy as np
from numpy.typing import NDArray

from ewnn.data.sample import Floats


def count_below(ordered: NDArray[np.number], values: NDArray[np.number]) -> Floats:
    """How many of the sorted numbers lie below each value. A tie counts half."""
    below = np.searchsorted(ordered, values).astype(float)
    if len(ordered):
        tied = ordered.take(below.astype(np.int64), mode="clip") == values
        below[tied] = (below[tied] + np.searchsorted(ordered, values[tied], "right")) / 2
    return below


def auc(label: Floats, score: Floats) -> float:
    """The area under the ROC curve, without the curve; NaN unless there are both kinds of row."""
    positives, tranquil = np.sort(score[label == 1]), np.sort(score[label == 0])
    pairs = len(positives) * len(tranquil)
    return float(count_below(tranquil, positives).sum()) / pairs if pairs else math.nan
