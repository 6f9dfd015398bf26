"""Another table's names for a panel's entities."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ewnn.data.panel import Panel
from ewnn.tables.values.cells import fold
from ewnn.tables.values.countries import iso3


def match_entities(names: Sequence[str], panel: Panel, header: str = "") -> dict[str, str]:
    """The panel's identifier for each of `names` that can mean only one of its entities.

    Any column of names or codes in the panel may serve. `header` is that of the column which
    `names` come from: the panel's column of the same name goes first.
    """
    columns = _spellings(panel)
    found = {
        column: _matched(names, own, _plain) | _matched(names, own, list)
        for column, own in columns.items()
    }
    most = max(map(len, found.values()))
    # Two kinds of number meet by chance, and banks share names. So one column decides.
    alike = (
        column for column in found if header and fold(column) == fold(header) and found[column]
    )
    good = (column for column in found if 2 * len(found[column]) >= most)
    known = found[next(alike, None) or next(good)]
    if panel.source.noun == "country":
        rest = [name for name in names if name not in known and not name.isdigit()]
        for matches in found.values():
            known = {name: matches[name] for name in rest if name in matches} | known
        if rest := [name for name in rest if name not in known]:
            codes = pd.Series(panel.entities, country_codes(panel), dtype=object)
            known |= _matched(rest, codes, iso3)
    return known


def country_codes(panel: Panel) -> NDArray[np.object_]:
    """Each entity as a country, by any name or code that it has: ISO alpha-3, or else None."""
    codes = dict.fromkeys(panel.entities)
    for own in _spellings(panel).values():
        open_ = own[np.array([codes[entity] is None for entity in own], dtype=bool)]
        codes |= {e: code for e, code in zip(open_, iso3(open_.index), strict=True) if code}
    return np.array([*codes.values()], dtype=object)


def _spellings(panel: Panel) -> dict[str, pd.Series]:
    """The identifiers, under each kind of name that the panel has for them."""
    columns = {"": pd.Series(panel.entities, panel.entities, dtype=object), **panel.aliases}
    if panel.names is not None:
        columns[" "] = pd.Series(panel.entities, panel.names, dtype=object)
    return columns


def _plain(names: Any) -> list[str]:
    return [fold(name).lstrip("0") for name in names]


def _matched(names: Sequence[str], own: pd.Series, key: Callable[[Any], Any]) -> dict[str, str]:
    pairs = pd.DataFrame({"key": key(own.index), "entity": own.to_numpy()}).dropna()
    unique = dict(pairs.drop_duplicates().drop_duplicates("key", keep=False).to_numpy())
    return {name: unique[k] for name, k in zip(names, key(names), strict=True) if k in unique}
