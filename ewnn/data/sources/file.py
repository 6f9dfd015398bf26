"""A user's own table: a file, or a DataFrame."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from ewnn.data.download import checksums
from ewnn.data.panel import Panel, Source
from ewnn.data.reading import find_column, parse_numbers, parse_periods, read_table
from ewnn.errors import EwnnError


def load(
    path: str | Path | pd.DataFrame | None = None,
    *,
    entity: str = "entity",
    time: str = "period",
    event: str | None = None,
    weight: str | None = None,
    name: str | None = None,
    country: str | None = None,
    need_events: bool = True,
) -> Panel:
    """One row per entity and period. Every other column of numbers becomes a series."""
    if path is None:
        raise EwnnError("data=file needs data.path=FILE.")
    if isinstance(path, pd.DataFrame):
        table, source = path, Source("file", "The DataFrame")
    else:
        table = read_table(path)
        source = Source("file", Path(path).name, files=checksums(Path(path)))
    if event is None and need_events:
        raise EwnnError(f"Name the column of {source.title} that marks events: data.event=COLUMN.")
    if not need_events and event not in table.columns:
        event = None
    roles = {"entity": entity, "time": time, "event": event, "weight": weight}
    roles |= {"name": name, "country": country}
    for key, column in roles.items():
        if column is not None:
            find_column(table, column, f"data.{key}", source.title)

    def numbers(column: str) -> np.ndarray:
        return parse_numbers(table[column], f"{source.title}, column {column!r}")

    frequency, period = parse_periods(table[time], f"{source.title}, column {time!r}")
    dummy = None if event is None else numbers(event)
    if dummy is not None and not np.isin(dummy[~np.isnan(dummy)], (0, 1)).all():
        raise EwnnError(f"{source.title}, column {event!r} must hold only 0 and 1.")
    others = [column for column in table.columns if column not in roles.values()]
    panel = Panel.from_rows(
        frequency,
        table[entity],
        period,
        {
            str(column): numbers(column)
            for column in others
            if pd.to_numeric(table[column], errors="coerce").notna().any()
        },
        event=dummy,
        weight=None if weight is None else numbers(weight),
        source=source,
    )

    def by_entity(column: str | None) -> np.ndarray | None:
        if column is None:
            return None
        newest = table.iloc[np.argsort(period)].groupby(table[entity].astype(str))[column].last()
        return newest[panel.entities].astype(str).to_numpy(dtype=object)

    return replace(panel, names=by_entity(name), countries=by_entity(country))
