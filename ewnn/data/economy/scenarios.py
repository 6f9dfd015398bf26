"""Scenarios: one path in place of the simulated ones, from a table or from a past period."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ewnn.data.economy.history import Codes, Economy, interpolated
from ewnn.data.economy.series import ACTUAL, NO_ECONOMY, on_calendar, worked_out
from ewnn.data.economy.simulation import Floats, jump_size
from ewnn.data.features import FeatureSet
from ewnn.data.panel import Grid, Panel, country_codes
from ewnn.data.sources import fed, file
from ewnn.errors import EwnnError, listing, suggest
from ewnn.tables.periods import Frequency, parse_label
from ewnn.tables.values.cells import fold, matches
from ewnn.tables.values.countries import iso3


@dataclass(frozen=True, eq=False)
class EconomicScenario:
    """A scenario, joined to the economy's history."""

    name: str  # as it was asked for
    title: str  # words that follow "under"
    economy: Economy
    unseen: tuple[str, ...] = ()  # its columns that the model does not read
    files: Mapping[str, str] | None = None
    cautions: tuple[str, ...] = ()

    @property
    def covers(self) -> NDArray[np.bool_]:
        """By entity, whether its country has a path. The others get no figure."""
        return ~np.isnan(np.asarray(self.economy.scenario)[self.economy.of_entity, -1, 0])


@dataclass(frozen=True, eq=False)
class _Forecast:
    """Where a scenario has to fit in."""

    economy: Economy
    feature_set: FeatureSet
    period: int  # in which it is made
    steps: int

    @property
    def reports(self) -> int:
        return self.period - self.economy.report_lag

    @property
    def periods(self) -> Codes:
        """From the beginning of the history to the end of the horizon."""
        return np.arange(self.economy.first, self.reports + self.steps + 1)

    @cached_property
    def known_to(self) -> dict[int, int]:
        """By country, for those that have a history."""
        economy, every = self.economy, range(len(self.economy.countries))
        having = (own for own in every if len(economy.history(own, self.period)))
        return {own: economy.known_to(own, self.period) for own in having}

    def expected(self, periods: Codes) -> Floats:
        """countries x periods x series: the history, and then the mean of the simulated paths."""
        every = range(len(self.economy.countries))
        return np.stack([self.economy.levels(own, self.period, periods).mean(0) for own in every])

    def under(self, levels: Floats) -> Economy:
        """The economy with these levels as its only path, for the countries that have a history."""
        levels[np.setdiff1d(np.arange(len(levels)), [*self.known_to])] = np.nan
        return replace(self.economy, scenario=levels)

    def label(self, period: int) -> str:
        return self.economy.frequency.label(period)


def economic_scenario(
    raw: Panel, features: FeatureSet, source: Any, period: int, steps: int, mirror: Any = None
) -> EconomicScenario:
    """The scenario for the `steps` periods that follow the reports known in `period`.

    `source` is a table of future values, the name of one of the Federal Reserve's scenarios, or a
    past period, whose sequel is replayed. `mirror` is where the Federal Reserve's files are.
    """
    if raw.economy is None:
        raise EwnnError(
            f"The model was fitted without an economy, so it takes no scenario. {NO_ECONOMY}"
        )
    forecast = _Forecast(raw.economy, features, period, steps)
    if not forecast.known_to:
        raise EwnnError(f"The economy has no figures up to {forecast.label(period)}.")
    if isinstance(source, pd.DataFrame):
        return _from_table(forecast, source, "your scenario", "your scenario")
    if isinstance(source, bool) or not isinstance(source, str | int | Path):
        raise EwnnError("scenario is one file, name or past period. Compare several with -m.")
    if (name := str(source)) == ACTUAL:
        raise EwnnError(
            f"scenario={ACTUAL} is for `ewnn train`. To replay the past here, name the period "
            "after which it starts, as in scenario=2007Q4."
        )
    if name in fed.SCENARIOS:
        title = f"the Fed's {name.removeprefix('fed_').replace('_', ' ')} scenario of {fed.EDITION}"
        return _from_table(forecast, fed.SCENARIOS[name].locate(mirror), name, title)
    if parse_label(name) or (raw.frequency is Frequency.NUMBERED and name.isdecimal()):
        return _replay(forecast, raw.frequency.bound(name, "scenario", end=True))
    if not (path := Path(name).expanduser()).exists():
        hint = f"{suggest(name, fed.SCENARIOS)} Or give" if name.startswith("fed") else "Give"
        raise EwnnError(f"scenario={name} is no file. {hint} a file, or a period such as 2007Q4.")
    return _from_table(forecast, path, path.name, f"the scenario of {path.name}")


