"""What the cards of a list are made of. Each part is given for all entities at once."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, TypeAlias

import pandas as pd
from numpy.typing import ArrayLike

# The same text on every card, or a Series by identifier. An empty or absent text is left out.
Texts: TypeAlias = str | pd.Series


class Line(NamedTuple):
    """`points` has entity, period (a whole number) and value. Without entity, all cards share it.

    A `newest` line ends in a dot, and a `limit` is dashed.
    """

    legend: str
    points: pd.DataFrame
    style: Literal["main", "faint", "newest", "limit"] = "main"


class Area(NamedTuple):
    """A band, of entity, period, low and high; or shaded spans, of entity, start and end."""

    legend: str
    points: pd.DataFrame


@dataclass(frozen=True, eq=False, kw_only=True)
class CardChart:
    """Lines over time, the last on top, over nested bands, the widest first."""

    title: str
    label: Callable[[int], str]  # of a period
    lines: Sequence[Line]
    bands: Sequence[Area] = ()
    spans: Area | None = None
    unit: str = ""  # "%" follows each tick; any other stands above the axis
    from_zero: bool = False


class CardColumn(NamedTuple):
    """Each array is entities x rows. Beside its text a cell may have a bar, or a dot on a scale."""

    header: str
    texts: ArrayLike
    bars: ArrayLike | None = None  # from -1 to 1; those above 0 are red
    dots: ArrayLike | None = None  # from 0 to 1


@dataclass(frozen=True, eq=False, kw_only=True)
class CardTable:
    """The same rows, with each entity's own cells, on the cards of `entities`."""

    entities: Sequence[str] | pd.Series
    header: str
    rows: Sequence[str]
    columns: Sequence[CardColumn]
    order: ArrayLike | None = None  # entities x rows: the places in `rows`, from the top down
    note: str = ""


@dataclass(frozen=True, eq=False, kw_only=True)
class Cards:
    """The parts in the order in which a card shows them, below the page's own warnings."""

    warnings: Sequence[Texts] = ()
    tiles: Sequence[tuple[Texts, Texts]] = ()  # a figure and its caption
    chart: CardChart | None = None
    facts: Mapping[str, Texts] = field(default_factory=dict)
    # By title. Each line is a figure, a tab and its meaning, and the last is the total.
    sums: Mapping[str, Texts] = field(default_factory=dict)
    tables: Sequence[CardTable] = ()


class Card(NamedTuple):
    """The texts of one entity's card."""

    title: str
    warnings: list[str]
    tiles: list[tuple[str, str]]
    facts: dict[str, str]
    sums: dict[str, str]
    tables: list[dict[str, Any]]  # each has headers, rows and note
