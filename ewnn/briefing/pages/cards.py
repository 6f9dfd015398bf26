"""The list of entities, and a card for each."""

from collections.abc import Mapping
from functools import partial
from math import ceil
from typing import Any

import numpy as np
import pandas as pd

from ewnn.briefing.brief import Briefing
from ewnn.briefing.entities import Changes
from ewnn.briefing.pages.histories import card_histories
from ewnn.briefing.pages.wording import (
    LEAST_EFFECT,
    Columns,
    amount,
    display_names,
    dollars,
    not_in_breach,
    percent,
    points,
    short_names,
    yes_or_no,
)
from ewnn.briefing.system_index import is_a_system
from ewnn.data.features import FeatureSet
from ewnn.data.sample import Sample
from ewnn.report.blocks import (
    Bar,
    Card,
    Directory,
    Facts,
    Table,
    Tiles,
    cell,
    counted,
    interval,
    plural,
)
from ewnn.report.figures import shortened

_WHOLE_UP_TO, _HEAD = 60, 25  # lines of the list
_LEADING = 8  # lines on the short console
_STEPS = 4  # of a term structure, on a card


def is_long(latest: pd.DataFrame) -> bool:
    """Whether the list is too long to be shown whole."""
    return len(latest) > _WHOLE_UP_TO


def threshold_phrase(threshold: float) -> str:
    """What a signal is."""
    if threshold > 1:
        return "At this preference no threshold beat never signalling."
    if threshold == 0:
        return "At this preference no threshold beat always signalling."
    return f"A signal is a probability of {threshold:.1%} or more."


def leading_table(briefing: Briefing) -> Table:
    """The head of the list, narrow enough for the short console."""
    result, frame = briefing.result, not_in_breach(_lines(briefing))
    frame["who"] = short_names(frame).map(partial(shortened, most=28))
    columns: Columns = {"who": result.sample.panel.source.noun.capitalize()}
    columns |= {
        "probability": ("Prob.", ".1%"),
        "change": ("Change", "+z.1f"),
        "brief": "Main reason",
    }
    note = (
        f"{threshold_phrase(result.forecaster.threshold)} "
        f"Change is in points since the {result.forecaster.frequency.unit} before."
    )
    if result.outlook.leading[["against_sign", "outside_training"]].any(axis=None):
        note += (
            " A * marks a reason that is against its declared sign, or outside the training range."
        )
    frame["brief"] = frame["brief"].map(partial(shortened, most=52))
    return Table(frame, "", columns, note, limit=_LEADING, highlight="signal")


def directory(briefing: Briefing) -> Directory:
    """The one list of all entities, with their cards."""
    result, frame = briefing.result, _lines(briefing)
    sample, forecaster, noun = result.sample, result.forecaster, result.sample.panel.source.noun
    columns: Columns = {"who": noun.capitalize()}
    for name, header in (("country", "Country"), ("cohort", "Group"), ("period", "Period")):
        if name in frame and frame[name].nunique() > 1:
            columns[name] = header
    if "weight" in frame:
        columns["size"], frame["size"] = _sizes(frame["weight"], sample)
    digits = _digits(frame["probability"].median())
    columns["probability"] = ("Probability", f".{digits}%")
    columns["change"] = ("Change, points", f"+z.{digits}f")
    columns |= {"range": "Networks' range", "votes": "Signalling", "verdict": "Signal"}
    columns |= {"lacks": "Lacks", "reason": "Main reason (effect in points)"}
    title = "Watch list" if is_long(frame) or is_a_system(sample) else "Latest probabilities"
    limit = _HEAD + int(np.sum(frame.get("in_breach", 0))) if is_long(frame) else _WHOLE_UP_TO
    note = _legend(briefing)
    everyone = (briefing.tested or briefing.fitted).table.drop_duplicates("entity")
    gone = everyone[~everyone["entity"].isin(frame["entity"])]
    unit, lines = forecaster.frequency.unit, frame.to_dict("records")
    return Directory(
        noun=noun,
        table=Table(frame, title, columns, note, limit=limit, console=True, highlight="signal"),
        sort_by={"size": "weight", "range": "highest_seed", "votes": "networks_signalling"},
        others=dict(zip(gone["entity"].astype(str), display_names(gone), strict=True)),
        cards={
            lines[at]["entity"]: _card(briefing, at, lines[at])
            for at in briefing.profiles.explained
        },
        card_headers=[
            *("Input", "Value", "Contribution, points", f"Share of {plural(noun)} with less"),
            *(f"A {unit} before", "Part of the change, points"),
        ],
        card_note=(
            f"Contributions add up to the gap between the probability and {_base(briefing)}. They "
            f"cover all {plural(unit)} that the model sees, and describe the model, not causes. "
            f"The final fit scores both {plural(unit)}, so the change comes from the inputs alone."
        ),
        histories=card_histories(briefing),
    )


