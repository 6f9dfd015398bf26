"""The Panel: series and events of many entities on one calendar, and other names for those."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from ewnn.data.economy.history import Economy
from ewnn.errors import EwnnError
from ewnn.tables.periods import Frequency
from ewnn.tables.values.cells import fold
from ewnn.tables.values.countries import iso3

Grid = NDArray[np.float64]  # entities x consecutive periods, NaN where there is no value

MAX_CELLS = 100_000_000


class LazyGrids(Mapping[str, Grid]):
    """Series that are worked out anew at each lookup, as a bank panel's would fill the memory."""

    def __init__(self, names: Iterable[str], compute: Callable[[str], Grid]) -> None:
        self._names, self._compute = dict.fromkeys(names), compute

    @classmethod
    def of_cells(cls, present: NDArray[np.bool_], cells: Mapping[str, Any]) -> Self:
        """Grids that hold each series' `cells` where `present`, row by row, and NaN elsewhere."""

        def laid_out(name: str) -> Grid:
            grid = np.full(present.shape, np.nan)
            grid[present] = np.asarray(cells[name])
            return grid

        return cls(cells, laid_out)

    def __getitem__(self, name: str) -> Grid:
        if name not in self._names:
            raise KeyError(name)
        return self._compute(name)

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)


@dataclass(frozen=True)
class Source:
    """Where a panel came from."""

    name: str = "data"
    title: str = "Your data"
    noun: str = "entity"  # what one entity is called in output
    simulated: bool = False
    files: Mapping[str, str] = field(default_factory=dict)  # file name -> SHA-256
    notes: tuple[str, ...] = ()
    weight_in_dollars: float | None = None  # what one unit of a panel's weight is, where known
    cautions: tuple[str, ...] = ()  # doubts about the labels or the values, each with its remedy
    event: str = "event"  # what one event is called in output, such as "failure"

    @property
    def warnings(self) -> list[str]:
        """What must stand above any figure made from this source."""
        banner = "SIMULATED DATA: these figures say nothing about any real country or bank."
        if self.simulated:
            return [" ".join([banner, *self.notes]), *self.cautions]
        return list(self.cautions)


