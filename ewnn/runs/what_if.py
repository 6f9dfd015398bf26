"""What-ifs: a model's probabilities when the newest figures, or the economy's future, differ."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ewnn.data.economy.scenarios import EconomicScenario
from ewnn.data.features import FeatureSet
from ewnn.data.joins import TOTALS, Join, joined
from ewnn.data.panel import Grid, LazyGrids, Panel, match_entities
from ewnn.data.sample import Floats, Rows, Sample
from ewnn.errors import EwnnError, listing, suggest
from ewnn.report.formats import counted
from ewnn.report.result import Result
from ewnn.runs.fan_outlook import FanOutlook
from ewnn.runs.folder import provenance_of
from ewnn.runs.forecaster import Forecaster
from ewnn.runs.outlook import Outlook, find_rows
from ewnn.settings import as_list
from ewnn.tables.values.cells import matches
from ewnn.tables.writing import unguarded

_FOLLOWS = "the economy follows "  # how a scenario stands among the changes
_ENTITIES = "entities"  # the key of what_if that confines it


@dataclass(frozen=True, eq=False)
class Scenario:
    """The newest rows of some data, before and after a what-if."""

    changes: list[str]  # each as "SERIES = FORMULA"
    before: Sample
    after: Sample
    table: pd.DataFrame  # what_if.csv
    inputs: pd.DataFrame  # each feature that moved: by how much, and how often out of range
    cautions: list[str]
    followers: Mapping[str, str]  # each series that moved with another, and that other
    breached: Rows  # the rows of `after` that the changed figures put in breach of the rule
    entities: list[str]  # those that it is confined to, if any
    places: Rows  # the row of `after` behind each line of the outlook, or -1
    economy: EconomicScenario | None = None  # in a stress test

    @property
    def record(self) -> str:
        """All that it assumes, by which a sweep tells it from other scenarios."""
        follows = [] if self.economy is None else [_FOLLOWS + self.economy.name]
        confined = [f"for {', '.join(self.entities)}"] if self.entities else []
        return "; ".join([*follows, *self.changes, *confined])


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
        texts = dict.fromkeys(["entity", "period", "name", "changes", "economy"], unguarded)
        totals, tables = (
            [pd.read_csv(folder / file, converters=texts) for folder in folders]
            for file in ("what_if_totals.csv", "what_if.csv")
        )
        changes = [own["changes"][1].split("; ") for own in totals]
        common = [change for change in changes[0] if all(change in own for own in changes)]
        names = ["; ".join(change for change in own if change not in common) for own in changes]
        names = [name.removeprefix(_FOLLOWS) for name in names]
        records = {}
        for folder, name, own, table in zip(folders, names, totals, tables, strict=True):
            title = name if name and names.count(name) == 1 else f"Job {folder.name} {name}".strip()
            records[title], own.loc[1, "scenario"] = provenance_of(folder), title
            table.insert(0, "scenario", title)
        return cls(common, records, pd.concat(totals).drop_duplicates(), pd.concat(tables))


def scenario(
    outlook: Outlook,
    changes: Mapping[Any, Any],
    join: Any = None,
    follows: Any = None,
    economy: EconomicScenario | None = None,
) -> Scenario:
    """Score each entity's newest row again, with series replaced in the figures behind it.

    `changes` gives each series a formula or a number, and every formula reads the reported figures.
    Its key `entities` confines it to those. `follows` maps a series to another whose change it
    shares, unless it is replaced itself. Totals over entities in the data's `join` are added up
    again. `economy` takes the place of the simulated paths, for all entities.
    """
    forecaster, sample, rows = outlook.forecaster, outlook.sample, outlook.rows
    raw, features, noun = sample.raw, outlook.features, outlook.noun
    if not len(rows):
        raise EwnnError(f"No {noun} is open and can be scored, so a what-if has nothing to change.")
    totals = {key: own for key, own in (join or {}).items() if own and own.get("source") == TOTALS}
    joins = [Join.declared(own) for own in totals.values()]
    named = as_list(changes[_ENTITIES]) if _ENTITIES in changes else None
    changes = {key: changes[key] for key in changes if key != _ENTITIES}
    chosen, leaders = _confined(outlook, named), _leaders(follows, raw)
    entity = sample.entity[chosen]
    newest = sample.period[chosen] - features.lag - raw.first
    reported = replace(raw, series=features.carried(raw)) if forecaster.missing else raw

    def cells(name: str) -> tuple[Rows, Rows]:
        return entity, _standing_in(reported.series[name], entity, newest, features.fill)

    grids, moves, cautions = {}, {}, []
    for key, formula in changes.items():
        name = _used_series(str(key), raw, features, joins, leaders)
        if name in grids:
            raise EwnnError(f"what_if replaces {name} twice. Give it one formula.")
        grids[name], own = raw.series[name].copy(), cells(name)
        values = _evaluated(f"what_if.{key}", formula, reported)[own]
        if np.isnan(values).all():
            raise EwnnError(f"what_if.{key}={formula} gives no value for any {noun}.")
        if lacking := int(np.isnan(values).sum()):
            cautions.append(
                f"what_if.{key} gives no value for {counted(lacking, noun)}, whose {name} stays "
                "as reported."
            )
        moves[name] = np.nan_to_num(values - reported.series[name][own])
        grids[name][own] = np.where(np.isnan(values), grids[name][own], values)
    if not grids and (named is not None or economy is None):
        raise EwnnError("what_if needs a series to replace, as in 'what_if.loans=1.1 * loans'.")
    followers: dict[str, str] = {}
    while name := next((own for own in leaders if own not in grids and leaders[own] in grids), ""):
        followers[name], moves[name] = leaders[name], moves[leaders[name]]
        grids[name], own = raw.series[name].copy(), cells(name)
        grids[name][own] = reported.series[name][own] + moves[name]

    # From a period before the newest rows, which the what-if cannot leave without any row.
    span = sample.panel.frequency.labels([sample.period[rows].min() - 1, sample.period.max()])
    changed = _with_series(raw, grids)
    if totals:
        summed = {name for entry in joins for name in entry.names}
        rest = LazyGrids(
            [name for name in raw.series if name not in summed], changed.series.__getitem__
        )
        changed = _with_series(joined(replace(raw, series=rest), totals, features), grids)
    if economy is not None:
        changed = replace(changed, economy=economy.economy)
        cautions += economy.cautions
    before, after = sample, replace(sample, raw=changed)
    if grids:
        before, after = forecaster.sample(raw, *span), forecaster.sample(changed, *span)
    place = find_rows(after, sample.entity[rows], sample.period[rows])
    found = (place >= 0) & after.standing.informative[place]
    old, new = sample.windows(rows, 1)[:, 0], after.windows(place, 1)[:, 0]
    found &= ~(np.isnan(new) & ~np.isnan(old)).any(axis=1)  # a typical value would clear them
    if not found.any():
        raise EwnnError(f"what_if leaves no {noun} with every input. Does it divide by zero?")
    if lost := int((~found).sum()):
        cautions.append(
            f"The what-if leaves an input undefined for {counted(lost, noun)}, as by a division "
            "by zero. They get no probability."
        )
    new[~found] = np.nan
    if economy is not None:
        found &= economy.covers[sample.entity[rows]]
    said = forecaster.fit.forecast(after, place[found])
    forecasts = np.full((len(rows), *said.shape[1:]), np.nan)
    forecasts[found] = said
    inputs = _moved_inputs(forecaster, old, new)
    if inputs.empty and grids:
        cautions.append("The what-if changes none of the model's inputs.")
    if len(outside := inputs[inputs["outside_training"] > 0]):
        counts = (
            f"{own.label} ({counted(own.outside_training, noun)})" for own in outside.itertuples()
        )
        cautions.append(
            f"The model extrapolates beyond the range seen in training: {listing(counts, 3)}."
        )
    written = [f"{key} = {formula}" for key, formula in changes.items()]
    if isinstance(outlook, FanOutlook):
        table, breached = outlook.compared(forecasts), place[:0]
    else:
        table, breaching = _compared(outlook, forecasts, changed)
        breached = place[breaching & (place >= 0)]
    entities = [] if named is None else raw.entities[entity].tolist()
    found_out = table, inputs, cautions, followers, breached, entities, np.where(found, place, -1)
    return Scenario(written, before, after, *found_out, economy)


def _confined(outlook: Outlook, named: Sequence[Any] | None) -> Rows:
    """The newest rows of the entities that are named, by identifier or by name; else of all."""
    sample, noun = outlook.sample, outlook.noun
    if named is None:
        return outlook.rows
    names, raw = [*map(str, named)], sample.raw
    if not names:
        raise EwnnError(f"what_if.{_ENTITIES} is empty. Name at least one {noun}, or leave it out.")
    listed, chosen = raw.entities[sample.entity[outlook.rows]], []
    for name in names:
        if (entity := match_entities([name], raw).get(name)) is None:
            hint = suggest(name, [*listed, *outlook.latest.get("name", ())])
            raise EwnnError(f"what_if.{_ENTITIES}: no single {noun} is called {name!r}. {hint}")
        if entity not in listed:
            raise EwnnError(f"what_if.{_ENTITIES}: {name} has left, or cannot be scored.")
        chosen.append(entity)
    return outlook.rows[np.isin(listed, chosen)]


def _leaders(follows: Any, raw: Panel) -> dict[str, str]:
    """`data.follows` in the data's own spelling. Data need have only the series that are used."""
    if not isinstance(follows or {}, Mapping):
        raise EwnnError("data.follows maps a series to another, as in data.follows.tier1=equity.")
    pairs = ([matches(name, raw.series) for name in pair] for pair in (follows or {}).items())
    return {follower[0]: leader[0] for follower, leader in pairs if follower and leader}


