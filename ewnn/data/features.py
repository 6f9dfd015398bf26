"""Features: what a model sees, declared as formulas over a panel's raw series."""

import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from typing import Any, ClassVar, Self

import numpy as np

from ewnn.data.formulas import arguments_of, evaluate
from ewnn.data.panel import Grid, LazyGrids, Panel
from ewnn.data.standing import calendar_of
from ewnn.data.transforms import YEAR_TO_DATE
from ewnn.data.transforms.basic import MAX_SPAN, carried_forward, shift
from ewnn.errors import EwnnError, check_choice, check_whole, suggest
from ewnn.settings import as_list
from ewnn.tables.values.cells import fold, matches

# Output tables put features beside these columns.
_RESERVED = ("entity", "period", "base", "probability")


@dataclass(frozen=True)
class Feature:
    """One input of a model, and how output shows it."""

    name: str
    formula: str | None = None  # None: the raw series of that name
    label: str = ""
    unit: str = ""
    sign: int = 0  # 1 or -1 where high or low values are expected to warn

    @property
    def title(self) -> str:
        """Its label, or else its name."""
        return self.label or self.name

    @classmethod
    def declared(cls, name: str, definition: Any) -> Self:
        """From a formula, or a mapping with formula, label, unit and sign."""
        if not isinstance(definition, Mapping):
            return cls(name, str(definition))
        for key in definition:
            check_choice(f"data.define.{name}: key", key, ("formula", "label", "unit", "sign"))
        check_choice(f"data.define.{name}.sign", definition.get("sign", 0), (-1, 0, 1))
        text = {key: str(value) for key, value in definition.items() if value and key != "sign"}
        return cls(name, sign=definition.get("sign", 0), **text)


