"""Ways to end training. Every epoch's weights are kept, so each way is a choice among them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ewnn.data.sample import Rows, Sample
from ewnn.models.neural.fitted import NetworkFit
from ewnn.validation import Fold

STOPPINGS = ("average", "last", "holdout", "test")


def at_epoch(fit: NetworkFit, epoch: int) -> NetworkFit:
    return replace(fit, weights=fit.weights[:, [epoch]])


def best_on_holdout(fit: NetworkFit, sample: Sample, rows: Rows) -> int:
    """The epoch with the lowest cross-entropy on training rows that were set aside."""
    loss = np.zeros(fit.weights.shape[1])
    for part in np.array_split(rows, len(rows) // 20_000 + 1):
        p = fit.corrected(fit.by_epoch(sample.windows(part)))
        loss -= np.log(np.where(sample.label[part] == 1, p, 1 - p).clip(1e-12)).sum(axis=1)
    return int(loss.argmin())


def best_on_test(fits: Sequence[NetworkFit], sample: Sample, folds: Sequence[Fold]) -> int:
    """The epoch with the best AUC on the pooled held-out rows. This is a leak, on request."""
    from scipy.stats import rankdata

    tested = [
        (fit, rows)
        for fit, fold in zip(fits, folds, strict=True)
        if fold.role == "test" and len(rows := fold.test[sample.labelled[fold.test]])
    ]
    if not tested:
        return -1
    p = np.hstack([fit.by_epoch(sample.windows(rows)) for fit, rows in tested])
    positive = np.concatenate([sample.label[rows] for _, rows in tested]) == 1
    return int(rankdata(p, axis=1)[:, positive].sum(axis=1).argmax())  # AUC rises with this sum
