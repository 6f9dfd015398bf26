"""Expected failures and the screen for run risk: docs/supervision.md."""

import pandas as pd

from scripts.tables import number, output, run
from scripts.tables.banks import DEFAULT, GUIDED_LOGIT, SPANS, TWO_YEARS

REAL_TIME = ("train", *TWO_YEARS, GUIDED_LOGIT)
YEARS = (*range(2008, 2014), 2018, 2023)
SCREENED = "2022Q3"  # on the reports of 2022Q2
FAILED = {  # by certificate number
    24735: "Silicon Valley Bank",
    57053: "Signature Bank",
    59017: "First Republic Bank",
    27332: "Republic First Bank",
}


def expected_failures() -> pd.DataFrame:
    table = output("expected_events.csv", *REAL_TIME).set_index("period")
    lines = table.loc[[f"{year}Q1" for year in YEARS]]

    def billions(thousands: float) -> str:
        return number(thousands / 1e6, ",.0f")

    return pd.DataFrame(
        {
            "As of": period,
            "Failures expected (band)": f"{line.expected:.0f} ({line.low} to {line.high})",
            "Actual failures": number(line.actual, ".0f"),
            "Assets at stake, $ billion (band)": f"{billions(line.size_at_stake)} "
            f"({billions(line.size_low)} to {billions(line.size_high)})",
            "Assets that failed": billions(line.size_actual),
        }
        for period, line in zip(lines.index, lines.itertuples(), strict=True)
    )


def band_coverage() -> pd.DataFrame:
    lines = []
    for model, keys in {"guided_logit": REAL_TIME, "lstm": ("train", *DEFAULT)}.items():
        table = output("expected_events.csv", *keys).dropna(subset="actual")
        year = table["period"].str[:4].astype(int)
        spans = {name: year.between(*span) for name, span in SPANS.items()}
        for name, of in {"number of failures": "", "assets that failed": "size_"}.items():
            holds = table[f"{of}actual"].between(table[f"{of}low"], table[f"{of}high"])
            counts = {span: f"{holds[own].sum()} of {own.sum()}" for span, own in spans.items()}
            lines.append({"Quarters inside the band": f"`{model}`, {name}", **counts})
    return pd.DataFrame(lines)


def runs_of_2023() -> pd.DataFrame:
    span = (f"sample.start={SCREENED}", f"sample.end={SCREENED}")
    screen = output("run_risk.csv", "predict", f"run={run(*REAL_TIME)}", *span).set_index("entity")
    rows = output("predictions.csv", *REAL_TIME).set_index("entity")
    by_model = rows.loc[rows["period"] == SCREENED, "probability"].rank(ascending=False)
    return pd.DataFrame(
        {
            "Bank": name,
            f"Rank by `guided_logit`, of {len(by_model):,}": number(by_model[bank], ",.0f"),
            f"Rank by runnable funding, of {screen['rank'].count():,}": number(
                screen.loc[bank, "rank"], ",.0f"
            ),
            "Runnable funding, %": number(screen.loc[bank, "runnable"], ".1f"),
            "Marked equity, %": number(screen.loc[bank, "marked_equity"], ".1f"),
        }
        for bank, name in FAILED.items()
    )


TABLES = {
    "expected_failures": expected_failures,
    "band_coverage": band_coverage,
    "runs_of_2023": runs_of_2023,
}
