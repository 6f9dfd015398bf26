"""Files to tables."""

from pathlib import Path

import pandas as pd

from ewnn.errors import EwnnError


def read_table(path: str | Path, *, sheet: str | int | None = None) -> pd.DataFrame:
    """One table of a file. Text cells stay text: `parse_numbers` and `parse_periods` read them."""
    path = Path(path)
    try:
        with path.open("rb") as file:
            start = file.read(16)
        if start.startswith(b"PK"):
            return pd.read_excel(path, sheet_name=sheet or 0, engine="calamine")
        if start.startswith(b"<stata_dta>"):
            return pd.read_stata(path)
        if start.startswith(b"PAR1"):
            return pd.read_parquet(path)
        return pd.read_csv(path, dtype=str, keep_default_na=False)
    except Exception as error:
        raise EwnnError(f"{path} cannot be read as a table: {error}") from error
