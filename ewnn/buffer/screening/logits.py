"""Thousands of small logits at once. They only rank: what is reported is refitted one by one."""

from collections.abc import Sequence
from itertools import groupby

import numpy as np

from ewnn.data.sample import Floats
from ewnn.evaluation.metrics import auc
from ewnn.models.newton import minimise

_CELLS_AT_ONCE = 200_000  # small enough to stay in the processor's cache
_RIDGE = 1e-6  # keeps the steps finite on separated data
_LAST_GAIN = 0.01  # in log-likelihood; a Newton step that gains less lands next to the maximum


def logit_aucs(x: Floats, y: Floats, combinations: Sequence[tuple[int, ...]]) -> Floats:
    """The in-sample AUC of a logit on each combination of the standardised columns.

    List smaller combinations first: each starts from the fit without its last column.
    """
    terms = np.vstack([x.T, np.ones(len(x))])
    base_rate = np.array([np.log(y.mean() / (1 - y.mean()))])
    fitted: dict[tuple[int, ...], Floats] = {}
    aucs: list[float] = []
    for size, group in groupby(combinations, len):
        members, step = list(group), max(1, _CELLS_AT_ONCE // (len(x) * (size + 1)))
        for at in range(0, len(members), step):
            chunk = members[at : at + step]
            start = np.zeros((len(chunk), size + 1))
            for line, columns in zip(start, chunk, strict=True):
                smaller = fitted.get(columns[:-1], base_rate)
                line[: len(smaller)] = smaller
            design = terms[np.array([(-1, *columns) for columns in chunk])]
            params = _fitted(design, y, start)
            fitted.update(zip(chunk, params, strict=True))
            aucs += [auc(y, index) for index in (params[:, None] @ design)[:, 0]]
    return np.array(aucs)


def _fitted(design: Floats, y: Floats, start: Floats) -> Floats:
    """`design` is fits x terms x rows."""
    ridge = _RIDGE * np.eye(design.shape[1])

    def loss(params: Floats) -> Floats:
        index = (params[:, None] @ design)[:, 0]
        size = np.abs(index)
        # Single precision makes exp and log several times quicker, and is enough to rank by.
        excess = np.log(1 + np.exp(-size, dtype=np.float32)).sum(axis=1, dtype=float)
        misfit = excess + size.sum(axis=1) / 2 - index @ (y - 0.5)
        return misfit + _RIDGE * (params**2).sum(axis=1) / 2

    def step(params: Floats) -> Floats:
        probability = 0.5 + 0.5 * np.tanh(0.5 * params[:, None] @ design, dtype=np.float32)
        score = design @ (y - probability).mT - _RIDGE * params[:, :, None]
        information = (design * (probability * (1 - probability))) @ design.mT + ridge
        move = np.linalg.solve(information, score)
        # A fit that has settled stays put, or rounding would have the whole batch halve its steps.
        return np.where(move.mT @ score > 1e-9 * len(y), move, 0)[:, :, 0]

    return minimise(loss, step, start, tolerance=_LAST_GAIN)
