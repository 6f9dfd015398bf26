"""The list of entities, and a card for each."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from math import ceil, isnan
from typing import Any

import numpy as np
import pandas as pd

from ewnn.briefing.brief import Briefing, Changes, rule_values
from ewnn.briefing.pages import wording
from ewnn.briefing.pages.wording import amount, display_names, percent, points
from ewnn.briefing.system import is_a_system
from ewnn.data.labels import Status
from ewnn.data.sample import Floats
from ewnn.explain.drivers import LEAST_EFFECT
from ewnn.report.blocks import Bar, Card, Directory, Facts, Table, Tiles
from ewnn.report.figures import shortened
from ewnn.report.formats import Columns, counted, plural

WHOLE_UP_TO = 60  # lines of the list; a longer one shows its head

_HEAD, _PRINTED = 25, 8  # lines in the report, and on the short console
_STEPS = 4  # of a term structure, on a card
_MOST_ROWS = 700_000  # in the cards' histories, which keeps the report to a few megabytes


def leading_table(brief: Briefing) -> Table:
    """The head of the list, narrow enough for the short console."""
    frame, threshold = _lines(brief)[~brief.in_breach], brief.forecaster.threshold
    frame["who"] = wording.short_names(frame)
    columns: Columns = {"who": (brief.noun.capitalize(), partial(shortened, most=28))}
    columns |= {"probability": ("Prob.", ".1%"), "change": ("Change", "+z.1f")}
    columns |= {"brief": ("Main reason", partial(shortened, most=52))}
    note = f"{wording.threshold_phrase(threshold)} Change is in points since the "
    note += f"{brief.frequency.unit} before."
    if frame["brief"].head(_PRINTED).str.startswith("*").any():
        note += " *: against its declared sign, or outside the training range."
    return Table(frame, "", columns, note, limit=_PRINTED, highlight="signal")


def directory(brief: Briefing) -> Directory:
    """The one list of all entities, with their cards."""
    frame, noun, unit = _lines(brief), brief.noun, brief.frequency.unit
    columns: Columns = {"who": noun.capitalize()}
    for name, header in (("country", "Country"), ("cohort", "Group"), ("period", "Period")):
        if name in frame and frame[name].nunique() > 1:
            columns[name] = header
    digits, long = _digits(frame["probability"].median()), len(frame) > WHOLE_UP_TO
    if "weight" in frame:
        columns["weight"] = _size_column(brief)
    columns |= {"probability": ("Probability", f".{digits}%")}
    columns |= {"change": ("Change, points", f"+z.{digits}f"), "range": "Networks' range"}
    columns |= {"votes": "Signalling", "verdict": "Signal", "lacks": "Lacks"}
    columns |= {"reason": "Main reason (effect in points)"}
    title = "Watch list" if long or is_a_system(brief.sample) else "Latest probabilities"
    limit = _HEAD + brief.in_breach.sum() if long else WHOLE_UP_TO
    base = f"the median training row's probability, {brief.drivers.by_feature['base'][0]:.2%}"
    note = " ".join(
        [f"Change is since the {unit} before. Effects count from {base}.", *_key(brief)]
    )
    tested = brief.run.backtest.predictions.table if brief.run else brief.history.iloc[:0]
    everyone = (tested if brief.run else brief.history).drop_duplicates("entity")
    gone = everyone[~everyone["entity"].isin(frame["entity"])]
    explained = frame.iloc[brief.explained].to_dict("index")
    return Directory(
        noun=noun,
        table=Table(frame, title, columns, note, limit=limit, console=True, highlight="signal"),
        sort_by={"range": "highest_seed", "votes": "networks_signalling"},
        others=dict(zip(gone["entity"].astype(str), display_names(gone), strict=True)),
        cards={line["entity"]: _card(brief, at, line) for at, line in explained.items()},
        card_headers=[
            *("Input", "Value", "Contribution, points", f"Share of {plural(noun)} with less"),
            *(f"A {unit} before", "Part of the change, points"),
        ],
        card_note=(
            f"Contributions add up to the gap between the probability and {base}. They, and the "
            f"parts of the change, cover all {plural(unit)} that the model sees, and describe the "
            f"model, not causes. The final fit scores both {plural(unit)}, so the change comes "
            "from the inputs alone."
        ),
        histories=_histories(brief, tested),
    )


def list_names(brief: Briefing) -> pd.Series:
    """Each line's entity, with a word if a warning comes too late for it."""
    too_late = [brief.in_breach, brief.sample.status[brief.rows] == Status.IN_EVENT]
    return display_names(brief.latest) + np.select(too_late, [", in breach", ", in an event"], "")


