"""Whether new data suit a fitted model. Where its probabilities would be wrong, `predict` stops."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ewnn.data.loading import across_entities
from ewnn.data.panel import Panel
from ewnn.data.sample import Floats, Sample
from ewnn.errors import EwnnError, listing
from ewnn.report.formats import counted
from ewnn.runs.forecaster import Forecaster
from ewnn.runs.profile import Population, magnitudes

# Percentages for fractions are off by 100. Since 2000 no ratio of US banks has moved by over 16.
_OTHER_SCALE = 25
_SOME = 5  # values, or entities, that are evidence of a scale
_PERIODS_COMPARED = 3  # late reports change the population of the newest ones
_STAYING = 0.9  # a population may change by a tenth at once, and by another each year


def check_frequency(forecaster: Forecaster, raw: Panel) -> None:
    """Refuse quarters for a model of years, and the like."""
    if raw.frequency is not forecaster.frequency:
        raise EwnnError(
            f"The model learned from {forecaster.frequency.adjective} data, but "
            f"{raw.source.title} is {raw.frequency.adjective}. Give it data of the same frequency."
        )


def check_population(forecaster: Forecaster, raw: Panel) -> None:
    """Refuse other entities than the fit's, if features such as a gap to the median read them."""
    features = across_entities(forecaster.feature_set, forecaster.data["settings"])
    if features and (difference := _other_population(forecaster, raw)):
        raise EwnnError(
            f"Features that look across entities ({listing(features, 3)}) would change every "
            f"probability: {difference}. Score all of them together, and filter afterwards. If "
            "these are meant to be compared among themselves, set population=own."
        )


def _other_population(forecaster: Forecaster, raw: Panel) -> str | None:
    then, noun, label = forecaster.population, raw.source.noun, raw.frequency.label
    if then is None:  # models of releases 1 and 2 know only the number of entities
        sizes = len(raw.entities), forecaster.entity_count
        alike = min(sizes) >= _STAYING * max(sizes)
        return (
            None if alike else f"there are {counted(sizes[0], noun)}, and the fit had {sizes[1]:,}"
        )
    now = Population.of(raw)
    _, *shared = np.intersect1d(now.periods, then.periods, return_indices=True)
    ours, theirs = (places[-_PERIODS_COMPARED:] for places in shared)
    if len(ours) and (now.checksums[ours] != then.checksums[theirs]).all():
        size, was = now.sizes[ours[-1]], then.sizes[theirs[-1]]
        found = f"{label(now.periods[ours[-1]])} has {counted(size, noun)}"
        return f"{found}, and the fit had {was:,}{' others' if size == was else ''}"
    newest = now.periods[-1]
    nearest = np.abs(then.periods - newest).argmin()
    size, since, was = now.sizes[-1], then.periods[nearest], then.sizes[nearest]
    staying = _STAYING ** (1 + abs(newest - since) / raw.frequency)
    struck = raw.events["start"].between(since, newest).sum()
    if newest == since or (size + struck + 1 >= staying * was and was + 1 >= staying * size):
        return None
    return f"{label(newest)} has {counted(size, noun)}, and the fit had {was:,} in {label(since)}"


def check_features(forecaster: Forecaster, sample: Sample) -> None:
    """Refuse data that have lost a feature altogether: a typical value would clear everyone."""
    lost = ~np.isnan(forecaster.training[0]) & ~_present(sample)
    if lost.any() and (sample.period >= sample.standing.date).sum() >= _SOME:
        raise EwnnError(
            f"The model needs {_titles(forecaster, lost)}, which no {sample.raw.source.noun} has "
            f"as of {sample.raw.frequency.label(sample.standing.date)}. Check that its columns are "
            "filled, and that the data reach back far enough for changes over time. Or else train "
            "a model without it."
        )


def unused_features(forecaster: Forecaster, sample: Sample) -> list[str]:
    """A warning of features that the fit was without, as when a publisher had failed."""
    if not (gained := np.isnan(forecaster.training[0]) & _present(sample)).any():
        return []
    return [
        f"The model was fitted without {_titles(forecaster, gained)}, which the data now have. "
        "Train it again to use them."
    ]


def _present(sample: Sample) -> NDArray[np.bool_]:
    newest = sample.position[sample.period >= sample.standing.date]
    return np.isfinite(sample.values[newest]).sum(axis=0) > 0


def _titles(forecaster: Forecaster, chosen: Any) -> str:
    features = forecaster.feature_set.features
    return listing((repr(features[place].title) for place in np.flatnonzero(chosen)), 3)


def check_scale(forecaster: Forecaster, sample: Sample) -> None:
    """Refuse features in other units than the fit's, in all of the data or from some period on.

    A crisis moves figures far, too. So periods that the fit has seen are compared with themselves,
    and a later one is doubted only if it has leapt from the period before.
    """
    sizes, label = magnitudes(sample), sample.raw.frequency.label
    found = sizes.groupby(level=0).median()
    typical, tails = _magnitudes_in_fit(forecaster)
    expected = typical.reindex(found.index).fillna(typical.median())
    seen = found.index.isin(typical.index)
    compared = found.index[seen] if seen.any() else found.index
    many = len(np.unique(sample.entity)) >= _SOME

    def check(periods: Any, fewest: float, where: str, leap: Any = None, hint: str = "") -> None:
        size, ratio = found.loc[periods].median(), (found / expected).loc[periods].median()
        small, large = ratio < 1 / _OTHER_SCALE, (ratio > _OTHER_SCALE) & (size > tails[1])
        if leap is not None:
            small, large = small & (leap < 1 / _OTHER_SCALE), large & (leap > _OTHER_SCALE)
        if not (small | large).any():
            return
        # A few entities may well be extreme in one feature, and a shared series may be near zero.
        values = sizes[sizes.index.isin(periods)].nunique()
        most = max(small.sum(), large.sum()) > max(1, ratio.count() / 2)
        extreme = (values >= _SOME) & (large | (size < tails[0]))
        if (off := (small | large) & (most | extreme | (values >= fewest))).any():
            place = int(np.log(ratio[off]).abs().idxmax())
            raise EwnnError(
                f"The scale of {_titles(forecaster, off)} is not the one that the model learned "
                f"from: {forecaster.feature_set.features[place].title!r} was typically "
                f"{size[place] / ratio[place]:.3g} in size, and is {size[place]:.3g} in {where}. "
                f"Give the same units. Excel stores a cell that shows 5% as 0.05.{hint}"
            )

    unseen = "" if seen.any() else " If the figures are right, include a period that the fit saw."
    check(compared, _SOME if many else np.inf, sample.raw.source.title, hint=unseen)
    leaps = found / found.ffill().shift()
    for period in leaps.index[(np.log(leaps).abs() > np.log(_OTHER_SCALE)).any(axis=1)]:
        dated = label(period - sample.feature_set.lag)
        check([period], _SOME, f"the figures of {dated}", leaps.loc[period])


def _magnitudes_in_fit(forecaster: Forecaster) -> tuple[pd.DataFrame, Floats]:
    """As in a Profile. Older models have a median, which tells the scale unless it is near zero."""
    if profile := forecaster.profile:
        return pd.DataFrame(profile.typical, profile.periods), profile.tails
    (lowest, highest, spread), median = forecaster.training, np.abs(forecaster.reference[-1])
    typical = np.where(median > spread / 4, median, np.nan)
    tails = np.array([typical / _OTHER_SCALE, np.maximum(-lowest, highest)])
    return pd.DataFrame([typical], [-1]), tails
