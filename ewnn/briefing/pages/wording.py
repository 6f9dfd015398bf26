"""How the pages write entities, events, amounts and periods."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ewnn.data.features import FeatureSet
from ewnn.explain.drivers import Drivers
from ewnn.report.blocks import Page, Section
from ewnn.report.formats import Worded
from ewnn.runs.forecaster import Forecaster
from ewnn.runs.run import Scored
from ewnn.tables.periods import Frequency

ECONOMY = "The economy's outlook"  # its part in a probability or in a change


def page_about(
    result: Scored, title: str, sections: Sequence[Section], warnings: Sequence[str]
) -> Page:
    """A page that names the result's model and data, and stamps its figures as they require."""
    forecaster, source = result.forecaster, result.sample.panel.source
    subtitle = f"Model: {model_title(forecaster.name)}. Data: {source.title}."
    simulated, optimistic = source.simulated or forecaster.simulated, bool(forecaster.optimistic)
    page = Page(title, subtitle, sections, warnings, simulated=simulated, optimistic=optimistic)
    return replace(page, as_of=forecaster.frequency.label(result.sample.standing.date))


def forecast_of(forecaster: Forecaster) -> str:
    """What its probabilities are of, such as "a failure within 8 quarters"."""
    article = "an" if forecaster.event[0] in "aeiou" else "a"
    return f"{article} {forecaster.event} {forecaster.horizon.phrase(forecaster.frequency)}"


def reference(drivers: Drivers) -> str:
    """What effects count from."""
    economy = "" if drivers.economy is None else " in an economy on its trend"
    return f"the median training row{economy}"


def threshold_phrase(threshold: float) -> str:
    """What a signal is."""
    if 0 < threshold <= 1:
        return f"A signal is a probability of {threshold:.1%} or more."
    return f"At this preference no threshold beat {'never' if threshold else 'always'} signalling."


def model_title(name: str) -> str:
    """A model's name as prose has it.

    >>> model_title("guided_logit"), model_title("lstm")
    ('guided logit', 'LSTM')
    """
    return name.upper() if name in ("lstm", "gru", "rnn", "mlp", "tcn") else name.replace("_", " ")


def relabelled(features: FeatureSet, term: str) -> str:
    """A term such as `roa in 2018`, with each feature's label in place of its name."""
    names = "|".join(map(re.escape, sorted(features.names, key=len, reverse=True)))
    return re.sub(rf"(?<!\w)({names})(?!\w)", lambda name: features[name[0]].title, term)


def change_in_words(features: FeatureSet, change: str) -> str:
    """A what-if's `SERIES = FORMULA`, with the series' labels in place of their names.

    >>> define = {"EQ": {"label": "Equity"}, "ASSET": {"label": "Total assets"}}
    >>> features = FeatureSet.declared("EQ", define=define)
    >>> for change in ("EQ = EQ - 0.02 * ASSET", "eq = 1.1 * EQ", "EQ = ASSET / 9", "npl = 7"):
    ...     print(change_in_words(features, change))
    equity were lower by 2% of total assets
    equity were 10% higher
    equity = total assets / 9
    npl = 7
    """
    labels = {name.casefold(): own.label for name, own in features.definitions.items() if own.label}

    def label(name: str) -> str:
        text = labels.get(name.casefold(), name)
        return text[0].lower() + text[1:] if text != name and text[1:2].islower() else text

    shift = re.fullmatch(r"(\w+) = \1 ?([+-]) ?(\d*\.?\d+) ?\* ?([a-z]\w*)", change, re.IGNORECASE)
    if shift and shift[1].casefold() in labels:
        way, share = "higher" if shift[2] == "+" else "lower", 100 * float(shift[3])
        return f"{label(shift[1])} were {way} by {share:g}% of {label(shift[4])}"
    scale = re.fullmatch(r"(\w+) = (\d*\.?\d+) ?\* ?\1", change, re.IGNORECASE)
    if scale and scale[1].casefold() in labels:
        gain = 100 * (float(scale[2]) - 1)
        return f"{label(scale[1])} were {abs(gain):g}% {'higher' if gain >= 0 else 'lower'}"
    return re.sub(r"\w+", lambda name: label(name[0]), change)


def series_in_words(features: FeatureSet, name: str) -> str:
    """A raw series by its label, if it has one, and by the name that settings know it by."""
    return f"{label} ({name})" if (label := features[name].label) else name


def amount(value: float, unit: str = "") -> str:
    """An input's value with its unit.

    >>> amount(12.44, "% of GDP"), amount(-0.104, "points"), amount(float("nan"))
    ('12.4% of GDP', '-0.10 points', 'missing')
    """
    if math.isnan(value):
        return "missing"
    small = "z.2f" if unit else "z.2g"  # without a unit, the whole scale may be tiny
    number = format(value, "z,.1f" if abs(value) >= 1 else small)
    return number + unit if unit.startswith("%") else f"{number} {unit}".rstrip()


def amounts(values: NDArray[np.float64], units: Sequence[str]) -> NDArray[np.object_]:
    """The same for lines x features."""
    texts = [[*map(amount, line, units)] for line in values.tolist()]
    return np.array(texts, dtype=object).reshape(values.shape)


def decimals(sizes: Any) -> Any:
    """The decimals that percentages of about these sizes need. Most banks' are tiny.

    >>> decimals([0.12, 0.001, 0.0003]).tolist()
    [1, 2, 3]
    """
    return 3 - np.digitize(sizes, [0.0005, 0.005])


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
    return "–" if math.isnan(change) else f"{100 * change:+z.{digits}f}"


PERCENT, POINTS = Worded(percent, ".2%"), Worded(points, "+z.2f", 100)  # for a table's columns


def yes_or_no(holds: Any, unknown: str = "unknown") -> str:
    """Whether something holds, as a rule may not for lack of an input."""
    return unknown if pd.isna(holds) else "yes" if holds > 0 else "no"


def display_names(table: pd.DataFrame) -> pd.Series:
    """`NAME (identifier)` where entities have names."""
    entity = table["entity"].astype(str)
    name = table.get("name", entity).fillna("").astype(str)
    return entity.where((name == "") | (name == entity), name + " (" + entity + ")")


def short_names(table: pd.DataFrame) -> pd.Series:
    """Names alone, unless two of the table's entities share one."""
    name = table.get("name", table["entity"]).fillna("").astype(str)
    return name.mask((name == "") | name.duplicated(keep=False), display_names(table))


def expected_count(count: float) -> str:
    """An expected number of events, with a decimal while it is small."""
    return f"{count:,.{int(count < 20)}f}"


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


def dated(table: pd.DataFrame, frequency: Frequency, *columns: str) -> pd.DataFrame:
    """The table with the whole numbers of those columns written as periods."""
    labels = table[[*columns]].astype(object).map(frequency.label, na_action="ignore")
    return table.assign(**labels)
