"""The models of Article III: error correction (equation 5), the VAR (6 and 7).

statsmodels' VECM and coint_johansen take one unbroken series. Here a sample is any set
of rows that carry their own lags, so that it may have gaps and pool banks. On an unbroken series
the results are statsmodels'. Where missing days are filled in, a filled value serves only as a lag.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from itertools import product
from typing import Self

import numpy as np
import pandas as pd
from scipy import linalg
from scipy.special import stdtrit

from ewnn.interbank.market import Floats
from ewnn.interbank.regression import LeastSquares, TooLittleData, net_of, sums
from ewnn.interbank.settings import CRITERIA

SERIES = ("cds", "aor")  # the order of every pair below
SHARES = ("gonzalo_granger", "hasbrouck", "hasbrouck_min", "hasbrouck_max")
CHANGES = [f"d_{name}" for name in SERIES]
_TOLERANCE, _MOST_ROUNDS = 1e-3, 20  # of the coefficients, between two runs of the filter
TRACE_CRITICAL = 15.4943  # at 5%, for two series with an unrestricted constant, as in statsmodels
_DIRECTIONS = (("aor", "cds"), ("cds", "aor"))  # cause, effect


def change(series: str, lag: int = 0) -> str:
    """The name of the column that holds a series' daily change, `lag` days back."""
    return f"d_{series}_{lag}" if lag else f"d_{series}"


def past_changes(lags: int, *series: str) -> list[str]:
    """The names of the earlier changes of some series, or of both."""
    return [change(name, lag) for name in series or SERIES for lag in range(1, lags + 1)]


def short_run(rows: pd.DataFrame, lags: int, *series: str) -> Floats:
    """Those changes in each row, and a constant."""
    return np.column_stack([rows[past_changes(lags, *series)], np.ones(len(rows))])


def lagged_rows(levels: Floats, lags: int, fill: str | None = None) -> pd.DataFrame:
    """From series x banks x days: the day's changes, earlier ones, and yesterday's levels.

    A row needs both series on three business days running, and may lack the lags past the first.
    With `fill` it needs them on two, and earlier gaps take the "last" value or a "kalman" filter's.
    """
    both = ~np.isnan(levels.sum(axis=0))
    bank, yesterday = np.nonzero(both[:, :-1] & both[:, 1:])
    rows = pd.DataFrame({"bank": bank, "day": yesterday + 1})
    for name, series in zip(SERIES, levels, strict=True):
        if fill:
            series = pd.DataFrame(series).where(both.cumsum(axis=1) > 0).ffill(axis=1).to_numpy()
        padded = np.pad(series, [(0, 0), (lags, 0)], constant_values=np.nan)
        back = [padded[bank, yesterday + 1 + lags - lag] for lag in range(lags + 2)]
        rows[name] = back[1]
        for lag in range(lags + 1):
            rows[change(name, lag)] = back[lag] - back[lag + 1]
    rows = with_lags(rows, lags if fill else 1)
    return _filtered(rows, levels, lags) if fill == "kalman" and len(rows) > 4 * lags + 2 else rows


def with_lags(rows: pd.DataFrame, lags: int) -> pd.DataFrame:
    """Those of `lagged_rows` that a model with so many lags can use."""
    return rows.dropna(subset=[*CHANGES, *past_changes(lags)], ignore_index=True)


def shares(speeds: Floats, covariance: Floats) -> Floats:
    """The CDS market's SHARES in price discovery. Gonzalo and Granger's may pass 0 or 1.

    Hasbrouck's is the middle of the bounds that the two Cholesky orderings give.

    >>> shares(np.array([-0.01, 0.03]), np.eye(2)).round(2).tolist()
    [0.75, 0.9, 0.9, 0.9]
    """
    cds, aor = speeds[1], -speeds[0]  # the markets' weights in the common trend
    with_cds, with_aor = (row[0] * cds + row[1] * aor for row in covariance)
    total = cds * with_cds + aor * with_aor
    bounds = with_cds**2 / covariance[0, 0] / total, 1 - with_aor**2 / covariance[1, 1] / total
    low, high = np.sort(bounds, axis=0)
    return np.array([cds / (cds + aor), (low + high) / 2, low, high])


