"""The page of `ewnn screen`."""

from typing import Any

import numpy as np
import pandas as pd

from ewnn.buffer.screening.combinations import OutOfSample, SearchResult
from ewnn.buffer.screening.study import FEW_EVENTS, ScreenedIndicators
from ewnn.data.amend import amended_origins
from ewnn.evaluation.verdict import CALENDAR, SIGNED_SUM, WHEN_AND_WHERE
from ewnn.report.blocks import Block, Chart, Facts, Page, Section, Table, Text, saved
from ewnn.report.figures import BLUE, DASHES, GREY, VERMILION, heat_map, named_rows, shortened
from ewnn.report.formats import Columns, counted, interval, plural

_LINES, _ON_MAP, _ON_CONSOLE, _IN_SUMMARY = 150, 30, 15, 5
_LONG_ONLY = ("auc_within_period_interval", "usefulness_real_time_interval")
_TITLE: Columns = {"title": "Indicator"}


def screening_page(result: ScreenedIndicators) -> Page:
    """Lay out the result of `screen`."""
    sample, source, combined = result.sample, result.sample.panel.source, result.combined
    marks = np.where(result.indicators["sign_declared"], "", "?")
    signs = np.where(result.indicators["sign"] > 0, "+", "−") + marks
    shown = _with_intervals(result.indicators).assign(sign=signs)
    leaders = shown.loc[result.leaders]
    ranking, every = _ranking(result, shown, leaders)
    sections = [ranking, _latest(result), _logits(leaders, source.noun)]
    sections += [_distances(result), _stability(result)]
    if combined is not None:
        sections += [
            Section("Combinations", _search(result, combined)),
            Section("The winner out of sample", _out_of_sample(result, combined.out_of_sample)),
            Section("Latest probabilities", _probabilities(result, combined)),
        ]
    sections.append(every)
    if result.notes:
        sections.append(Section("Notes", [Text(note, console=True) for note in result.notes]))
    event, best = f"an event {sample.horizon.phrase(sample.panel.frequency)}", shown.iloc[0]
    return Page(
        "Indicator screening",
        f"{source.title}: {event}",
        sections,
        result.warnings,
        f"Of {counted(len(shown), 'indicator')}, “{best['title']}” has warned best of {event}, "
        f"with an AUC of {best['auc']:.2f} in sample.",
        _summary(result, leaders.head(_IN_SUMMARY)),
        simulated=source.simulated,
        optimistic=True,
    )


def _summary(result: ScreenedIndicators, leaders: pd.DataFrame) -> list[Block]:
    """The short console: the best series, and how the best combination does out of sample."""
    signals = result.now.groupby("indicator")["signal"].agg(lambda s: f"{s.sum()} of {len(s)}")
    aucs: Columns = {"auc": ("AUC", ".2f"), "auc_interval": "95% interval"}
    columns = {"title": ("Indicator", lambda title: shortened(title, 42))} | aucs
    columns["usefulness_real_time"] = ("Real-time usefulness", ".0%")
    columns["indicator"] = ("Signal now", lambda name: signals.get(name, "no data"))
    blocks: list[Block] = [Table(leaders, "", columns)]
    if (combined := result.combined) is not None:
        terms = (result.sample.feature_set[name].title for name in combined.winner.names)
        title = f"Best combination: {'; '.join(terms)}"
        if (tested := combined.out_of_sample) is None:
            blocks += [Text(title), *_out_of_sample(result, None)]
        else:
            columns = {"score": "Out of sample"} | aucs
            columns |= {"difference": ("Winner's lead", "+.2f"), "p_value": ("p", ".2f")}
            scheme = result.validation.describe(result.sample)
            note = f"The search is repeated in each fold: {scheme}."
            blocks += [Table(_scores(tested), title, columns, note), *_verdict(tested)]
    of_the_data = result.sample.panel.source.notes
    return blocks + [Text(note) for note in result.notes if note not in of_the_data]