def _lines(brief: Briefing) -> pd.DataFrame:
    """`latest`, with the texts of its lines."""
    latest, sample, breach = brief.latest, brief.sample, brief.in_breach
    # Rounding must not make a quiet line look as if it had reached the threshold.
    close = latest["probability"].round(3) >= round(brief.forecaster.threshold, 3)
    verdicts = {"in breach": breach, "yes (minority)": latest.get("minority", False)}
    verdicts |= {"yes": latest["signal"], "no (just short)": close}
    frame = latest.assign(
        who=list_names(brief),
        change=100 * (latest["probability"] - brief.changes.before),
        verdict=np.select([*verdicts.values()], [*verdicts], "no"),
    ).join(_reasons(brief))
    if sample.panel.cohorts is not None:
        frame["cohort"] = sample.panel.cohorts[sample.entity[brief.rows]]
    if "networks" in frame:
        lowest, highest = (frame[f"{end}_seed"].map(percent) for end in ("lowest", "highest"))
        frame["range"] = lowest + " to " + highest
        frame["votes"] = frame["networks_signalling"].astype(str) + f" of {frame['networks'][0]}"
    if brief.lacking.any():
        frame["lacks"] = [counted(count, "input") if count else "" for count in brief.lacking]
    return frame


def _reasons(brief: Briefing) -> pd.DataFrame:
    """By line: the main driver in brief and in full, and the two largest together."""
    remarks = {"against_sign": "against its sign", "outside_training": "outside the training range"}
    texts: dict[int, dict[str, str]] = {}
    for driver in brief.leading.to_dict("records"):
        feature = brief.features[driver["feature"]]
        text = f"{feature.title}: {amount(driver['value'], feature.unit)}"
        if brief.forecaster.lags > 1:
            text += f" in {driver['period']}"
        doubts = [remark for flag, remark in remarks.items() if driver[flag]]
        full = f"{text} ({', '.join([points(driver['effect']), *doubts])})"
        own = texts.setdefault(driver["line"], {"brief": f"* {text}" if doubts else text})
        own["second_reason" if "reason" in own else "reason"] = full
    table = pd.DataFrame.from_dict(texts, "index", columns=["brief", "reason", "second_reason"])
    return table.reindex(brief.latest.index).astype(object).fillna("")


def _size_column(brief: Briefing) -> tuple[str, Callable[[float], str]]:
    """A header, and how a size is written: in dollars where its unit is known."""
    if unit := brief.sample.panel.source.weight_in_dollars:
        return "Assets", lambda size: wording.dollars(unit * size)
    total = brief.latest["weight"].sum() or 1
    return "Share of size", lambda size: percent(size / total)


def _digits(size: float) -> int:
    """Decimals of a percentage of about this size. Most banks' probabilities are tiny."""
    return 1 if size >= 0.005 else 2 if size >= 0.0002 else 3


def _key(brief: Briefing) -> Iterator[str]:
    """What the list's less obvious columns mean."""
    if "networks" in brief.latest:
        yield "The probability is the mean of networks that differ by chance alone. Their range is"
        yield 'no confidence interval; "Signalling" counts those that reach the threshold.'
    if brief.forecaster.lags > 1:
        yield "A driver's effect is that of all its periods; the one named weighs most."
    if brief.leading["against_sign"].any():
        yield '"Against its sign": the model reads that value the opposite way to what was declared'
        yield "for the feature, so doubt the effect."
    yield "All are in latest.csv."


def _card(brief: Briefing, at: Any, line: Mapping[Any, Any]) -> Card:
    """`line` is line `at` of the list."""
    before, values_before, effects = (own[at] for own in brief.changes)
    threshold = percent(min(1, line["threshold"]))
    tiles = [(percent(line["probability"]), f"Probability, as of {line['period']}")]
    if not np.isnan(before):
        change = f"{line['change']:+z.{_digits(line['probability'])}f} points"
        tiles.append((change, f"Change from {percent(before)} a {brief.frequency.unit} before"))
    tiles.append((line["verdict"].capitalize(), f"Signal, at {threshold} or more"))
    tiles.append((f"{at + 1:,}", f"Place in the list of {len(brief.latest):,}"))
    if "weight" in line:
        header, written = _size_column(brief)
        tiles.append((written(line["weight"]), header))
    contributions, features = brief.drivers.effects.loc[at].to_numpy(), brief.features.features
    reach = np.nanmax(np.abs([*contributions, *effects, 1e-5]))

    def bar(effect: float) -> Bar:
        return Bar(points(effect, _digits(reach)), np.nan_to_num(effect / reach))

    def row(place: int) -> list[str | Bar]:
        feature, below = features[place], brief.places[at, place]
        now, then = (amount(own[place], feature.unit) for own in (brief.values[at], values_before))
        share = "–" if np.isnan(below) else f"{below:.0%}"
        return [feature.title, now, bar(contributions[place]), share, then, bar(effects[place])]

    rows = [*map(row, np.argsort(-contributions, kind="stable"))]
    return Card(line["who"], Tiles(tiles), Facts(dict(_card_facts(brief, at, line))), rows)


