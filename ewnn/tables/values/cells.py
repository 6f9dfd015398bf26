"""Cells and headers as people mean them: their text, what counts as missing, and where they are."""

import re
import unicodedata
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ewnn.errors import EwnnError, listing, suggest
from ewnn.tables.writing import unguarded

_SPREADSHEET_ERRORS = ("#n/a", "#n/a n/a", "#na", "#nv", "#div/0!", "#value!", "#num!", "#ref!")
# In lower case. A lone full stop is Stata's, a colon Eurostat's, two dots the World Bank's.
MISSING = frozenset(
    (
        *("", "na", "n.a.", "n.a", "n/a", "n.d.", "nan", "nat", "<na>", "null", "none", "\\n"),
        *(".", "..", "...", "…", ":", "-", "--", "–", "—", "no data", "#null!", "#name?"),
        *("n.s.", "n.m.", "nm"),  # the vendors' "not significant" and "not meaningful"
        *_SPREADSHEET_ERRORS,
    )
)
INVISIBLE = "\ufeff\u200b\u200e\u200f\u2060\u00ad"
_VISIBLE = dict.fromkeys(map(ord, INVISIBLE))
_CODED = re.compile(r"(\w{1,12}): ?(\D.*)")


def text_of(cell: Any) -> str:
    """A cell as its reader sees it: trimmed, with plain single spaces; 123.0 is 123."""
    if isinstance(cell, bytes):
        cell = cell.decode(errors="replace")
    if isinstance(cell, str):
        if not cell.isascii():
            cell = unicodedata.normalize("NFC", cell.translate(_VISIBLE))
        if cell.startswith('="') and cell.endswith('"'):  # how exports keep leading zeros
            cell = cell[2:-1]
        return " ".join(unguarded(cell).split())
    if pd.api.types.is_scalar(cell) and pd.isna(cell):
        return ""
    if isinstance(cell, float | np.floating) and float(cell).is_integer():
        return str(int(cell))
    return str(cell)


def distinct(cells: pd.Series) -> tuple[NDArray[np.intp], list[str]]:
    """Each cell's place in a list of texts, so that a spelling is parsed only once."""
    try:
        codes, values = pd.factorize(cells, use_na_sentinel=False)
    except (TypeError, NotImplementedError):  # lists in cells
        codes, values = pd.factorize(cells.map(str), use_na_sentinel=False)
    return codes, [text_of(value) for value in values.tolist()]


def mapped(cells: pd.Series, parse: Callable[[str], Any], dtype: Any = object) -> NDArray[Any]:
    """What `parse` makes of each cell's text."""
    codes, texts = distinct(cells)
    return np.array([*map(parse, texts)], dtype=dtype)[codes]


def holds(cells: pd.Series, test: Callable[[str], Any]) -> NDArray[np.bool_]:
    """The cells whose text passes the test."""
    return mapped(cells, lambda text: bool(test(text)), bool)


