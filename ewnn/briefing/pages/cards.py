"""A card for every entity: its figures, history and reasons, and each input among its peers."""

from collections.abc import Iterable, Iterator
from math import ceil

import numpy as np
import pandas as pd

from ewnn.briefing.brief import Briefing, rule_values
from ewnn.briefing.pages import entities, wording
from ewnn.briefing.pages.reasons import Reasons, digits_for
from ewnn.briefing.pages.wording import amounts, decimals, percent, points
from ewnn.data.labels import Status
from ewnn.data.sample import Floats, Rows
from ewnn.report.cards import CardChart, CardColumn, Cards, CardTable, Line, Texts
from ewnn.report.formats import Worded, cell, plural

_STEPS = 4  # of a term structure
_MOST_ROWS = 700_000  # in the histories, which keeps the report to a few megabytes


def list_names(brief: Briefing) -> pd.Series:
    """Each line's entity, with a word if a warning comes too late for it."""
    too_late = [brief.in_breach, brief.sample.status[brief.rows] == Status.IN_EVENT]
    words = np.select(too_late, [", in breach", ", in an event"], "")
    return entities.full_names(brief.sample, brief.latest) + words


def size_column(brief: Briefing) -> tuple[str, Worded]:
    """A header, and how a size is written: in dollars where its unit is known."""
    if unit := brief.sample.panel.source.weight_in_dollars:
        return "Assets", Worded(lambda size: wording.dollars(unit * size), "$,.0f", unit)
    total = brief.latest["weight"].sum() or 1
    return "Share of size", Worded(lambda size: percent(size / total), ".2%", 1 / total)


def cards(reasons: Reasons, lines: pd.DataFrame) -> Cards:
    """`lines` are those of the watch list, with their texts."""
    brief, lines = reasons.brief, lines.set_index("entity")
    before, unit = amounts(brief.changes.values_before, reasons.units), brief.frequency.unit
    sums = {"Main reasons, in points": reasons.of_levels()}
    sums[f"What changed since the {unit} before"] = reasons.of_changes(brief.changes, before)
    if brief.features.rules and brief.frequency > 1:
        earlier = amounts(brief.yearly_changes.values_before, reasons.units)
        sums["What changed over the year"] = reasons.of_changes(brief.yearly_changes, earlier)
    of_values = [CardColumn("Value", reasons.values)]
    of_values += entities.peer_columns(brief.values, brief.places, brief.peers, reasons.units)
    moves = reasons.parts_of(brief.changes)
    table = CardTable(
        entities=lines.index,
        header="Input",
        rows=reasons.titles,
        columns=[
            *map(reasons.padded, of_values),
            _effect_column("Contribution, points", reasons.effects),
            reasons.padded(CardColumn(f"A {unit} before", before)),
            _effect_column("Part of the change", moves),
        ],
        order=np.argsort(-reasons.effects, axis=1, kind="stable"),
        note=(
            "Contributions add up to the gap between the probability and that of "
            f"{wording.reference(brief.drivers)}. They, and the parts of the change, cover all "
            f"{plural(unit)} that the model sees, and describe the model, not causes. The final "
            f"fit scores both {plural(unit)}, so the change comes from the inputs alone. The "
            "darker part of a scale holds the middle half of the peers."
        ),
    )
    return Cards(
        warnings=[*warnings(brief)],
        tiles=[*_tiles(brief, lines, digits_for(moves))],
        chart=_history(brief),
        facts=dict(_facts(brief, lines)),
        sums={title: by_entity(brief, texts) for title, texts in sums.items()},
        tables=[table],
    )


def by_entity(brief: Briefing, texts: Iterable[str]) -> pd.Series:
    """A text for each line, indexed as cards look it up."""
    return pd.Series([*texts], brief.latest["entity"], dtype=object)


def _effect_column(header: str, effects: Floats) -> CardColumn:
    """Effects in points, with bars that are scaled to each card's largest."""
    lines = zip(effects.tolist(), digits_for(effects).tolist(), strict=True)
    texts = [[points(effect, own) for effect in line] for line, own in lines]
    reach = np.abs(np.nan_to_num(effects)).max(axis=1, initial=1e-5, keepdims=True)
    return CardColumn(header, texts, bars=effects / reach)


def warnings(brief: Briefing) -> Iterator[Texts]:
    """What casts doubt on single entities' forecasts."""
    latest, label = brief.latest.set_index("entity"), brief.frequency.label
    untested = (
        f"This {brief.noun} has no known outcomes: the list of {plural(brief.forecaster.event)} "
        "does not cover it, so the model could not be tested on it."
    )
    yield pd.Series(untested, entities.off_the_record(brief))
    behind = latest["period"][brief.sample.period[brief.rows] < brief.newest].astype(str)
    yield (
        "Its figures are older than the others'. The horizon counts from "
        + behind
        + f", not from {label(brief.newest)}."
    )
    unusual = brief.unusual(brief.rows)
    titles = unusual["feature"].map(lambda name: brief.features[name].title).astype(object)
    yield (
        "Far outside the training range: "
        + titles.groupby(unusual["entity"]).agg("; ".join)
        + ". The model has seen nothing like it, so trust the forecast less."
    )


