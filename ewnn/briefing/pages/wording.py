"""How the pages write entities, events, amounts and periods."""

import pandas as pd

from ewnn.runs.forecaster import Forecaster
from ewnn.tables.periods import Frequency


def an_event(noun: str) -> str:
    """The noun with its indefinite article.

    >>> an_event("event"), an_event("banking crisis")
    ('an event', 'a banking crisis')
    """
    return f"{'an' if noun[0] in 'aeiou' else 'a'} {noun}"


def forecast_of(forecaster: Forecaster) -> str:
    """What its probabilities are of, such as "a failure within 8 quarters"."""
    return f"{an_event(forecaster.event)} {forecaster.horizon.phrase(forecaster.frequency)}"


def display_names(table: pd.DataFrame) -> pd.Series:
    """`NAME (identifier)` where entities have names."""
    entity = table["entity"].astype(str)
    if "name" not in table:
        return entity
    name = table["name"].astype(str)
    return (name + " (" + entity + ")").where(
        name.notna() & (name != "") & (name != entity), entity
    )


def dollars(amount: float) -> str:
    """An amount as it is spoken.

    >>> dollars(9.34e9), dollars(212e6), dollars(0)
    ('$9.3 billion', '$212 million', '$0')
    """
    for size, word in ((1e12, "trillion"), (1e9, "billion"), (1e6, "million")):
        if amount >= size:
            return f"${amount / size:,.{1 if amount < 100 * size else 0}f} {word}"
    return f"${amount:,.0f}"


def span_of(first: int, last: int, frequency: Frequency) -> str:
    """Such as "2009Q1 to 2013Q4", or the one period if they are the same."""
    return " to ".join(dict.fromkeys(map(frequency.label, (first, last))))


def with_period_labels(table: pd.DataFrame, frequency: Frequency, *columns: str) -> pd.DataFrame:
    """The table with the whole numbers of those columns written as periods."""
    return table.assign(
        **{
            column: [None if pd.isna(at) else frequency.label(at) for at in table[column]]
            for column in columns
        }
    )