def _lines(briefing: Briefing) -> pd.DataFrame:
    """`latest`, with the texts of its lines."""
    result, profiles = briefing.result, briefing.profiles
    outlook, latest, forecaster = result.outlook, result.latest, result.forecaster
    # Rounding must not make a quiet line look as if it had reached the threshold.
    close = latest["probability"].round(3) >= round(forecaster.threshold, 3)
    frame = latest.assign(
        who=display_names(latest) + np.where(outlook.in_event, ", in an event", ""),
        change=100 * (latest["probability"] - profiles.changes.before),
        verdict=np.select([latest["signal"], close], ["yes", "no (just short)"], "no"),
    ).join(_reasons(briefing))
    if "in_breach" in frame:
        frame["who"] = frame["who"].mask(frame["in_breach"], display_names(latest) + ", in breach")
        frame["verdict"] = frame["verdict"].mask(frame["in_breach"], "in breach")
    if (cohorts := result.sample.panel.cohorts) is not None:
        frame["cohort"] = cohorts[result.sample.entity[outlook.rows]]
    if "networks" in frame:
        spans = zip(frame["lowest_seed"], frame["highest_seed"], strict=True)
        frame["range"] = [interval(low, high, ".1%") for low, high in spans]
        frame["votes"] = frame["networks_signalling"].astype(str) + f" of {frame['networks'][0]}"
        frame["verdict"] = frame["verdict"].mask(
            frame["minority"] & frame["verdict"].eq("yes"), "yes (minority)"
        )
    if (lacking := profiles.lacking.sum(axis=1)).any():
        frame["lacks"] = [counted(count, "input") if count else "" for count in lacking]
    return frame


def _reasons(briefing: Briefing) -> pd.DataFrame:
    """By line: the main driver in brief and in full, and the two largest together."""
    result, contributions = briefing.result, briefing.profiles.contributions
    features, dated = result.forecaster.feature_set, result.forecaster.lags > 1
    briefs: dict[int, str] = {}
    phrases: dict[int, list[str]] = {}
    for driver in result.outlook.leading.to_dict("records"):
        feature, remarks = features[driver["feature"]], []
        if driver["against_sign"]:
            remarks.append("against its sign")
        if driver["outside_training"]:
            remarks.append("outside the training range")
        value = amount(driver["value"], feature.unit) + (f" in {driver['period']}" if dated else "")
        effect = ", ".join([points(driver["effect"]), *remarks])
        phrases.setdefault(driver["line"], []).append(f"{feature.title}: {value} ({effect})")
        briefs.setdefault(driver["line"], f"{'* ' if remarks else ''}{feature.title}: {value}")
    # Further down the list, effects are not traced to a period.
    for line in briefing.profiles.explained[len(result.outlook.drivers.by_feature) :]:
        effects = contributions[line]
        main = effects.argmax() if effects.sum() >= 0 else effects.argmin()
        if abs(effects[main]) >= LEAST_EFFECT:
            phrases[line] = [f"{features.features[main].title} ({points(effects[main])})"]
    texts = {
        "brief": briefs,
        "reason": {line: own[0] for line, own in phrases.items()},
        "reasons": {line: "\n".join(own) for line, own in phrases.items()},
    }
    return pd.DataFrame(texts, index=result.latest.index, dtype=object).fillna("")


def _sizes(weight: pd.Series, sample: Sample) -> tuple[str, pd.Series]:
    """A header and the sizes, in dollars where their unit is known."""
    if unit := sample.panel.source.weight_in_dollars:
        return "Assets", (unit * weight).map(dollars)
    shares = weight / (weight.sum() or 1)
    return "Share of size", shares.map(percent)


def _digits(size: float) -> int:
    """Decimals of a percentage of about this size. Most banks' probabilities are tiny."""
    return 1 if size >= 0.005 else 2 if size >= 0.0002 else 3


def _base(briefing: Briefing) -> str:
    base = briefing.result.outlook.drivers.by_feature["base"].iloc[0]
    return f"the median training row's probability, {base:.2%}"


