import pandas as pd
import pytest

import ewnn
from ewnn.data.sources import buffer_rates
from ewnn.tables.periods import Frequency

DECISIONS = [
    ("Denmark", "2019-03-01", 1.0, "2019-09-30"),
    ("Denmark", "2019-10-03", 2.0, "2020-12-30"),  # cancelled by the next before it applied
    ("Denmark", "2020-03-12", 0.0, "2020-03-12"),
    ("Denmark", "2021-06-23", 1.5, "2022-10-01"),
]


@pytest.fixture
def listed(tmp_path, monkeypatch):
    monkeypatch.setenv("EWNN_DATA_DIR", str(tmp_path))
    columns = ["Country", "Date of Announcement", "CCyB rate", "Application since"]
    pd.DataFrame(DECISIONS, columns=columns).to_excel(
        tmp_path / buffer_rates.FILE.name, index=False
    )
    return tmp_path / buffer_rates.FILE.name


@pytest.mark.parametrize(
    ("quarter", "expected"),
    [
        ("2019Q2", [0, 1, "2019-09-30"]),
        ("2019Q3", [1]),
        ("2019Q4", [1, 2, "2020-12-30"]),
        ("2020Q4", [0]),
        ("2022Q3", [0, 1.5, "2022-10-01"]),
        ("2022Q4", [1.5]),
    ],
)
def test_the_rate_in_force_and_the_announced_one(listed, quarter, expected):
    period = Frequency.QUARTERLY.bound(quarter, "")
    held = buffer_rates.held(buffer_rates.read(listed), period, Frequency.QUARTERLY)
    assert held.loc["DNK"].dropna().tolist() == expected


@pytest.mark.parametrize(("last", "rate"), [(2019, [1]), (2010, [])])
def test_a_users_countries_get_their_rates_and_a_damaged_list_stops_nothing(listed, last, rate):
    rows = [
        (name, year, year % 7) for name in ("Denmark", "Peru") for year in range(1990, last + 1)
    ]
    frame = pd.DataFrame(rows, columns=["country", "year", "lending"])
    assert ewnn.cycle(frame).now["rate_in_force"].dropna().tolist() == rate
    listed.write_text("<html>Sign in</html>")
    assert "rates in force are not shown" in ewnn.cycle(frame).panel.source.notes[-1]
