"""The list of entities by their lowest level, a card with each one's fan, and the reasons."""

from collections.abc import Iterator
from functools import cached_property, partial

import numpy as np
import pandas as pd

from ewnn.briefing.fans import FanBriefing
from ewnn.briefing.pages import cards, entities, wording
from ewnn.briefing.pages.reasons import terms
from ewnn.evaluation.pinball import BELOW_FLOOR
from ewnn.report.blocks import Block, Directory, Table, Text, saved
from ewnn.report.cards import Area, CardChart, CardColumn, Cards, CardTable, Line, Texts
from ewnn.report.figures import shortened
from ewnn.report.formats import Columns, plural

_PRINTED = 8  # lines on the short console


def chance(share: float) -> str:
    """The tails of a fan are not known to a fraction of a percent.

    >>> chance(0.0004), chance(0.126), chance(1.0)
    ('<1%', '13%', '>99%')
    """
    return "<1%" if share < 0.01 else ">99%" if share > 0.99 else f"{share:.0%}"


def fan_chart(brief: FanBriefing, paths: pd.DataFrame, *more: Line) -> CardChart:
    """Each entity's past and its fan, from `paths` in the form of the briefing's."""
    keys, lines = paths[["entity", "period"]], [*more]
    if brief.target.floor is not None:
        span = pd.concat([brief.past["period"], paths["period"]]).drop_duplicates().sort_values()
        lines.append(Line("Floor", span.to_frame().assign(value=brief.target.floor), "limit"))
    lines += [
        Line("Median", keys.assign(value=paths["q50"]), "newest"),
        Line("Reported", brief.past),
    ]
    return CardChart(
        title=brief.series.title,
        label=brief.frequency.label,
        lines=lines,
        bands=[
            Area(name, keys.assign(low=paths[low], high=paths[high]))
            for name, low, high in brief.bands
        ],
        spans=entities.event_spans(brief.sample),
        unit=brief.series.unit,
    )


