"""Who is at risk in the newest period, and why."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ewnn.briefing.outlook_charts import drivers_chart, ranking_chart
from ewnn.briefing.pages.wording import display_names, dollars, forecast_of
from ewnn.briefing.system_index import is_a_system
from ewnn.briefing.term_structure import term_structure_blocks
from ewnn.data.features import Feature
from ewnn.data.sample import Sample
from ewnn.errors import listing
from ewnn.report.blocks import Block, Section, Table, Text, counted, interval
from ewnn.runs.forecaster import Forecaster
from ewnn.runs.outlook import Outlook

SHOWN = 25  # lines of a long list on the page

_WHOLE_UP_TO = 60
_PRINTED = 15  # lines of a long list on the console


def is_long(latest: pd.DataFrame) -> bool:
    """Is the list too long to be shown whole?"""
    return len(latest) > _WHOLE_UP_TO


def outlook_section(
    forecaster: Forecaster,
    outlook: Outlook,
    sample: Sample,
    remarks: Sequence[Block] = (),
    histories: Sequence[Block] = (),
) -> Section:
    """The outlook in full. `remarks` follow its headline, and `histories` its charts."""
    noun, latest = sample.panel.source.noun, outlook.latest
    top = latest.head(SHOWN) if is_long(latest) else latest
    table = _table(forecaster, outlook, len(top), drivers=2)
    columns: dict[str, Any] = {"who": noun.capitalize()}
    if "country" in latest and latest["country"].nunique() > 1:
        columns["country"] = "Country"
    if "weight" in latest:
        columns["size"], table["size"] = _sizes(latest["weight"], len(top), sample)
    columns |= _score_columns(latest)
    columns |= {"missing": "Lacks", "drivers": "Main drivers (effect in points)"}
    title = "Watch list" if is_long(latest) or is_a_system(sample) else "Latest probabilities"
    note = _legend(forecaster, outlook, len(top))
    if is_long(latest):
        note += " All are in latest.csv."
    keys = latest[["entity", "period"]]
    blocks: list[Block] = [
        *_headline(forecaster, outlook, sample),
        *remarks,
        ranking_chart(forecaster, top),
        Table(table, title, columns, note, limit=len(top), highlight="signal"),
        drivers_chart(outlook, forecaster.feature_set, len(top)),
        *term_structure_blocks(outlook, sample, forecaster.event, len(top)),
        *histories,
        Table(latest, file="latest", limit=0),
        Table(keys.join(outlook.drivers.by_feature, how="inner"), file="drivers", limit=0),
        Table(keys.join(outlook.drivers.by_lag, how="inner"), file="drivers_by_lag", limit=0),
    ]
    if "missing" in latest and is_long(latest):
        columns = {"entity": noun.capitalize(), "name": "Name"}
        columns |= {"probability": ("Probability", ".1%"), "missing": "Lacks"}
        lacking = latest[latest["missing"] != ""]
        blocks.append(Table(lacking, "Scored with inputs missing", columns, limit=10))
    if len(outlook.unscored):
        columns = {"entity": noun.capitalize(), "name": "Name", "reason": "Why"}
        title = "Without a current probability"
        blocks.append(Table(outlook.unscored, title, columns, file="unscored", limit=10))
    return Section(f"Outlook as of {sample.panel.frequency.label(sample.period.max())}", blocks)


def console_blocks(forecaster: Forecaster, outlook: Outlook, sample: Sample) -> list[Block]:
    """The short form, for one screen."""
    latest, noun = outlook.latest, sample.panel.source.noun
    limit = _PRINTED if is_long(latest) else len(latest)
    table = _table(forecaster, outlook, limit, drivers=1)
    if "missing" in table:  # a list of names would crowd out the drivers
        count = table["missing"].str.count(", ") + 1
        table["missing"] = table["missing"].mask(count > 1, count.astype(str) + " inputs")
    columns = {"who": noun.capitalize(), **_score_columns(latest)}
    columns |= {"missing": "Lacks", "drivers": "Main driver (effect in points)"}
    title = f"Probability of {forecast_of(forecaster)}"
    note = _legend(forecaster, outlook, limit)
    blocks: list[Block] = [
        Table(table, title, columns, note, limit=limit, highlight="signal", console=True),
        *_headline(forecaster, outlook, sample),
    ]
    if len(unusual := outlook.unusual):
        inputs = unusual["feature"] + " in " + unusual["value_period"]
        cases = listing(display_names(unusual) + ": " + inputs, 3)
        blocks.append(Text(f"Inputs far outside the training range: {cases}.", console=True))
    if len(unscored := outlook.unscored):
        reasons = listing(display_names(unscored) + ": " + unscored["reason"], 3)
        blocks.append(Text(f"Not scored: {reasons}.", console=True))
    return blocks


def unusual_table(unusual: pd.DataFrame, noun: str) -> Table:
    """Inputs of which the model has seen nothing like."""
    columns: dict[str, Any] = {"entity": noun.capitalize(), "name": "Name", "period": "Period"}
    columns |= {"feature": "Feature", "value": ("Value", ",.2f"), "value_period": "Dated"}
    columns |= {f"training_{end}": (f"Training {end}", ",.2f") for end in ("lowest", "highest")}
    note = "The model has seen nothing like these values, so trust their probabilities less."
    title = "Inputs far outside the training range"
    return Table(unusual, title, columns, note, "unusual_inputs", limit=10)


def _headline(forecaster: Forecaster, outlook: Outlook, sample: Sample) -> list[Block]:
    latest, noun = outlook.latest, sample.panel.source.noun
    signalling = latest[latest["signal"]]
    named = (
        "" if is_long(latest) or signalling.empty else f": {listing(display_names(signalling), 6)}"
    )
    label, newest = forecaster.frequency.label, sample.period.max()
    when = label(newest)
    if lag := sample.feature_set.lag:
        when += f", on the figures of {label(newest - lag)}"
    headline = (
        f"As of {when}, {len(signalling):,} of "
        f"{counted(len(latest), noun)} {'signals' if len(signalling) == 1 else 'signal'}{named}. "
        f"{_threshold_phrase(forecaster.threshold)}"
    )
    notes = []
    if "minority" in latest and len(shaky := latest[latest["minority"]]):
        votes = shaky["networks_signalling"].astype(str) + " of " + shaky["networks"].astype(str)
        notes.append(
            f"{counted(len(shaky), 'signal')} {'rests' if len(shaky) == 1 else 'rest'} on a "
            f"minority of the networks: {listing(display_names(shaky) + ' on ' + votes, 3)}."
        )
    if behind := int((latest["period"] != label(newest)).sum()):
        notes.append(
            f"For {counted(behind, noun)} the newest row is older, and the horizon counts from it."
        )
    if "missing" in latest and (lacking := int((latest["missing"] != "").sum())):
        notes.append(
            f"{counted(lacking, noun)} had some inputs missing, which the model takes to be "
            "ordinary, so it may miss a risk there. latest.csv says what each one lacked."
        )
    if is_a_system(sample):
        notes.append(f"A listed {noun} is a model's ranking, not a supervisor's finding.")
    return [Text(headline, strong=True, console=True), *(Text(n, console=True) for n in notes)]


def _threshold_phrase(threshold: float) -> str:
    if threshold > 1:
        return "At this preference no threshold beat never signalling."
    if threshold == 0:
        return "At this preference no threshold beat always signalling."
    return f"A signal is a probability of {threshold:.1%} or more."


def _score_columns(latest: pd.DataFrame) -> dict[str, Any]:
    dated = {"period": "Period"} if latest["period"].nunique() > 1 else {}
    return dated | {
        "probability": ("Probability", ".1%"),
        "range": "Networks' range",
        "votes": "Signalling",
        "verdict": "Signal",
    }


def _table(forecaster: Forecaster, outlook: Outlook, count: int, drivers: int) -> pd.DataFrame:
    """`latest` with the texts of its first `count` lines."""
    latest = outlook.latest
    top = latest.head(count)
    texts = {
        "who": display_names(top) + np.where(outlook.in_event[:count], ", in an event", ""),
        "verdict": top["signal"].map({True: "yes", False: "no"}),
    }
    # Rounding must not make a quiet line look as if it had reached the threshold.
    close = ~top["signal"] & (top["probability"].round(3) >= round(forecaster.threshold, 3))
    texts["verdict"] = texts["verdict"].mask(close, "no (just short)")
    if "networks" in top:
        texts["range"] = top.apply(lambda r: interval(r.lowest_seed, r.highest_seed, ".1%"), axis=1)
        texts["votes"] = top.apply(lambda r: f"{r.networks_signalling} of {r.networks}", axis=1)
        texts["verdict"] = texts["verdict"].mask(top["minority"], "yes (minority)")
    if "missing" in top and (top["missing"] == "").all():
        latest = latest.drop(columns="missing")
    phrases: list[list[str]] = [[] for _ in range(count)]
    for driver in outlook.leading[outlook.leading["line"] < count].to_dict("records"):
        feature = forecaster.feature_set[driver["feature"]]
        phrases[driver["line"]].append(_driver_phrase(feature, driver, forecaster.lags > 1))
    return latest.assign(**texts, drivers=pd.Series(["; ".join(p[:drivers]) for p in phrases]))


def _sizes(weight: pd.Series, count: int, sample: Sample) -> tuple[str, pd.Series]:
    """A header and the first `count` sizes, in dollars where their unit is known."""
    if unit := sample.panel.source.weight_in_dollars:
        return "Assets", (unit * weight.head(count)).map(dollars)
    shares = weight.head(count) / (weight.sum() or 1)
    return "Share of size", shares.map(lambda share: f"{share:.2%}" if share >= 5e-5 else "<0.01%")


def _driver_phrase(feature: Feature, driver: Any, dated: bool) -> str:
    remarks = [f"{100 * driver['effect']:+.1f}"]
    if driver["against_sign"]:
        remarks.append("against its sign")
    if driver["outside_training"]:
        remarks.append("outside the training range")
    when = f" in {driver['period']}" if dated else ""
    return f"{feature.title} {_amount(driver['value'], feature.unit)}{when} ({', '.join(remarks)})"


def _amount(value: float, unit: str) -> str:
    if np.isnan(value):
        return "missing"
    small = "z.2f" if unit else "z.2g"  # without a unit, the whole scale may be tiny
    number = format(value, "z,.1f" if abs(value) >= 1 else small)
    return number + unit if unit.startswith("%") else f"{number} {unit}".rstrip()


def _legend(forecaster: Forecaster, outlook: Outlook, count: int) -> str:
    """What the table's less obvious columns mean."""
    sentences = []
    if "networks" in outlook.latest:
        sentences.append(
            "The probability is the mean of networks that differ by chance alone. Their range is "
            'no confidence interval; "Signalling" counts those that reach the threshold.'
        )
    base = outlook.drivers.by_feature["base"].iloc[0]
    sentences.append(f"Effects count from the median training row's probability, {base:.2%}.")
    if forecaster.lags > 1:
        sentences.append("A driver's effect is that of all its periods; the one named weighs most.")
    if outlook.leading.loc[outlook.leading["line"] < count, "against_sign"].any():
        sentences.append(
            '"Against its sign": the model reads that value the opposite way to what was declared '
            "for the feature, so doubt the effect."
        )
    return " ".join(sentences)