def _replay(forecast: _Forecast, past: int) -> EconomicScenario:
    """Each series changes as it did after `past`, in every country by its own history."""
    economy, steps, label = forecast.economy, forecast.steps, forecast.label
    levels = forecast.expected(forecast.periods)
    for country in forecast.known_to:
        history, last = economy.history(country, None), economy.known_to(country, None)
        first = last - len(history) + 1
        if not first <= past <= last - steps:
            where = f" of {economy.countries[country]}" if len(economy.countries) > 1 else ""
            raise EwnnError(
                f"scenario={label(past)} needs the {steps} {economy.frequency.unit}s after it, and "
                f"the economy's history{where} runs from {label(first)} to {label(last)}. Choose "
                f"a period from {label(first)} to {label(last - steps)}, or give a file."
            )
        sequel = history[past - first : past - first + steps + 1]
        levels[country, -steps:] = levels[country, -steps - 1] + sequel[1:] - sequel[0]
    title = f"a repeat of {label(past + 1)} to {label(past + steps)}"
    return EconomicScenario(label(past), title, forecast.under(levels))


def _from_table(forecast: _Forecast, table: Any, name: str, title: str) -> EconomicScenario:
    economy, label, reports = forecast.economy, forecast.label, forecast.reports
    try:
        read = file.load(table, need_events=False, projections="keep", aggregates="keep")
    except EwnnError as error:
        raise EwnnError(
            f"The scenario cannot be read. It needs a column of dates, and one for each of "
            f"{listing(economy.inputs)}. The reader says: {error}"
        ) from None
    if (read.frequency is Frequency.NUMBERED) != (economy.frequency is Frequency.NUMBERED):
        raise EwnnError(f"Date the rows of {name} like the data, from {label(reports + 1)} on.")
    columns, having = _columns(economy, read, name), [*forecast.known_to]
    lines = _lines(economy, having, read, name)
    ours, theirs = int(economy.frequency), int(read.frequency)
    last = max(forecast.periods[-1], (read.periods[-1] + 1) * ours // theirs - 1)
    periods = np.arange(economy.first, last + 1)
    given = {
        key: on_calendar(read.series[own], read.frequency, read.first, economy.frequency, periods)
        for key, own in columns.items()
    }
    given = {key: grid[lines] for key, grid in given.items()}
    dated = periods[np.any([~np.isnan(grid[having]) for grid in given.values()], axis=(0, 1))]
    values, expected = _spliced(forecast, given, periods), forecast.expected(periods)
    known_to, span = min(forecast.known_to.values()), max(1, ours // theirs)
    start = dated[0] - span + 1 if len(dated) else read.first * ours // theirs

    def refuse_dates() -> EwnnError:
        remedy = f"Move its dates so that it starts in {label(reports + 1)}"
        if name in fed.SCENARIOS:
            remedy = f"Give a copy of its file, with dates that start in {label(reports + 1)}"
        if start <= reports:
            end = label(start - 1 + economy.report_lag)
            remedy += f", or stress the reports of {label(start - 1)} with sample.end={end}"
        return EwnnError(
            f"{name} starts in {label(start)}, but the forecast starts from the reports of "
            f"{label(reports)}. {remedy}."
        )

    if not len(dated) or start > max(reports, known_to) + 1:
        raise refuse_dates()
    if len(overlap := dated[dated <= reports]) and overlap[-1] <= known_to:
        # Rows of the past may lead in. If they agree with it, they vouch for the units.
        at = overlap - economy.first
        gaps = (values[:, at] - expected[:, at])[having]
        sizes = np.stack([_jump_size(forecast, country) for country in having])[:, None]
        if (np.abs(gaps) > sizes / 10).any():
            _check_units(forecast, values, expected, given, dated, name)
            raise refuse_dates()
        values[having] -= gaps[:, -1:]  # as of a revision
    elif len(overlap):
        raise refuse_dates()
    else:
        _check_units(forecast, values, expected, given, dated, name)
    _check_length(forecast, values, given, periods, name)

    before = periods < max(start, reports + 1)
    values[:, before] = expected[:, before]
    cautions: tuple[str, ...] = ()
    if known_to < reports:
        cautions = (
            f"The economy's figures end in {label(known_to)}, so the scenario starts from "
            f"their forecast for {label(reports)}. Bring them up to date.",
        )
    unseen = tuple(own for own in read.series if own not in columns.values())
    under = forecast.under(interpolated(values)[:, : len(forecast.periods)])
    return EconomicScenario(name, title, under, unseen, read.source.files, cautions)


def _columns(economy: Economy, read: Panel, name: str) -> dict[str, str]:
    """The scenario's column for each series that the economy reads."""
    columns = {}
    for key in economy.inputs:
        own = [*read.series, *read.unreadable]
        found = matches(key, own) or [
            one for one in own if fed.series_name(one) == fed.series_name(key)
        ]
        if not found:
            raise EwnnError(
                f"{name} has no column {key!r}, which the model's economy needs. It has "
                f"{listing(own, 6)}. Add that column, or rename one."
            )
        if found[0] in read.unreadable:
            raise EwnnError(read.unreadable[found[0]])
        columns[key] = found[0]
    return columns


def _lines(economy: Economy, having: list[int], read: Panel, name: str) -> Codes:
    """The scenario's line for each country of the economy."""
    lines = np.zeros(len(economy.countries), dtype=np.int64)
    if len(having) == 1 == len(read.entities):
        return lines
    if len(economy.countries) == 1:
        raise EwnnError(
            f"{name} holds several paths ({listing(read.entities, 3)}). Give each a file of its "
            "own, and compare them with -m."
        )
    theirs = {code: line for line, code in enumerate(country_codes(read)) if code}
    theirs |= {fold(entity): line for line, entity in enumerate(read.entities)}
    ours = economy.countries[having]
    pairs = zip(ours, iso3(ours), strict=True)
    lines[having] = [theirs.get(fold(own), theirs.get(code, -1)) for own, code in pairs]
    if len(lacking := economy.countries[lines < 0]):
        raise EwnnError(
            f"{name} has no path for {listing(lacking, 5)}. Each country has an economy of its "
            "own: give their rows under a column `country`, or replay a past period."
        )
    return lines


def _spliced(forecast: _Forecast, given: Mapping[str, Grid], periods: Codes) -> Floats:
    """The series, from the scenario's inputs and, before those, the ones that were known."""
    economy, inputs = forecast.economy, {}
    ends = [forecast.known_to.get(own, economy.first - 1) for own in range(len(economy.countries))]
    for key, grid in given.items():
        past = np.full(grid.shape, np.nan)
        past[:, : economy.values.shape[1]] = economy.inputs[key][:, : len(periods)]
        past[periods > np.array(ends)[:, None]] = np.nan
        inputs[key] = np.where(np.logical_or.accumulate(~np.isnan(grid), axis=1), grid, past)
    return worked_out(forecast.feature_set, inputs, economy.frequency, economy.first)


def _jump_size(forecast: _Forecast, country: int) -> Floats:
    history = forecast.economy.history(country, forecast.period)
    return jump_size(np.diff(history, axis=0, prepend=history[:1]))


def _check_units(
    forecast: _Forecast,
    values: Floats,
    expected: Floats,
    given: Mapping[str, Grid],
    dated: Codes,
    name: str,
) -> None:
    """Other units show as a first step that fits neither the history nor the steps that follow."""
    economy, at = forecast.economy, dated - forecast.economy.first
    span = int(np.diff(dated).min()) if len(dated) > 1 else 1
    for country in forecast.known_to:
        path = interpolated(values[None, country, at])[0]
        worse = (path[0] - expected[country, max(at[0] - span, 0)]) * economy.signs
        jump = _jump_size(forecast, country) * span
        others = np.nan_to_num(np.abs(np.diff(path, axis=0))).max(axis=0, initial=0)
        odd = (worse < -jump / 2) | (worse > np.clip(3 * others, jump / 2, 3 * jump))
        complete = all(~np.isnan(grid[country, at[0]]) for grid in given.values())
        if not (odd := odd | (np.isnan(path[0]) & complete)).any():
            continue
        series = odd.argmax()
        words = forecast.feature_set.reached(economy.names[series])
        key = next(key for key in given if matches(key, words))
        known = min(at[0], forecast.known_to[country] - economy.first + 1)
        past = pd.Series(economy.inputs[key][country, : max(known, 1)])
        column = past.last_valid_index() or 0
        last = forecast.label(economy.first + column)
        raise EwnnError(
            f"{name} seems to give {key} in other units: {given[key][country, at[0]]:g} in "
            f"{forecast.label(dated[0])}, after {past[column]:g} in {last}. Give levels, in the "
            f"units of the history. If that jump is meant, begin with the values of {last}."
        )


def _check_length(
    forecast: _Forecast, values: Floats, given: Mapping[str, Grid], periods: Codes, name: str
) -> None:
    """Every series must reach the end of the horizon. Straight lines cross the gaps before it."""
    having, end, label = [*forecast.known_to], forecast.periods[-1], forecast.label
    for key, grid in given.items():
        last = np.where(np.isnan(grid[having]), periods[0], periods).max(axis=1).min()
        if last < end:
            stops = f"ends in {label(last)}" if last > periods[0] else "has no value"
            raise EwnnError(
                f"{name} is too short: {key} {stops}, and the model looks {forecast.steps} "
                f"{forecast.economy.frequency.unit}s ahead, to {label(end)}. Extend it that far."
            )
    complete = np.all([~np.isnan(grid) for grid in given.values()], axis=0)
    undefined = np.isnan(values) & (complete & (periods > forecast.reports))[:, :, None]
    if undefined[having].any():
        _, column, series = np.argwhere(undefined[having])[0]
        raise EwnnError(
            f"{name} leaves {forecast.economy.names[series]} without a value in "
            f"{label(periods[column])}, as by the log of a negative number. Give levels, in the "
            "units of the history."
        )
