"""The financial cycle index of Plašil, Seidler and Hlaváč, as Hlazunov (2020) applies it."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr

from ewnn.data.features import Feature
from ewnn.data.panel import Grid
from ewnn.data.sample import Floats
from ewnn.data.transforms.basic import Calendar, diff, growth

_TREND = 0.6  # the rank correlation with time from which a level trends
_SURE_TREND = 0.9  # for a series with negative values, which is seldom a level
_FEWEST_VALUES = 6  # that can show a trend
_CHANGE = re.compile(r"growth|change|diff|gap|yoy|inflation", re.IGNORECASE)


def without_trend(
    feature: Feature, grid: Grid, calendar: Calendar, *, is_ratio: bool = False
) -> tuple[Feature, Grid]:
    """A trending level as its growth or change over a year; any other input as it is.

    An input is scored against its own past, so a level that only rises always looks like a boom.
    It trends if it does so in a third of the entities, unless its name says that it is a change.
    """
    values = pd.DataFrame(grid.T).dropna(axis=1, thresh=_FEWEST_VALUES)
    ranks = values.loc[:, values.nunique() > 1].rank()
    if ranks.empty or _CHANGE.search(f"{feature.name} {feature.title}"):
        return feature, grid
    with_time = ranks.corrwith(ranks.index.to_series())
    if with_time.abs().quantile(2 / 3) < (_SURE_TREND if (grid < 0).any() else _TREND):
        return feature, grid
    # What falls for years is mostly a rate.
    grows = with_time.median() > 0 and not is_ratio and not (grid < 0).any()
    word, transform = ("growth", growth) if grows else ("change", diff)
    name, label = f"{feature.name}_yearly_{word}", f"{feature.title}, {word} over a year"
    return replace(feature, name=name, label=label), transform(calendar, grid)


class Index(NamedTuple):
    """Periods x inputs, NaN before the index starts and wherever an input is missing."""

    scores: Floats  # each input's place in its own distribution, between 0 and 1
    contributions: Floats  # they add up to the index


def kernel_cdf(points: Floats, history: Floats) -> Floats:
    """The Gaussian kernel estimate of the distribution function, with Silverman's bandwidth.

    `history` is one series for all points, or a line for each. NaN in it is skipped.
    """
    history = np.atleast_2d(history)
    count = np.isfinite(history).sum(axis=1)
    squares = (history - np.nanmean(history, axis=1, keepdims=True)) ** 2
    width = 1.06 * np.sqrt(np.nansum(squares, axis=1) / np.maximum(count - 1, 1)) * count**-0.2
    # A constant history has no spread; its own value then scores one half.
    width = np.maximum(width, 1e-9 * (1 + np.abs(points)))
    return np.nansum(ndtr((points[:, None] - history) / width[:, None]), axis=1) / count


def cycle_index(
    inputs: Floats, weights: Floats, *, warmup: int, decay: float = 0.94, real_time: bool = True
) -> Index:
    """`inputs` is periods x inputs, turned so that high values mean a boom; weights sum to 1.

    In real time a score looks at values up to its own period only. The first `warmup` complete
    periods then give the starting covariances, and the index starts in the next one.
    """
    scores, contributions = np.full((2, *inputs.shape), np.nan)
    complete = np.flatnonzero(~np.isnan(inputs).any(axis=1))
    if len(complete) <= warmup:
        return Index(scores, contributions)
    early, shown = (complete[:warmup], complete[warmup:]) if real_time else (complete, complete)
    opening = np.empty((len(early), inputs.shape[1]))
    for place, series in enumerate(inputs.T):
        if real_time:
            opening[:, place] = kernel_cdf(series[early], series[: early[-1] + 1])
            past = np.where(np.arange(len(series)) <= shown[:, None], series, np.nan)
            scores[shown, place] = kernel_cdf(series[shown], past)
        else:
            opening[:, place] = scores[shown, place] = kernel_cdf(series[shown], series)
    contributions[shown] = aggregate(scores[shown], weights, opening, decay)
    return Index(scores, contributions)


def aggregate(scores: Floats, weights: Floats, opening: Floats, decay: float) -> Floats:
    """Each input's term of (w s)' C (w s), where C holds moving correlations of s - 0.5.

    The covariances start from those of the scores in `opening`.
    """
    centred = scores - 0.5
    covariances = (1 - decay) * centred[:, :, None] * centred[:, None]
    previous = (opening - 0.5).T @ (opening - 0.5) / len(opening)
    for covariance in covariances:
        covariance += decay * previous
        previous = covariance
    own = np.arange(len(weights))
    spread = np.sqrt(covariances[:, own, own])
    spread[spread < 1e-6] = np.inf  # an input that has not moved is correlated with nothing
    correlations = covariances / (spread[:, :, None] * spread[:, None])
    correlations[:, own, own] = 1
    weighted = weights * scores
    return weighted * np.einsum("tij,tj->ti", correlations, weighted)
