"""What-ifs: a model's probabilities when series are replaced in each entity's newest figures."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from ewnn.data.features import FeatureSet
from ewnn.data.joins import TOTALS, Join, joined
from ewnn.data.panel import Grid, LazyGrids, Panel
from ewnn.data.sample import Floats, Rows, Sample
from ewnn.errors import EwnnError, listing, suggest
from ewnn.report.formats import counted
from ewnn.report.result import Result
from ewnn.runs.folder import provenance_of
from ewnn.runs.forecaster import Forecaster
from ewnn.runs.outlook import Outlook, find_rows
from ewnn.tables.values.cells import matches
from ewnn.tables.writing import unguarded


@dataclass(frozen=True, eq=False)
class Scenario:
    """The newest rows of some data, before and after a what-if."""

    changes: list[str]  # each as "SERIES = FORMULA"
    before: Sample
    after: Sample
    table: pd.DataFrame  # what_if.csv
    inputs: pd.DataFrame  # each feature that moved: by how much, and how often out of range
    cautions: list[str]


@dataclass(frozen=True, eq=False, repr=False)
class ComparedScenarios(Result):
    """The what-ifs of a sweep. Each is named by the changes that tell it from the others."""

    common: list[str]  # the changes that all share
    records: Mapping[str, Mapping[str, Any]]  # each one's provenance, with answer and warnings
    totals: pd.DataFrame  # the lines of every what_if_totals.csv
    probabilities: pd.DataFrame  # the lines of every what_if.csv, after a column `scenario`

    command = "compare"
    shown = ("totals",)

    @classmethod
    def read(cls, folders: Sequence[Path]) -> Self:
        """From the folders that `predict` wrote."""
        texts = dict.fromkeys(["entity", "period", "name", "changes"], unguarded)
        totals, tables = (
            [pd.read_csv(folder / file, converters=texts) for folder in folders]
            for file in ("what_if_totals.csv", "what_if.csv")
        )
        changes = [own["changes"][1].split("; ") for own in totals]
        common = [change for change in changes[0] if all(change in own for own in changes)]
        names = ["; ".join(change for change in own if change not in common) for own in changes]
        records = {}
        for folder, name, own, table in zip(folders, names, totals, tables, strict=True):
            title = name if name and names.count(name) == 1 else f"Job {folder.name} {name}".strip()
            records[title], own.loc[1, "scenario"] = provenance_of(folder), title
            table.insert(0, "scenario", title)
        return cls(common, records, pd.concat(totals).drop_duplicates(), pd.concat(tables))


def scenario(outlook: Outlook, changes: Mapping[Any, Any], join: Any = None) -> Scenario:
    """Score each entity's newest row again, with series replaced in the figures behind it.

    `changes` gives each series a formula or a number, and every formula reads the reported figures.
    Totals over entities in the data's `join` are added up again.
    """
    forecaster, sample, rows = outlook.forecaster, outlook.sample, outlook.rows
    raw, features, noun = sample.raw, outlook.features, outlook.noun
    totals = {key: own for key, own in (join or {}).items() if own and own.get("source") == TOTALS}
    joins = [Join.declared(own) for own in totals.values()]
    entity, newest = sample.entity[rows], sample.period[rows] - features.lag - raw.first
    grids, cautions = {}, []
    for key, formula in changes.items():
        name = _used_series(str(key), raw, features, joins)
        if name in grids:
            raise EwnnError(f"what_if replaces {name} twice. Give it one formula.")
        grids[name] = raw.series[name].copy()
        cells = entity, _standing_in(grids[name], entity, newest, features.fill)
        values = _evaluated(f"what_if.{key}", formula, raw)[cells]
        if np.isnan(values).all():
            raise EwnnError(f"what_if.{key}={formula} gives no value for any {noun}.")
        if lacking := int(np.isnan(values).sum()):
            cautions.append(
                f"what_if.{key} gives no value for {counted(lacking, noun)}, whose {name} stays "
                "as reported."
            )
        grids[name][cells] = np.where(np.isnan(values), grids[name][cells], values)

    # From a period before the newest rows, which the what-if cannot leave without any row.
    span = sample.panel.frequency.labels([sample.period[rows].min() - 1, sample.period.max()])
    changed = _with_series(raw, grids)
    if totals:
        summed = {name for entry in joins for name in entry.names}
        own = LazyGrids(
            [name for name in raw.series if name not in summed], changed.series.__getitem__
        )
        changed = _with_series(joined(replace(raw, series=own), totals, features), grids)
    before, after = forecaster.sample(raw, *span), forecaster.sample(changed, *span)
    place = find_rows(after, entity, sample.period[rows])
    found, probability = place >= 0, np.full(len(rows), np.nan)
    if not found.any():
        raise EwnnError(f"what_if leaves no {noun} with every input. Does it divide by zero?")
    probability[found] = forecaster.fit.predict_rows(after, place[found])
    old, new = sample.windows(rows, 1)[:, 0], after.windows(place, 1)[:, 0]
    new[~found] = np.nan
    if lost := int((np.isnan(new) & ~np.isnan(old)).any(axis=1).sum()):
        then = "A typical value stands in." if forecaster.missing else "They get no probability."
        cautions.append(
            f"The what-if leaves an input undefined for {counted(lost, noun)}, as by a division "
            f"by zero. {then}"
        )
    inputs = _moved_inputs(forecaster, old, new)
    if inputs.empty:
        cautions.append("The what-if changes none of the model's inputs.")
    if len(outside := inputs[inputs["outside_training"] > 0]):
        counts = (
            f"{own.label} ({counted(own.outside_training, noun)})" for own in outside.itertuples()
        )
        cautions.append(
            f"The model extrapolates beyond the range seen in training: {listing(counts, 3)}."
        )
    written = [f"{key} = {formula}" for key, formula in changes.items()]
    return Scenario(written, before, after, _compared(outlook, probability), inputs, cautions)


def _used_series(key: str, raw: Panel, features: FeatureSet, totals: Sequence[Join]) -> str:
    """The series that a key of what_if names, which some feature must be built on."""

    def is_used(series: str) -> bool:
        sums = (FeatureSet.declared(own.names, define=own.define) for own in totals)
        through = [name for own in sums for name in own.coming_to([series])]
        return bool(features.coming_to([series, *through]))

    found, used = matches(key.strip("`"), raw.series), [*filter(is_used, raw.series)]
    if len(found) == 1 and found[0] in used:
        return found[0]
    if len(found) == 1:
        problem = f"no feature of the model uses {found[0]}. {suggest(key, used)}"
    elif features[key].formula and (parts := sorted(features.reached(key) & {*used})):
        problem = f"{key} is a feature. Replace a series that it is built on: {listing(parts)}."
    else:
        problem = f"the data have no series {key!r}. {suggest(key, used)}"
    raise EwnnError(f"what_if.{key}: {problem}")


def _standing_in(grid: Grid, entity: Rows, newest: Rows, fill: int) -> Rows:
    """The column of each entity's newest value, which is older where `data.fill` bridges a gap."""
    columns = np.maximum(newest[:, None] - np.arange(fill + 1), 0)
    return newest - np.isfinite(grid[entity[:, None], columns]).argmax(axis=1)


