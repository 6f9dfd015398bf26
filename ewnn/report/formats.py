"""How values are written: numbers, intervals and counts."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import pandas as pd

Format = str | Callable[[Any], str]  # as `format` takes it, or a function of the value
Columns = dict[str, Any]  # those that a table shows: name -> header, or (header, format)


@dataclass(frozen=True)
class Worded:
    """A format that words a number. A spreadsheet keeps the number, times `scale`, in `spec`."""

    write: Callable[[Any], str]
    spec: str
    scale: float = 1

    def __call__(self, value: Any) -> str:
        return self.write(value)


def cell(value: Any, spec: Format = "") -> str:
    """A value as text. A format that is no function applies only to numbers."""
    if callable(spec):
        return spec(value)
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return "–" if spec else ""
    if pd.api.types.is_bool(value):
        return "yes" if value else "no"
    if pd.api.types.is_float(value):
        return format(value, spec if spec.startswith("+") else "z" + (spec or ",.3f"))
    return format(value, spec or ",") if pd.api.types.is_integer(value) else str(value)


def interval(low: float, high: float, spec: str = ".2f") -> str:
    """Two bounds as "low to high"; nothing where they are unknown."""
    return "" if pd.isna(low) else f"{cell(low, spec)} to {cell(high, spec)}"


def plural(noun: str) -> str:
    """The plural of an English noun.

    >>> plural("bank"), plural("entity"), plural("banking crisis"), plural("breach")
    ('banks', 'entities', 'banking crises', 'breaches')
    """
    if noun.endswith("sis"):
        return noun[:-2] + "es"
    if noun.endswith(("ch", "sh", "s", "x")):
        return noun + "es"
    return noun[:-1] + "ies" if noun.endswith("y") else noun + "s"


def counted(count: int, noun: str) -> str:
    """A number with its noun.

    >>> counted(1, "country"), counted(1200, "bank")
    ('1 country', '1,200 banks')
    """
    return f"{count:,} {noun if count == 1 else plural(noun)}"
