"""Everything that a run or a forecast has to tell, worked out once for console, page and files."""

from dataclasses import dataclass
from datetime import date

import numpy as np

from ewnn.briefing.countries import CountryBriefing, country_briefing
from ewnn.briefing.entities import Profiles, as_history, final_history, profiles_of
from ewnn.briefing.expected_events import ExpectedEvents, expected_events
from ewnn.briefing.run_risk import RunRisk, run_risk
from ewnn.briefing.system_index import SystemIndex, is_a_system, system_index
from ewnn.data.labels import Horizon
from ewnn.evaluation import Predictions
from ewnn.report.blocks import counted
from ewnn.report.html import Reporting
from ewnn.runs.forecast import ScoredData
from ewnn.runs.forecaster import Forecaster
from ewnn.runs.run import TrainedRun
from ewnn.tables.periods import Frequency
from ewnn.validation import Sequential

RECENT_YEARS = 5  # that every history covers at least

_PUBLICATION_MONTHS = 6


@dataclass(frozen=True, eq=False)
class System:
    """The banks as a whole."""

    index: SystemIndex
    newest: SystemIndex  # the newest period alone, by the final fit
    expected: ExpectedEvents | None
    real_time: bool  # of `index`
    basis: str  # where its probabilities come from


@dataclass(frozen=True, eq=False)
class Briefing:
    """What the pages draw. A part that does not apply to the data is None."""

    result: TrainedRun | ScoredData
    age_warning: str | None
    expired: bool  # the whole horizon of the newest rows has passed
    profiles: Profiles
    fitted: Predictions  # the past as the final fit sees it
    tested: Predictions | None  # the past as the folds' fits saw it
    countries: CountryBriefing | None
    system: System | None
    run_risk: RunRisk | None


def brief(result: TrainedRun | ScoredData) -> Briefing:
    """Work out all that the pages of a run or of a forecast show."""
    sample, forecaster, outlook = result.sample, result.forecaster, result.outlook
    newest, lag, of_banks = int(sample.period.max()), sample.feature_set.lag, is_a_system(sample)
    profiles = profiles_of(forecaster, sample, outlook)
    if isinstance(result, TrainedRun):
        backtest, recent = result.backtest, newest - RECENT_YEARS * int(forecaster.frequency)
        since = min(recent, sample.period[backtest.rows].min())
        fitted = final_history(forecaster, sample, outlook.rows[profiles.explained], since)
    else:
        backtest, probability = None, result.predictions["probability"]
        fitted = as_history(sample, np.arange(len(sample)), probability, forecaster.threshold)
    return Briefing(
        result=result,
        age_warning=age_warning(newest, forecaster.frequency, forecaster.horizon, lag),
        expired=has_passed(newest + forecaster.horizon.last, forecaster.frequency),
        profiles=profiles,
        fitted=fitted,
        tested=backtest.predictions if backtest else None,
        countries=country_briefing(forecaster, sample, outlook, backtest),
        system=_system(result) if of_banks else None,
        run_risk=run_risk(sample.raw, newest, lag) if of_banks else None,
    )


def in_real_time(run: TrainedRun) -> bool:
    """Whether each test row was scored by a fit that knew only the past."""
    return isinstance(run.validation, Sequential) and not run.forecaster.optimistic


def has_passed(period: int, frequency: Frequency, today: date | None = None) -> bool:
    """Whether the period has ended. Numbered periods have no place in the calendar."""
    today = today or date.today()
    current = (12 * today.year + today.month - 1) // (12 // frequency)
    return frequency.adjective != "numbered" and period < current


def age_warning(
    newest: int, frequency: Frequency, horizon: Horizon, lag: int = 0, today: date | None = None
) -> str | None:
    """A plain word if newer figures are long due, or if the whole horizon has passed.

    `newest` is the period of the newest row, whose figures are `lag` periods older.

    >>> print(age_warning(2016, Frequency.ANNUAL, Horizon(3, 3), today=date(2026, 3, 1)))
    These figures are old: they end in 2016, about 9 years ago. The time that they look ahead to \
ended in 2019, so they say nothing about today.
    >>> age_warning(2025, Frequency.ANNUAL, Horizon(1, 3), today=date(2026, 12, 1)) is None
    True
    """
    if frequency.adjective == "numbered":
        return None
    today, length = today or date.today(), 12 // frequency
    months = 12 * today.year + today.month - 1 - length * (newest - lag + 1)  # since they end
    passed = has_passed(newest + horizon.last, frequency, today)
    if not passed and months < length + max(_PUBLICATION_MONTHS, length * lag):
        return None
    age = f"about {round(months / 12)} years" if months >= 24 else counted(months, "month")
    warning = f"These figures are old: they end in {frequency.label(newest - lag)}, {age} ago."
    if not passed:
        return f"{warning} They know nothing of what has happened since."
    return (
        f"{warning} The time that they look ahead to ended in "
        f"{frequency.label(newest + horizon.last)}, so they say nothing about today."
    )


def hindsight(forecaster: Forecaster) -> str:
    """What must stand beside the final fit's figures for past periods."""
    return (
        "The final fit scores all periods. It knows the events up to "
        f"{forecaster.frequency.label(forecaster.informed_to)}, so before then it is optimistic."
    )


def _system(result: TrainedRun | ScoredData) -> System:
    sample, forecaster, outlook = result.sample, result.forecaster, result.outlook
    shock = getattr(result, "reporting", Reporting()).shared_shock
    if isinstance(result, TrainedRun):
        backtest, validation = result.backtest, result.validation
        real_time = in_real_time(result)
        if real_time:
            basis = "Each period is scored by a fit that knew only earlier events."
        else:
            basis = f"Not real time: under validation={validation.name} the fits know later events."
        rows, table = backtest.rows, backtest.predictions.table
        tests = zip(backtest.fits, (fold.test for fold in backtest.folds), strict=True)
        expected = expected_events(
            sample, forecaster, tests, real_time=real_time, shared_shock=shock
        )
    else:
        real_time, basis = sample.period.min() >= forecaster.informed_to, hindsight(forecaster)
        rows, table = np.arange(len(sample)), result.predictions
        expected = expected_events(sample, forecaster, shared_shock=shock)
    current = sample.period[outlook.rows] == sample.period.max()
    probability = outlook.latest["probability"][current]
    return System(
        index=system_index(sample, rows, table["probability"], table["threshold"]),
        newest=system_index(sample, outlook.rows[current], probability, forecaster.threshold),
        expected=expected,
        real_time=bool(real_time),
        basis=basis,
    )
