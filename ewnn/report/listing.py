"""A directory as the plain, compact data from which entities.js draws its list and its cards."""

import base64
import json
import zlib
from dataclasses import replace
from functools import cached_property
from typing import Any
from urllib.parse import quote

import numpy as np
import pandas as pd

from ewnn.report.blocks import Directory
from ewnn.report.cards import Area, Card, CardChart, CardTable, Line, Texts

_STEPS = 1000  # between the lowest and the highest value on a card's chart


def card_address(entity: str) -> str:
    """What follows # in the address of an entity's card."""
    return f"card-{quote(str(entity), safe='')}"


class Listing:
    """Lists run by *line*: the directory's table first, then those that only a search finds."""

    def __init__(self, directory: Directory) -> None:
        self.directory, frame = directory, directory.table.frame
        self.table = replace(directory.table, limit=len(frame))
        self.everyone = pd.concat([frame.filter(["entity", "who", "name"]), directory.others])
        self.entities = pd.Index(self.everyone["entity"].astype(str))

    @cached_property
    def lines(self) -> dict[str, Any]:
        """Each line's texts and names, and for each column of numbers the ranks that order it."""
        directory, frame = self.directory, self.table.frame

        def ranks(name: str | None) -> list[int] | None:
            if name not in frame or frame[name].dtype.kind not in "iufb":
                return None
            return frame[name].rank(method="dense").fillna(0).astype(int).tolist()

        names = self.everyone.get("name", self.everyone["who"]).fillna("").astype(str)
        others = directory.others.reindex(columns=["who", "remark"]).fillna("")
        return {
            "entities": self.entities.tolist(),
            "addresses": [*map(card_address, self.entities)],
            "cells": self.table.cells() + others.to_numpy().tolist(),
            "stressed": self.table.stressed(),
            "order": [ranks(directory.sort_by.get(name, name)) for name, *_ in self.table.shown()],
            "sizes": ranks(directory.size),
            "names": [
                [name, *directory.other_names.get(entity, ())]
                for entity, name in zip(self.entities, names, strict=True)
            ],
        }

    @cached_property
    def cards(self) -> dict[str, Any]:
        """The parts of the cards. A text is one for all lines, or a list with one for each."""
        cards = self.directory.cards
        return {
            "warnings": [*map(self._texts, cards.warnings)],
            "tiles": [[*map(self._texts, tile)] for tile in cards.tiles],
            "facts": [[label, self._texts(own)] for label, own in cards.facts.items()],
            "sums": [[title, self._texts(own)] for title, own in cards.sums.items()],
            "tables": [*map(self._table, cards.tables)],
            "chart": cards.chart and self._chart(cards.chart),
        }

    def packed(self) -> str:
        """Both, deflated: the cards of thousands of banks repeat most of their words."""
        text = json.dumps([self.lines, self.cards], separators=(",", ":"), allow_nan=False)
        return base64.b64encode(zlib.compress(text.encode(), 3)).decode()

    def card(self, entity: str) -> Card:
        """For readers whose browser runs no script."""
        line, cards = self.entities.get_loc(entity), self.cards

        def own(texts: Any) -> str:
            return texts if isinstance(texts, str) else texts[line]

        def shown(table: dict[str, Any]) -> dict[str, Any]:
            at, columns = table["places"][line], table["columns"]
            order = table["order"][at] if table["order"] else range(len(table["rows"]))
            rows = [[table["rows"][row], *(c["texts"][at][row] for c in columns)] for row in order]
            return {"headers": table["headers"], "rows": rows, "note": table["note"]}

        return Card(
            self.lines["cells"][line][0],
            [*filter(None, map(own, cards["warnings"]))],
            [(own(figure), own(caption)) for figure, caption in cards["tiles"] if own(figure)],
            {label: own(texts) for label, texts in cards["facts"] if own(texts)},
            {title: own(texts) for title, texts in cards["sums"] if own(texts)},
            [shown(table) for table in cards["tables"] if table["places"][line] >= 0],
        )

    def _texts(self, texts: Texts) -> str | list[str]:
        if isinstance(texts, str):
            return texts
        return texts.astype(object).reindex(self.entities).fillna("").tolist()

    def _table(self, table: CardTable) -> dict[str, Any]:
        def hundredths(lengths: Any) -> Any:
            """A place that is unknown lies off the scale."""
            if lengths is None:
                return None
            return np.nan_to_num(100 * np.asarray(lengths), nan=-999).round().astype(int).tolist()

        return {
            "places": pd.Index(table.entities).get_indexer(self.entities).tolist(),
            "headers": [table.header, *(column.header for column in table.columns)],
            "rows": [*table.rows],
            "order": None if table.order is None else np.asarray(table.order).tolist(),
            "columns": [
                {
                    "texts": np.asarray(column.texts, dtype=object).tolist(),
                    "bars": hundredths(column.bars),
                    "dots": hundredths(column.dots),
                }
                for column in table.columns
            ],
            "note": table.note,
        }

    def _chart(self, chart: CardChart) -> dict[str, Any] | None:
        """A line's values are whole steps within its own range, whatever their unit and size."""
        lines = [self._by_line(own, "period", "value") for own in chart.lines]
        bands = [self._by_line(own, "period", "low", "high") for own in chart.bands]
        drawn = [points for points in (*lines, *bands) if "line" in points and len(points)]
        if not drawn:
            return None
        first = min(points["period"].min() for points in drawn)
        last = max(points["period"].max() for points in drawn)
        lowest, highest = np.full((2, len(self.entities)), [[np.inf], [-np.inf]])
        for points in drawn:
            for column in points.columns.intersection(["value", "low", "high"]):
                np.minimum.at(lowest, points["line"].to_numpy(), points[column].to_numpy())
                np.maximum.at(highest, points["line"].to_numpy(), points[column].to_numpy())
        lowest, highest = (np.where(np.isfinite(end), end, 0) for end in (lowest, highest))
        step = (highest - lowest) / _STEPS

        def series(part: Line | Area, points: pd.DataFrame) -> dict[str, Any]:
            """A line's points are those from its `starts` to the next line's."""
            plain: dict[str, Any] = {"legend": part.legend, "style": getattr(part, "style", None)}
            if "line" in points:
                line = points["line"].to_numpy()
                plain["starts"] = np.searchsorted(line, range(len(self.entities) + 1)).tolist()
            for name, column in points.drop(columns="line", errors="ignore").items():
                values = column.to_numpy()
                if name in ("period", "start", "end"):
                    values = (values - first).astype(int)
                elif "line" in points:
                    values = (values - lowest[line]) / np.where(step > 0, step, 1)[line]
                    values = values.round().astype(int)
                plain[str(name)] = values.tolist()
            return plain

        spans = chart.spans and series(chart.spans, self._by_line(chart.spans, "start", "end"))
        return {
            "title": chart.title,
            "unit": chart.unit,
            "fromZero": chart.from_zero,
            "periods": [*map(chart.label, range(first, last + 1))],
            "lowest": [float(f"{value:.7g}") for value in lowest],
            "step": [float(f"{value:.5g}") for value in step],
            "lines": [*map(series, chart.lines, lines)],
            "bands": [*map(series, chart.bands, bands)],
            "spans": spans,
        }

    def _by_line(self, part: Line | Area, *columns: str) -> pd.DataFrame:
        """The finite points of the entities that have a card, in the order of lines and time."""
        points = part.points[[*columns]]
        kept = np.isfinite(points.to_numpy(dtype=float)).all(axis=1)
        if "entity" not in part.points:
            return points[kept].sort_values(columns[0])
        codes, distinct = pd.factorize(part.points["entity"])
        line = self.entities.get_indexer(distinct.astype(str))[codes]
        return points.assign(line=line)[kept & (line >= 0)].sort_values(["line", columns[0]])