class FanList:
    """Effects are Shapley values of the lowest level at the last step, in the series' units."""

    def __init__(self, brief: FanBriefing) -> None:
        self.brief, features = brief, brief.features.features
        self.titles, self.units = [own.title for own in features], [own.unit for own in features]
        self.effects = brief.drivers.by_feature.iloc[:, 2:].to_numpy()  # with any economy's
        self.values, self.low = wording.amounts(brief.values, self.units), brief.levels[0]
        self.spec, self.level = f",.{brief.digits}f", f"{brief.percents[0]} level"

    @cached_property
    def lines(self) -> pd.DataFrame:
        """`latest`, with the input that lowers each line most."""
        latest, digits = self.brief.latest, self.brief.digits

        def reason(line: int, place: int) -> str:
            if round(effect := self.effects[line, place], digits) >= 0:
                return ""
            return f"{self._said(line, place)} ({effect:+.{digits}f})"

        return latest.assign(
            who=entities.full_names(self.brief.sample, latest),
            change=latest[self.low] - latest[f"previous_{self.low}"],
            reason=[
                reason(*own)
                for own in enumerate(self.effects[:, : len(self.titles)].argmin(axis=1).tolist())
            ],
        )

    def _said(self, line: int, place: int) -> str:
        if place == len(self.titles):
            return wording.ECONOMY
        return f"{self.titles[place]}: {self.values[line, place]}"

    def _columns(self, levels: list[str]) -> Columns:
        percents = dict(zip(self.brief.levels, self.brief.percents, strict=True))
        columns: Columns = {"value": ("Now", self.spec)}
        for name in levels:
            columns[name] = ("Median" if name == "q50" else percents[name], self.spec)
        if (floor := self.brief.target.floor) is not None:
            columns[BELOW_FLOOR] = (f"Under {floor:g}", ".0%")
        return columns

    @property
    def _what(self) -> str:
        series = self.brief.series
        return f"{series.title}{f', {series.unit}' if series.unit else ''}, in {self.brief.ahead}"

    def leading_table(self) -> Table:
        """The head of the list, narrow enough for the short console."""
        frame = self.lines.assign(who=wording.short_names(self.lines))
        columns: Columns = {"who": (self.brief.noun.capitalize(), partial(shortened, most=26))}
        columns |= self._columns([*dict.fromkeys([self.low, "q50"])])
        columns["reason"] = ("What lowers it most", partial(shortened, most=44))
        return Table(frame, self._what, columns, limit=_PRINTED)

    def directory(self) -> Directory:
        """The one list of all entities, with their cards."""
        brief, lines = self.brief, self.lines
        columns: Columns = {"who": brief.noun.capitalize()}
        if lines["period"].nunique() > 1:
            columns["period"] = "Period"
        if "weight" in lines:
            columns["weight"] = cards.size_column(brief)
        columns |= self._columns(brief.levels)
        columns["change"] = (f"Change in {self.level}", f"+z{self.spec}")
        columns["reason"] = f"What lowers the {self.level} most"
        note = (
            f"The lowest {self.level} comes first. Its change is since the {brief.frequency.unit} "
            "before. fan.csv has every step."
        )
        limit = entities.HEAD if len(lines) > entities.WHOLE_UP_TO else entities.WHOLE_UP_TO
        table = Table(lines, self._what, columns, note, limit=limit, console=True)
        return entities.directory(brief.sample, table, self._cards(), brief.unscored)

    def sheet(self) -> Table:
        """The workbook's list."""
        frame, columns = entities.for_a_sheet(self.brief.sample, self.lines)
        columns |= {"period": "As of", **self._columns(self.brief.levels)}
        columns["reason"] = f"What lowers the {self.level} most"
        return Table(frame, self._what, columns, limit=0, sheet="List")

    def _cards(self) -> Cards:
        brief, effects = self.brief, self.effects[:, : len(self.titles)]
        reach = np.abs(effects).max(axis=1, initial=1e-9, keepdims=True)
        texts = [[format(effect, f"+z{self.spec}") for effect in own] for own in effects.tolist()]
        inputs = CardTable(
            entities=self.lines["entity"],
            header="Input",
            rows=self.titles,
            columns=[
                CardColumn("Value", self.values),
                *entities.peer_columns(brief.values, brief.places, brief.peers, self.units),
                CardColumn(f"Effect on the {self.level}", texts, bars=-effects / reach),
            ],
            order=np.argsort(effects, axis=1, kind="stable"),
            note=f"Effects count from the median training row's {self.level}. They "
            "describe the model, not causes. A red bar lowers the level.",
        )
        return Cards(
            warnings=[*cards.warnings(brief)],
            tiles=[*self._tiles()],
            chart=fan_chart(brief, brief.paths),
            facts=dict(self._facts()),
            sums={f"Reasons for the {self.level}": cards.by_entity(brief, self._sums())},
            tables=[inputs],
        )

    def _tiles(self) -> Iterator[tuple[Texts, Texts]]:
        brief, lines = self.brief, self.lines
        amount = partial(wording.amount, unit=brief.series.unit)
        for name, caption in (
            (self.low, f"{self.level} in {brief.ahead}"),
            ("q50", "Median then"),
            ("value", "Now"),
        ):
            yield cards.by_entity(brief, lines[name].map(amount)), caption
        places = [f"{place:,}" for place in range(1, len(lines) + 1)]
        yield cards.by_entity(brief, places), f"Place in the list of {len(lines):,}"
        yield from cards.size_tiles(brief, lines.set_index("entity"))

    def _facts(self) -> Iterator[tuple[str, Texts]]:
        brief = self.brief
        if brief.target.floor is not None:
            steps = brief.fan[BELOW_FLOOR].to_numpy().reshape(-1, brief.fans.shape[1]).tolist()
            unit = plural(brief.frequency.unit)
            lines = [
                ", ".join(f"{chance(p)} in {k}" for k, p in enumerate(own, 1)) for own in steps
            ]
            yield f"Chance of under {brief.floor}", cards.by_entity(brief, lines) + f" {unit}"
        yield "Peers", cards.by_entity(brief, brief.peers.astype(str))

    def _sums(self) -> Iterator[str]:
        digits, base = self.brief.digits, float(self.brief.drivers.by_feature["base"].max())
        for line, (effects, low) in enumerate(zip(self.effects, self.lines[self.low], strict=True)):
            start, end = round(base, digits), round(low, digits)
            parts = terms(effects.tolist(), end - start, digits, partial(self._said, line))
            first = f"{start:{self.spec}}\tThe median training row"
            yield "\n".join([first, *parts, f"{end:{self.spec}}\tThe {self.level}"])

    def driver_blocks(self) -> list[Block]:
        """Which inputs move the lowest level, and each entity's effects as a file."""
        brief = self.brief
        head = self.effects[brief.listed]
        titles = [*self.titles, wording.ECONOMY][: head.shape[1]]
        table = pd.DataFrame({"feature": titles, "size": pd.DataFrame(abs(head)).mean()})
        table = table.assign(mean=pd.DataFrame(head).mean()).sort_values("size", ascending=False)
        columns: Columns = {"feature": "Input", "size": ("Mean size of its effect", ".3g")}
        columns["mean"] = ("Mean effect", "+.3g")
        text = (
            f"Shapley values split the gap between a {brief.noun}'s {self.level} in {brief.ahead} "
            "and that of the median training row. They describe the model, not causes."
        )
        note = f"Over the {len(head):,} lowest {plural(brief.noun)}." if len(head) > 1 else ""
        effects = brief.drivers.by_feature.rename(columns={"probability": self.low})
        files = saved(drivers=brief.latest[["entity", "period"]].join(effects))
        return [Text(text), Table(table, "", columns, note), *files]
