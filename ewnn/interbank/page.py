"""The page of `ewnn interbank`: the main estimates, the loan measures and the three studies."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ewnn.errors import listing
from ewnn.interbank.discovery import PriceDiscovery
from ewnn.interbank.error_correction import SERIES
from ewnn.interbank.premium import EventStudy, SizePremium
from ewnn.interbank.settings import Premium
from ewnn.interbank.study import Study
from ewnn.report.blocks import Block, Chart, Facts, Folded, Page, Section, Table, Text, saved
from ewnn.report.figures import BLUE, DASHES, GREY, SKY, VERMILION, new_axes, panels, percent_axis
from ewnn.report.formats import Columns, interval

_READ = {"loans": "Loans", "market": "Market", "cds": "CDS", "banks": "Banks", "events": "Events"}
_READ |= {"benchmark": "Benchmark", "cds_index": "CDS index", "payments": "Payments"}
_QUANTITIES = {
    "lead": "Lead: bp of CDS spread for 1 bp of AOR the day before",
    "stress_lead": "Further lead under stress",
    "gonzalo_granger": "CDS market's share of price discovery, Gonzalo-Granger",
    "hasbrouck": "CDS market's share of price discovery, Hasbrouck",
    "size_premium": "Size premium: bp for a unit of log assets",
}
_MEASURES = {
    "aor_bp": ("AOR, bp", "+.1f"),
    "bpi": ("BPI", ".2f"),
    "lpi": ("LPI", ".2f"),
    "hhi": ("HHI", ".2f"),
    "geographic_concentration": ("Geographic concentration", ".2f"),
    "lenders": ("Lenders a day", ".1f"),
    "activity": ("Activity", ".0%"),
}
_ENDS = {"estimate": "Estimate", "low": "From", "high": "To"}
_INTERVAL: Columns = {name: (header, ".3f") for name, header in _ENDS.items()}
_COEFFICIENT = _INTERVAL | {"t": ("t", ".1f"), "p_value": ("p", ".3f")}

_TERM: Columns = {"model": "Model", "term": "Term"}
_FILLS = {"last": "the last value before them", "kalman": "the Kalman filter's estimate"}
_MODELS = {"var": "VAR", "error_correction": "With error correction"}
_BANKS = {
    "entity": "Bank",
    "days": "Days",
    "lags": ("Lags", ".0f"),
    "cds_unit_root_p": ("CDS unit root, p", ".2f"),
    "aor_unit_root_p": ("AOR unit root, p", ".2f"),
    "trace": ("Trace", ".1f"),
    "lambda_cds": ("λ CDS", ".4f"),
    "lambda_aor": ("λ AOR", ".4f"),
    "gonzalo_granger": ("Gonzalo-Granger", ".2f"),
    "hasbrouck": ("Hasbrouck", ".2f"),
    "aor_leads_p": ("AOR leads, p", ".3f"),
    "cds_leads_p": ("CDS leads, p", ".3f"),
}
_FEW_DEGREES = 4  # of freedom; below that, even the corrected intervals are rough
_FREEDOM = {"degrees_of_freedom": ("Degrees of freedom", ",.0f")}
_SAMPLE = {"rows": ("Loans", ",.0f"), "clusters": ("Clusters", ",.0f")} | _FREEDOM
_TESTS = {"model": "Model", "terms": "Terms", "count": "Number", "f": ("F", ".2f")}
_MOST_KINDS = 6  # in the chart
_MOST_ESTIMATES, _MOST_CAUTIONS = 10, 3  # on the short console


def interbank_page(study: Study) -> Page:
    """Lay out a study; for a simulated market, with the planted values beside the estimates."""
    market, estimates = study.market, _estimates(study)
    facts = {_READ[name]: text for name, text in market.read.items()}
    wanting = [
        (study.discovery, "price discovery needs CDS quotes (cds.path)"),
        (study.premium, "the size premium needs total assets (banks.path, banks.assets)"),
        (study.events, "the event study needs total assets and events (events.path)"),
    ]
    if undone := [why for result, why in wanting if result is None]:
        facts["Not done"] = "; ".join(undone) + "."
    dearest = _dearest(study)
    sections = [
        Section("Summary", [estimates, Facts(facts, console=True)]),
        Section("Loan measures", _measures(study, dearest)),
    ]
    cautions = []
    if study.discovery:
        sections.append(_discovery_section(study.discovery))
        if study.discovery.problem:
            cautions.append(f"Not estimated, price discovery: {study.discovery.problem}.")
    if study.premium:
        cautions += (own := _cautions(study.premium.models.query("term == 'size'"), "model"))
        sections.append(_premium_section(study.premium, own))
        if study.events:
            kinds = study.events.kinds
            cautions += (own := _cautions(kinds[kinds["effect"]], "term") if len(kinds) else [])
            sections.append(_events_section(study.events, study.premium.settings, own))
    if len(cautions) > _MOST_CAUTIONS:
        cautions[_MOST_CAUTIONS:] = ["The report has further notes of this kind."]
    summary: list[Block] = [
        replace(estimates if len(estimates.frame) else dearest, limit=_MOST_ESTIMATES),
        *map(Text, cautions),
        *(Text(f"{name}: {facts[name]}") for name in ("Loans", "Not done") if name in facts),
    ]
    return Page(
        "Interbank stress signals",
        market.source.title,
        sections,
        [*market.source.warnings, *market.doubts],
        answer=_answer(study, dearest.frame),
        summary=summary,
        simulated=market.source.simulated,
    )


def _answer(study: Study, dearest: pd.DataFrame) -> str:
    """What size is worth and whether the rate leads, or else who paid most."""
    findings, estimates = [], study.headline().set_index("quantity").dropna()
    if "size_premium" in estimates.index:
        estimate, low, high = estimates.loc["size_premium"] * np.log(10)
        findings.append(
            f"A bank ten times the size of another pays {abs(estimate):.1f} bp "
            f"{'less' if estimate < 0 else 'more'} for overnight money (95% interval of the "
            f"difference: {low:+.1f} to {high:+.1f})."
        )
    if "lead" in estimates.index:
        lead, low, high = estimates.loc["lead"]
        findings.append(
            f"After a bank's overnight rate rises by 1 bp, its CDS spread moves {lead:+.2f} bp the "
            f"next day ({interval(low, high, '+.2f')})."
        )
    for bank in () if findings else dearest.head(1).itertuples():
        findings.append(
            f"In {bank.period}, {bank.entity} paid most for overnight money: {bank.aor_bp:+.1f} bp "
            "against the benchmark."
        )
    return " ".join(findings) or "No bank's rate can be set against a benchmark in the last month."


def _estimates(study: Study) -> Table:
    table = study.headline()
    if study.simulation:
        table["planted"] = table["quantity"].map(study.simulation.planted)
    table["quantity"] = [_QUANTITIES.get(name) or _event_label(name) for name in table["quantity"]]
    columns = {"quantity": "", **_INTERVAL, "planted": ("Planted", ".3f")}
    note = "AOR is a bank's average overnight rate less the benchmark. Intervals are 95%."
    if study.discovery and study.discovery.pooled and not study.discovery.cointegrated:
        note += " No cointegration is found, so the shares mean little."
    return Table(table, "Main estimates", columns, note, console=True)


def _dearest(study: Study) -> Table:
    monthly = study.features["monthly"]
    month = monthly["period"].max()
    return Table(
        monthly[monthly["period"] == month].dropna(subset="aor_bp").nlargest(10, "aor_bp"),
        f"The banks that paid most in {month}",
        {"entity": "Bank"} | _MEASURES,
        "BPI is the mean lender's share of the bank's recent borrowing, and LPI the bank's "
        "share of that lender's recent lending. HHI is the concentration of a day's lenders. "
        "Activity is the share of business days with a loan.",
        console=not (study.discovery or study.premium),
    )


def _event_label(term: str) -> str:
    kind, _, effect = term.rpartition(": ")
    whose = ", treated banks against others" if "treated" in effect else ""
    return f"Change of the premium at {kind}{whose}"


def _measures(study: Study, dearest: Table) -> list[Block]:
    def draw(figure: Any) -> None:
        axes, band = figure.add_subplot(ylabel="Basis points"), study.daily_band
        dates = pd.to_datetime(band.index)
        axes.fill_between(dates, band[0.1], band[0.9], color=SKY, alpha=0.4, linewidth=0)
        axes.plot(dates, band[0.5], color=BLUE, linewidth=1, marker="o" if len(band) < 30 else "")
        _date_axis(axes)

    title = "Banks' average overnight rates over the benchmark"
    note = "Each day's median bank, and the band from the 10th to the 90th percentile."
    columns: Columns = {"year": "Year", "banks": "Banks", "rows": "Bank-days"}
    columns |= {"aor_bp": None, "spread": ("Its standard deviation", ".1f")} | _MEASURES
    return [
        Text(
            "Features to join to a bank panel are in features_monthly.csv, features_quarterly.csv "
            "and features_annual.csv; the daily measures are in bank_days.csv."
        ),
        *saved(
            bank_days=study.bank_days, **{f"features_{n}": t for n, t in study.features.items()}
        ),
        Chart("overnight_rates", title, draw, note, wide=True),
        dearest,
        Table(
            study.yearly_means, "Means by year", columns, "Over the days on which a bank borrowed."
        ),
    ]


def _discovery_section(result: PriceDiscovery) -> Section:
    """The pooled models, and each bank's."""
    banks = result.banks
    done, undone = banks[banks["problem"] == ""], banks[banks["problem"] != ""]
    facts = (
        _pooled_facts(result) if result.pooled else {"Pooled": f"Not estimated: {result.problem}."}
    )
    if len(done):
        counts = result.bank_counts
        facts["By bank"] = (
            f"{counts['estimated']:,} estimated. At 5%, cointegration in "
            f"{counts['cointegrated']:,}; AOR leads in {counts['aor']:,} and CDS in "
            f"{counts['cds']:,}."
        )
    if len(undone):
        facts["Too little data"] = (
            f"{listing(undone['entity'], 5)}. Reasons are in discovery_banks.csv."
        )
    blocks: list[Block] = [Facts(facts, console=True)]
    blocks += _pooled_blocks(result) if result.pooled else saved(discovery_banks=banks)
    by_bank = [
        Table(
            done.sort_values("gonzalo_granger"),
            "By bank, from the smallest share of the CDS market",
            _BANKS,
            "The shares mean little unless the trace statistic passes 15.5. All banks are in "
            "discovery_banks.csv, with intervals.",
            limit=20,
        ),
        Table(undone, "Banks without estimates", {"entity": "Bank", "problem": "Reason"}, limit=20),
    ]
    return Section("Price discovery", [*blocks, Folded("Each bank", by_bank)])


