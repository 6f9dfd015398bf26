"""Publishers' tables as series, and one series from several, with who gave each value.

Publishers define and scale a series differently, so a switch between their levels would look
like a boom or a bust. Each change is therefore taken within one source, and then spliced.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from ewnn.data.panel import Panel, Source
from ewnn.errors import EwnnError
from ewnn.tables import find_column, parse_numbers, parse_periods, read_table
from ewnn.tables.periods import Frequency

Wide: TypeAlias = pd.DataFrame  # consecutive periods down, entities across
_CELL = ["series", "entity", "period"]


def read_published(path: Path, *columns: str, **reading: Any) -> pd.DataFrame:
    """The file's table, which must have these columns. `reading` goes to `read_table`."""
    return with_columns(read_table(path, **reading), path, *columns)


def with_columns(table: pd.DataFrame, path: Path, *columns: str) -> pd.DataFrame:
    """The table with these columns so spelt, however the file spells them."""
    hint = "is this the publisher's file?"
    return table.rename(columns={find_column(table, c, hint, path.name): c for c in columns})


def parsed(parse: Callable[..., Any], cells: pd.Series, path: Path, **how: Any) -> Any:
    """A column as one of the parsers of `ewnn.tables` reads it, so that a complaint names it."""
    return parse(cells, f"{path.name}, column {cells.name!r}", **how)


def by_country(
    cells: pd.DataFrame, path: Path, frequency: Frequency, what: str, data_set: str = "world"
) -> Wide:
    """One series from cells of country, period and value. Those of no country are left out."""
    cells = cells.dropna(subset="country")
    if cells.empty or cells.duplicated(["country", "period"]).any():
        raise EwnnError(
            f"{path} must hold the {frequency.adjective} series {what} once for each country. "
            f"Run `ewnn data fetch={data_set}` to download it anew."
        )
    periods = parse_periods(cells["period"], path.name, frequency=frequency)[1]
    return wide(cells["country"], periods, parse_numbers(cells["value"], path.name, decimal="."))


def last_period(series: Mapping[str, Wide]) -> int:
    """The newest period in which any of these series has a value."""
    return max(values.index.max() for values in series.values())


class Piece(NamedTuple):
    """What one source has of one series."""

    series: str
    source: str
    values: Wide


def wide(entity: Iterable[str | None], period: Iterable[int], value: Iterable[float]) -> Wide:
    """Lay out rows with no period skipped. Those without an entity or a value are left out."""
    rows = pd.DataFrame({"entity": [*entity], "period": [*period], "value": [*value]}).dropna()
    table = rows.pivot(index="period", columns="entity", values="value")
    return table.reindex(range(table.index.min(), table.index.max() + 1)) if len(rows) else table


def change(levels: Wide, span: int) -> Wide:
    """The difference over `span` periods. A gap within them may hide a break, so it gives none.

    >>> change(pd.DataFrame({"FIN": [50, 52, 55, None, 90]}), 2)["FIN"].tolist()
    [nan, nan, 5.0, nan, nan]
    """
    return levels.diff().rolling(span).sum()


def growth(levels: Wide, span: int) -> Wide:
    """The percentage change over `span` periods without a gap."""
    return compounded(100 * levels.where(levels > 0).pct_change(), span)


def compounded(rates: Wide, span: int) -> Wide:
    """The growth over `span` periods at these percentage rates."""
    return 100 * np.expm1(np.log1p(rates.where(rates > -100) / 100).rolling(span).sum())


def spliced(pieces: Sequence[Piece]) -> pd.DataFrame:
    """Series, entity, period, value and source. The first piece that has a value gives it."""
    parts = [
        values.rename_axis(index="period", columns=None)
        .reset_index()
        .melt("period", var_name="entity")
        .assign(series=series, source=source)
        for series, source, values in pieces
    ]
    cells = pd.concat(parts, ignore_index=True)
    return cells[np.isfinite(cells["value"].astype(float))].drop_duplicates(_CELL)


def panel_of(cells: pd.DataFrame, frequency: Frequency, source: Source) -> Panel:
    """The panel of `spliced` cells, with their sources as its origins."""
    rows = cells.pivot(index=["entity", "period"], columns="series", values="value").reset_index()
    series = {name: rows[name] for name in cells["series"].unique()}
    panel = Panel.from_rows(frequency, rows["entity"], rows["period"], series, source=source)
    return replace(panel, origins=_spans(cells))


def _spans(cells: pd.DataFrame) -> pd.DataFrame:
    """A line for each unbroken run of one source's values."""
    cells, keys = cells.sort_values(_CELL), ["series", "entity", "source"]
    begins = (cells[keys] != cells[keys].shift()).any(axis=1) | (cells["period"].diff() != 1)
    spans = cells.groupby([begins.cumsum().rename("span"), *keys])["period"]
    return spans.agg(first="min", last="max").reset_index().drop(columns="span")


def source_coverage(origins: pd.DataFrame) -> pd.DataFrame:
    """By series and source: entities, values, first and last period, and entities in the newest."""
    spans = origins.assign(
        values=origins["last"] - origins["first"] + 1,
        newest=origins["last"] == origins["last"].max(),
    )
    return spans.groupby(["series", "source"], as_index=False).agg(
        entities=("entity", "nunique"),
        values=("values", "sum"),
        first=("first", "min"),
        last=("last", "max"),
        newest=("newest", "sum"),
    )


def entities_by_source(origins: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """For each series, periods x sources of the number of entities that have a value."""
    periods = np.arange(origins["first"].min(), origins["last"].max() + 1)
    inside = (origins[["first"]].to_numpy() <= periods) & (periods <= origins[["last"]].to_numpy())
    counts = pd.DataFrame(inside, origins.index, periods)
    counts = counts.groupby([origins["series"], origins["source"]]).sum()
    sources = sorted(origins["source"].unique())
    return {
        name: counts.loc[name].reindex(sources, fill_value=0).T
        for name in origins["series"].unique()
    }
