"""`data.economy`: from the series of joins, or of the panel itself, to an Economy."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ewnn.data.downloads.files import UnavailableError
from ewnn.data.economy.history import SHARED, Codes, Economy
from ewnn.data.economy.simulation import Floats
from ewnn.data.features import Feature, FeatureSet
from ewnn.data.joins import Join, on_own_calendar
from ewnn.data.panel import Grid, Panel, Source
from ewnn.data.sources import fed
from ewnn.errors import EwnnError, listing
from ewnn.tables.periods import Frequency
from ewnn.tables.values.cells import matches

ACTUAL = "actual"
NO_ECONOMY = (
    "Train with data.economy=[+unemployment,-log(house_prices)], in your series' names, and with "
    "model=guided_logit or a network that has model.hazard=true; for quantiles, with "
    "quantile_regression or any network."
)
MOST_ECONOMIES = 300
_SIGNS = {"+": 1, "-": -1}


class _Input(NamedTuple):
    """A series as its source has it."""

    grid: Grid
    line: Codes  # the line of `grid` that each entity takes, or -1
    frequency: Frequency
    first: int
    lag: int


def declared_series(feature_set: FeatureSet) -> list[Feature]:
    """The series of `data.economy`. A leading + or - gives the sign of all that follows it."""
    series = []
    for item in feature_set.economy:
        sign, name = (_SIGNS[item[0]], item[1:].strip()) if item[:1] in _SIGNS else (0, item)
        series.append(replace(feature_set[name], sign=sign or feature_set[name].sign))
        if not series[-1].sign:
            raise EwnnError(
                f"data.economy needs the sign of {name}. Write +{name} if a rise is bad, as of "
                f"unemployment, and -{name} if a fall is, as of house prices."
            )
    return series


def economy_reads(feature_set: FeatureSet, columns: Iterable[str]) -> list[str]:
    """Those of `columns` that the economy's series are built on."""
    words = set()
    for series in declared_series(feature_set):
        words |= feature_set.reached(series.name)
    return [name for name in columns if matches(name, words)]


def with_economy(
    panel: Panel, own: Panel, feature_set: FeatureSet, keys: Mapping[str, Any], *, needed: bool
) -> Panel:
    """`panel` with its Economy. `own` is the panel before its joins, and `keys` are `data.*`.

    Unless it is `needed`, as by a saved model, a publisher's file that cannot be had is no error.
    """
    if not (series := declared_series(feature_set)):
        return panel
    try:
        found = list(_inputs(own, feature_set, keys))
    except UnavailableError as error:
        if needed:
            raise
        caution = "Missing: the economy. The model goes on without it, and runs no stress test."
        return panel.with_notes([], [f"{caution} {error}"])
    inputs = {name: source for name, source, _ in found}
    countries, of_entity, first, grids = _by_country(panel, inputs)
    values = worked_out(feature_set, grids, panel.frequency, first)
    lags = [
        max(inputs[name].lag for name in economy_reads(replace(feature_set, economy=(one,)), grids))
        for one in feature_set.economy
    ]
    economy = Economy(
        names=tuple(one.name for one in series),
        titles=tuple(one.title for one in series),
        units=tuple(one.unit for one in series),
        signs=np.array([one.sign for one in series], dtype=float),
        countries=countries,
        of_entity=of_entity,
        frequency=panel.frequency,
        first=first,
        values=values,
        inputs=grids,
        lags=np.array(lags),
        report_lag=feature_set.lag,
    )
    files = {name: checksum for *_, files in found for name, checksum in files.items()}
    panel = replace(panel, economy=economy).with_source(files=files)
    return panel.with_notes([], _cautions(economy, panel))


def told(panel: Panel, scenario: Any) -> Panel:
    """The panel for a backtest's `scenario`: with `actual`, its rows know what followed."""
    if scenario is None:
        return panel
    if scenario != ACTUAL:
        raise EwnnError(
            f"In training, scenario is null or {ACTUAL}. For a stress test, train without it and "
            "give the scenario to `ewnn predict run=RUN`."
        )
    if panel.economy is None:
        raise EwnnError(f"scenario={ACTUAL} needs a model that knows the economy. {NO_ECONOMY}")
    return replace(panel, economy=replace(panel.economy, told=True))


def worked_out(
    feature_set: FeatureSet, inputs: Mapping[str, Grid], frequency: Frequency, first: int
) -> Floats:
    """countries x periods x series, from the grids that their formulas read."""
    shape = next(iter(inputs.values()), np.empty((1, 1))).shape
    panel = Panel(
        frequency=frequency,
        entities=np.arange(shape[0]).astype(object),
        first=first,
        series=inputs,
        recorded=np.zeros(shape, dtype=bool),
        events=pd.DataFrame(columns=["entity", "start", "end"]),
        source=Source(title="the data set, with its joins,"),
    )
    names = tuple(series.name for series in declared_series(feature_set))
    try:
        series = FeatureSet(names, feature_set.definitions).apply(panel).series
    except EwnnError as error:
        raise EwnnError(f"data.economy: {error}") from None
    return np.stack([series[name] for name in names], axis=-1)


def on_calendar(grid: Grid, theirs: Frequency, first: int, ours: Frequency, periods: Codes) -> Grid:
    """For each of our `periods`, the value of the period of `grid` that ends with it."""
    ended, rest = np.divmod((periods + 1) * int(theirs), int(ours))
    column = ended - 1 - first
    has = (rest == 0) & (column >= 0) & (column < grid.shape[1])
    return np.where(has, grid[:, np.where(has, column, 0)], np.nan)