def _pooled_facts(result: PriceDiscovery) -> dict[str, str]:
    pooled, granger = result.pooled, result.granger.set_index("cause")["p_value"]
    facts = {"Pooled": f"{pooled['rows']:,} usable bank-days on {pooled['days']:,} days."}
    settings = result.settings
    if isinstance(settings.lags, str):
        facts["Lags"] = (
            f"{pooled['lags']} in the pooled model, chosen by {settings.lags.upper()} from 1 to "
            f"{len(result.lag_criteria)}. Each bank has its own."
        )
    if settings.fill:
        facts["Missing days"] = f"As lags, filled with {_FILLS[settings.fill]}."
    for series in SERIES if len(result.unit_roots) else ():
        tests = result.unit_roots[result.unit_roots["series"] == series]
        found = ", ".join(f"{line.test} {_p(line.p_value)}" for line in tests.itertuples())
        facts[f"Unit root, {series.upper()}"] = f"{found}."
    if len(result.unit_roots):
        facts["Unit root, AOR"] += (
            " A small p speaks against a unit root, but comes too easily if banks share shocks."
        )
    verdict = f"CDS moves {pooled['slope']:,.2f} bp with 1 bp of AOR in the long run."
    if not result.cointegrated:
        verdict = "none is found, so the shares of price discovery mean little."
    facts["Cointegration"] = (
        f"Trace {pooled['trace']:,.1f} against {pooled['trace_critical']:.1f}: {verdict}"
    )
    facts["Granger tests"] = (
        f"AOR leads CDS: {_p(granger['aor'])}. CDS leads AOR: {_p(granger['cds'])}."
    )
    last = result.responses.set_index(["days_after", "shock", "response", "model"]).sort_index()
    var, corrected = (last.loc[(settings.response_days, "aor", "cds", model)] for model in _MODELS)
    facts["Impulse response"] = (
        f"{settings.response_days} days after a shock of 1 bp to AOR, CDS has moved "
        f"{var['estimate']:.3f} bp ({interval(var['low'], var['high'], '.3f')}) in the VAR, and "
        f"{corrected['estimate']:.3f} bp ({interval(corrected['low'], corrected['high'], '.3f')}) "
        "with error correction."
    )
    return facts


