"""How much of a model's performance on its test rows rests on each feature, without refitting."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ewnn.data.sample import Floats, Sample
from ewnn.explain.drivers import mixed_probabilities
from ewnn.models import Fit
from ewnn.validation import Fold
from ewnn.validation.ranks import auc

_MOST_ROWS = 1500  # of each outcome; drawing them apart leaves the AUC unbiased


def importance(
    sample: Sample, folds: Sequence[Fold], fits: Sequence[Fit], reference: Floats, seed: int
) -> pd.DataFrame:
    """The AUC that is lost when one feature takes its value in `reference`, the largest first.

    Each test row is scored by its own fold's fit. `rows` counts those that were used.
    """
    names, rng = sample.feature_set.names, np.random.default_rng(seed)
    tested = np.concatenate([fold.test for fold in folds])
    outcomes = (tested[sample.label[tested] == label] for label in (0, 1))
    chosen = np.concatenate([rng.permutation(rows)[:_MOST_ROWS] for rows in outcomes])
    present = ~np.eye(len(names) + 1, len(names), -1, dtype=bool)[:, None, None, :]
    labels, parts = [], []
    for fold, fit in zip(folds, fits, strict=True):
        if len(rows := np.intersect1d(fold.test, chosen)):
            parts.append(mixed_probabilities(fit, sample.windows(rows), reference, present))
            labels.append(sample.label[rows])
    label = np.concatenate(labels)
    whole, *without = (auc(label, scores) for scores in np.concatenate(parts, axis=1))
    table = pd.DataFrame({"feature": names, "auc_lost": whole - np.array(without)})
    return table.assign(rows=len(label)).sort_values(
        "auc_lost", ascending=False, kind="stable", ignore_index=True
    )