@dataclass(frozen=True, eq=False)
class Panel:
    """Every grid has a column for each calendar period, so neighbours never straddle a gap.

    `from_rows` builds one from a table's rows.

    Parameters
    ----------
    frequency : Frequency
        How long a period is.
    entities : array
        Sorted identifiers. An entity's code is its place here.
    first : int
        The period of column 0.
    series : mapping
        A grid of entities x periods for each name, NaN where there is no value.
    recorded : grid of bool
        Whether an event there would have been recorded.
    events : DataFrame
        Entity (code), start and end (periods), sorted.
    source : Source
        Where the data came from.
    weight : grid, optional
        Sizes, such as banks' assets.
    names, countries, states, cohorts, peers : array, optional
        By entity. States tell namesakes apart. Cohorts are groups whose performance is shown
        apart, and peers are those within which entities are compared.
    exited : array of bool, optional
        By entity: gone for good. Only a register, which knows who has left, gives it.
    in_breach : grid of bool, optional
        Whether the newest figures published by then meet `data.event_when`.
    listed_events : DataFrame, optional
        The source's own events, where those of that rule have joined or replaced them.
    unreadable : mapping
        The complaint about each column that has a bad cell. It stops only runs that use it.
    infinite : mapping
        How many values of each feature were infinite, and are taken as missing.
    origins : DataFrame, optional
        Who published which values: series, entity (identifier), source, first and last (periods).
    aliases : mapping
        For each column of other names or codes, the identifiers, indexed by those.
    economy : Economy, optional
        The series of `data.economy`, on their own calendar.
    """

    frequency: Frequency
    entities: NDArray[np.object_]
    first: int
    series: Mapping[str, Grid]
    recorded: NDArray[np.bool_]
    events: pd.DataFrame
    source: Source = field(default_factory=Source)
    weight: Grid | None = None
    names: NDArray[np.object_] | None = None
    countries: NDArray[np.object_] | None = None
    exited: NDArray[np.bool_] | None = None
    unreadable: Mapping[str, str] = field(default_factory=dict)
    infinite: Mapping[str, int] = field(default_factory=dict)
    cohorts: NDArray[np.object_] | None = None
    origins: pd.DataFrame | None = None
    aliases: Mapping[str, pd.Series] = field(default_factory=dict)
    in_breach: NDArray[np.bool_] | None = None
    listed_events: pd.DataFrame | None = None
    states: NDArray[np.object_] | None = None
    peers: NDArray[np.object_] | None = None
    economy: Economy | None = None

    @classmethod
    def from_rows(
        cls,
        frequency: Frequency,
        entity: ArrayLike,
        period: ArrayLike,
        series: Mapping[str, ArrayLike],
        *,
        event: ArrayLike | None = None,
        weight: ArrayLike | None = None,
        source: Source | None = None,
    ) -> Self:
        """Lay out parsed rows, one for each entity and period.

        Parameters
        ----------
        frequency : Frequency
            How long a period is.
        entity, period : array
            Each row's identifier, and its period as `parse_periods` gives it.
        series : mapping
            Each series' numbers by row. They are read one series at a time, so the mapping may
            make them as they are asked for.
        event : array, optional
            1, 0, or NaN where unknown. Consecutive 1s are one event.
        weight : array, optional
            Each row's size, such as a bank's assets.
        source : Source, optional
            Where the rows came from.

        Returns
        -------
        Panel

        Examples
        --------
        >>> panel = Panel.from_rows(Frequency.ANNUAL, ["FI", "FI"], [1990, 1992], {"gap": [1, 3]})
        >>> panel.series["gap"].tolist()
        [[1.0, nan, 3.0]]
        """
        source = source or Source()
        codes, entities = _coded(entity)
        periods = np.asarray(period, dtype=np.int64)
        if len(periods) == 0:
            raise EwnnError(f"{source.title} has no rows.")
        first = int(periods.min())
        shape = (len(entities), int(periods.max()) - first + 1)
        if shape[0] * shape[1] > MAX_CELLS:
            raise EwnnError(
                f"{source.title} spans {shape[0]:,} entities x {shape[1]:,} periods, past the "
                f"limit of {MAX_CELLS:,}. Check data.entity and data.time."
            )
        cells = codes * shape[1] + periods - first
        taken = np.zeros(shape[0] * shape[1], dtype=bool)
        taken[cells] = True
        if taken.sum() < len(cells):
            repeated = pd.Index(cells).duplicated().argmax()
            raise EwnnError(
                f"{source.title} has more than one row for {entities[codes[repeated]]} in "
                f"{frequency.label(periods[repeated])}. Keep one row per entity and period."
            )

        def grid(values: ArrayLike) -> Grid:
            flat = np.full(shape[0] * shape[1], np.nan)
            flat[cells] = values
            return flat.reshape(shape)

        flags = np.asarray(np.nan if event is None else event, dtype=float)
        known, active = np.zeros_like(taken), np.zeros_like(taken)
        known[cells], active[cells] = ~np.isnan(flags), flags == 1
        return cls(
            frequency=frequency,
            entities=entities,
            first=first,
            series={name: grid(values) for name, values in series.items()},
            recorded=_record_of(known.reshape(shape), active.reshape(shape)),
            events=runs_of(active.reshape(shape), first),
            source=source,
            weight=None if weight is None else grid(weight),
        )

    @property
    def periods(self) -> NDArray[np.int64]:
        """The period of each column."""
        return self.first + np.arange(self.recorded.shape[1])

    def extended(self, count: int) -> Self:
        """The same panel with `count` empty periods at its end."""
        if count <= 0:
            return self
        width = ((0, 0), (0, count))

        def pad(grid: Grid) -> Grid:
            return np.pad(grid, width, constant_values=np.nan)

        return replace(
            self,
            series=LazyGrids(self.series, lambda name: pad(self.series[name])),
            recorded=np.pad(self.recorded, width),
            weight=None if self.weight is None else pad(self.weight),
            in_breach=None if self.in_breach is None else np.pad(self.in_breach, width, "edge"),
        )

    def with_events(self, events: pd.DataFrame, coverage: pd.DataFrame) -> Self:
        """Take events from a list; `coverage` gives the spans that the list speaks for.

        Both have the columns entity (identifier), start and end (periods). Entities that
        the panel lacks are ignored, and cells outside the coverage stay unlabelled.
        """

        def coded(spans: pd.DataFrame) -> pd.DataFrame:
            codes = pd.Index(self.entities).get_indexer(spans["entity"].astype(str))
            spans = spans[["start", "end"]].assign(entity=codes)[codes >= 0]
            spans = spans[["entity", "start", "end"]].astype(np.int64)
            return spans.sort_values(["entity", "start"], ignore_index=True)

        covered = coded(coverage)
        panel = self.extended(int(covered["end"].to_numpy().max(initial=0) - self.periods[-1]))
        return replace(panel, events=coded(events), recorded=panel.cover(covered))

    def with_source(self, *, files: Mapping[str, str] | None = None, **changes: Any) -> Self:
        """The same panel, with these fields of its source changed and these `files` added."""
        files = {**self.source.files, **(files or {})}
        return replace(self, source=replace(self.source, files=files, **changes))

    def with_notes(self, notes: Iterable[str], cautions: Iterable[str] = ()) -> Self:
        """The same panel, with more notes and cautions after those that its source has."""
        own = self.source
        return self.with_source(notes=(*own.notes, *notes), cautions=(*own.cautions, *cautions))

    def cover(self, spans: pd.DataFrame) -> NDArray[np.bool_]:
        """The cells inside any span of entity (code), start and end."""
        count, width = self.recorded.shape
        steps = np.zeros((count, width + 1), dtype=np.int32)
        entity = spans["entity"].to_numpy()
        start = np.clip(spans["start"].to_numpy() - self.first, 0, width)
        stop = np.clip(spans["end"].to_numpy() - self.first + 1, start, width)
        np.add.at(steps, (entity, start), 1)
        np.add.at(steps, (entity, stop), -1)
        return steps.cumsum(axis=1, out=steps)[:, :-1] > 0

    def reporting(self) -> NDArray[np.bool_]:
        """The cells in which an entity has any value."""
        return self._reporting.copy()

    @cached_property
    def _reporting(self) -> NDArray[np.bool_]:
        present = np.zeros_like(self.recorded)
        for grid in self.series.values():
            present |= ~np.isnan(grid)
        return present

    @property
    def newest(self) -> int:
        """The last column in which any series has a value."""
        return int(np.flatnonzero(self._reporting.any(axis=0)).max(initial=0))

    @cached_property
    def last_reports(self) -> NDArray[np.int64]:
        """The period of each entity's last value."""
        return self.first + last_true(self._reporting)

    def keys(self, entity: Any, column: Any = None) -> pd.DataFrame:
        """Entity, its name where it has one, and the period of `column`, as users see them."""
        keys = {"entity": self.entities[entity]}
        if self.names is not None:
            keys["name"] = self.names[entity]
        if column is not None:
            keys["period"] = self.frequency.labels(column + self.first)
        return pd.DataFrame(keys)

    def to_frame(self) -> pd.DataFrame:
        """A row for each entity and period that has any value."""
        keys = self.keys(*np.nonzero(self._reporting))[["entity", "period"]]
        values = {name: grid[self._reporting] for name, grid in self.series.items()}
        return pd.DataFrame(dict(keys) | values, copy=False)