def _inputs(
    own: Panel, feature_set: FeatureSet, keys: Mapping[str, Any]
) -> Iterator[tuple[str, _Input, Mapping[str, str]]]:
    """Each series that the economy reads, with the checksums of its files."""
    read = economy_reads(feature_set, own.series)
    for name in read:
        yield name, _Input(*_shared(own, name), own.frequency, own.first, feature_set.lag), {}
    names = [series.name for series in declared_series(feature_set)]
    used = FeatureSet(tuple(names), feature_set.definitions)
    for key, settings in (keys.get("join") or {}).items():
        if settings is None:
            continue
        entry = Join.declared(settings)
        if entry.names and not economy_reads(feature_set, set(entry.names) - set(read)):
            continue
        whole = (
            replace(entry, features=None) if entry.path is not None and not entry.define else entry
        )
        other, line = on_own_calendar(own, whole, key, used, keys.get("url"))
        lag = feature_set.lag if entry.lag is None else entry.lag
        columns = {name: name for name in economy_reads(feature_set, other.series)}
        # A table of the Federal Reserve's also answers to the names that `source: fed` gives.
        short = {fed.series_name(name): name for name in other.series if name not in columns}
        for name in economy_reads(feature_set, short):
            if not matches(name, [*columns, *read]):
                columns[name] = short[name]
        for name, column in columns.items():
            source = _Input(other.series[column], line, other.frequency, other.first, lag)
            yield name, source, other.source.files


def _shared(panel: Panel, name: str) -> tuple[Grid, Codes]:
    """A column of the panel that repeats the figures of all entities, or of their countries."""
    grid, everyone = pd.DataFrame(panel.series[name]), np.arange(len(panel.entities))
    ways = [0 * everyone]
    if panel.countries is not None:
        ways.append(pd.factorize(panel.countries)[0])
    elif panel.source.noun == "country":
        ways.append(everyone)
    for line in ways:
        low, high = grid.groupby(line).min().to_numpy(), grid.groupby(line).max().to_numpy()
        if np.allclose(low, high, equal_nan=True):
            return low, line
    raise EwnnError(
        f"data.economy: {name} differs from one {panel.source.noun} to another. The economy's "
        "series are shared by all, or by those of a country (data.country)."
    )


def _by_country(
    panel: Panel, inputs: Mapping[str, _Input]
) -> tuple[Any, Codes, int, dict[str, Grid]]:
    """The economies' names, each entity's, their first period, and the inputs laid out for them."""
    lines = np.column_stack([own.line for own in inputs.values()] or [0 * panel.last_reports])
    distinct, example, of_entity = np.unique(lines, axis=0, return_index=True, return_inverse=True)
    if len(distinct) > MOST_ECONOMIES:
        raise EwnnError(
            f"data.economy: {listing(inputs)} make {len(distinct):,} different economies, past the "
            f"limit of {MOST_ECONOMIES}. Join them by country, or for all entities at once."
        )
    labels = panel.entities if panel.countries is None else panel.countries
    countries = labels[example] if len(distinct) > 1 else np.array([SHARED], dtype=object)
    ours = int(panel.frequency)
    spans = [
        np.array([own.first, own.first + own.grid.shape[1]]) * ours // int(own.frequency)
        for own in inputs.values()
    ]
    periods = np.arange(np.min(spans, initial=panel.first), np.max(spans, initial=panel.first + 1))
    grids = {}
    for (name, own), line in zip(inputs.items(), distinct.T, strict=False):
        grid = on_calendar(own.grid, own.frequency, own.first, panel.frequency, periods)
        grids[name] = np.where(line[:, None] >= 0, grid[line], np.nan)
    return countries, of_entity.ravel(), int(periods[0]), grids


def _cautions(economy: Economy, panel: Panel) -> list[str]:
    """Where the economy's history does not cover the entities'."""
    lengths = np.array([len(economy.history(own, None)) for own in range(len(economy.countries))])
    if not (lengths > 1).any():
        raise EwnnError(
            f"data.economy: no two periods have a value of {listing(economy.names)}. Check the "
            "series and their formulas."
        )
    cautions, label = [], panel.frequency.label
    if len(lacking := economy.countries[lengths <= 1]):
        cautions.append(
            f"The economy has no figures for {listing(lacking, 5)}, so forecasts take it to stand "
            "still there, and stress tests leave them out. Add them to its file."
        )
    has = np.flatnonzero(lengths > 1).tolist()
    start = min(economy.known_to(own, None) - lengths[own] + 1 for own in has)
    if start > panel.first + panel.frequency + economy.report_lag:
        cautions.append(
            f"The economy's figures begin in {label(start)}, and the data in {label(panel.first)}. "
            "Until then it is taken to stand still. Add its earlier history, or set sample.start."
        )
    newest = panel.first + panel.newest
    end = min(economy.known_to(own, None) for own in has)
    if end < newest + economy.report_lag - economy.lags.max() - _yearly_wait(economy):
        cautions.append(
            f"The economy's figures end in {label(end)}, and the data in {label(newest)}. A "
            "simulation bridges the gap, and knows nothing of it. Bring the figures up to date."
        )
    return cautions


def _yearly_wait(economy: Economy) -> int:
    """The periods that usually pass without a value, as between yearly figures."""
    periods = np.flatnonzero((~np.isnan(economy.values)).all(axis=2).any(axis=0))
    return int(np.median(np.diff(periods))) - 1 if len(periods) > 1 else 0
