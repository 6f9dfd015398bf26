"""Whether a model still works: its predictions since the fit, and the drift of its inputs."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtri, pdtr, pdtrc

from ewnn.data.labels import follow_up
from ewnn.data.sample import Floats, Rows, Sample
from ewnn.runs.forecaster import Forecaster
from ewnn.runs.profile import counts
from ewnn.validation.ranks import auc

COLUMNS = ["period", "rows", "expected", "actual", "auc", "signals", "warned", "steps"]

LARGE_SHIFT = 0.25  # the customary limit of the population stability index
_CHANCE = 0.01  # a gap that chance gives more often than this is no finding
_LEVEL_OFF, _AUC_LOST, _FEWEST_EVENTS = 1.25, 0.05, 10


def drift(forecaster: Forecaster, sample: Sample) -> pd.DataFrame:
    """The content of drift.csv: the listed entities against the training rows, by feature.

    The index is the sum of (a - b) log(a / b) over the shares a and b of the known values in the
    training rows' deciles. `shifted` is true where it passes both its customary limit and what
    chance would give so few entities. Models of earlier releases give none.
    """
    rows, profile = sample.latest(), forecaster.profile
    table = pd.DataFrame({"feature": forecaster.feature_set.names, "psi": np.nan, "shifted": False})
    if profile is None or not len(rows):
        return table
    found = counts(sample.values[sample.position[rows]], profile.deciles)
    now, then = pd.DataFrame(found[:-1]), pd.DataFrame(profile.shares[:-1])
    known, used = now.sum(), (now > 0) | (then > 0)
    # Half an entity stands in an empty bin.
    now, then = ((own / own.sum()).clip(lower=0.5 / known, axis=1) for own in (now, then))
    psi = ((now - then) * np.log(now / then))[used].sum(min_count=1)
    by_chance = chdtri(np.maximum(used.sum() - 1, 1), _CHANCE) / known
    table = table.assign(psi=psi, shifted=psi > np.maximum(LARGE_SHIFT, by_chance))
    table = table.assign(missing=found[-1] / len(rows), missing_in_training=profile.shares[-1])
    return table.sort_values("psi", ascending=False, kind="stable", ignore_index=True)


class Monitoring:
    """The lists since the fit, each against the events of the steps that have been observed.

    `probability` is that of every row of `sample`.
    """

    def __init__(self, forecaster: Forecaster, sample: Sample, probability: Floats) -> None:
        self.forecaster, self.sample, self.probability = forecaster, sample, probability

    @cached_property
    def table(self) -> pd.DataFrame:
        """The content of monitoring.csv."""
        sample, horizon = self.sample, self.sample.horizon
        at_risk, event = map(sample.at_rows, follow_up(sample.panel, horizon.last))
        steps = np.minimum(horizon.last, sample.recorded_to - sample.period)
        counted = sample.at_risk & (sample.period >= self.forecaster.unseen_from)
        counted &= (steps >= horizon.first) & ~(event & (at_risk < horizon.first))
        # An entity that no record of events covers has no outcomes, rather than none that are bad.
        counted &= sample.at_rows(sample.panel.recorded) & (sample.period <= sample.standing.date)
        rows = np.flatnonzero(counted)
        lists = (rows[sample.period[rows] == period] for period in np.unique(sample.period[rows]))
        lines = [self._line(own, steps[own[0]], at_risk[own], event[own]) for own in lists]
        return pd.DataFrame(lines, columns=COLUMNS)

    def _line(self, rows: Rows, steps: int, at_risk: Any, event: Any) -> dict[str, Any]:
        """One that left for another reason counts as no event, but has no part in the AUC."""
        probability, known = self.probability[rows], event | (at_risk >= steps)
        signal, both = probability >= self.forecaster.threshold, 0 < event.sum() < known.sum()
        return {
            "period": self.sample.panel.frequency.label(self.sample.period[rows[0]]),
            "rows": len(rows),
            "expected": self._within(rows, steps).sum(),
            "actual": int(event.sum()),
            "auc": auc(event[known].astype(float), probability[known]) if both else np.nan,
            "signals": int(signal.sum()),
            "warned": int((signal & event).sum()),
            "steps": int(steps),
        }

    def _within(self, rows: Rows, steps: int) -> Floats:
        """The probability of an event in the horizon's part up to `steps`. It takes hazards."""
        horizon = self.sample.horizon
        if steps == horizon.last:
            return self.probability[rows]
        if (curve := self.forecaster.term_structure(self.sample, rows)) is None:
            return np.full(len(rows), np.nan)
        before = curve[:, horizon.first - 2] if horizon.first > 1 else 0.0
        return (curve[:, steps - 1] - before) / (1 - before)

    @cached_property
    def telling(self) -> dict[Any, Any] | None:
        """The line that says most: the newest of those with the most steps observed."""
        lines = self.table[self.table["steps"] == self.table["steps"].max()]
        return lines.to_dict("records")[-1] if len(lines) else None

    @property
    def level_is_off(self) -> bool:
        """Whether that list expected far more events than came, or far fewer."""
        if not (line := self.telling):
            return False
        expected, actual = line["expected"], line["actual"]
        too_high = expected > _LEVEL_OFF * actual and pdtr(actual, expected) < _CHANCE
        too_low = actual > _LEVEL_OFF * expected and pdtrc(actual - 1, expected) < _CHANCE
        return bool(too_high or too_low)

    @property
    def ranks_worse(self) -> bool:
        """Whether its AUC, on enough events, lies well below that of the run's test rows."""
        line, tested = self.telling, self.forecaster.tested_auc
        if not line or tested is None or line["actual"] < _FEWEST_EVENTS:
            return False
        return bool(line["auc"] < tested - _AUC_LOST)
