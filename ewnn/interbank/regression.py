"""Least squares with absorbed effects and clustered errors, as a table of coefficients."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from ewnn.errors import EwnnError
from ewnn.interbank.market import Codes

MIN_CLUSTERS = 5


class TooLittleData(EwnnError):
    """One estimate cannot be made. The message completes "Not estimated: ..."."""

    def line(self, term: str) -> pd.DataFrame:
        """What stands in a table of coefficients in place of the estimate."""
        return pd.DataFrame({"term": [term], "estimate": np.nan, "problem": str(self)})


@dataclass(frozen=True, eq=False)
class Fit:
    coefficients: pd.Series  # of the terms that the data can tell apart
    covariance: pd.DataFrame
    terms: Sequence[str]
    rows: int
    clusters: int  # the smaller number, where there are two kinds

    def table(self) -> pd.DataFrame:
        """A line for each term, empty where it is not identified. Intervals are 95%."""
        variance = pd.Series(np.diag(self.covariance), self.coefficients.index)
        estimate = self.coefficients.reindex(self.terms).to_numpy()
        error = np.sqrt(variance.where(variance > 0).reindex(self.terms).to_numpy())
        law = stats.t(self.clusters - 1)
        margin = law.ppf(0.975) * error
        return pd.DataFrame(
            {
                "term": self.terms,
                "estimate": estimate,
                "std_error": error,
                "t": estimate / error,
                "p_value": 2 * law.sf(np.abs(estimate / error)),
                "low": estimate - margin,
                "high": estimate + margin,
                "rows": self.rows,
                "clusters": self.clusters,
            }
        )

    def explained(self, *terms: str) -> pd.DataFrame:
        """The table, with a `problem` beside those of the terms that have no estimate."""
        table = self.table()
        empty = table["term"].isin(terms) & table["estimate"].isna()
        problem = "it cannot be told apart from the other terms and fixed effects"
        return table.assign(problem=np.where(empty, problem, ""))

    def joint_p_value(self, terms: list[str]) -> float:
        """Wald's test, in its F form, that all of the terms are zero."""
        if not set(terms) <= set(self.coefficients.index):
            return np.nan
        estimate = self.coefficients[terms].to_numpy()
        wald = estimate @ np.linalg.pinv(self.covariance.loc[terms, terms]) @ estimate
        return float(stats.f.sf(wald / len(terms), len(terms), self.clusters - 1))


def regress(
    y: pd.Series, x: pd.DataFrame, clusters: pd.DataFrame, effects: pd.DataFrame | None = None
) -> Fit:
    """Rows with a missing value are left out. Without `effects`, x brings its own constant."""
    parts = [x, clusters] if effects is None else [x, clusters, effects]
    whole = np.logical_and.reduce([y.notna(), *(part.notna().all(axis=1) for part in parts)])
    if not whole.all():
        y, x, clusters = y[whole], x[whole], clusters[whole]
        effects = None if effects is None else effects[whole]
    counts = clusters.nunique()
    if counts.min() < MIN_CLUSTERS:
        raise TooLittleData(
            f"clustered errors need at least {MIN_CLUSTERS} values of {counts.idxmin()} "
            f"with every variable known, and there are {counts.min()}"
        )
    if len(y) <= x.shape[1] + (0 if effects is None else effects.nunique().sum()):
        raise TooLittleData(f"{len(y):,} rows are too few for the terms and effects")
    groups = np.column_stack([pd.factorize(column)[0] for _, column in clusters.items()]).squeeze()
    if effects is None:
        estimate, covariance = _plain(y, x, groups)
    else:
        x = x - x.mean()  # so that dummies which add up to one count as confounded
        estimate, covariance = _absorbing(y, x, groups, effects)
    kept = estimate.index.difference(_confounded(x), sort=False)
    return Fit(estimate[kept], covariance.loc[kept, kept], [*x], len(y), int(counts.min()))


def _plain(y: pd.Series, x: pd.DataFrame, groups: Codes) -> tuple[pd.Series, pd.DataFrame]:
    from statsmodels.regression.linear_model import OLS

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*(rank|singular)")  # see _confounded
        result = OLS(y, x, hasconst=False).fit(cov_type="cluster", cov_kwds={"groups": groups})
    return result.params, result.cov_params()


def _absorbing(
    y: pd.Series, x: pd.DataFrame, groups: Codes, effects: pd.DataFrame
) -> tuple[pd.Series, pd.DataFrame]:
    from linearmodels.iv.absorbing import AbsorbingLS
    from linearmodels.panel.utility import AbsorbingEffectWarning

    nothing_left = TooLittleData("no term varies once the fixed effects are taken out")
    x = x.loc[:, x.max() > x.min()]  # linearmodels would take such a term for the constant
    if x.empty:
        raise nothing_left
    if (several := effects.nunique() > 1).any():  # it also refuses further effects of one level
        effects = effects.loc[:, several]
    else:
        effects = effects.iloc[:, :1]
    model = AbsorbingLS(y, x, absorb=effects.astype("category"), drop_absorbed=True)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", AbsorbingEffectWarning)
            result = model.fit(cov_type="clustered", clusters=groups, debiased=True)
    except ValueError as error:
        if "fully absorbed" not in str(error):
            raise
        raise nothing_left from error
    return result.params, result.cov


def check_names(key: str, names: Any) -> None:
    if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
        raise EwnnError(f"{key} must be a list of names, such as [a,b] or [], not {names!r}.")
    if len(set(names)) < len(names):
        raise EwnnError(f"{key} names something twice.")


def stacked(tables: Mapping[str, pd.DataFrame], name: str) -> pd.DataFrame:
    """One table, with the keys in a first column."""
    if not tables:
        return pd.DataFrame()
    return pd.concat(tables, names=[name]).reset_index(name).reset_index(drop=True)


def _confounded(x: pd.DataFrame) -> pd.Index:
    """The columns that are zero or that others add up to. Their coefficients are arbitrary."""
    moments = x.to_numpy().T @ x.to_numpy()
    norms = np.sqrt(np.diag(moments)).clip(min=1e-300)
    sizes, directions = np.linalg.eigh(moments / norms / norms[:, None])
    return x.columns[np.abs(directions[:, sizes < 1e-11]).sum(axis=1) > 1e-4]
