"""The error-correction model of Article III's equation 5, and the shares that follow from it.

statsmodels' VECM, coint_johansen and adfuller take one unbroken series. Here a sample is any set
of rows that carry their own lags, so that it may have gaps and pool banks. On an unbroken series
the results are statsmodels'.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from scipy import linalg, stats

from ewnn.interbank.market import Floats, cell
from ewnn.interbank.regression import TooLittleData

SERIES = ("cds", "aor")  # the order of every pair below
SHARES = ("gonzalo_granger", "hasbrouck", "hasbrouck_min", "hasbrouck_max")


def change(series: str, lag: int = 0) -> str:
    return f"d_{series}_{lag}" if lag else f"d_{series}"


def past_changes(lags: int, *series: str) -> list[str]:
    return [change(name, lag) for name in series or SERIES for lag in range(1, lags + 1)]


def lagged_rows(levels: pd.DataFrame, lags: int) -> pd.DataFrame:
    """From bank, day, cds and aor: the day's changes, earlier ones, and yesterday's levels.

    A row needs both series on `lags` + 2 business days running. Nothing is filled in.
    """
    cells = cell(levels["bank"], levels["day"])
    rows = levels[["bank", "day"]].copy()
    for name in SERIES:
        series = pd.Series(levels[name].to_numpy(), cells)
        back = [series.reindex(cells - lag).to_numpy() for lag in range(lags + 2)]
        rows[name] = back[1]
        for lag in range(lags + 1):
            rows[change(name, lag)] = back[lag] - back[lag + 1]
    return rows.dropna().reset_index(drop=True)


def unit_root_p_value(rows: pd.DataFrame, series: str, lags: int) -> float:
    """The augmented Dickey-Fuller test with a constant."""
    from statsmodels.regression.linear_model import OLS
    from statsmodels.tsa.adfvalues import mackinnonp

    x = np.column_stack([rows[[series, *past_changes(lags, series)]], np.ones(len(rows))])
    return float(mackinnonp(OLS(rows[change(series)].to_numpy(), x).fit().tvalues[0]))


def trace_critical_value() -> float:
    """At 5%, for no cointegration between two series with an unrestricted constant."""
    from statsmodels.tsa.coint_tables import c_sjt

    return float(c_sjt(2, 0)[1])


def shares(speeds: Floats, covariance: Floats) -> Floats:
    """The CDS market's SHARES in price discovery. Gonzalo and Granger's may pass 0 or 1.

    Hasbrouck's is the middle of the bounds that the two Cholesky orderings give.

    >>> shares(np.array([-0.01, 0.03]), np.eye(2)).round(2).tolist()
    [0.75, 0.9, 0.9, 0.9]
    """
    weights = np.array([speeds[1], -speeds[0]])
    total = weights @ covariance @ weights
    cds_first, aor_first = (covariance @ weights) ** 2 / np.diag(covariance) / total
    low, high = sorted([cds_first, 1 - aor_first])
    return np.array([weights[0] / weights.sum(), (low + high) / 2, low, high])


@dataclass(frozen=True, eq=False)
class ErrorCorrection:
    slope: float  # in the long run, cds = slope x aor + a constant
    trace: float  # Johansen's statistic against no cointegration
    x: Floats  # yesterday's gap cds - slope x aor, past_changes, and a constant
    coefficients: Floats  # a column for each series' equation
    residuals: Floats

    @classmethod
    def fit(cls, rows: pd.DataFrame, lags: int) -> Self:
        """Johansen's reduced-rank regression."""
        data = rows[[*map(change, SERIES), *SERIES, *past_changes(lags)]].to_numpy()
        if data.std(axis=0).min() < 1e-8 or np.linalg.cond(np.corrcoef(data.T)) > 1e10:
            raise TooLittleData("the rate or the CDS spread does not move on its own")
        changes, levels = data[:, :2], data[:, 2:4]
        short_run = np.column_stack([data[:, 4:], np.ones(len(rows))])
        net = data[:, :4] - short_run @ np.linalg.lstsq(short_run, data[:, :4])[0]
        s = net.T @ net
        roots, vectors = linalg.eigh(s[2:, :2] @ np.linalg.solve(s[:2, :2], s[:2, 2:]), s[2:, 2:])
        relation = vectors[:, -1] / vectors[0, -1]
        x = np.column_stack([levels @ relation, short_run])
        coefficients = np.linalg.lstsq(x, changes)[0]
        trace = -len(rows) * np.log1p(-roots).sum()
        return cls(-relation[1], trace, x, coefficients, changes - x @ coefficients)

    @property
    def speeds(self) -> Floats:
        """The lambdas: how each series answers yesterday's gap."""
        return self.coefficients[0]

    @property
    def covariance(self) -> Floats:
        return self.residuals.T @ self.residuals / len(self.x)

    @property
    def speed_t_values(self) -> Floats:
        """For a single bank: they take rows as independent."""
        return self.speeds / np.sqrt(np.diag(self.covariance) * (self._gap_weights() ** 2).sum())

    def summary(self, day: pd.Series) -> dict[str, float]:
        """The relation, the speeds, and the shares with 95% intervals, cut to 0..1.

        The intervals are by the delta method, clustered by `day`, and take the slope as known.
        """
        from statsmodels.tools.numdiff import approx_fprime

        def shares_at(point: Floats) -> Floats:
            return shares(point[:2], point[[2, 3, 3, 4]].reshape(2, 2))

        products = self.residuals[:, [0, 0, 1]] * self.residuals[:, [0, 1, 1]]
        point = np.r_[self.speeds, products.mean(axis=0)]
        influence = np.column_stack(
            [self._gap_weights()[:, None] * self.residuals, (products - point[2:]) / len(products)]
        )
        step = 1e-6 * np.linalg.norm(influence, axis=0)
        gradient = approx_fprime(point, shares_at, step, centered=True)
        by_day = pd.DataFrame(influence @ gradient.T).groupby(day.to_numpy()).sum().to_numpy()
        count = len(by_day)
        margins = stats.t.ppf(0.975, count - 1) * np.sqrt(
            (by_day**2).sum(axis=0) * count / (count - 1)
        )
        result = {"slope": self.slope, "trace": self.trace}
        result |= {"lambda_cds": self.speeds[0], "lambda_aor": self.speeds[1]}
        for name, share, margin in zip(SHARES, shares_at(point), margins, strict=True):
            result[name] = np.clip(share, 0, 1)
            if name in SHARES[:2]:
                result[f"{name}_low"] = np.clip(share - margin, 0, 1)
                result[f"{name}_high"] = np.clip(share + margin, 0, 1)
        return {name: float(value) for name, value in result.items()}

    def _gap_weights(self) -> Floats:
        """The speeds are these weights times the changes."""
        gap, others = self.x[:, 0], self.x[:, 1:]
        net = gap - others @ np.linalg.lstsq(others, gap)[0]
        return net / (net @ net)
