"""Whether new data suit a fitted model."""

from typing import Any

import numpy as np
import pandas as pd

from ewnn.data.loading import across_entities
from ewnn.data.sample import Sample
from ewnn.errors import listing
from ewnn.report.formats import counted
from ewnn.runs.forecaster import Forecaster, reporting_spans

_SAME_PEERS = 0.9  # the least overlap of two sets of entities that passes without a warning


def _titles(forecaster: Forecaster, names: Any) -> str:
    return listing((repr(forecaster.feature_set[name].title) for name in names), 3)


def lacking_features(forecaster: Forecaster, sample: Sample) -> list[str]:
    """Features that either the fit or the newest rows are without, as when a publisher failed."""
    names, warnings = np.array(forecaster.feature_set.names, dtype=object), []
    learned = ~np.isnan(forecaster.training[0])
    present = ~np.isnan(sample.windows(sample.latest(), 1)).all(axis=(0, 1))
    if len(lost := names[learned & ~present]):
        warnings.append(
            f"The model was fitted on {_titles(forecaster, lost)}, which the newest data lack "
            "altogether. A typical value stands in, so the probabilities may be far off."
        )
    if len(gained := names[present & ~learned]):
        warnings.append(
            f"The model was fitted without {_titles(forecaster, gained)}, which the data now "
            "have. Train it again to use them."
        )
    return warnings


def other_peers(forecaster: Forecaster, sample: Sample) -> list[str]:
    """Features such as a gap to the median change their meaning with the set of entities."""
    features = across_entities(forecaster.feature_set, forecaster.data["settings"])
    if not features:
        return []
    raw, peers = sample.raw, forecaster.peers
    if peers is None:  # models of releases 1 and 2 know only the number of entities
        then, now = forecaster.entity_count, len(raw.entities)
        shared = min(then, now)
    else:
        newest = sample.period.max() - sample.feature_set.lag
        fitted, scored = _present(peers, newest), _present(reporting_spans(raw), newest)
        then, now, shared = len(fitted), len(scored), len(fitted & scored)
    if shared >= _SAME_PEERS * max(then, now):
        return []
    overlap = f", with {shared:,} in common" if shared < min(then, now) else ""
    return [
        f"Features that look across entities ({listing(features, 3)}) are worked out over "
        f"{counted(now, raw.source.noun)} here and {then:,} in the fit{overlap}, which changes "
        "the probabilities. Score all of them together, and filter afterwards."
    ]


def _present(spans: pd.DataFrame, period: int) -> set[str]:
    """The entities of that period, or of the nearest one that the spans reach."""
    period = np.clip(period, spans["first"].min(), spans["last"].max())
    return set(spans["entity"][(spans["first"] <= period) & (period <= spans["last"])])