def _shares_at(point: Floats) -> Floats:
    """`point` holds the two speeds and the three cells of the covariance, or a row of each."""
    return shares(point[:2], point[np.array([[2, 3], [3, 4]])])


def _share_ranges(point: Floats, margins: Floats) -> Floats:
    """The least and the most of each share over the region `point` + z `margins`, |z| = 1.

    For a ratio this is Fieller's interval. The delta method would be too sure near 0 and 1, where
    Hasbrouck's share is flat. Three directions matter: the speeds' two, and the one in which the
    covariance then moves Hasbrouck's share most.
    """
    # Triangular: its last three rows leave the speeds alone.
    root = np.asarray(np.linalg.qr(margins, mode="r"))
    moved = _shares_at(point[:, None] + 1e-3 * np.hstack([root[2:].T, -root[2:].T]))[1]
    slope = moved[:3] - moved[3:]
    axes = np.vstack([root[:2], slope @ root[2:] / max(np.linalg.norm(slope), 1e-300)])
    values = _shares_at(point[:, None] + axes.T @ _sphere())
    return np.column_stack([values.min(axis=1), values.max(axis=1)])


@cache
def _sphere(count: int = 2000) -> Floats:
    """Evenly spread points of the unit sphere, along a spiral."""
    height, angle = np.linspace(-1, 1, count), np.pi * (3 - np.sqrt(5)) * np.arange(count)
    return np.vstack([height, np.sqrt(1 - height**2) * [np.cos(angle), np.sin(angle)]])


@dataclass(frozen=True, eq=False)
class ErrorCorrection:
    """The fitted model of one bank, or of several pooled."""

    slope: float  # in the long run, cds = slope x aor + a constant
    trace: float  # Johansen's statistic against no cointegration
    x: Floats  # yesterday's gap cds - slope x aor, past_changes, and a constant
    coefficients: Floats  # a column for each series' equation
    residuals: Floats

    @classmethod
    def fit(cls, rows: pd.DataFrame, lags: int) -> Self:
        """Johansen's reduced-rank regression."""
        data = rows[[*CHANGES, *SERIES, *past_changes(lags)]].to_numpy()
        if data.std(axis=0).min() < 1e-8 or np.linalg.cond(np.corrcoef(data.T)) > 1e10:
            raise TooLittleData("the rate or the CDS spread does not move on its own")
        changes, levels, others = data[:, :2], data[:, 2:4], short_run(rows, lags)
        net = net_of(data[:, :4], others)
        s = net.T @ net
        roots, vectors = linalg.eigh(s[2:, :2] @ np.linalg.solve(s[:2, :2], s[:2, 2:]), s[2:, 2:])
        relation = vectors[:, -1] / vectors[0, -1]
        x = np.column_stack([levels @ relation, others])
        coefficients = np.linalg.lstsq(x, changes)[0]
        trace = -len(rows) * np.log1p(-roots).sum()
        return cls(-relation[1], trace, x, coefficients, changes - x @ coefficients)

    @property
    def speeds(self) -> Floats:
        """The lambdas: how each series answers yesterday's gap."""
        return self.coefficients[0]

    @property
    def covariance(self) -> Floats:
        """Of the two equations' errors."""
        return self.residuals.T @ self.residuals / len(self.x)

    @property
    def speed_t_values(self) -> Floats:
        """For a single bank: they take rows as independent."""
        return self.speeds / np.sqrt(np.diag(self.covariance) * (self._gap_weights() ** 2).sum())

    def summary(self, day: pd.Series) -> dict[str, float]:
        """The relation, the speeds, and the shares with 95% intervals, cut to 0..1.

        The intervals are clustered by `day`, and take the slope as known.
        """
        products = self.residuals[:, [0, 0, 1]] * self.residuals[:, [0, 1, 1]]
        point = np.r_[self.speeds, products.mean(axis=0)]
        influence = np.column_stack(
            [self._gap_weights()[:, None] * self.residuals, (products - point[2:]) / len(products)]
        )
        by_day = sums(influence, pd.factorize(day)[0])
        days = len(by_day)
        widening = stdtrit(days - 1, 0.975) * np.sqrt(days / (days - 1))
        ranges = _share_ranges(point, widening * by_day).clip(0, 1)
        result = {"slope": self.slope, "trace": self.trace}
        result |= {"lambda_cds": self.speeds[0], "lambda_aor": self.speeds[1]}
        for name, share, (low, high) in zip(SHARES, _shares_at(point), ranges, strict=True):
            result[name] = np.clip(share, 0, 1)
            if name in SHARES[:2]:
                result |= {f"{name}_low": low, f"{name}_high": high}
        return {name: float(value) for name, value in result.items()}

    def terms(self, lags: int) -> pd.DataFrame:
        """`x`, with names."""
        return pd.DataFrame(self.x, columns=["gap", *past_changes(lags), "constant"])

    def _gap_weights(self) -> Floats:
        """The speeds are these weights times the changes."""
        net = net_of(self.x[:, 0], self.x[:, 1:])
        return net / (net @ net)