def sampled(cells: pd.Series, most: int = 500) -> pd.Series:
    """Some of the cells, evenly spread."""
    return cells.iloc[:: 1 + len(cells) // most]


def is_missing(cells: pd.Series) -> NDArray[np.bool_]:
    """The cells that are empty, or hold a mark such as `NA`, `..` or `#N/A`."""
    if pd.api.types.is_numeric_dtype(cells):
        return cells.isna().to_numpy()
    return holds(cells, lambda text: text.lower() in MISSING)


def place(label: Any) -> str:
    """A table's index label in words. After melting it is a row and a column."""
    if isinstance(label, tuple):
        return f"{place(label[0])}, column {label[1]!r}"
    return label if str(label).startswith("row ") else f"row {label}"


def quoted(cell: Any) -> str:
    """A cell for a message."""
    text = text_of(cell)
    return repr(text if len(text) <= 40 else text[:39] + "…") if text else "an empty cell"


def typed(name: str | list[str]) -> str:
    """A name, or several, as the value of a setting is typed."""
    if isinstance(name, list):
        return typed(name[0]) if len(name) == 1 else f"[{','.join(map(typed, name))}]"
    return name if name.isidentifier() or re.fullmatch(r"0|[1-9]\d*", name) else f'"{name}"'


def bad_cell(
    cells: pd.Series, bad: NDArray[np.bool_], where: str, problem: str, **facts: Any
) -> EwnnError:
    """The error that names the first of the `bad` cells. `problem` is a Message's template."""
    first, others = int(bad.argmax()), int(bad.sum()) - 1
    facts |= {"where": where, "place": place(cells.index[first]), "cell": quoted(cells.iloc[first])}
    more = f" (and {others:,} more)" if others else ""
    return EwnnError.of("{where}, {place}{more}: {cell} " + problem, more=more, **facts)


def parse_identifiers(cells: pd.Series, where: str) -> NDArray[np.object_]:
    """Text, with leading zeros kept. Variant spellings of one name become the commonest."""
    codes, texts = distinct(cells)
    nameless = np.array([text.lower() in ("", *_SPREADSHEET_ERRORS) for text in texts], dtype=bool)
    if nameless.any():
        problem = "names no entity. Fill it in, or delete the row."
        if not pd.api.types.is_numeric_dtype(cells) and cells.isna().any():
            problem += " If pandas read Namibia's NA as missing, use keep_default_na=False."
        raise bad_cell(cells, nameless[codes], where, problem)
    texts = [re.sub(r"^(\d+)\.0$", r"\1", text) for text in texts]
    counts = np.bincount(codes, minlength=len(texts))
    usual: dict[str, str] = {}
    for _, text in sorted(zip(-counts, texts, strict=True)):
        usual.setdefault(spelling_of(text), text)
    return np.array([usual[spelling_of(text)] for text in texts], dtype=object)[codes]


def spelling_of(name: str) -> str:
    """The same for names that differ only in case, style of apostrophe or a final full stop."""
    return unicodedata.normalize("NFKC", name).casefold().replace("’", "'").rstrip(".")


def split_codes(cells: pd.Series) -> tuple[pd.Series, pd.Series]:
    """Codes and labels, where every cell is like `AR:Argentina`; else the cells, twice."""
    codes, texts = distinct(cells)
    found = [(match[1], match[2]) for text in texts if (match := _CODED.fullmatch(text))]
    # A code that comes with several labels is a mere prefix, as in `FI:Nordea`, `FI:OP`.
    if not found or len(found) < len(texts) or len(dict(found)) < len(set(found)):
        return cells, cells
    parts = np.array(found, dtype=object)[codes]
    return pd.Series(parts[:, 0], cells.index), pd.Series(parts[:, 1], cells.index)


def fold(name: Any) -> str:
    """What is left of a name without case, accents, spaces and punctuation.

    >>> fold(" Credit-to-GDP gap") == fold("credit_to_gdp_gap")
    True
    """
    text = unicodedata.normalize("NFKD", str(name)).casefold()
    return re.sub(r"[\W_]", "", text) or text.strip()


def matches(name: Any, known: Iterable[str]) -> list[str]:
    """The known name that is spelled exactly so, or else those that fold to the same."""
    known, folded = list(known), fold(name)
    return [str(name)] if str(name) in known else [item for item in known if fold(item) == folded]


def find_column(table: Iterable[Any], name: Any, key: str, where: str) -> str:
    """The header of the column that the setting `key` names."""
    found = matches(name, table)
    if len(found) == 1:
        return found[0]
    if found:
        template = "{where} has several columns like {name!r}: {hint}. Spell one exactly ({key})."
    else:
        template = "{where} has no column {name!r} ({key}). {hint}"
    hint = listing(map(repr, found)) or suggest(name, table)
    raise EwnnError.of(template, where=where, name=name, key=key, hint=hint)


def letter(column: int) -> str:
    """A spreadsheet's name for the column with this place, counted from 0."""
    before, last = divmod(column, 26)
    return (letter(before - 1) if before else "") + chr(ord("A") + last)
