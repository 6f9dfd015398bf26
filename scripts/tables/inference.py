"""Size, power and coverage of the tests and intervals, by simulation: docs/validation.md."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.special import ndtri

from ewnn.data.sample import Floats
from ewnn.evaluation.classical import Bootstrap, delong_p_value
from ewnn.evaluation.jackknife import Clusters, Jackknife, Replicates
from ewnn.evaluation.metrics import Preference
from scripts.tables import number

PANELS, ENTITIES, YEARS = 1000, 17, 40
ENTITY, YEAR = (grid.ravel() for grid in np.indices((ENTITIES, YEARS)))
CLUSTERS = Clusters.of(ENTITY, YEAR, 1, (1, 1))
WAVES = (8, 4, 3, 2, 1, 1, 1, 1, 1)  # crises in each year that has any, like the post-war era
BANKS, QUARTERS, FAILURES = 1000, 20, 60
Rng = np.random.Generator


class Simulated(NamedTuple):
    """Two equally good scores and a better one, on the same rows."""

    label: Floats
    clusters: Clusters
    first: Floats
    second: Floats
    better: Floats
    threshold: float


def crises(rng: Rng) -> Floats:
    """A label for each row."""
    label = np.zeros((ENTITIES, YEARS))
    for year, size in zip(rng.permutation(YEARS), WAVES, strict=False):
        label[rng.choice(ENTITIES, size, replace=False), year] = 1
    return label.ravel()


def noise(rng: Rng, shared: float = 0.4) -> Floats:
    """A score without skill that owes the share `shared` of its variance to the year."""
    yearly = rng.standard_normal(YEARS)[YEAR]
    return np.sqrt(shared) * yearly + np.sqrt(1 - shared) * rng.standard_normal(len(YEAR))


def countries(rng: Rng, shared: float, skill: float = 0.0) -> Simulated:
    """Scores that rise by `skill` standard deviations before a crisis, and one by two more."""
    label = crises(rng)
    first, second = (noise(rng, shared) + skill * label for _ in range(2))
    return Simulated(label, CLUSTERS, first, second, first + 2 * label, 1.5)


def _persistent(rng: Rng, series: int, memory: float) -> Floats:
    """series x quarters of a standard normal autoregression."""
    shocks = rng.standard_normal((series, QUARTERS))
    shocks[:, 1:] *= np.sqrt(1 - memory**2)
    return lfilter([1], [1, -memory], shocks)


def banks(rng: Rng, shared: float, memory: float = 0.5) -> Simulated:
    """A wave of failures like that of 2009-15, and scores with AUCs of .95, .95 and .99.

    Half of a bank's own noise is common to all scores. Each score has quarterly shocks of its own:
    one for tranquil banks, and one for those about to fail.
    """
    failure = np.full((BANKS, 1), 1000)
    failure[:FAILURES, 0] = np.ceil(rng.triangular(0, 5, QUARTERS + 8, FAILURES))
    ahead = failure - np.arange(QUARTERS)
    label, alive, common = (ahead <= 8).astype(float), ahead > 0, _persistent(rng, BANKS, 0.9)

    def score(area: float) -> Floats:
        own = np.sqrt(0.5) * (common + _persistent(rng, BANKS, 0.9))
        everyone, failing = _persistent(rng, 2, memory)
        shock = np.where(label, np.sqrt(0.5) * (everyone + failing), everyone)
        error = np.sqrt(shared) * shock + np.sqrt(1 - shared) * own
        return (np.sqrt(2) * ndtri(area) * label + error)[alive]

    bank, quarter = np.nonzero(alive)
    clusters = Clusters.of(bank, quarter, 4, (1, 8))
    return Simulated(label[alive], clusters, score(0.95), score(0.95), score(0.99), 1.8)


DESIGNS: dict[str, Callable[[Rng], Simulated]] = {
    "Countries, no shared shock": lambda rng: countries(rng, 0),
    "Countries, 40% shared": lambda rng: countries(rng, 0.4),
    "Countries, 80% shared": lambda rng: countries(rng, 0.8),
    "Countries with AUC 0.76, 40% shared": lambda rng: countries(rng, 0.4, 1),
    "Banks, no shared shock": lambda rng: banks(rng, 0),
    "Banks, 20% shared": lambda rng: banks(rng, 0.2),
    "Banks, 50% shared": lambda rng: banks(rng, 0.5),
    "Banks, 20% shared, lasting": lambda rng: banks(rng, 0.2, 0.9),
}


def trial(panel: Simulated, *, papers: bool = False) -> dict[tuple[str, str], float]:
    """By measure: the p-values of a false and of a real lead, and an estimate with its interval."""
    test, found = Jackknife(panel.label, panel.clusters), {}
    measures: dict[str, Callable[[Floats], Replicates]] = {
        "AUC": test.auc,
        "Average precision": test.average_precision,
        "Usefulness": lambda score: test.usefulness(score > panel.threshold, Preference(0.9)),
    }
    estimates = {"AUC of a rule": test.rule_auc(panel.first > panel.threshold)}
    for name, measure in measures.items():
        first, second, better = map(measure, (panel.first, panel.second, panel.better))
        found["false", name] = test.difference(first, second).p_value
        lead = test.difference(better, second)
        found["real", name] = lead.p_value
        estimates[name] = test.interval(first)
        if name == "AUC":
            estimates["Lead in AUC"] = lead
    for name, estimate in estimates.items():
        found |= {(part, name): getattr(estimate, part) for part in ("value", "low", "high")}
    if papers:
        scores = {"a": panel.first, "b": panel.second}
        by_entity = Bootstrap(panel.label, scores, panel.clusters.units, resamples=100)
        found["false", "AUC, entities only"] = by_entity.difference("a", "b").p_value
        found["false", "AUC, DeLong"] = delong_p_value(panel.label, panel.first, panel.second)
    return found


def simulate(design: Callable[[Rng], Simulated], panels: int, **options: bool) -> pd.Series:
    """The shares of `false` and `real` leads found at 5%, and of intervals that `covered`.

    The true value of a measure is its mean over the panels.
    """
    rng = np.random.default_rng(0)
    found = pd.DataFrame([trial(design(rng), **options) for _ in range(panels)])
    found.columns = pd.MultiIndex.from_tuples(found.columns)
    truth = found["value"].mean()
    covered = found["low"].le(truth) & found["high"].ge(truth)
    shares = {"false": found["false"] < 0.05, "real": found["real"] < 0.05, "covered": covered}
    return pd.concat(shares, axis="columns").mean()


@cache
def _every_design() -> pd.DataFrame:
    shares = {name: simulate(design, PANELS, papers=True) for name, design in DESIGNS.items()}
    return pd.DataFrame(shares).T.rename_axis("Panels")


def _size_and_power() -> pd.DataFrame:
    size = _every_design()["false"].map(number, spec=".1%")
    power = _every_design()["real"].map(" ({:.0%})".format)
    return (size + power.reindex(columns=size.columns, fill_value="")).reset_index()


def _coverage() -> pd.DataFrame:
    return _every_design()["covered"].map(number, spec=".1%").reset_index()


TABLES = {"test_size": _size_and_power, "coverage": _coverage}