def _filtered(rows: pd.DataFrame, levels: Floats, lags: int) -> pd.DataFrame:
    """The rows with the lags that the pooled VAR expects, given the data to yesterday.

    The VAR and the filter take turns until the coefficients settle. The filter does not see the
    row's own day, as a smoother would: that would put the outcome among its own predictors.
    """
    changes, x, day = rows[CHANGES].to_numpy(), short_run(rows, lags), rows["day"].to_numpy()
    start = np.isnan(levels).any(axis=0).argmin(axis=1)  # each bank's first day with both series
    previous = np.inf
    for _ in range(_MOST_ROUNDS):
        coefficients = np.linalg.lstsq(x, changes)[0]
        covariance = np.cov((changes - x @ coefficients).T)
        if np.abs(coefficients - previous).max() < _TOLERANCE or np.linalg.det(covariance) < 1e-12:
            break
        previous = coefficients
        for bank, places in rows.groupby("bank").indices.items():
            own = levels[:, bank, start[bank] : day[places[-1]]].T
            expected = expected_changes(own, coefficients, covariance)
            x[places, :-1] = expected[day[places] - 1 - start[bank]]
    rows[past_changes(lags)] = x[:, :-1]
    return rows


def expected_changes(levels: Floats, coefficients: Floats, covariance: Floats) -> Floats:
    """For each day, the newest changes of both series as expected from the `levels` so far.

    `coefficients` has a column for each equation, and rows for `past_changes` and a constant.
    The result's columns are in that order too, so a day's line is the next day's lags.
    """
    from statsmodels.tsa.statespace.kalman_filter import KalmanFilter

    lags = len(coefficients) // 2
    # The state holds one series' last lags + 1 levels, newest first, and then the other's.
    newest = np.kron(np.eye(2), np.eye(1, lags + 1))
    to_changes = np.kron(np.eye(2), np.eye(lags, lags + 1) - np.eye(lags, lags + 1, 1))
    ageing = np.kron(np.eye(2), np.eye(lags + 1, k=-1))
    model = KalmanFilter(
        k_endog=2,
        k_states=len(ageing),
        k_posdef=2,
        design=newest,
        transition=ageing + newest.T @ (newest + coefficients[:-1].T @ to_changes),
        state_intercept=newest.T @ coefficients[-1],
        selection=newest.T,
        state_cov=covariance,
    )
    model.bind(np.array(levels, order="C"))
    model.initialize_known(levels[0].repeat(lags + 1), newest.T @ covariance @ newest)
    return (to_changes @ model.filter().filtered_state).T


