"""Columns of cells to periods and numbers. `where` names the file and column in messages."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ewnn.data.periods import Frequency, parse_label
from ewnn.errors import EwnnError, suggest


def find_column(table: pd.DataFrame, name: str, key: str, where: str) -> str:
    """The column that the setting `key` names."""
    if name not in table.columns:
        raise EwnnError(f"{where} has no column {name!r} ({key}). {suggest(name, table.columns)}")
    return name


def parse_periods(cells: pd.Series, where: str) -> tuple[Frequency, NDArray[np.int64]]:
    codes, distinct = pd.factorize(cells, use_na_sentinel=False)
    parsed = []
    for cell in distinct:
        if (period := parse_label(str(cell).removesuffix(".0"))) is None:
            raise EwnnError(f"{where}: {cell!r} is not a period. Write 2007, 2007Q3 or 2007-09.")
        parsed.append(period)
    if len({frequency for frequency, _ in parsed}) != 1:
        raise EwnnError(f"{where} must hold periods of one frequency.")
    return parsed[0][0], np.array([period for _, period in parsed])[codes]


def parse_numbers(cells: pd.Series, where: str) -> NDArray[np.float64]:
    if pd.api.types.is_numeric_dtype(cells):
        return cells.to_numpy(dtype=float, na_value=np.nan)
    cells = cells.mask(cells.isin(["", "NA"]))
    unreadable = pd.to_numeric(cells, errors="coerce").isna() & cells.notna()
    if unreadable.any():
        raise EwnnError(f"{where}: {cells[unreadable].iloc[0]!r} is not a number.")
    return cells.astype(float).to_numpy()