def _card_facts(brief: Briefing, at: int, line: Mapping[Any, Any]) -> Iterator[tuple[str, str]]:
    features, unit, steps = brief.features, brief.frequency.unit, brief.forecaster.horizon.last
    if line["reason"]:
        yield "Main reasons", f"{line['reason']}\n{line['second_reason']}"
    yield "What changed", _moved_by(brief, brief.changes, at)
    if features.rules and brief.frequency > 1:
        change = points(line["probability"] - brief.yearly_changes.before[at])
        yield "Over the year", f"{change} points\n{_moved_by(brief, brief.yearly_changes, at)}"
    if features.rules:
        rules = rule_values(brief.sample, brief.rows[[at]]).iloc[0].map(wording.yes_or_no)
        yield "Rules", "\n".join(f"{features[name].title}: {rules[name]}" for name in rules.index)
    if brief.term_structure is not None and steps > 1:
        curve = brief.term_structure["probability"].to_numpy()[at * steps :]
        aheads = range(steps, 0, -ceil(steps / _STEPS))[::-1]
        within = ", ".join(f"{percent(curve[ahead - 1])} within {ahead}" for ahead in aheads)
        yield "How soon", f"{within} {plural(unit)}"
    if "networks" in line:
        yield "Networks", f"{line['votes']} signal; they range from {line['range']}"
    if line.get("lacks"):
        yield "Lacks", f"{line['lacks']}, which the model takes to be ordinary"


def _moved_by(brief: Briefing, changes: Changes, at: int) -> str:
    """The two inputs that account for most of a change."""
    (before, values_before, effects), phrases = (own[at] for own in changes), []
    if np.isnan(before):
        return "There is no earlier row to compare with."
    for place in np.argsort(-np.abs(effects), kind="stable")[:2]:
        feature = brief.features.features[place]
        then, now = (amount(own[place], feature.unit) for own in (values_before, brief.values[at]))
        if abs(effects[place]) >= LEAST_EFFECT:
            phrases.append(f"{feature.title}: from {then} to {now} ({points(effects[place])})")
    return "\n".join(phrases) or "No input moved the probability by a tenth of a point."


def _histories(brief: Briefing, tested: pd.DataFrame) -> dict[str, Any]:
    """Every entity's history, in the form that the head of entities.js describes."""
    forecaster, panel = brief.forecaster, brief.sample.panel
    fitted = pd.concat([brief.history, brief.latest.assign(period=brief.sample.period[brief.rows])])
    both = pd.concat([fitted, tested])
    entities = pd.Index(both["entity"].unique())
    first, last = np.sort(both["period"])[-_MOST_ROWS:][[0, -1]]

    def grid(table: pd.DataFrame, column: str) -> Floats:
        """entities x periods, in whole thousandths."""
        rows = table[table["period"] >= first]
        cells = np.full((len(entities), last - first + 1), np.nan)
        cells[entities.get_indexer(rows["entity"]), rows["period"] - first] = rows[column]
        return (1000 * cells).round()

    # A fold's threshold holds for all its rows, so few entities have a line of their own.
    limits = pd.DataFrame(grid(tested, "threshold"))
    test = "Out of sample, but by fits that knew later events"
    if brief.run and brief.run.real_time:
        limits, test = limits.fillna(limits.max()), "Out of sample, in real time"
    limits = limits.fillna(round(1000 * forecaster.threshold)).astype(int)
    thresholds, line = np.unique(limits, axis=0, return_inverse=True)
    events: dict[str, list[list[int]]] = {entity: [] for entity in entities}
    for code, start, end in panel.events[["entity", "start", "end"]].to_numpy():
        if panel.entities[code] in events and start <= last and end >= first:
            events[panel.entities[code]].append([int(start - first), int(end - first)])
    series = (map(_trimmed, grid(table, "probability")) for table in (tested, fitted))
    lines = zip(*series, line.tolist(), events.values(), strict=True)
    return {
        "title": f"Probability of {wording.forecast_of(forecaster)}",
        "tested": "Test rows (optimistic)" if forecaster.optimistic else test,
        "event": forecaster.event.capitalize(),
        "periods": brief.frequency.labels(np.arange(first, last + 1)).tolist(),
        "unseen": int(forecaster.informed_to - first),
        "thresholds": thresholds.tolist(),
        "entities": dict(zip(map(str, entities), lines, strict=True)),
    }


def _trimmed(values: Floats) -> tuple[int, list[int | None]]:
    """The place of the first value, and the values from there to the last."""
    if not len(known := np.flatnonzero(~np.isnan(values))):
        return 0, []
    span = values[known[0] : known[-1] + 1].tolist()
    return int(known[0]), [None if isnan(value) else int(value) for value in span]
