"""How many events the banks' probabilities add up to, and how many there were."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ewnn.briefing.system_index import going_concerns, sizes
from ewnn.data.sample import Floats, Rows, Sample
from ewnn.models import Fit
from ewnn.runs.forecaster import Forecaster, end_of_record

BAND = 0.95
# The log standard deviation of a factor on all banks' hazards. It was chosen knowing 2009-13.
SHARED_SHOCK = 0.5

_DRAWS = 2000
_ROWS_AT_ONCE = 20_000


@dataclass(frozen=True, eq=False)
class ExpectedEvents:
    """Each line of `table` counts the events of the `ahead` periods after its own."""

    # period, expected, low, high, actual, entities, real_time and, given sizes, total_size,
    # size_at_stake, size_low, size_high and size_actual. The last line is the newest period.
    table: pd.DataFrame
    ahead: int
    event: str  # what is counted, such as "failure"
    shared_shock: float  # the size of the shock that the bands allow for

    @property
    def settled(self) -> pd.DataFrame:
        """The lines whose outcome is known."""
        return self.table[self.table["actual"].notna()]

    @property
    def inside_band(self) -> int:
        """In how many of those lines the actual number lay within the band."""
        lines = self.settled
        return int(lines["actual"].between(lines["low"], lines["high"]).sum())

    @property
    def size_inside_band(self) -> int:
        """Likewise for the size of those that had an event. It needs sizes."""
        lines = self.settled
        return int(lines["size_actual"].between(lines["size_low"], lines["size_high"]).sum())


def expected_events(
    sample: Sample,
    forecaster: Forecaster,
    tests: Iterable[tuple[Fit, Rows]] | None = None,
    *,
    real_time: bool = False,
    shared_shock: float = SHARED_SHOCK,
) -> ExpectedEvents | None:
    """Add up each period's probabilities over the going concerns.

    Parameters
    ----------
    sample, forecaster
        The rows, and the final fit, which gives the newest period's line.
    tests
        Each fold's fit with its test rows. Without them the final fit scores every period.
    real_time
        Whether the folds' fits knew only the past.
    shared_shock
        The log standard deviation of a factor, of mean 1, on the hazards of all banks. It widens
        the bands, and leaves the expected figures as they are.

    Returns
    -------
    ExpectedEvents or None
        Hazards give the next year. A fit without them speaks only for its whole horizon, and
        for no count at all (None) if that horizon does not start with the next period.
    """
    horizon, final = sample.horizon, forecaster.fit
    if final.term_structure(forecaster.reference[None]) is not None:
        ahead = min(int(forecaster.frequency), horizon.last)
    elif horizon.first == 1:
        ahead = horizon.last
    else:
        return None
    going, newest = going_concerns(sample), sample.period == sample.period.max()

    def scored(fit: Fit, rows: Rows) -> pd.DataFrame:
        rows = rows[going[rows]]
        probability = np.concatenate([[], *_within(fit, sample, rows, ahead)])
        return pd.DataFrame({"row": rows, "probability": probability})

    # A fold's figure gives way to the final fit's unless that one knows what came next.
    parts = [scored(fit, rows) for fit, rows in tests or ()]
    tested = np.zeros(len(sample), dtype=bool)
    if sample.period.max() >= forecaster.informed_to:
        parts = [part[~newest[part["row"]]] for part in parts]
    for part in parts:
        tested[part["row"]] = True
    by_final = np.ones(len(sample), dtype=bool) if tests is None else newest
    parts.append(scored(final, np.flatnonzero(by_final & ~tested)))
    banks = pd.concat(parts, ignore_index=True).sort_values("row")
    rows = banks["row"].to_numpy()
    if not len(rows):
        return None
    banks["period"] = sample.period[rows]
    banks["event"] = _event_within(sample, rows, ahead)
    banks["real_time"] = np.where(
        tested[rows], real_time, sample.period[rows] >= forecaster.informed_to
    )
    if sample.panel.weight is not None:
        banks["size"] = sizes(sample, rows)
    table = pd.DataFrame(_line(own, shared_shock) for _, own in banks.groupby("period"))
    outcomes = table.columns.intersection(["actual", "size_actual"])
    table[outcomes] = table[outcomes].where(table["period"] + ahead <= end_of_record(sample))
    return ExpectedEvents(table, ahead, forecaster.event, shared_shock)


def simulated_totals(
    probability: Floats, amounts: Floats, rng: np.random.Generator, shared_shock: float = 0.0
) -> Floats:
    """kinds x draws: the sum of `amounts` (kinds x banks) over the banks that fail.

    Each draw multiplies all hazards by one log-normal factor, given which banks are independent.
    A bank fails in a draw that gets at least one of its Poisson hits. That takes a random number
    for each failure, not for each bank and draw.
    """
    rate = -np.log1p(-np.minimum(probability, 1 - 1e-9))
    factor = np.exp(shared_shock * ndtri((np.arange(_DRAWS) + 0.5) / _DRAWS))  # even quantiles
    bank = np.repeat(np.arange(len(rate)), rng.poisson(_DRAWS * rate))
    hits = np.sort(bank * _DRAWS + rng.choice(_DRAWS, len(bank), p=factor / factor.sum()))
    bank, draw = np.divmod(hits[np.diff(hits, prepend=-1) > 0], _DRAWS)
    return np.array([np.bincount(draw, amount[bank], _DRAWS) for amount in amounts])


def _within(fit: Fit, sample: Sample, rows: Rows, ahead: int) -> Iterator[Floats]:
    for start in range(0, len(rows), _ROWS_AT_ONCE):
        part = rows[start : start + _ROWS_AT_ONCE]
        cumulative = fit.term_structure(sample.windows(part))
        yield fit.predict_rows(sample, part) if cumulative is None else cumulative[:, ahead - 1]


def _event_within(sample: Sample, rows: Rows, ahead: int) -> np.ndarray:
    events = sample.panel.events
    run_ups = events.assign(start=events["start"] - ahead, end=events["start"] - 1)
    return sample.at_rows(sample.panel.cover(run_ups))[rows]


def _line(banks: pd.DataFrame, shared_shock: float) -> dict[str, float]:
    """One period's totals. Its band depends on that period's banks alone."""
    period, probability = banks["period"].iloc[0], banks["probability"].to_numpy()
    amounts = banks.assign(one=1.0).filter(["one", "size"]).to_numpy().T
    expected, actual = amounts @ probability, amounts @ banks["event"].to_numpy()
    totals = simulated_totals(probability, amounts, np.random.default_rng(0), shared_shock)
    low = np.quantile(totals, (1 - BAND) / 2, axis=1, method="lower")
    high = np.quantile(totals, (1 + BAND) / 2, axis=1, method="higher")
    line = {
        "period": period,
        "expected": expected[0],
        "low": int(min(low[0], expected[0])),
        "high": int(np.ceil(max(high[0], expected[0]))),
        "actual": actual[0],
        "entities": len(banks),
        "real_time": banks["real_time"].all(),
    }
    if "size" not in banks:
        return line
    return line | {
        "total_size": amounts[1].sum(),
        "size_at_stake": expected[1],
        "size_low": low[1],
        "size_high": high[1],
        "size_actual": actual[1],
    }