def _p(value: float) -> str:
    return "p < 0.001" if value < 0.001 else f"p = {value:.3f}"


def _pooled_blocks(result: PriceDiscovery) -> list[Block]:
    blocks: list[Block] = []
    if "hasbrouck" in result.rolling:
        blocks.append(_shares_chart(result.rolling, result.settings.window))
    else:
        blocks.append(Text("No rolling shares: no span of discovery.window days has enough data."))
    columns = {"equation": "Equation", "term": "Term"} | _COEFFICIENT
    columns |= {name: (header, ".4f") for name, header in _ENDS.items()}
    note = "Basis points. Errors are clustered by day."
    gap = f"The gap is CDS less {result.pooled['slope']:.3f} x AOR; its coefficients are the λ."
    blocks += [
        Table(_worded(result.error_correction), "Error-correction model", columns, f"{gap} {note}"),
        Table(_worded(result.var), "Panel VAR", columns, note),
        _responses_chart(result.responses),
    ]
    if len(result.lag_criteria):
        criteria = {"lags": "Lags", "aic": ("AIC", ".4f"), "bic": ("BIC", ".4f")}
        note = "Of the panel VAR, on the rows that have every lag. The lowest is best."
        blocks.append(Table(result.lag_criteria, "Choice of lags", criteria, note))
    if len(conditions := result.conditions):
        absent = [name for name in result.settings.conditions if name not in {*conditions["model"]}]
        untold = f" The tables lack the data for {listing(absent)}." if absent else ""
        leads = _worded(conditions[conditions["term"].str.match(r"d_aor_1( |$)")])
        note = (
            "The CDS equation with yesterday's conditions. Stress is a CDS index above its median; "
            "a bank's measure is high above the median of that day's banks. Errors are clustered "
            f"by day.{untold}"
        )
        blocks.append(Table(leads, "When the overnight rate leads", _TERM | _COEFFICIENT, note))
    files = {name: own for name, own in vars(result).items() if isinstance(own, pd.DataFrame)}
    files |= {"lags": files.pop("lag_criteria"), "pooled": pd.DataFrame([result.pooled])}
    return [*blocks, *saved(**{f"discovery_{name}": t for name, t in files.items() if len(t)})]