def _evaluated(key: str, formula: Any, raw: Panel) -> Grid:
    if isinstance(formula, bool) or not isinstance(formula, str | int | float | np.number):
        raise EwnnError(f"{key} must be a formula or a number, not {formula!r}.")
    with suppress(ValueError):
        if np.isfinite(number := float(formula)):
            return np.full(raw.recorded.shape, number)
    return FeatureSet.declared([key], define={key: formula}).apply(raw).series[key]


def _with_series(raw: Panel, grids: Mapping[str, Grid]) -> Panel:
    series = LazyGrids(raw.series, lambda name: grids[name] if name in grids else raw.series[name])
    return replace(raw, series=series)


def _moved_inputs(forecaster: Forecaster, old: Floats, new: Floats) -> pd.DataFrame:
    """Medians are over the entities whose input moved."""
    lowest, highest, _ = forecaster.training
    moved = ~np.isclose(old, new, rtol=1e-12, atol=0, equal_nan=True)
    # A value that was outside already counts only if it moves further out.
    outside = moved & ((new < np.fmin(lowest, old)) | (new > np.fmax(highest, old)))
    features = forecaster.feature_set.features
    table = pd.DataFrame(
        {
            "feature": [feature.name for feature in features],
            "label": [feature.title for feature in features],
            "unit": [feature.unit for feature in features],
            "entities": moved.sum(axis=0),
            "median": pd.DataFrame(old).where(moved).median(),
            "median_if": pd.DataFrame(new).where(moved).median(),
            "training_lowest": lowest,
            "training_highest": highest,
            "outside_training": outside.sum(axis=0),
        }
    )
    return table[moved.any(axis=0)].reset_index(drop=True)


def _compared(outlook: Outlook, probability: Floats) -> pd.DataFrame:
    """The content of what_if.csv, riskiest first."""
    latest, threshold = outlook.latest, outlook.forecaster.threshold
    table = latest[["entity", "period", "probability"]].assign(
        probability_if=probability,
        signal=latest["signal"],
        signal_if=pd.Series(probability >= threshold, dtype="boolean").mask(np.isnan(probability)),
        change=probability - latest["probability"],
        threshold=threshold,
    )
    table = table.join(latest.filter(["name", "weight", "in_breach"]))
    return table.sort_values("probability_if", ascending=False, kind="stable", ignore_index=True)