@dataclass(frozen=True)
class FeatureSet:
    """Everything between raw series and model inputs. A saved model carries one."""

    # The `data.*` keys that declare one.
    KEYS: ClassVar = (
        *("features", "define", "groups", "indicator", "lag", "fill", "blank", "rules"),
        *("event_when", "near_misses", "economy"),
    )

    names: tuple[str, ...]  # the model's inputs: defined features, columns or formulas
    definitions: Mapping[str, Feature] = field(default_factory=dict)
    groups: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    indicator: str | None = None  # the single series that a model has to beat
    lag: int = 0  # the periods until a value is published
    fill: int = 0  # the periods for which a value may stand in for missing ones
    blank: tuple[Mapping[str, Any], ...] = ()  # spans to treat as missing
    rules: tuple[str, ...] = ()  # yes-or-no features to compare a model with
    event_when: str | None = None  # the rule that defines events, such as `coverage < 2`
    near_misses: tuple[str, ...] = ()  # rules for lesser events, which hazard networks learn from
    economy: tuple[str, ...] = ()  # series that entities share, and whose future is an input

    def __post_init__(self) -> None:
        check_whole("data.lag", self.lag, 0, MAX_SPAN)
        check_whole("data.fill", self.fill, 0, MAX_SPAN)
        if not isinstance(self.indicator, str | None):
            raise EwnnError(f"data.indicator must name one feature, not {self.indicator!r}.")
        if not isinstance(self.event_when, str | None):
            raise EwnnError("data.event_when is one rule. Join several with `or`.")
        if not self.names:
            raise EwnnError("There are no features. Name at least one in data.features.")
        if name := next((name for name in self.names if name in _RESERVED), None):
            raise EwnnError(
                f"A feature cannot be called {name!r}. Rename the column, or define a feature "
                f"from it: +data.define.my_{name}={name} data.features=[my_{name},...]."
            )
        for span in self.blank:
            if not isinstance(span, Mapping) or set(span) - {"entities"} != {"start", "end"}:
                raise EwnnError("Each item of data.blank needs start, end and optionally entities.")

    @classmethod
    def declared(
        cls,
        features: Sequence[str] | str,
        *,
        define: Mapping[str, Any] | None = None,
        groups: Mapping[str, Sequence[str]] | None = None,
        blank: Sequence[Mapping[str, Any]] | None = None,
        rules: Sequence[str] | str | None = None,
        near_misses: Sequence[str] | str | None = None,
        economy: Sequence[str] | str | None = None,
        **settings: Any,
    ) -> Self:
        """Each of `features` is a defined feature, a group of them, a column or a formula."""
        for key, section in (("define", define), ("groups", groups)):
            if not isinstance(section or {}, Mapping):
                raise EwnnError(f"data.{key} is a section. Set its keys: data.{key}.NAME=VALUE.")
        declared = dict(groups or {})
        spans: Any = blank if isinstance(blank or (), list | tuple) else [blank]

        def expanded(items: Any, within: tuple[str, ...] = ()) -> tuple[str, ...]:
            """Inside a group, its own name means the feature."""
            names: list[str] = []
            for item in map(str, as_list(items)):
                is_group = item in declared and item not in within
                names += expanded(declared[item], (*within, item)) if is_group else [item]
            return tuple(dict.fromkeys(names))

        members = {name: expanded(name) for name in declared}
        definitions = {name: Feature.declared(name, item) for name, item in (define or {}).items()}
        settings |= {"rules": expanded(rules or ()), "near_misses": expanded(near_misses or ())}
        settings["economy"] = expanded(economy or ())
        return cls(expanded(features), definitions, members, blank=tuple(spans or ()), **settings)

    def declaration(self) -> dict[str, Any]:
        """Plain values from which `declared` builds this set again."""
        plain = asdict(self)
        define = plain.pop("definitions")
        for definition in define.values():
            del definition["name"]
        return {"features": plain.pop("names"), "define": define, **plain}

    def __getitem__(self, name: str) -> Feature:
        return self.definitions.get(name, Feature(name))

    @property
    def features(self) -> list[Feature]:
        """The declaration of each of `names`."""
        return [self[name] for name in self.names]

    @property
    def signs(self) -> Grid:
        """Each feature's declared sign; 0 where it has none."""
        return np.array([feature.sign for feature in self.features], dtype=float)

    @property
    def selection(self) -> list[str]:
        """`names` as a user would type them, with whole groups under their own name."""
        rest, chosen = list(self.names), []
        for group, members in sorted(self.groups.items(), key=lambda item: -len(item[1])):
            if members and set(members) <= set(rest):
                chosen.append(group)
                rest = [name for name in rest if name not in members]
        return chosen + rest

    def reached(self, name: str) -> set[str]:
        """Every feature, series and transform that a feature or a formula comes to."""
        reached, pending = set(), [name]
        while pending:
            if (name := pending.pop()) not in reached:
                reached.add(name)
                found = re.findall(r"`([^`]*)`|(\w+)", self[name].formula or name)
                pending += map("".join, found)
        return reached

    def coming_to(self, words: Iterable[str]) -> list[str]:
        """The features that come to any of these transforms or series, in whatever spelling."""
        folded = {*map(fold, words)}
        return [name for name in self.names if folded & {*map(fold, self.reached(name))}]

    def needs(self, series: str) -> bool:
        """May a feature, a baseline or a rule come to this raw series?"""
        wanted = [*self.names, self.indicator, self.event_when, *self.rules, *self.near_misses]
        return any(matches(series, self.reached(name)) for name in filter(None, wanted))

    def apply(self, raw: Panel, *, carry: bool = False) -> Panel:
        """The panel of features as they were known in each period, with indicator and rules.

        With `carry`, features and indicator are worked out from the series of `carried`.
        """
        panel = replace(raw, series={}).extended(self._overhang(raw))
        series, infinite, inputs = {}, {}, [*self.names, *filter(None, [self.indicator])]
        carried, flows = (self.carried(raw), self._flows) if carry else (raw.series, set())
        for name in dict.fromkeys([*inputs, *self.rules]):
            grid = self._computed(raw, name, "Feature", carried if name in inputs else raw.series)
            if name in inputs and flows & {*map(fold, self.reached(name))}:
                grid = _kept(raw, grid)
            if count := int(np.isinf(grid).sum()):
                infinite[name] = count
            series[name] = self.published(raw, grid)
        weight = None if panel.weight is None else shift(panel.weight, self.lag)
        return replace(panel, series=series, weight=weight, infinite=infinite)

    def carried(self, raw: Panel) -> Mapping[str, Grid]:
        """The series, in which a blank in a report keeps the entity's last value for up to a year.

        Sums of the year to date stay blank: the features that are built on them keep theirs.
        """
        flows = self._flows

        def grid(name: str) -> Grid:
            return raw.series[name] if fold(name) in flows else _kept(raw, raw.series[name])

        return LazyGrids(raw.series, grid)

    @property
    def _flows(self) -> set[str]:
        """The folded names of all that the features take for sums of the year to date."""
        flows: set[str] = set()
        for name in set().union(*map(self.reached, [*self.names, self.indicator or ""])):
            formula = self[name].formula or name
            if any(f"{transform}(" in formula.replace(" ", "") for transform in YEAR_TO_DATE):
                with suppress(EwnnError):  # it is refused, with its name, when it is worked out
                    flows.update(*map(self.reached, arguments_of(YEAR_TO_DATE, formula)))
        return {*map(fold, flows)}

    def carried_in(self, raw: Panel, entity: np.ndarray, period: np.ndarray) -> list[str]:
        """For each of these rows, the series that keep an earlier value, as one text."""
        column, back = period - self.lag - raw.first, np.arange(raw.frequency + 1)
        columns = np.clip(column[:, None] - back, 0, len(raw.periods) - 1)
        reported = raw.reporting()[entity, columns[:, 0]]
        texts: list[list[str]] = [[] for _ in entity]
        for name in filter(lambda name: self.coming_to([name]), raw.series):
            age = np.isfinite(raw.series[name][entity[:, None], columns]).argmax(axis=1)
            for line in np.flatnonzero(reported & (age > 0)):
                date = raw.frequency.label(raw.first + column[line] - age[line])
                texts[line].append(f"{name} from {date}")
        return [", ".join(own) for own in texts]

    def breaches(self, raw: Panel, rule: str, key: str) -> Grid:
        """Whether the figures published in each period meet the rule: 1, 0, or NaN if unknown."""
        grid = self._computed(raw, rule, key, raw.series)
        if ((grid != 0) & (grid != 1) & ~np.isnan(grid)).any():
            raise EwnnError(f"{key} {rule!r} is not yes or no. Compare it, as in '{rule} < 2'.")
        return self.published(raw, grid)

    def _overhang(self, raw: Panel) -> int:
        """How many periods after the end of the grid the newest values are published."""
        return raw.newest + self.lag + 1 - len(raw.periods)

    def published(self, raw: Panel, grid: Grid) -> Grid:
        """A grid of `raw` as it was known in each period: filled, blanked and lagged."""
        overhang, width = self._overhang(raw), grid.shape[1]
        grid = np.where(np.isfinite(grid), grid, np.nan)
        if self.fill:
            grid = carried_forward(grid, self.fill)
            grid[:, width + overhang - self.lag :] = np.nan  # filling must not invent newer periods
        grid[self._blanked(raw)] = np.nan
        grid = np.pad(grid, ((0, 0), (0, max(overhang, 0))), constant_values=np.nan)
        return shift(grid, self.lag) if self.lag else grid

    def _computed(self, panel: Panel, item: str, called: str, series: Mapping[str, Grid]) -> Grid:
        """A defined feature, a column or a formula, by the period that its figures describe."""
        calendar = calendar_of(panel)
        columns = [*panel.series, *panel.unreadable]
        done: dict[str, Grid] = {}
        pending: list[str] = []

        def lookup(name: str) -> Grid:
            # Inside its own formula, a feature's name means the raw series.
            formula = None if name in pending else self[name].formula
            if formula is None:
                found = matches(name, columns)
                if len(found) == 1 and found[0] in panel.series:
                    return series[found[0]]
                if len(found) == 1:
                    raise EwnnError(panel.unreadable[found[0]])
                known = [*panel.series, *self.definitions, *self.groups]
                hint = suggest(name, (other for other in known if other != name))
                raise EwnnError(f"{panel.source.title} has no numeric column {name!r}. {hint}")
            if name not in done:
                pending.append(name)
                done[name] = evaluate(formula, lookup, calendar)
                pending.pop()
            return done[name]

        joins = re.search(r"\s(and|or)\s", item) and not matches(item, columns)
        is_formula = joins or re.search(r"[-+*/(`<>=]", item)
        try:
            if item in columns or item in self.definitions or not is_formula:
                return lookup(item)
            return evaluate(item, lookup, calendar)
        except EwnnError as error:
            raise EwnnError(f"{called} {item!r}: {error}") from None
        finally:
            done.clear()  # `lookup` refers to itself, so these large grids would linger

    def _blanked(self, panel: Panel) -> np.ndarray:
        blanked = np.zeros_like(panel.recorded)
        for span in self.blank:
            start = panel.frequency.bound(span["start"], "data.blank.start")
            end = panel.frequency.bound(span["end"], "data.blank.end", end=True)
            rows = np.isin(panel.entities, span.get("entities", panel.entities))
            blanked[np.ix_(rows, (panel.periods >= start) & (panel.periods <= end))] = True
        return blanked


def _kept(raw: Panel, grid: Grid) -> Grid:
    """The grid, with each blank in a report replaced by the last value within a year."""
    blank = np.isnan(grid) & raw.reporting()
    if not len(lines := np.flatnonzero(blank.any(axis=1))):
        return grid
    kept = grid.copy()
    kept[lines] = np.where(blank[lines], carried_forward(grid[lines], raw.frequency), grid[lines])
    return kept
