"""How the pages write entities, events, amounts and periods."""

import re
from typing import Any

import numpy as np
import pandas as pd

from ewnn.data.features import FeatureSet
from ewnn.runs.forecaster import Forecaster
from ewnn.tables.periods import Frequency

Columns = dict[str, Any]  # of a Table

LEAST_EFFECT = 0.0005  # less would print as 0.0 points


def an_event(noun: str) -> str:
    """The noun with its indefinite article.

    >>> an_event("event"), an_event("banking crisis")
    ('an event', 'a banking crisis')
    """
    return f"{'an' if noun[0] in 'aeiou' else 'a'} {noun}"


def forecast_of(forecaster: Forecaster) -> str:
    """What its probabilities are of, such as "a failure within 8 quarters"."""
    return f"{an_event(forecaster.event)} {forecaster.horizon.phrase(forecaster.frequency)}"


def model_title(name: str) -> str:
    """A model's name as prose has it.

    >>> model_title("guided_logit"), model_title("lstm")
    ('guided logit', 'LSTM')
    """
    return name.upper() if name in ("lstm", "gru", "rnn", "mlp", "tcn") else name.replace("_", " ")


def relabelled(texts: pd.Series, features: FeatureSet) -> pd.Series:
    """Terms such as `roa in 2018`, with each feature's label in place of its name."""
    names = "|".join(map(re.escape, sorted(features.names, key=len, reverse=True)))
    pattern = re.compile(rf"(?<!\w)({names})(?!\w)")
    return texts.map(lambda text: pattern.sub(lambda name: features[name[0]].title, str(text)))


def amount(value: float, unit: str = "") -> str:
    """An input's value with its unit.

    >>> amount(12.44, "% of GDP"), amount(-0.104, "points"), amount(float("nan"))
    ('12.4% of GDP', '-0.10 points', 'missing')
    """
    if np.isnan(value):
        return "missing"
    small = "z.2f" if unit else "z.2g"  # without a unit, the whole scale may be tiny
    number = format(value, "z,.1f" if abs(value) >= 1 else small)
    return number + unit if unit.startswith("%") else f"{number} {unit}".rstrip()


def percent(share: float) -> str:
    """A probability, which must not round to nothing.

    >>> percent(0.154), percent(0.0002), percent(0.00001)
    ('15.4%', '0.02%', '<0.01%')
    """
    if share == 0 or share >= 0.01:
        return f"{share:.1%}"
    return f"{share:.2%}" if share >= 5e-5 else "<0.01%"


def points(change: float, digits: int = 1) -> str:
    """A difference of probabilities in percentage points, or a dash where it is unknown."""
    return "–" if np.isnan(change) else f"{100 * change:+z.{digits}f}"


def yes_or_no(holds: float) -> str:
    """Whether a rule holds; a question mark where it lacks an input."""
    return "?" if pd.isna(holds) else "yes" if holds > 0 else "no"


def not_in_breach(latest: pd.DataFrame) -> pd.DataFrame:
    """The lines of those whom a warning can still reach."""
    return latest[~latest["in_breach"]] if "in_breach" in latest else latest


def short_names(table: pd.DataFrame) -> pd.Series:
    """Names alone, unless two of the table's entities share one."""
    if "name" not in table:
        return display_names(table)
    alone = table["name"].notna() & (table["name"] != "") & ~table["name"].duplicated(keep=False)
    return table["name"].astype(str).where(alone, display_names(table))


def display_names(table: pd.DataFrame) -> pd.Series:
    """`NAME (identifier)` where entities have names."""
    entity = table["entity"].astype(str)
    if "name" not in table:
        return entity
    name = table["name"].astype(str)
    return (name + " (" + entity + ")").where(
        name.notna() & (name != "") & (name != entity), entity
    )


def dollars(total: float) -> str:
    """An amount as it is spoken.

    >>> dollars(9.34e9), dollars(212e6), dollars(0)
    ('$9.3 billion', '$212 million', '$0')
    """
    for size, word in ((1e12, "trillion"), (1e9, "billion"), (1e6, "million")):
        if total >= size:
            return f"${total / size:,.{1 if total < 100 * size else 0}f} {word}"
    return f"${total:,.0f}"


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
