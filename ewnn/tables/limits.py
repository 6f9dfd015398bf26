"""How large a table may be. Each limit is checked before the memory is taken."""

from ewnn.errors import EwnnError

MAX_BYTES = 2**30  # of a file, and of what it unpacks to
MAX_ROWS = 10_000_000
MAX_COLUMNS = 20_000
MAX_TABLE_CELLS = 200_000_000
MAX_SHEET_CELLS = 20_000_000  # a workbook's cells are Python objects
MAX_VALUES = 250_000_000  # entities x periods x series, at 8 bytes each
MAX_R_STRINGS = 2_000_000  # rdata takes about 15 microseconds and 300 bytes for each


def check_bytes(size: int, what: str) -> None:
    """Refuse a file that is too large."""
    if size > MAX_BYTES:
        raise EwnnError(
            f"{what} is past the limit of {MAX_BYTES / 2**20:,.0f} MB. "
            "Keep only the rows and columns that you need."
        )


def check_shape(rows: int, columns: int, title: str, *, sheet: bool = False) -> None:
    """Refuse a table that is too large; a `sheet` has a lower limit."""
    cells = MAX_SHEET_CELLS if sheet else MAX_TABLE_CELLS
    sizes = {"rows": (rows, MAX_ROWS), "columns": (columns, MAX_COLUMNS)}
    for unit, (size, limit) in (sizes | {"cells": (rows * columns, cells)}).items():
        if size > limit:
            stray = "Delete any stray cell far from the table, or save it as CSV. " if sheet else ""
            raise EwnnError(
                f"{title} has {rows:,} rows and {columns:,} columns, past the limit of {limit:,} "
                f"{unit}. {stray}Keep only the rows and columns that you need."
            )


def check_count(count: int, limit: int, what: str, remedy: str) -> None:
    """Refuse too many of something. `what` says whose they are, and what."""
    if count > limit:
        raise EwnnError(f"{what} are past the limit of {limit:,}. {remedy}")


def check_values(entities: int, periods: int, series: int, title: str) -> None:
    """Refuse a panel that is too large."""
    if entities * periods * series > MAX_VALUES:
        raise EwnnError.of(
            "{title} spans {shape} series, past the limit of {limit:,} values. Check "
            "{data.entity} and {data.time}, or keep fewer rows or columns.",
            title=title,
            shape=f"{entities:,} entities x {periods:,} periods x {series:,}",
            limit=MAX_VALUES,
        )
