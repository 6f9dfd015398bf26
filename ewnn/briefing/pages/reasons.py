"""Shapley values in words: an entity's main reasons, and the largest effects as a sum."""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ewnn.briefing.brief import Briefing, Changes
from ewnn.briefing.pages.wording import ECONOMY, amount, amounts, decimals, points, reference
from ewnn.data.sample import Floats, Rows
from ewnn.report.cards import CardColumn

_ALONG, _AGAINST = 3, 2  # the effects that a sum names, in its own direction and in the other
_DOUBTS = {"against_sign": "against its sign", "outside_training": "outside the training range"}


def terms(
    effects: list[float], total: float, digits: int, words: Callable[[int], str]
) -> Iterator[str]:
    """The lines of a card's sum: the largest effects each way, and the rest, which add up as shown.

    >>> [*terms([0.31, -0.52, 0.04, 0.3, 0.24, 0.2], 0.57, 1, "abcdef".__getitem__)]
    ['+0.3\\ta', '+0.3\\td', '+0.2\\te', '-0.5\\tb', '+0.3\\tAll the rest']
    """
    way = 1 if total >= 0 else -1
    order = sorted(range(len(effects)), key=lambda place: -way * effects[place])
    along = [place for place in order[:_ALONG] if way * effects[place] > 0]
    against = [place for place in order[::-1][:_AGAINST] if way * effects[place] < 0]
    rest, named = round(total, digits), 0
    for place in along + against:
        if shown := round(effects[place], digits):
            rest, named = rest - shown, named + 1
            yield f"{shown:+.{digits}f}\t{words(place)}"
    if round(rest, digits):
        others = sum(abs(effect) > 1e-12 for effect in effects) > named
        yield f"{rest:+.{digits}f}\t{'All the rest' if others else 'Rounding'}"


class Reasons:
    """`effects` and `titles` have a place for each feature, and a last one for any economy."""

    def __init__(self, brief: Briefing) -> None:
        self.brief, features = brief, brief.features.features
        self.titles, self.units = [own.title for own in features], [own.unit for own in features]
        self.values = amounts(brief.values, self.units)
        self.effects: Floats = brief.drivers.by_feature.iloc[:, 2:].to_numpy()
        self.digits = digits_for(self.effects)
        if brief.drivers.economy is not None:
            self.titles.append(ECONOMY)

    def parts_of(self, changes: Changes) -> Floats:
        """A change's effects, in the same places."""
        economy = self.brief.economy_in(changes)
        return changes.effects if economy is None else np.column_stack([changes.effects, economy])

    def padded(self, column: CardColumn) -> CardColumn:
        """A column of the features, with an empty cell for the economy."""
        room = (0, 0), (0, len(self.titles) - len(self.units))
        texts = np.pad(np.asarray(column.texts, dtype=object), room, constant_values="")
        dots = None if column.dots is None else np.pad(column.dots, room, constant_values=np.nan)
        return column._replace(texts=texts, dots=dots)

    @cached_property
    def _dated(self) -> dict[tuple[int, int], tuple[str, list[str]]]:
        """By line and feature, the value in the window that pushes hardest, and any doubts."""
        names, dated = self.brief.features.names, {}
        for driver in self.brief.leading.to_dict("records"):
            place = names.index(driver["feature"])
            text = amount(driver["value"], self.units[place])
            if self.brief.forecaster.lags > 1:
                text += f" in {driver['period']}"
            dated[driver["line"], place] = text, [own for k, own in _DOUBTS.items() if driver[k]]
        return dated

    def said(self, line: int, place: int) -> tuple[str, list[str]]:
        """An input with its value, and what casts doubt on its effect."""
        if place == len(self.units):
            return ECONOMY, []
        value, doubts = self._dated.get((line, place)) or (self.values[line, place], [])
        return f"{self.titles[place]}: {value}", doubts

    @cached_property
    def main(self) -> pd.DataFrame:
        """By line: the main driver in `brief` and as a full `reason`, and the `second_reason`.

        It raises the probability most, or lowers it most where that lies below the reference's.
        """
        effects = self.effects
        first = np.where(effects.sum(axis=1) >= 0, effects.argmax(axis=1), effects.argmin(axis=1))
        sizes = np.abs(effects)
        sizes[np.arange(len(effects)), first] = -1
        pairs = zip(
            first.tolist(), sizes.argmax(axis=1).tolist(), self.digits.tolist(), strict=True
        )

        def texts(line: int, place: int, digits: int) -> tuple[str, str]:
            if not round(100 * (effect := float(effects[line, place])), digits):
                return "", ""
            text, doubts = self.said(line, place)
            full = f"{text} ({', '.join([points(effect, digits), *doubts])})"
            return f"* {text}" if doubts else text, full

        lines = [
            (*texts(line, one, digits), texts(line, two, digits)[1] if two != one else "")
            for line, (one, two, digits) in enumerate(pairs)
        ]
        return pd.DataFrame(lines, columns=["brief", "reason", "second_reason"], dtype=object)

    def of_levels(self) -> list[str]:
        """For each line, the sum from the median training row's probability to its own."""
        base = 100 * float(self.brief.drivers.by_feature["base"].max())
        origin = reference(self.brief.drivers).capitalize()
        probabilities = (100 * self.brief.latest["probability"]).tolist()

        def whole(line: int, effects: list[float], digits: int) -> str:
            def words(place: int) -> str:
                text, doubts = self.said(line, place)
                return f"{text} ({', '.join(doubts)})" if doubts else text

            start, end = round(base, digits), round(probabilities[line], digits)
            parts = terms(effects, end - start, digits, words)
            first = f"{start:.{digits}f}%\t{origin}"
            return "\n".join([first, *parts, f"{end:.{digits}f}%\tProbability"])

        lines = zip((100 * self.effects).tolist(), self.digits.tolist(), strict=True)
        return [whole(line, *own) for line, own in enumerate(lines)]

    def of_changes(self, changes: Changes, before: NDArray[np.object_]) -> list[str]:
        """For each line, the sum that is its change. `before` has the earlier values as text."""
        totals = (100 * (self.brief.latest["probability"] - changes.before)).tolist()

        def whole(line: int, effects: list[float], digits: int) -> str:
            def words(place: int) -> str:
                if place == len(self.units):
                    return ECONOMY
                then, now = before[line, place], self.values[line, place]
                if then == now:  # older periods of the window moved, or the last digits
                    return f"{self.titles[place]}: {now} in both"
                if now != "missing":
                    then = then.partition(" ")[0]  # the unit once
                return f"{self.titles[place]}: from {then} to {now}"

            if np.isnan(changes.before[line]):
                return "–\tThere is no earlier row to compare with."
            parts = terms(effects, totals[line], digits, words)
            return "\n".join([*parts, f"{totals[line]:+z.{digits}f}\tThe whole change"])

        effects = np.nan_to_num(self.parts_of(changes))
        lines = zip((100 * effects).tolist(), digits_for(effects).tolist(), strict=True)
        return [whole(line, *own) for line, own in enumerate(lines)]


def digits_for(effects: Floats) -> Rows:
    """The decimals that each line's effects need, in points."""
    return decimals(np.abs(np.nan_to_num(effects)).max(axis=1, initial=0))