def _in_breach(outlook: Outlook, changed: Panel) -> NDArray[np.bool_]:
    """By line, whether the changed figures meet the rule. If they cannot tell, as before."""
    features, sample = outlook.features, outlook.sample
    holds = features.breaches(changed, str(features.event_when), "data.event_when")
    now = sample.at_rows(holds)[outlook.rows]
    if outlook.forecaster.missing:  # a blank beside the changed figure must not hide the breach
        carried = replace(changed, series=features.carried(changed))
        holds = features.breaches(carried, str(features.event_when), "data.event_when")
        now = np.where(np.isnan(now), sample.at_rows(holds)[outlook.rows], now)
    return np.where(np.isnan(now), outlook.in_breach, now == 1)


def _used_series(
    key: str, raw: Panel, features: FeatureSet, totals: Sequence[Join], leaders: Mapping[str, str]
) -> str:
    """The series that a key of what_if names, which a feature or the rule must come to."""

    def is_used(series: str) -> bool:
        sums = (FeatureSet.declared(own.names, define=own.define) for own in totals)
        through = [name for own in sums for name in own.coming_to([series])]
        through += [follower for follower in leaders if leaders[follower] == series]
        in_rule = features.event_when and matches(series, features.reached(features.event_when))
        return bool(in_rule or features.coming_to([series, *through]))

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
        if np.isfinite(number := float(str(formula))):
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


def _compared(
    outlook: Outlook, probability: Floats, changed: Panel
) -> tuple[pd.DataFrame, NDArray[np.bool_]]:
    """The content of what_if.csv, riskiest first; and by line, who is newly in breach."""
    latest, threshold = outlook.latest, outlook.forecaster.threshold
    table = latest[["entity", "period", "probability"]].assign(
        probability_if=probability,
        signal=latest["signal"],
        signal_if=pd.Series(probability >= threshold, dtype="boolean").mask(np.isnan(probability)),
        change=probability - latest["probability"],
        threshold=threshold,
    )
    table = table.join(latest.filter(["name", "weight", "in_breach"]))
    breaching = np.zeros(len(table), dtype=bool)
    if "in_breach" in table:
        table["in_breach_if"] = _in_breach(outlook, changed)
        breaching = (table["in_breach_if"] & ~table["in_breach"]).to_numpy()
    order = table.sort_values("probability_if", ascending=False, kind="stable", ignore_index=True)
    return order, breaching
