"""A final fit with all that it needs to score new data."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from ewnn.data.features import FeatureSet
from ewnn.data.labels import Horizon
from ewnn.data.loading import across_entities
from ewnn.data.panel import Panel
from ewnn.data.sample import Floats, Rows, Sample
from ewnn.explain.drivers import reference_window
from ewnn.models import Fit
from ewnn.runs.profile import Population, Profile
from ewnn.tables.periods import Frequency
from ewnn.targets import EVENT, Target


@dataclass(frozen=True, eq=False, kw_only=True)
class Forecaster:
    """What a run saves as its model. Fields with a default are absent from older models."""

    name: str  # of the model
    fit: Fit
    threshold: float
    feature_set: FeatureSet
    frequency: Frequency
    horizon: Horizon
    window: int
    reference: Floats  # the median training window
    training: Floats  # lowest, highest and standard deviation x features
    trained_to: int  # the last period with a labelled row
    entity_count: int
    data: Mapping[str, Any]  # the source's name, title, event and settings
    simulated: bool
    optimistic: tuple[str, ...]
    missing: bool = False  # it scores rows that lack some inputs
    recorded_to: int | None = None  # the end of the list of events that it learned from
    population: Population | None = None  # where features look across entities
    profile: Profile | None = None
    tested_auc: float | None = None  # on the run's test rows
    target: Target = EVENT
    # By year, what the test rows were given when told the economy, and what came.
    credentials: pd.DataFrame | None = None

    def __post_init__(self) -> None:
        count = len(self.feature_set.names)
        if (self.reference.shape, self.training.shape) != ((self.window, count), (3, count)):
            raise ValueError("the training summary does not match the features")

    @classmethod
    def of(
        cls,
        sample: Sample,
        fit: Fit,
        *,
        name: str,
        threshold: float,
        source_settings: Mapping[str, Any],
        optimistic: tuple[str, ...],
        target: Target = EVENT,
    ) -> Self:
        """Wrap the fit on all of `sample`, with a summary of the inputs that it learned from."""
        labelled, source = np.flatnonzero(sample.labelled), sample.panel.source
        reference, learned = reference_window(sample, labelled), target.learned(sample, fit)
        features = sample.feature_set
        indicator = features.indicator if features.indicator in features.names else None
        economy = features.economy if fit.economy else ()
        return cls(
            name=name,
            fit=fit,
            threshold=threshold,
            # New data need have no series but the inputs'.
            feature_set=replace(features, indicator=indicator, near_misses=(), economy=economy),
            frequency=sample.panel.frequency,
            horizon=sample.horizon,
            window=sample.window,
            reference=reference,
            training=_range_and_spread(sample, np.flatnonzero(learned)),
            trained_to=int(sample.period[labelled].max()),
            entity_count=len(sample.panel.entities),
            data={
                "name": source.name,
                "title": source.title,
                "event": source.event,
                "settings": source_settings,
            },
            simulated=source.simulated,
            optimistic=optimistic,
            missing=sample.missing,
            recorded_to=sample.recorded_to,
            target=target.settled(sample),
            population=Population.of(sample.raw)
            if across_entities(features, source_settings)
            else None,
            profile=Profile.of(sample, np.flatnonzero(learned)),
        )

    @property
    def event(self) -> str:
        """What it warns of, such as "failure"."""
        return str(self.data.get("event") or "event")

    @property
    def informed_to(self) -> int:
        """The last period whose events it knows. Its figures for earlier periods are hindsight."""
        reach = self.trained_to + self.horizon.last
        return reach if self.recorded_to is None else min(reach, self.recorded_to)

    @property
    def unseen_from(self) -> int:
        """The first period of whose rows, and of whose rows' outcomes, it has learned nothing."""
        return max(self.informed_to, self.trained_to + 1)

    @property
    def lags(self) -> int:
        """How many of a window's periods the fit may look at."""
        inputs = getattr(self.fit, "inputs", None)
        return self.window if inputs is None else int(inputs.lags)

    def sample(self, raw: Panel, start: Any = None, end: Any = None) -> Sample:
        """The rows of `raw` from `start` to `end`, by the model's own formulas."""
        keys: Any = {"horizon": self.horizon, "window": self.window, "missing": self.missing}
        return self.target.sample(raw, self.feature_set, start=start, end=end, **keys)

    def term_structure(self, sample: Sample, rows: Rows) -> Floats | None:
        """rows x steps: the probability of an event by each step; None without hazards."""
        return self.fit.term_structure(sample.windows(rows), self.fit.futures(sample, rows))


def _range_and_spread(sample: Sample, rows: Rows) -> Floats:
    """Lowest, highest and standard deviation x features, over the rows' windows."""
    lines = np.zeros(len(sample.values), dtype=bool)
    for back in range(sample.window):
        lines[sample.position[rows] - back] = True
    summary = np.full((3, sample.values.shape[1]), np.nan)
    for place, column in enumerate(sample.values.T):  # one at a time: a copy of all would be large
        known = column[lines & ~np.isnan(column)]
        if len(known):
            summary[:, place] = known.min(), known.max(), known.std()
    return summary
