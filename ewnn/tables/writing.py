"""CSV and JSON files. Text that a spreadsheet would run as a formula gets a leading apostrophe."""

import json
import math
import re
from collections.abc import Iterable, Mapping
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

# Apostrophes already there count too, so that `unguarded` can undo exactly one.
_FORMULA = re.compile(r"'*(\s*[=+\-@]|[\t\r])")


def guarded(cell: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def unguarded(text: str) -> str:
    """The text as it was before `guarded`."""
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """By Arrow, which spells floats several times faster than pandas does."""
    names = [str(guarded(name)) for name in table.columns]
    columns = [_column(cells) for _, cells in table.items()]
    texts = [own.dictionary.to_pylist() for own in columns if isinstance(own, pa.DictionaryArray)]
    quoting = {"quoting_header": _quoting(names), "quoting_style": _quoting(chain(*texts))}
    pyarrow.csv.write_csv(pa.table(columns, names), path, pyarrow.csv.WriteOptions(**quoting))


def _column(cells: pd.Series) -> pa.Array:
    if pd.api.types.is_numeric_dtype(cells):
        return pa.array(cells.astype("Int8") if cells.dtype.kind == "b" else cells)
    # As text, dates leave out a time of day that they do not have.
    codes, distinct = pd.factorize(cells.astype(str) if cells.dtype.kind == "M" else cells)
    texts = pa.array([str(guarded(cell)) for cell in distinct], pa.string())
    return pa.DictionaryArray.from_arrays(codes, texts, mask=codes < 0)


def _quoting(texts: Iterable[str]) -> str:
    """Arrow quotes either all text or none."""
    return "needed" if re.search(r'[",\r\n]', "".join(texts)) else "none"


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
    """Indented JSON, of values that may be numpy's."""
    path.write_text(json.dumps(plain(value), indent=2, ensure_ascii=False) + "\n", "utf-8")