def _legend(briefing: Briefing) -> str:
    """What the list's less obvious columns mean."""
    outlook, forecaster = briefing.result.outlook, briefing.result.forecaster
    sentences = [
        f"Change is since the {forecaster.frequency.unit} before.",
        f"Effects count from {_base(briefing)}.",
    ]
    if "networks" in outlook.latest:
        sentences.append(
            "The probability is the mean of networks that differ by chance alone. Their range is "
            'no confidence interval; "Signalling" counts those that reach the threshold.'
        )
    if forecaster.lags > 1:
        sentences.append("A driver's effect is that of all its periods; the one named weighs most.")
    if outlook.leading["against_sign"].any():
        sentences.append(
            '"Against its sign": the model reads that value the opposite way to what was declared '
            "for the feature, so doubt the effect."
        )
    return " ".join([*sentences, "All are in latest.csv."])


def _card(briefing: Briefing, at: int, line: Mapping[Any, Any]) -> Card:
    """`line` is line `at` of the list."""
    result, profiles, changes = briefing.result, briefing.profiles, briefing.profiles.changes
    forecaster, source = result.forecaster, result.sample.panel.source
    before = f"Change from {percent(changes.before[at])} a {forecaster.frequency.unit} before"
    tiles = [
        (percent(line["probability"]), f"Probability, as of {line['period']}"),
        (
            line["verdict"].capitalize(),
            f"Signal, at {percent(min(1, forecaster.threshold))} or more",
        ),
        (f"{at + 1:,}", f"Place in the list of {len(result.latest):,}"),
    ]
    if not np.isnan(line["change"]):
        tiles.insert(1, (f"{line['change']:+z.{_digits(line['probability'])}f} points", before))
    if "size" in line:
        tiles.append((line["size"], "Assets" if source.weight_in_dollars else "Share of size"))
    contributions, effects = profiles.contributions[at], changes.effects[at]
    reach = np.nanmax(np.abs([*contributions, *effects, 1e-5]))
    rows = []
    for place in np.argsort(-contributions, kind="stable"):
        feature, below = forecaster.feature_set.features[place], profiles.places[at, place]
        now, earlier = (
            amount(own[at, place], feature.unit) for own in (changes.values, changes.values_before)
        )
        contribution, effect = (
            Bar(points(own[place], _digits(reach)), np.nan_to_num(own[place] / reach))
            for own in (contributions, effects)
        )
        rows.append([feature.title, now, contribution, cell(below, ".0%"), earlier, effect])
    return Card(line["who"], Tiles(tiles), Facts(_card_facts(briefing, at, line)), rows)


def _card_facts(briefing: Briefing, at: int, line: Mapping[Any, Any]) -> dict[str, str]:
    forecaster, outlook = briefing.result.forecaster, briefing.result.outlook
    features, unit = forecaster.feature_set, forecaster.frequency.unit
    facts = {
        "Main reasons": line["reasons"],
        "What changed": _moved_by(briefing.profiles.changes, at, features),
    }
    if briefing.countries and at < len(briefing.countries.now):
        if unit != "year":
            change = points(briefing.countries.now["change"][at])
            facts["Over the year"] = (
                f"{change} points\n{_moved_by(briefing.countries.changes, at, features)}"
            )
        holds = briefing.countries.rules.iloc[at].items()
        facts["Rules"] = "\n".join(
            f"{features[rule].title}: {yes_or_no(value)}" for rule, value in holds
        )
    if outlook.term_structure is not None and (steps := forecaster.horizon.last) > 1:
        curve = outlook.term_structure["probability"].to_numpy()[at * steps : (at + 1) * steps]
        aheads = range(steps, 0, -ceil(steps / _STEPS))[::-1]
        within = ", ".join(f"{percent(curve[ahead - 1])} within {ahead}" for ahead in aheads)
        facts["How soon"] = f"{within} {plural(unit)}"
    if "networks" in line:
        facts["Networks"] = f"{line['votes']} signal; they range from {line['range']}"
    if lacking := int(briefing.profiles.lacking[at].sum()):
        facts["Lacks"] = f"{counted(lacking, 'input')}, which the model takes to be ordinary"
    return {label: text for label, text in facts.items() if text}


def _moved_by(changes: Changes, at: int, features: FeatureSet) -> str:
    """The two inputs that account for most of a change."""
    effects, phrases = changes.effects[at], []
    if np.isnan(changes.before[at]):
        return "There is no earlier row to compare with."
    for place in np.argsort(-np.abs(effects), kind="stable")[:2]:
        if abs(effects[place]) >= LEAST_EFFECT:
            feature = features[features.names[place]]
            before, now = (
                amount(own[at, place], feature.unit)
                for own in (changes.values_before, changes.values)
            )
            phrases.append(f"{feature.title}: from {before} to {now} ({points(effects[place])})")
    return "\n".join(phrases) or "No input moved the probability by a tenth of a point."
