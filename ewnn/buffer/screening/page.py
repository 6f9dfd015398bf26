"""The page of `ewnn screen`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ewnn.buffer.screening.study import FEW_EVENTS, ScreenedIndicators
from ewnn.buffer.screening.winner import SearchResult, ratio_name
from ewnn.evaluation.verdict import CALENDAR, SIGNED_SUM, WHEN_AND_WHERE
from ewnn.report.blocks import (
    Block,
    Chart,
    Facts,
    Page,
    Section,
    Table,
    Text,
    counted,
    interval,
    plural,
)
from ewnn.report.figures import BLUE, DASHES, GREY, VERMILION, heat_map, shortened

_LINES, _ON_MAP, _ON_CONSOLE, _IN_SUMMARY = 150, 30, 15, 5
_LONG_ONLY = ("auc_within_period_interval", "usefulness_real_time_interval")
_TITLE = {"title": "Indicator"}


def screening_page(result: ScreenedIndicators) -> Page:
    """Lay out the result of `screen`."""
    sample, source = result.sample, result.sample.panel.source
    ranking, every = _ranking(result)
    combinations = _combination_sections(result)
    sections = [
        ranking,
        _latest(result),
        _logits(result),
        _distances(result),
        _stability(result),
        *combinations,
        every,
    ]
    if result.notes:
        sections.append(Section("Notes", [Text(note, console=True) for note in result.notes]))
    subtitle = f"{source.title}: an event {sample.horizon.phrase(sample.panel.frequency)}"
    return Page(
        "Indicator screening",
        subtitle,
        sections,
        result.warnings,
        _answer(result),
        _summary(result),
        simulated=source.simulated,
        optimistic=True,
    )


def _answer(result: ScreenedIndicators) -> str:
    best, sample = result.indicators.iloc[0], result.sample
    return (
        f"Of {counted(len(result.indicators), 'indicator')}, “{best['title']}” has warned best of "
        f"an event {sample.horizon.phrase(sample.panel.frequency)}, with an AUC of "
        f"{best['auc']:.2f} in sample."
    )


def _summary(result: ScreenedIndicators) -> list[Block]:
    """The short console: the best series, and how the best combination does out of sample."""
    leaders = _with_intervals(result.indicators.loc[result.leaders].head(_IN_SUMMARY))
    signals = result.now.groupby("indicator")["signal"].agg(
        lambda own: f"{own.sum()} of {len(own)}"
    )
    leaders["now"] = [signals.get(name, "no data") for name in leaders["indicator"]]
    leaders["title"] = [shortened(title, 42) for title in leaders["title"]]
    aucs: dict[str, Any] = {"auc": ("AUC", ".2f"), "auc_interval": "95% interval"}
    columns = _TITLE | aucs | {"usefulness_real_time": ("Real-time usefulness", ".0%")}
    blocks: list[Block] = [Table(leaders, "", columns | {"now": "Signal now"})]
    if (combined := result.combined) is not None:
        table, *rest = _out_of_sample(result, combined)
        terms = (
            result.sample.feature_set[name].title for name in combined.coefficients["term"][1:]
        )
        title = f"Best combination: {'; '.join(terms)}"
        if isinstance(table, Table):
            lead = {"difference": ("Winner's lead", "+.2f"), "p_value": ("p", ".2f")}
            note = (
                f"The search is repeated in each fold: {result.validation.describe(result.sample)}."
            )
            blocks.append(Table(table.frame, title, {"score": "Out of sample"} | aucs | lead, note))
            blocks += [block for block in rest if isinstance(block, Text)]
        else:
            blocks += [Text(title), table]
    of_the_data = result.sample.panel.source.notes
    return blocks + [Text(note) for note in result.notes if note not in of_the_data]


def _signs(table: pd.DataFrame) -> np.ndarray:
    return np.where(table["sign"] > 0, "+", "−") + np.where(table["sign_declared"], "", "?")


def _ranking(result: ScreenedIndicators) -> tuple[Section, Section]:
    """The leaders, and the long table."""
    table, source = result.indicators, result.sample.panel.source
    unit = result.sample.panel.frequency.unit
    shown = _with_intervals(table).assign(sign=_signs(table))
    columns: dict[str, Any] = _TITLE | {
        "sign": "Sign",
        "auc": ("AUC", ".2f"),
        "auc_interval": "95% interval",
        "auc_within_period": (f"AUC within {unit}s", ".2f"),
        "auc_within_period_interval": "Its interval",
        "threshold": ("Threshold", ",.2f"),
        "usefulness_in_sample": ("Useful in sample", ".2f"),
        "missed_rate_in_sample": ("Missed", ".0%"),
        "false_alarm_rate_in_sample": ("False alarms", ".0%"),
        "usefulness_real_time": ("Useful in real time", ".2f"),
        "usefulness_real_time_interval": "Its interval",
        "missed_rate_real_time": ("Missed", ".0%"),
        "false_alarm_rate_real_time": ("False alarms", ".0%"),
        "events": "Events",
        "event_periods": f"Their {unit}s",
    }
    facts = {
        "Indicators": f"{len(table):,} from {table['series'].nunique():,} series, each on its own "
        f"rows within {result.span()}",
        "Usefulness": f"relative, at {result.preference}; in real time from "
        f"{result.real_time_start}, with thresholds from the outcomes known by then",
    }
    if result.settings.zscore:
        how = result.settings.zscore.replace("_", "-")
        facts["Units"] = f"{how} z-scores within each {source.noun}"
    note = (
        "Sign: + high values warn, − low ones do, ? learned from the data, which flatters the AUC. "
        f"Intervals allow for dependence within {plural(source.noun)} and within periods, but not "
        f"for picking the best of many. Indicators that meet fewer than {FEW_EVENTS} events come "
        f"last. Their {unit}s: the distinct ones in which the events start."
    )
    if table["auc_low"].isna().any():
        note += " Too bunched: the events are too few or too close in time to tell skill from luck."
    leaders = shown.loc[result.leaders]
    brief = {k: spec for k, spec in columns.items() if "_rate_" not in k and k not in _LONG_ONLY}
    ranking = Section(
        "Ranking",
        [
            Facts(facts, console=True),
            Table(table, file="indicators", limit=0),
            Table(leaders, "Each series' best transform", brief, note, None, _ON_CONSOLE, True),
            Text(WHEN_AND_WHERE, console=True),
            Chart(
                "auc",
                "AUC of each series' best transform, in sample",
                lambda figure: _draw_aucs(figure, leaders.head(_ON_MAP)),
                "A dot without a line has no interval: its events are too few or too bunched.",
                height=1.2 + 0.18 * min(len(leaders), _ON_MAP),
                wide=True,
            ),
        ],
    )
    return ranking, Section("All indicators", [Table(shown, "", columns, note, limit=_LINES)])


def _draw_aucs(figure: Any, table: pd.DataFrame) -> None:
    axes, y = figure.subplots(), np.arange(len(table))
    axes.hlines(y, table["auc_low"], table["auc_high"], color=BLUE)
    axes.plot(table["auc"], y, "o", color=BLUE, markersize=4, label="Pooled, with its 95% interval")
    axes.plot(table["auc_within_period"], y, "x", color=VERMILION, ms=4, label="Within periods")
    axes.axvline(0.5, color=GREY, linewidth=0.8)
    axes.set_yticks(y, [shortened(title, 60) for title in table["title"]], fontsize=8)
    axes.set(ylim=(len(table) - 0.5, -0.5), xlabel="AUC")
    figure.legend(loc="outside lower center", ncols=2)


def _latest(result: ScreenedIndicators) -> Section:
    now, watched = result.now, result.watched(_ON_MAP)
    blocks: list[Block] = [Table(now, file="signals_now", limit=0)]
    if watched.empty:
        text = "No indicator has both a useful threshold and a value from the data's last year."
        return Section("Latest signals", [*blocks, Text(text, console=True)])
    note = (
        "A dot marks a value past its in-sample threshold. Each series is shown under its best "
        "transform; signals_now.csv has them all."
    )
    titles = dict(zip(watched["indicator"], watched["title"], strict=True))
    title = f"As known in {now['period'].max()}"
    chart = heat_map(now, titles, note, "Tranquil rows that warn less", title)
    return Section("Latest signals", [*blocks, chart])


def _logits(result: ScreenedIndicators) -> Section:
    leaders = result.indicators.loc[result.leaders]
    columns: dict[str, Any] = _TITLE | {
        "sign": "Sign",
        "logit_coefficient": ("Coefficient", ".3g"),
        "logit_std_error": ("Standard error", ".3g"),
        "logit_standardised": ("Per standard deviation", "+.2f"),
        "logit_p_value": ("p", ".3f"),
        "logit_entity_p_value": (f"p, by {result.sample.panel.source.noun} alone", ".3f"),
    }
    note = (
        "The change in an event's log-odds for one unit of the indicator. A dash marks events too "
        "bunched for a test. The last column is what papers report; it ignores shared shocks, so "
        "it is too sure. indicators.csv has every transform."
    )
    shown = leaders.assign(sign=_signs(leaders))
    return Section("A logit on each indicator", [Table(shown, "", columns, note)])


def _distances(result: ScreenedIndicators) -> Section:
    table, unit = result.distances, result.sample.panel.frequency.unit
    names = [name for name in table if name.startswith("auc_")]
    distances = [int(name.removeprefix("auc_")) for name in names]
    columns: dict[str, Any] = _TITLE | {n: (n.removeprefix("auc_"), ".2f") for n in names}
    leaders = table.loc[result.leaders]
    note = (
        f"Rows exactly that many {unit}s before an event, against rows more than {distances[-1]} "
        "from one. The mean lead weighs the distances by how far their AUC exceeds one half."
    )
    return Section(
        "Distance to the event",
        [
            Table(table, file="auc_by_distance", limit=0),
            Chart(
                "auc_by_distance",
                "The best six series",
                lambda figure: _draw_distances(figure, leaders.head(6), names, distances, unit),
                wide=True,
            ),
            Table(
                leaders,
                f"AUC by {unit}s to the event",
                columns | {"mean_lead": ("Mean lead", ".1f")},
                f"{note} auc_by_distance.csv has every transform.",
            ),
        ],
    )


def _draw_distances(
    figure: Any, table: pd.DataFrame, names: Sequence[str], distances: Sequence[int], unit: str
) -> None:
    axes = figure.subplots()
    for place, (title, aucs) in enumerate(
        zip(table["title"], table[names].to_numpy(), strict=True)
    ):
        label = f" {shortened(title, 50)}"  # a leading underscore would hide it
        axes.plot(distances, aucs, DASHES[place % len(DASHES)], marker=".", label=label)
    axes.axhline(0.5, color=GREY, linewidth=0.8)
    axes.set(xlabel=f"{unit.capitalize()}s before the event", ylabel="AUC", xticks=distances)
    axes.invert_xaxis()
    figure.legend(loc="outside right center")


def _stability(result: ScreenedIndicators) -> Section:
    table = result.stability
    columns: dict[str, Any] = _TITLE | {
        "auc": ("AUC", ".2f"),
        "auc_before": (f"Before {result.split}", ".2f"),
        "events_before": "Events",
        "auc_after": ("After", ".2f"),
        "events_after": "Events",
        "stable": "Stable",
    }
    note = (
        f"Before: the rows whose horizon ends before {result.split}. Stable: in both parts, the "
        "AUC's 95% interval lies above one half. Cannot say: a part's events are too few or too "
        "bunched for an interval."
    )
    for name in result.crisis_lists:
        columns[f"auc_{name}"] = (f"AUC, {name}", ".2f")
        columns[f"usefulness_real_time_{name}"] = ("Useful in real time", ".2f")
    if result.crisis_lists:
        note += " Each list of crises labels the countries and years that it covers."
    words = table["stable"].map({True: "yes", False: "not shown"}).fillna("cannot say")
    shown = table.assign(stable=words).loc[result.leaders]
    return Section(
        "Stability",
        [
            Table(table, file="stability", limit=0),
            Table(shown, "", columns, f"{note} stability.csv has every transform."),
        ],
    )


def _combination_sections(result: ScreenedIndicators) -> list[Section]:
    """The search, the test of its winner, and the latest probabilities."""
    if (combined := result.combined) is None:
        return []
    return [
        Section("Combinations", _search(result, combined)),
        Section("The winner out of sample", _out_of_sample(result, combined)),
        Section("Latest probabilities", _probabilities(result, combined)),
    ]


def _with_intervals(table: pd.DataFrame) -> pd.DataFrame:
    """The table with each interval also in words, such as `auc_interval`."""

    def words(name: str) -> list[str]:
        bounds = zip(table[f"{name}_low"], table[f"{name}_high"], strict=True)
        return [interval(low, high) or "too bunched" for low, high in bounds]

    names = [name.removesuffix("_low") for name in table if name.endswith("_low")]
    return table.assign(**{f"{name}_interval": words(name) for name in names})


def _beside_the_auc(result: ScreenedIndicators) -> dict[str, Any]:
    within = f"AUC within {result.sample.panel.frequency.unit}s"
    return {"auc_interval": "95% interval", "auc_within_period": (within, ".3f")}


def _by_ratio(result: ScreenedIndicators, **headers: tuple[str, str]) -> dict[str, Any]:
    return {
        f"{name}_{ratio_name(ratio)}": (f"{header} {ratio:g}:1", spec)
        for ratio in result.settings.cost_ratios
        for name, (header, spec) in headers.items()
    }


def _search(result: ScreenedIndicators, combined: SearchResult) -> list[Block]:
    settings, ranked, every = result.settings, combined.ranked, combined.ranked.table
    forced = f", each with {', '.join(map(str, settings.forced))}" if settings.forced else ""
    facts = {
        "Search": f"{len(every):,} combinations of up to {settings.max_size} indicators{forced}",
        "Common rows": f"{len(ranked.rows):,} from {result.span(ranked.rows)}, with "
        f"{counted(combined.events, 'event')}",
        "Winner": f"{combined.best['indicators'][0]}: AUC {combined.best['auc_in_sample'][0]:.3f} "
        "in sample, which is optimistic",
    }
    columns = {"indicators": "Indicators", "auc_in_sample": ("AUC", ".3f")} | _beside_the_auc(
        result
    )
    columns |= {"p_value": ("p, same as first", ".2f")} | _by_ratio(
        result,
        threshold=("Threshold", ".0%"),
        hit_rate=("Hits", ".0%"),
        false_alarm_rate=("False alarms", ".0%"),
    )
    note = "c:1 makes a missed pre-event row c times as costly as a false alarm."
    if combined.best["auc_low"].isna().all():
        note += " The common rows' events are too few or too bunched for intervals and tests."
    if settings.link != "logit":
        note += f" These are the best logits, refitted and ranked again as {settings.link}s."
    how = (
        "They are taken as given, also in the folds."
        if settings.listed
        else "They are the series' best transforms, less any that would leave the common rows "
        "under half of the events."
    )
    terms = "Per standard deviation. The errors take no account of the search."
    if combined.coefficients["std_error"].isna().all():
        terms = (
            "Per standard deviation. There are no errors: the events are too few or too bunched, "
            "or the indicators separate them completely."
        )
    if combined.contrary_terms:
        terms += f" Against their expected sign: {', '.join(combined.contrary_terms)}."
    if settings.link == "scobit":
        terms += f" The skew is {combined.shape:.3g}; 1 is the logit."
    return [
        Facts(facts, console=True),
        Text(f"Candidates: {', '.join(ranked.candidates) or 'none'}. {how}"),
        Table(every, file="combinations", limit=0),
        Table(combined.best, file="best_combinations", limit=0),
        Table(_with_intervals(combined.best), "The best, in sample", columns, note),
        Table(
            combined.coefficients,
            f"The winner's {settings.link}",
            {"term": "Term", "coefficient": "Coefficient", "std_error": ("Standard error", ".3f")}
            | {"p_value": ("p", ".3f")},
            terms,
            "winner_coefficients",
        ),
    ]


def _out_of_sample(result: ScreenedIndicators, combined: SearchResult) -> list[Block]:
    scheme, tested = result.validation.describe(result.sample), combined.out_of_sample
    if tested is None:
        text = (
            f"The winner has no out-of-sample figure ({scheme}): too few events fall in the "
            "training or the test rows. Choose another validation, such as validation=period_cv."
        )
        return [Text(text, strong=True, console=True)]
    summary = tested.summary
    rates = "; ".join(
        f"at {ratio:g}:1, {summary[f'hit_rate_{ratio_name(ratio)}']:.0%} hits and "
        f"{summary[f'false_alarm_rate_{ratio_name(ratio)}']:.0%} false alarms"
        for ratio in result.settings.cost_ratios
    )
    titles = ["Each fold's winner", *(own["title"] for own in summary["baselines"].values())]
    scores = _with_intervals(tested.scores).assign(score=[t[0].upper() + t[1:] for t in titles])
    note = (
        f"The search is repeated inside each fold: {scheme}. {summary['n']:,} rows, "
        f"{counted(summary['events'], 'event')} that start in "
        f"{counted(summary['event_periods'], result.sample.panel.frequency.unit)}"
    )
    note += f"; {rates}." if rates else "."
    if CALENDAR in summary["baselines"]:
        note += (
            " The calendar baseline knows only how many others were pre-event in the same period, "
            "so it has no skill within one."
        )
        scores.loc[tested.scores["score"] == CALENDAR, "auc_within_period"] = float("nan")
    if SIGNED_SUM in summary["baselines"]:
        note += " The signed sum adds up all indicators that have a sign, robustly scaled."
    others: dict[str, Any] = {"score": "Score"}
    for name, header, test in (
        ("average_precision", "Average precision", "average_precision_p_value"),
        ("relative_usefulness", f"Usefulness at {result.preference}", "usefulness_p_value"),
    ):
        others |= {name: (header, ".2f"), f"{name}_interval": "95% interval", test: ("p", ".2f")}
    columns = {"score": "Score", "auc": ("AUC", ".3f")} | _beside_the_auc(result)
    columns |= {"difference": ("Winner's lead", "+.3f"), "p_value": ("p", ".2f")}
    verdict = [Text(summary["verdict"], strong=True, console=True)] if summary["verdict"] else []
    return [
        Table(scores, "Out of sample", columns, note, console=True),
        *verdict,
        Table(scores, "Other measures", others, "p tests that a score is level with the winner."),
        Table(tested.tally, "What the folds chose", {"indicators": "Indicators", "count": "Folds"}),
        Table(tested.scores, file="winner_scores", limit=0),
        Table(tested.choices, file="winner_by_fold", limit=0),
        Table(tested.predictions, file="winner_predictions", limit=0),
    ]


def _probabilities(result: ScreenedIndicators, combined: SearchResult) -> list[Block]:
    if (now := combined.now) is None:
        return [Text("No combination has values from the data's last year.", console=True)]
    noun, used = result.sample.panel.source.noun, now["indicators"][0]
    note = f"From {used}."
    if used != combined.best["indicators"][0]:
        note += " It stands in for the winner, which uses a series that has ended."
    columns: dict[str, Any] = {"entity": noun.capitalize(), "name": "Name", "period": "Period"}
    columns |= {"probability": ("Probability", ".1%")} | _by_ratio(result, signal=("Signal", ""))
    return [Table(now, "", columns, note, "probabilities_now")]