def bank_causality(rows: pd.DataFrame, lags: int) -> dict[str, float]:
    """The F tests of one bank, and the sums of the tested coefficients."""
    from statsmodels.regression.linear_model import OLS

    result = {}
    for cause, effect in _DIRECTIONS:
        x, y = short_run(rows, lags, cause, effect), rows[change(effect)].to_numpy()
        fit, without = OLS(y, x, hasconst=True).fit(), OLS(y, x[:, lags:], hasconst=True).fit()
        result[f"{cause}_leads"] = float(fit.params[:lags].sum())
        result[f"{cause}_leads_p"] = float(fit.compare_f_test(without)[1])
    return result


def panel_causality(fits: Mapping[str, LeastSquares], lags: int) -> pd.DataFrame:
    """The two tests in the pooled VAR, given each series' equation."""
    tests = []
    for cause, effect in _DIRECTIONS:
        fit, terms = fits[effect], past_changes(lags, cause)
        tests.append(
            (cause, effect, fit.total(terms)["estimate"], fit.joint_test(terms)["p_value"])
        )
    return pd.DataFrame(tests, columns=["cause", "effect", "sum", "p_value"])


def lag_criteria(rows: pd.DataFrame, most: int) -> pd.DataFrame:
    """Akaike's and Schwarz's criteria of the VAR with 1 to `most` lags, all on the same rows."""
    changes, lines = rows[CHANGES].to_numpy(), []
    for lags in range(1, most + 1):
        residuals = net_of(changes, x := short_run(rows, lags))
        misfit = np.linalg.slogdet(residuals.T @ residuals / len(rows))[1]
        size = 2 * x.shape[1] / len(rows)
        lines.append((lags, len(rows), misfit + 2 * size, misfit + np.log(len(rows)) * size))
    return pd.DataFrame(lines, columns=["lags", "rows", *CRITERIA])


def level_responses(coefficients: Floats, slope: float, days: int) -> Floats:
    """Days from 0 x responding series x shocked series. A shock moves only its own on day 0.

    `coefficients` has a line for each equation: that of the gap, then those of `past_changes`.

    >>> level_responses(np.array([[0, 0, 0.5], [0, 0, 0]]), 0, 2)[:, 0, 1].tolist()
    [0.0, 0.5, 0.5]
    """
    lags = coefficients.shape[1] // 2
    levels, recent = [np.eye(2)], np.zeros((2, lags, 2))  # series x lag x shock
    recent[:, 0] = levels[0]
    for _ in range(days):
        gap = levels[-1][0] - slope * levels[-1][1]
        step = coefficients @ np.vstack([gap, recent.reshape(-1, 2)])
        recent = np.concatenate([step[:, None], recent[:, :-1]], axis=1)
        levels.append(levels[-1] + step)
    return np.array(levels)


def response_table(
    equations: Mapping[str, LeastSquares], lags: int, days: int, slope: float = 0.0
) -> pd.DataFrame:
    """The responses of a pooled model, with 95% intervals by the delta method.

    `equations` holds each series' regression; the VAR's have no term `gap`.
    """
    from statsmodels.tools.numdiff import approx_fprime

    terms, fits = ["gap", *past_changes(lags)], [equations[name] for name in SERIES]
    point = np.concatenate([fit.coefficients.reindex(terms, fill_value=0) for fit in fits])
    influence = np.hstack([fit.influence().reindex(columns=terms, fill_value=0) for fit in fits])

    def responses(coefficients: Floats) -> Floats:
        return level_responses(coefficients.reshape(2, -1), slope, days).ravel()

    gradient = approx_fprime(point, responses, 1e-7, centered=True)
    margin = stdtrit(len(influence) - 1, 0.975) * np.linalg.norm(influence @ gradient.T, axis=0)
    keys = product(range(days + 1), SERIES, SERIES)
    table = pd.DataFrame(keys, columns=["days_after", "response", "shock"])
    estimate = responses(point)
    return table.assign(estimate=estimate, low=estimate - margin, high=estimate + margin)