def _worded(table: pd.DataFrame) -> pd.DataFrame:
    def word(match: re.Match[str]) -> str:
        return f"Δ{match[1].upper()}" + (f"(t-{match[2]})" if match[2] else "")

    names = table.columns.intersection(["equation", "term"])
    pattern = r"^d_(cds|aor)(?:_(\d+))?"
    return table.assign(**{n: table[n].str.replace(pattern, word, regex=True) for n in names})


def _with_band(axes: Any, line: pd.DataFrame, place: int, **style: Any) -> None:
    """The first or second of two estimates. `line` has it and its interval, in three columns."""
    colour, (estimate, low, high) = (BLUE, VERMILION)[place], line.to_numpy().T
    axes.fill_between(line.index, low, high, color=colour, alpha=0.15, linewidth=0)
    axes.plot(line.index, estimate, DASHES[place], color=colour, **style)


def _shares_chart(rolling: pd.DataFrame, window: int) -> Chart:
    def draw(figure: Any) -> None:
        axes = figure.add_subplot(ylim=(0, 1.02))
        dated, marker = rolling.set_axis(pd.to_datetime(rolling["date"])), "o" * (len(rolling) < 10)
        for place, name in enumerate(("gonzalo_granger", "hasbrouck")):
            line = dated[[name, f"{name}_low", f"{name}_high"]]
            _with_band(axes, line, place, marker=marker, label=_BANKS[name][0])
        axes.legend(loc="lower left")
        percent_axis(axes.yaxis)
        _date_axis(axes)

    note = (
        f"The pooled model over the {window} business days up to each date, with 95% intervals. "
        "The rest is the overnight market's."
    )
    title = "The CDS market's share of price discovery"
    return Chart("price_discovery", title, draw, note, wide=True)