def _ranking(
    result: ScreenedIndicators, table: pd.DataFrame, leaders: pd.DataFrame
) -> tuple[Section, Section]:
    """The leaders, and the long table."""
    source, unit = result.sample.panel.source, result.sample.panel.frequency.unit
    columns = _TITLE | {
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
    brief = {k: spec for k, spec in columns.items() if "_rate_" not in k and k not in _LONG_ONLY}
    top = leaders.head(_ON_MAP)

    def draw(figure: Any) -> None:
        axes = figure.add_subplot(xlabel="AUC")
        y = named_rows(axes, top["title"], 60)
        axes.hlines(y, top["auc_low"], top["auc_high"], color=BLUE)
        axes.plot(top["auc"], y, "o", color=BLUE, ms=4, label="Pooled, with its 95% interval")
        axes.plot(top["auc_within_period"], y, "x", color=VERMILION, ms=4, label="Within periods")
        axes.axvline(0.5, color=GREY, linewidth=0.8)
        figure.legend(loc="outside lower center", ncols=2)

    title = "AUC of each series' best transform, in sample"
    dots = "A dot without a line has no interval: its events are too few or too bunched."
    blocks: list[Block] = [
        Facts(facts, console=True),
        *saved(indicators=result.indicators, origins=amended_origins(result.sample.raw)),
        Table(leaders, "Each series' best transform", brief, note, limit=_ON_CONSOLE, console=True),
        Text(WHEN_AND_WHERE, console=True),
        Chart("auc", title, draw, dots, height=1.2 + 0.18 * len(top), wide=True),
    ]
    every = Table(table, "", columns, note, limit=_LINES)
    return Section("Ranking", blocks), Section("All indicators", [every])


def _latest(result: ScreenedIndicators) -> Section:
    now, watched = result.now, result.watched(_ON_MAP)
    if watched.empty:
        text = "No indicator has both a useful threshold and a value from the data's last year."
        return Section("Latest signals", [*saved(signals_now=now), Text(text, console=True)])
    note = (
        "A dot marks a value past its in-sample threshold. Each series is shown under its best "
        "transform; signals_now.csv has them all."
    )
    titles = dict(zip(watched["indicator"], watched["title"], strict=True))
    title = f"As known in {now['period'].max()}"
    chart = heat_map(now, titles, note, "Tranquil rows that warn less", title)
    return Section("Latest signals", [*saved(signals_now=now), chart])


def _logits(leaders: pd.DataFrame, noun: str) -> Section:
    columns = _TITLE | {
        "sign": "Sign",
        "logit_coefficient": ("Coefficient", ".3g"),
        "logit_std_error": ("Standard error", ".3g"),
        "logit_standardised": ("Per standard deviation", "+.2f"),
        "logit_p_value": ("p", ".3f"),
        "logit_entity_p_value": (f"p, by {noun} alone", ".3f"),
    }
    note = (
        "The change in an event's log-odds for one unit of the indicator. A dash marks events too "
        "bunched for a test. The last column is what papers report; it ignores shared shocks, so "
        "it is too sure. indicators.csv has every transform."
    )
    return Section("A logit on each indicator", [Table(leaders, "", columns, note)])


def _distances(result: ScreenedIndicators) -> Section:
    leaders, unit = result.distances.loc[result.leaders], result.sample.panel.frequency.unit
    steps = {name: int(name.removeprefix("auc_")) for name in leaders.filter(like="auc_")}
    columns = _TITLE | {name: (str(step), ".2f") for name, step in steps.items()}
    columns["mean_lead"] = ("Mean lead", ".1f")
    note = (
        f"Rows exactly that many {unit}s before an event, against rows more than "
        f"{max(steps.values())} from one. The mean lead weighs the distances by how far their AUC "
        "exceeds one half. auc_by_distance.csv has every transform."
    )

    def draw(figure: Any) -> None:
        x = [*steps.values()]
        axes = figure.add_subplot(xlabel=f"{unit.capitalize()}s before the event", ylabel="AUC")
        for place, line in enumerate(leaders.head(6).to_dict("records")):
            label = f" {shortened(line['title'], 50)}"  # a leading underscore would hide it
            dash = DASHES[place % len(DASHES)]
            axes.plot(x, [*map(line.get, steps)], dash, marker=".", label=label)
        axes.axhline(0.5, color=GREY, linewidth=0.8)
        axes.set_xticks(x)
        axes.invert_xaxis()
        figure.legend(loc="outside right center")

    chart = Chart("auc_by_distance", "The best six series", draw, wide=True)
    table = Table(leaders, f"AUC by {unit}s to the event", columns, note)
    files = saved(auc_by_distance=result.distances)
    return Section("Distance to the event", [*files, chart, table])


def _stability(result: ScreenedIndicators) -> Section:
    table = result.stability
    columns = _TITLE | {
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
    leaders = table.assign(stable=words).loc[result.leaders]
    shown = Table(leaders, "", columns, f"{note} stability.csv has every transform.")
    return Section("Stability", [*saved(stability=table), shown])


def _with_intervals(table: pd.DataFrame) -> pd.DataFrame:
    """The table with each interval also in words, such as `auc_interval`."""

    def words(name: str) -> list[str]:
        bounds = zip(table[f"{name}_low"], table[f"{name}_high"], strict=True)
        return [interval(low, high) or "too bunched" for low, high in bounds]

    names = [name.removesuffix("_low") for name in table if name.endswith("_low")]
    return table.assign(**{f"{name}_interval": words(name) for name in names})


def _beside_the_auc(result: ScreenedIndicators) -> Columns:
    within = f"AUC within {result.sample.panel.frequency.unit}s"
    return {"auc_interval": "95% interval", "auc_within_period": (within, ".3f")}


def _by_ratio(result: ScreenedIndicators, **headers: tuple[str, str]) -> Columns:
    return {
        f"{name}_{ratio:g}to1": (f"{header} {ratio:g}:1", spec)
        for ratio in result.settings.cost_ratios
        for name, (header, spec) in headers.items()
    }


def _search(result: ScreenedIndicators, combined: SearchResult) -> list[Block]:
    settings, ranked, every = result.settings, combined.ranked, combined.combinations
    winner, coefficients = combined.winner, combined.winner.coefficients()
    forced = f", each with {', '.join(map(str, settings.forced))}" if settings.forced else ""
    facts = {
        "Search": f"{len(every):,} combinations of up to {settings.max_size} indicators{forced}",
        "Common rows": f"{len(ranked.rows):,} from {result.span(ranked.rows)}, with "
        f"{counted(combined.events, 'event')}",
        "Winner": f"{winner.title}: AUC {winner.curve.auc:.3f} in sample, which is optimistic",
    }
    columns: Columns = {"indicators": "Indicators", "auc_in_sample": ("AUC", ".3f")}
    columns |= _beside_the_auc(result) | {"p_value": ("p, same as first", ".2f")}
    columns |= _by_ratio(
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
    if coefficients["std_error"].isna().all():
        terms = (
            "Per standard deviation. There are no errors: the events are too few or too bunched, "
            "or the indicators separate them completely."
        )
    if len(contrary := coefficients.query("coefficient * expected_sign < 0")["term"]):
        terms += f" Against their expected sign: {', '.join(contrary)}."
    if settings.link == "scobit":
        terms += f" The skew is {winner.estimate.shape:.3g}; 1 is the logit."
    headers: Columns = {"term": "Term", "coefficient": "Coefficient"}
    headers |= {"std_error": ("Standard error", ".3f"), "p_value": ("p", ".3f")}
    return [
        Facts(facts, console=True),
        Text(f"Candidates: {', '.join(ranked.candidates) or 'none'}. {how}"),
        *saved(combinations=every, best_combinations=combined.best),
        Table(_with_intervals(combined.best), "The best, in sample", columns, note),
        Table(coefficients, f"The winner's {settings.link}", headers, terms, "winner_coefficients"),
    ]


def _scores(tested: OutOfSample) -> pd.DataFrame:
    """The winner's and its baselines', each under its title."""
    titles = ["Each fold's winner", *(own["title"] for own in tested.summary["baselines"].values())]
    scores = _with_intervals(tested.scores)
    scores.loc[scores["score"] == CALENDAR, "auc_within_period"] = np.nan
    return scores.assign(score=[title[0].upper() + title[1:] for title in titles])


def _verdict(tested: OutOfSample) -> list[Text]:
    verdict = tested.summary["verdict"]
    return [Text(verdict, strong=True, console=True)] if verdict else []


def _out_of_sample(result: ScreenedIndicators, tested: OutOfSample | None) -> list[Block]:
    scheme = result.validation.describe(result.sample)
    if tested is None:
        text = (
            f"The winner has no out-of-sample figure ({scheme}): too few events fall in the "
            "training or the test rows. Choose another validation, such as validation=period_cv."
        )
        return [Text(text, strong=True, console=True)]
    summary, scores = tested.summary, _scores(tested)
    rates = "; ".join(
        f"at {ratio:g}:1, {summary[f'hit_rate_{ratio:g}to1']:.0%} hits and "
        f"{summary[f'false_alarm_rate_{ratio:g}to1']:.0%} false alarms"
        for ratio in result.settings.cost_ratios
    )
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
    if SIGNED_SUM in summary["baselines"]:
        note += " The signed sum adds up all indicators that have a sign, robustly scaled."
    others: Columns = {"score": "Score"}
    for name, header, test in (
        ("average_precision", "Average precision", "average_precision_p_value"),
        ("relative_usefulness", f"Usefulness at {result.preference}", "usefulness_p_value"),
    ):
        others |= {name: (header, ".2f"), f"{name}_interval": "95% interval", test: ("p", ".2f")}
    columns = {"score": "Score", "auc": ("AUC", ".3f")} | _beside_the_auc(result)
    columns |= {"difference": ("Winner's lead", "+.3f"), "p_value": ("p", ".2f")}
    tally = tested.choices["indicators"].replace("", "none").value_counts().reset_index()
    return [
        Table(scores, "Out of sample", columns, note, console=True),
        *_verdict(tested),
        Table(scores, "Other measures", others, "p tests that a score is level with the winner."),
        Table(tally, "What the folds chose", {"indicators": "Indicators", "count": "Folds"}),
        *saved(winner_scores=tested.scores, winner_by_fold=tested.choices),
        *saved(winner_predictions=tested.predictions),
    ]


def _probabilities(result: ScreenedIndicators, combined: SearchResult) -> list[Block]:
    if (now := combined.now) is None:
        return [Text("No combination has values from the data's last year.", console=True)]
    noun, used = result.sample.panel.source.noun, now["indicators"][0]
    note = f"From {used}."
    if used != combined.winner.title:
        note += " It stands in for the winner, which uses a series that has ended."
    columns: Columns = {"entity": noun.capitalize(), "name": "Name", "period": "Period"}
    columns |= {"probability": ("Probability", ".1%")} | _by_ratio(result, signal=("Signal", ""))
    return [Table(now, "", columns, note, "probabilities_now")]