def last_true(cells: NDArray[np.bool_]) -> NDArray[np.int64]:
    """Each row's last column that is true; the grid's last column where none is."""
    return cells.shape[1] - 1 - cells[:, ::-1].argmax(axis=1)


def _coded(entity: ArrayLike) -> tuple[NDArray[np.intp], NDArray[np.object_]]:
    """Each row's place among the sorted identifiers. Only distinct ones are made text."""
    rows, distinct = pd.factorize(pd.Series(entity, copy=False), use_na_sentinel=False)
    texts = np.array([str(item) for item in distinct.tolist()], dtype=object)
    places, entities = pd.factorize(texts, sort=True)
    return places[rows], entities


def runs_of(active: NDArray[np.bool_], first: int) -> pd.DataFrame:
    """Entity (code), start and end of each run of true cells, in a grid that starts at `first`."""
    edges = np.diff(active.astype(np.int8), axis=1, prepend=np.int8(0), append=np.int8(0))
    entity, start = np.nonzero(edges == 1)
    stop = np.nonzero(edges == -1)[1]
    return pd.DataFrame({"entity": entity, "start": start + first, "end": stop + first - 1})


def _record_of(recorded: NDArray[np.bool_], active: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Cells with an event value, and those after an entity's rows end in an event.

    A failed bank stops reporting, yet its outcome is known to the end of the record.
    """
    if not recorded.any():
        return recorded
    columns = np.arange(recorded.shape[1])
    last = np.where(recorded.any(axis=1), last_true(recorded), 0)
    failed = active[np.arange(len(active)), last]
    return recorded | (failed[:, None] & (columns > last[:, None]) & (columns <= last.max()))


def match_entities(names: Sequence[str], panel: Panel, header: str = "") -> dict[str, str]:
    """The panel's identifier for each of `names` that can mean only one of its entities.

    Any column of names or codes in the panel may serve. `header` is that of the column which
    `names` come from: the panel's column of the same name goes first.
    """
    columns = _spellings(panel)
    found = {
        column: _matched(names, own, _plain) | _matched(names, own, list)
        for column, own in columns.items()
    }
    most = max(map(len, found.values()))
    # Two kinds of number meet by chance, and banks share names. So one column decides.
    alike = (
        column for column in found if header and fold(column) == fold(header) and found[column]
    )
    good = (column for column in found if 2 * len(found[column]) >= most)
    known = found[next(alike, None) or next(good)]
    if panel.source.noun == "country":
        rest = [name for name in names if name not in known and not name.isdigit()]
        for matches in found.values():
            known = {name: matches[name] for name in rest if name in matches} | known
        if rest := [name for name in rest if name not in known]:
            codes = pd.Series(panel.entities, country_codes(panel), dtype=object)
            known |= _matched(rest, codes, iso3)
    return known


def country_codes(panel: Panel) -> NDArray[np.object_]:
    """Each entity as a country, by any name or code that it has: ISO alpha-3, or else None."""
    codes = dict.fromkeys(panel.entities)
    for own in _spellings(panel).values():
        open_ = own[np.array([codes[entity] is None for entity in own], dtype=bool)]
        codes |= {e: code for e, code in zip(open_, iso3(open_.index), strict=True) if code}
    return np.array([*codes.values()], dtype=object)


def _spellings(panel: Panel) -> dict[str, pd.Series]:
    """The identifiers, under each kind of name that the panel has for them."""
    columns = {"": pd.Series(panel.entities, panel.entities, dtype=object), **panel.aliases}
    if panel.names is not None:
        columns[" "] = pd.Series(panel.entities, panel.names, dtype=object)
    return columns


def _plain(names: Any) -> list[str]:
    return [fold(name).lstrip("0") for name in names]


def _matched(names: Sequence[str], own: pd.Series, key: Callable[[Any], Any]) -> dict[str, str]:
    pairs = pd.DataFrame({"key": key(own.index), "entity": own.to_numpy()}).dropna()
    unique = dict(pairs.drop_duplicates().drop_duplicates("key", keep=False).to_numpy())
    return {name: unique[k] for name, k in zip(names, key(names), strict=True) if k in unique}
