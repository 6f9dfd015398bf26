"""CSV and JSON files. Text that a spreadsheet would run as a formula gets a leading apostrophe."""

import json
import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

# Apostrophes already there count too, so that `unguarded` can undo exactly one.
_FORMULA = re.compile(r"'*(\s*[=+\-@]|[\t\r])")


def guarded(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def unguarded(text: str) -> str:
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def write_csv(table: pd.DataFrame, path: Path) -> None:
    table = table.rename(columns=guarded)
    for place, (_, column) in enumerate(table.items()):
        if not pd.api.types.is_numeric_dtype(column):
            codes, distinct = pd.factorize(column, use_na_sentinel=False)
            table.isetitem(place, np.array([*map(guarded, distinct)], dtype=object)[codes])
        elif pd.api.types.is_bool_dtype(column):
            table.isetitem(place, column.astype("Int8"))
    table.to_csv(path, index=False, lineterminator="\n")


def plain(value: Any) -> Any:
    """`value` in JSON's own types; what is not a finite number becomes null."""
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [plain(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value if isinstance(value, str | int | float | None) else str(value)


def write_json(value: Any, path: Path) -> None:
    path.write_text(json.dumps(plain(value), indent=2, ensure_ascii=False) + "\n", "utf-8")
