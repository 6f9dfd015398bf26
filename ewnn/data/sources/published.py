"""What the readers of all publishers' tables share."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from ewnn.data.splicing import Wide, wide
from ewnn.errors import EwnnError
from ewnn.tables import find_column, parse_numbers, parse_periods, read_table
from ewnn.tables.periods import Frequency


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
