"""The band around a number of expected events, whose entities are hit by common shocks."""

from collections.abc import Iterable, Iterator

import numpy as np
from scipy.special import ndtri

from ewnn.data.sample import Floats, Rows, Sample
from ewnn.models import Fit

BAND = 0.95
_DRAWS = 2000

Shock = tuple[Rows, Floats]  # places among some rows, and draws of the factor on their hazards


def shocks(
    fit: Fit, sample: Sample, rows: Rows, ahead: int, shared_shock: float
) -> Iterator[Shock]:
    """What multiplies the rows' hazards over `ahead` periods. Each factor has a mean of 1.

    A fit that knows the economy draws them from its paths and from its own error. For any other
    they are log-normal, and `shared_shock` is the standard deviation of their log.
    """
    if fit.economy is None:
        even = ndtri((np.arange(_DRAWS) + 0.5) / _DRAWS)
        yield np.arange(len(rows)), np.exp(shared_shock * even)
        return
    futures = fit.economy.futures(sample, rows)
    for place, paths in enumerate(futures.paths):
        factors = fit.economy.common_factors(paths, ahead, _DRAWS)
        yield np.flatnonzero(futures.of_row == place), factors


def band(probability: Floats, amounts: Floats, common: Iterable[Shock]) -> tuple[Floats, Floats]:
    """For each line of `amounts` (kinds x rows), the bounds of its sum over the rows that fail."""
    rng = np.random.default_rng(0)
    totals = sum(simulated_totals(probability[own], amounts[:, own], rng, by) for own, by in common)
    low = np.quantile(totals, (1 - BAND) / 2, axis=1, method="lower")
    return low, np.quantile(totals, (1 + BAND) / 2, axis=1, method="higher")


def simulated_totals(
    probability: Floats, amounts: Floats, rng: np.random.Generator, factors: Floats
) -> Floats:
    """kinds x draws: the sum of `amounts` (kinds x banks) over the banks that fail.

    Each draw multiplies all hazards by one of `factors`, given which banks are independent.
    A bank fails in a draw that gets at least one of its Poisson hits. That takes a random number
    for each failure, not for each bank and draw.
    """
    rate, draws = -np.log1p(-np.where(probability < 1, probability, 0)), len(factors)
    bank = np.repeat(np.arange(len(rate)), rng.poisson(draws * rate))
    hits = np.sort(bank * draws + rng.choice(draws, len(bank), p=factors / factors.sum()))
    bank, draw = np.divmod(hits[np.diff(hits, prepend=-1) > 0], draws)
    totals = np.array([np.bincount(draw, amount[bank], draws) for amount in amounts])
    return totals + amounts[:, probability >= 1].sum(axis=1, keepdims=True)


def totals(probability: Floats, sizes: Floats | None, common: Iterable[Shock]) -> dict[str, float]:
    """The expected number of events and, given sizes, the size at stake, each with its band."""
    amounts = np.array([np.ones(len(probability)), *([] if sizes is None else [sizes])])
    expected, (low, high) = amounts @ probability, band(probability, amounts, common)
    line = {
        "expected": expected[0],
        "low": int(min(low[0], expected[0])),
        "high": int(np.ceil(max(high[0], expected[0]))),
    }
    if sizes is None:
        return line
    return line | {"size_at_stake": expected[1], "size_low": low[1], "size_high": high[1]}
