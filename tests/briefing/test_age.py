from datetime import date

import pytest

from ewnn.briefing.brief import age_warning
from ewnn.data.labels import Horizon
from ewnn.tables.periods import Frequency

YEARS, QUARTERS = Frequency.ANNUAL, Frequency.QUARTERLY


@pytest.mark.parametrize(
    ("newest", "frequency", "last", "lag", "today", "words"),
    [
        ("2016", YEARS, 3, 0, "2026-12-01", ["in 2016, about 10 years ago", "ended in 2019"]),
        ("2024", YEARS, 3, 0, "2026-06-30", []),  # the figures of 2025 are not yet due
        ("2024", YEARS, 3, 0, "2026-07-01", ["in 2024, 18 months ago", "what has happened since"]),
        ("2024", YEARS, 1, 0, "2025-12-31", []),
        ("2024", YEARS, 1, 0, "2026-01-01", ["nothing about today"]),
        ("2026Q1", QUARTERS, 8, 1, "2026-06-01", []),
        ("2026Q1", QUARTERS, 8, 1, "2026-12-01", ["in 2025Q4, 11 months ago"]),
        ("2026Q1", QUARTERS, 8, 1, "2028-04-01", ["ended in 2028Q1"]),
        ("2030", YEARS, 3, 0, "2026-01-01", []),
    ],
)
def test_figures_are_old_once_newer_ones_are_due(newest, frequency, last, lag, today, words):
    period = frequency.bound(newest, "newest")
    warning = age_warning(period, frequency, Horizon(1, last), lag, date.fromisoformat(today))
    assert (warning is not None) == bool(words)
    assert all(phrase in warning for phrase in words)