def _tiles(brief: Briefing, lines: pd.DataFrame, of_change: Rows) -> Iterator[tuple[Texts, Texts]]:
    yield probabilities(lines["probability"]), "Probability, as of " + lines["period"].astype(str)
    changes = zip(lines["change"], of_change, strict=True)
    change = by_entity(brief, (f"{own:+z.{digits}f} points" for own, digits in changes))
    before = probabilities(lines["previous_probability"])
    yield (
        change[lines["change"].notna()],
        "Change from " + before + f" a {brief.frequency.unit} before",
    )
    threshold = percent(min(1, brief.forecaster.threshold))
    yield lines["verdict"].str.capitalize(), f"Signal, at {threshold} or more"
    places = (f"{place:,}" for place in range(1, len(lines) + 1))
    yield by_entity(brief, places), f"Place in the list of {len(lines):,}"
    yield from size_tiles(brief, lines)


def probabilities(shares: pd.Series) -> pd.Series:
    """With as many decimals as a card's sums have."""
    texts = (cell(share, f".{own}%") for share, own in zip(shares, decimals(shares), strict=True))
    return pd.Series([*texts], shares.index, dtype=object).replace("0.000%", "<0.001%")


def size_tiles(brief: Briefing, lines: pd.DataFrame) -> Iterator[tuple[Texts, Texts]]:
    """One, if the entities have sizes."""
    if "weight" in lines:
        header, written = size_column(brief)
        yield lines["weight"].map(written), header


def _facts(brief: Briefing, lines: pd.DataFrame) -> Iterator[tuple[str, Texts]]:
    features, unit, steps = brief.features, brief.frequency.unit, brief.forecaster.horizon.last
    since = {"new": "New on the list", "stays": "Still on the list", "left": "No longer signals"}
    yield f"Since last {unit}", lines["status"][lines["change"].notna()].map(since)
    if brief.term_structure is not None and steps > 1:
        aheads = range(steps, 0, -ceil(steps / _STEPS))[::-1]
        curves = brief.term_structure["probability"].to_numpy().reshape(-1, steps).tolist()
        within = (", ".join(f"{percent(own[k - 1])} within {k}" for k in aheads) for own in curves)
        yield "How soon", by_entity(brief, within) + f" {plural(unit)}"
    if features.rules:
        said = rule_values(brief.sample, brief.rows).map(wording.yes_or_no).to_dict("records")
        rules = ("\n".join(f"{features[str(k)].title}: {own[k]}" for k in own) for own in said)
        yield "Rules", by_entity(brief, rules)
    if "networks" in lines:
        yield "Networks", lines["votes"] + " signal; they range from " + lines["range"]
    others = (brief.peers.map(brief.peers.value_counts()) - 1).map("{:,} others".format)
    yield "Peers", by_entity(brief, brief.peers.astype(str) + " (" + others + ")")
    rough = "Rough, as it lies far below the threshold"
    yield "Effects", pd.Series(rough, lines.index.delete(brief.listed))
    if "carried" in lines:
        yield "Kept values", lines["carried"][lines["carried"] != ""] + ", as the newest is blank"
    if "lacks" in lines:
        yield (
            "Lacks",
            lines["lacks"][lines["lacks"] != ""] + ", which the model takes to be ordinary",
        )


def _history(brief: Briefing) -> CardChart:
    """The test rows' probabilities, and the final fit's before and after what it learned from."""
    forecaster, columns = brief.forecaster, ["entity", "period", "probability", "threshold"]
    newest = brief.latest.assign(period=brief.sample.period[brief.rows])
    fitted = pd.concat([newest[columns], brief.history[columns]])
    fitted = fitted.drop_duplicates(["entity", "period"])
    tested = brief.run.backtest.predictions.table[columns] if brief.run else fitted.iloc[:0]
    first = np.sort(np.concatenate([fitted["period"], tested["period"]]))[-_MOST_ROWS:].min()
    fitted, tested = (rows[rows["period"] >= first] for rows in (fitted, tested))

    def percents(rows: pd.DataFrame, column: str = "probability") -> pd.DataFrame:
        return rows.filter(["entity", "period"]).assign(value=100 * rows[column])

    test, limits = "Out of sample, but by fits that knew later events", pd.concat([tested, fitted])
    if not brief.run or brief.run.real_time:  # one fit scores all the rows of a period
        test, limits = "Out of sample, in real time", limits.drop(columns="entity")
    limits = limits.drop_duplicates([*limits.columns.intersection(["entity", "period"])])
    unseen = fitted["period"] >= forecaster.informed_to
    seen = fitted["period"] <= forecaster.informed_to - (
        fitted["period"].min() >= forecaster.informed_to
    )
    return CardChart(
        title=f"Probability of {wording.forecast_of(forecaster)}",
        label=brief.frequency.label,
        lines=[
            Line("Threshold", percents(limits[limits["threshold"] <= 1], "threshold"), "limit"),
            Line("In sample: the final fit, with hindsight", percents(fitted[seen]), "faint"),
            Line("Test rows (optimistic)" if forecaster.optimistic else test, percents(tested)),
            Line("Out of sample: the final fit", percents(fitted[unseen]), "newest"),
        ],
        spans=entities.event_spans(brief.sample),
        unit="%",
        from_zero=True,
    )