def _responses_chart(responses: pd.DataFrame) -> Chart:
    def draw(figure: Any) -> None:
        lines = responses.set_index(["response", "shock", "model", "days_after"]).sort_index()
        for axes, response, shock in zip(figure.subplots(1, 2), SERIES, SERIES[::-1], strict=True):
            for place, (model, label) in enumerate(_MODELS.items()):
                _with_band(axes, lines.loc[response, shock, model], place, label=label)
            axes.axhline(0, color=GREY, linewidth=0.8)
            axes.set(title=f"{response.upper()} after a shock to {shock.upper()}")
            axes.set(xlabel="Business days after the shock", ylabel="Basis points")
            axes.locator_params(axis="x", integer=True)
        figure.axes[0].legend()

    note = (
        "The level of one series after a shock of 1 bp to the other alone, in the pooled models, "
        "with 95% intervals."
    )
    return Chart("impulse_responses", "Impulse responses", draw, note, wide=True)


def _date_axis(axes: Any) -> None:
    from matplotlib.dates import ConciseDateFormatter

    axes.xaxis.set_major_formatter(ConciseDateFormatter(axes.xaxis.get_major_locator()))


def _premium_section(result: SizePremium, cautions: list[str]) -> Section:
    """The regressions on size, their joint tests, and size by year."""
    models, settings = result.models, result.settings
    blocks: list[Block] = [Text(caution, console=True) for caution in cautions]
    note = (
        "The loan's rate in basis points; size is the log of total assets. Fixed effects: "
        f"{', '.join(settings.fixed_effects)}. {_clustered(settings)}"
    )
    columns = _TERM | _COEFFICIENT | _SAMPLE
    blocks.append(Table(models, "Regressions", columns, note, file="premium_models", limit=200))
    if len(result.tests):
        note = "A small p says that not all of the terms are zero."
        if settings.breaks:
            note += " Their sum is the change from before the first date to after the last."
        columns = _TESTS | _FREEDOM | {"p_value": ("p", ".3f"), "sum": ("Sum", ".3f")} | _INTERVAL
        shown = bool(settings.breaks)
        blocks.append(Table(result.tests, "Joint tests", columns, note, "premium_tests", 60, shown))
    if result.years["estimate"].count() > 1:
        blocks.append(_years_chart(result.years, settings.main_model))
    columns = _with_problems(result.years, {"year": "Year"} | _COEFFICIENT | _SAMPLE)
    blocks.append(Table(result.years, "Size by year", columns, file="premium_years"))
    return Section("Size premium", blocks)


