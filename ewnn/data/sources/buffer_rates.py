"""The ESRB's list of the countercyclical buffer rates that Europe's authorities have set."""

from pathlib import Path

import pandas as pd

from ewnn.data.downloads.files import PublishedFile
from ewnn.data.sources.published import parsed, read_published
from ewnn.tables import parse_dates, parse_numbers
from ewnn.tables.periods import Frequency
from ewnn.tables.values.countries import iso3

_DAYS = {"announced": "Date of Announcement", "applies": "Application since"}

FILE = PublishedFile(
    name="esrb.ccybd_CCyB_data.xlsx",
    url="https://www.esrb.europa.eu/national_policy/ccb/shared/data/esrb.ccybd_CCyB_data.xlsx",
    publisher="ESRB",
    terms="the publisher's own",
    newest=lambda path: f"{read(path)['announced'].max():%Y-%m-%d}",
)


def read(path: Path) -> pd.DataFrame:
    """Country, rate, and the days on which each decision was announced and applies, in order."""
    table = read_published(path, "Country", "CCyB rate", *_DAYS.values())
    decisions = pd.DataFrame(
        {"country": iso3(table["Country"]), "rate": parsed(parse_numbers, table["CCyB rate"], path)}
        | {name: parsed(parse_dates, table[column], path) for name, column in _DAYS.items()}
    )
    return decisions.dropna().sort_values([*_DAYS], ignore_index=True)


def held(decisions: pd.DataFrame, period: int, frequency: Frequency) -> pd.DataFrame:
    """By country: the rate in force as `period` ends, and another that was announced by then.

    The newest decision that applies counts, since a release cancels a rise that is still to come.
    """
    year, month = divmod((period + 1) * 12 // frequency, 12)
    after = pd.Timestamp(year, month + 1, 1)
    known = decisions[decisions["announced"] < after]
    newest = known.groupby("country").last()
    in_force = known[known["applies"] < after].groupby("country")["rate"].last()
    in_force = in_force.reindex(newest.index, fill_value=0.0)
    coming = newest[newest["rate"] != in_force]
    table = {"rate_in_force": in_force, "rate_announced": coming["rate"]}
    return pd.DataFrame(table | {"announced_for": coming["applies"].dt.strftime("%Y-%m-%d")})