def _events_section(result: EventStudy, settings: Premium, cautions: list[str]) -> Section:
    """The changes at events, by kind and one by one."""
    blocks: list[Block] = [Text(caution, console=True) for caution in cautions]
    events = result.events
    if lost := int(events["estimate"].isna().sum()):
        text = (
            f"{lost} of {len(events)} events have no estimate of their own; see premium_events.csv."
        )
        blocks.append(Text(text, console=True))
    if len(result.kinds):
        effects = result.kinds[result.kinds["effect"]]
        blocks += [
            Table(result.kinds, file="premium_event_kinds", limit=0),
            Table(
                effects,
                "Change in the coefficient of size, all events of a kind together",
                {"term": "Term", "events": "Events"} | _COEFFICIENT | _SAMPLE,
                f"From the {settings.event_days} business days before to as many from the event "
                "on. A positive change is a smaller advantage of large banks. "
                + _clustered(settings),
            ),
            _paths_chart(result.path),
        ]
    columns = {"kind": "Kind", "date": "Date", "banks": ("Banks concerned", ",.0f")} | _COEFFICIENT
    columns = _with_problems(events, columns | _FREEDOM)
    blocks.append(Table(events, "Each event alone", columns, file="premium_events"))
    return Section("Events", blocks)


def _clustered(settings: Premium) -> str:
    return f"Errors are clustered by {' and '.join(settings.clusters)} (CR2, for few clusters)."


def _cautions(table: pd.DataFrame, name: str) -> list[str]:
    """Which lines of a table have no estimate, and which only a rough interval."""
    lines = table[table["problem"] != ""][[name, "problem"]].itertuples(index=False)
    texts = [f"Not estimated, {label}: {problem}." for label, problem in lines]
    freedom = table.reindex(columns=["degrees_of_freedom"]).iloc[:, 0]
    if len(rough := table[name][freedom < _FEW_DEGREES]):
        texts.append(
            f"So few clusters carry these that their intervals are rough: {listing(rough)}."
        )
    return texts


def _with_problems(table: pd.DataFrame, columns: Columns) -> Columns:
    return columns | {"problem": "Not estimated"} if (table["problem"] != "").any() else columns


def _years_chart(years: pd.DataFrame, model: str) -> Chart:
    def draw(figure: Any) -> None:
        axes = new_axes(figure, ylabel="Basis points for a unit of log assets")
        x, margin = years["year"].astype(int), years["high"] - years["estimate"]
        axes.errorbar(x, years["estimate"], margin, fmt="o", color=BLUE, capsize=3)
        axes.axhline(0, color=GREY, linewidth=0.8)
        axes.set_xlim(x.min() - 0.5, x.max() + 0.5)

    note = f"The model {model} on each year's loans, with 95% intervals."
    return Chart("size_premium", "The size premium by year", draw, note, wide=True)


def _paths_chart(path: pd.DataFrame) -> Chart:
    kinds = dict(list(path.groupby("kind"))[:_MOST_KINDS])

    def draw(figure: Any) -> None:
        grid = panels(figure, kinds, min(len(kinds), 3))
        for axes, rows in zip(grid, kinds.values(), strict=True):
            for (group, line), dash in zip(rows.groupby("group"), DASHES, strict=False):
                axes.plot(line["offset"], line["change"], dash, marker=".", label=group)
            axes.axhline(0, color=GREY, linewidth=0.8)
            axes.axvline(-0.5, color=GREY, linewidth=0.8, linestyle=":")
            axes.set(xlabel="Business days from the event", ylabel="Basis points")
            axes.locator_params(axis="x", integer=True)
            axes.legend()

    note = (
        "The slope of rate on size among each day's loans, less its mean before the event. Other "
        "events nearby are not taken out."
    )
    height = 2.8 if len(kinds) <= 3 else 5.2
    return Chart("events", "The coefficient of size around events", draw, note, height, wide=True)
