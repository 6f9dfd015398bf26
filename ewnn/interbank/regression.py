"""Least squares with absorbed effects, and clustered errors that hold up with few clusters.

Least squares fits each cluster's own noise in part, so the usual errors are too small, and they
are themselves uncertain. Bell and McCaffrey's correction (CR2) undoes the first, and their degrees
of freedom allow for the second; joint tests follow Pustejovsky and Tipton. The terms are made
orthonormal first, so that only terms x terms matrices are needed.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from scipy.special import fdtrc, stdtr, stdtrit

from ewnn.errors import EwnnError
from ewnn.interbank.market import Codes, Floats, cell

_LEAST_LEFT = 0.01  # of a cluster's noise in its residuals; at zero there is nothing to restore
MIN_CLUSTERS = 5


@dataclass(frozen=True, eq=False)
class ClusterScores:
    """What each cluster of one kind adds to the coefficients' error."""

    scores: Floats  # clusters x terms, corrected
    leverage: Floats  # clusters x terms x terms; these add up to the identity
    spill: Floats  # how each cluster's corrected score depends on the others' noise

    @classmethod
    def of(cls, x: Floats, residuals: Floats, cluster: Codes, effects: Sequence[Codes]) -> Self:
        """`x` is orthonormal, and net of the fixed `effects`, which also fit some of the noise."""
        own = slice(x.shape[1])
        if effects:  # each holds the constant, through which most of their spill goes
            x = np.column_stack([x, np.full(len(x), len(x) ** -0.5)])
        leverage = _products(x, cluster)
        absorbed = np.zeros_like(leverage)
        for level in effects:
            absorbed += _absorbed_by(level, x, cluster) - leverage[:, :, -1:] * leverage[:, -1:]

        sizes, axes = np.linalg.eigh(leverage)
        kept = sizes > 1e-12
        root = _matrices(axes, np.sqrt(sizes * kept))
        inverse_root = _matrices(axes, kept / np.sqrt(sizes.clip(min=1e-12)))
        left = np.eye(x.shape[1]) - leverage - inverse_root @ absorbed @ inverse_root
        sizes, axes = np.linalg.eigh(left)
        widened = root @ _matrices(axes, sizes.clip(min=_LEAST_LEFT) ** -0.5)
        plain = sums(x * residuals[:, None], cluster)
        scores = (widened @ inverse_root @ plain[:, :, None])[:, own, 0]
        return cls(scores, leverage[:, own, own], (widened @ root)[:, :, own])

    def degrees_of_freedom(self, contrasts: Floats) -> float:
        """Of the estimated covariance of terms x tests `contrasts`; for one, Satterthwaite's."""
        unit, tests = np.linalg.qr(contrasts)[0], contrasts.shape[1]
        spill = self.spill @ unit
        flat = spill.reshape(len(spill), -1)
        across = (flat.T @ flat).reshape(*spill.shape[1:], *spill.shape[1:])
        all_pairs = (across**2).sum() + np.einsum("asbt,atbs->", across, across)
        variance = _spread(unit.T @ self.leverage @ unit) + all_pairs - _spread(spill.mT @ spill)
        return float(np.clip(tests * (tests + 1) / variance, 1, len(spill) - 1))


def sums(values: Floats, group: Codes) -> Floats:
    """The totals of each column, as groups x columns."""
    return np.column_stack([np.bincount(group, column) for column in values.T])


def _products(x: Floats, cluster: Codes) -> Floats:
    """x'x over each cluster's rows."""
    columns = np.ascontiguousarray(x.T)
    products = np.empty((cluster.max() + 1, len(columns), len(columns)))
    for i, j in zip(*np.triu_indices(len(columns)), strict=True):
        products[:, i, j] = products[:, j, i] = np.bincount(cluster, columns[i] * columns[j])
    return products


def _absorbed_by(level: Codes, x: Floats, cluster: Codes) -> Floats:
    """The part of each cluster's x'x that lies in the means of one effect's levels."""
    place = pd.factorize(cell(cluster, level))[0]
    owner = np.empty(place.max() + 1, dtype=np.int64)
    owner[place] = cluster
    return _products(sums(x / np.sqrt(np.bincount(level))[level, None], place), owner)


def _matrices(axes: Floats, sizes: Floats) -> Floats:
    """The symmetric matrices with these eigenvectors and eigenvalues."""
    return (axes * sizes[:, None]) @ axes.mT


def _spread(covariances: Floats) -> float:
    """The summed variances of the cells of zz', for normal vectors z with these covariances."""
    return float((np.trace(covariances, axis1=1, axis2=2) ** 2).sum() + (covariances**2).sum())


class TooLittleData(EwnnError):
    """One estimate cannot be made. The message completes "Not estimated: ..."."""

    def line(self, term: str) -> pd.DataFrame:
        """What stands in a table of coefficients in place of the estimate."""
        return pd.DataFrame({"term": [term], "estimate": np.nan, "problem": str(self)})


@dataclass(frozen=True, eq=False)
class LeastSquares:
    """A fitted regression. Its covariances are those of orthonormal terms; `basis` leads back."""

    coefficients: pd.Series  # of the terms that the data can tell apart
    basis: Floats  # those terms x the orthonormal ones
    terms: Sequence[str]
    rows: int
    clusterings: Sequence[ClusterScores]
    covariances: Sequence[Floats]  # by each kind of cluster, then by both; the widest counts

    def total(self, terms: Sequence[str]) -> dict[str, float]:
        """The sum of some coefficients, with its 95% interval; NaN if one is not identified."""
        estimate = error = freedom = np.nan
        if (contrasts := self._contrasts(terms)) is not None:
            contrast = contrasts.sum(axis=1)
            estimate = self.coefficients[list(terms)].sum()
            error = _error(max(contrast @ each @ contrast for each in self.covariances))
            freedom = self._degrees_of_freedom(contrast[:, None])
        margin = stdtrit(freedom, 0.975) * error
        return {
            "estimate": estimate,
            "std_error": error,
            "t": estimate / error,
            "p_value": 2 * stdtr(freedom, -abs(estimate / error)),
            "low": estimate - margin,
            "high": estimate + margin,
            "rows": self.rows,
            "clusters": min(len(each.scores) for each in self.clusterings),
            "degrees_of_freedom": freedom,
        }

    def table(self) -> pd.DataFrame:
        """A line for each term, empty where it is not identified."""
        return pd.DataFrame([{"term": term} | self.total([term]) for term in self.terms])

    def explained(self, *terms: str) -> pd.DataFrame:
        """The table, with a `problem` beside those of the terms that have no estimate."""
        table = self.table()
        empty = table["term"].isin(terms) & table["estimate"].isna()
        problem = "it cannot be told apart from the other terms and fixed effects"
        return table.assign(problem=np.where(empty, problem, ""))

    def joint_test(self, terms: Sequence[str]) -> dict[str, float]:
        """The F test that all of the terms are zero; NaN where too few clusters carry them."""
        f = freedom = np.nan
        if (contrasts := self._contrasts(terms)) is not None:
            estimate = self.coefficients[list(terms)].to_numpy()

            def wald(covariance: Floats) -> float:
                errors = contrasts.T @ covariance @ contrasts
                definite = np.linalg.eigvalsh(errors).min() > 0
                return estimate @ np.linalg.solve(errors, estimate) if definite else np.inf

            full = self._degrees_of_freedom(contrasts)
            if full - len(terms) + 1 >= 1:
                freedom = full - len(terms) + 1
            f = min(map(wald, self.covariances)) / len(terms) * freedom / full
        f = f if np.isfinite(f) else np.nan
        p_value = float(fdtrc(len(terms), freedom, f))
        return {"f": f, "degrees_of_freedom": freedom, "p_value": p_value}

    def influence(self) -> pd.DataFrame:
        """What each cluster of the first kind adds to the error of each coefficient."""
        scores = self.clusterings[0].scores @ self.basis.T
        return pd.DataFrame(scores, columns=self.coefficients.index)

    def _contrasts(self, terms: Sequence[str]) -> Floats | None:
        places = self.coefficients.index.get_indexer(terms)
        return None if (places < 0).any() else self.basis[places].T

    def _degrees_of_freedom(self, contrasts: Floats) -> float:
        return min(each.degrees_of_freedom(contrasts) for each in self.clusterings)


def regress(
    y: pd.Series,
    x: pd.DataFrame,
    clusters: pd.DataFrame,
    effects: pd.DataFrame | None = None,
    spent: int = 0,
) -> LeastSquares:
    """Regress y on x and fixed effects, with errors clustered by one or two columns.

    Rows with a missing value are left out. Without `effects`, x brings its own constant. `spent`
    counts the terms that have been taken out of y and x beforehand.
    """
    effects = x[[]] if effects is None else effects
    values = np.column_stack([y, x]).astype(float)
    whole = ~np.isnan(values).any(axis=1)
    for keys in (clusters, effects):
        whole &= keys.notna().to_numpy().all(axis=1)
    values = values[whole]
    groups = [pd.factorize(clusters[name][whole])[0] for name in clusters]
    levels = [pd.factorize(effects[name][whole])[0] for name in effects]
    for name, group in zip(clusters, groups, strict=True):
        if (count := group.max(initial=-1) + 1) < MIN_CLUSTERS:
            raise TooLittleData(
                f"clustered errors need at least {MIN_CLUSTERS} values of {name} "
                f"with every variable known, and there are {count}"
            )
    if levels:
        spent += 1 + sum(int(level.max()) for level in levels)
    if len(values) <= x.shape[1] + spent:
        raise TooLittleData(f"{len(values):,} rows are too few for the terms and effects")
    if levels:
        values = _net_of_effects(values, levels)
    basis, identified = _orthonormal_basis(values[:, 1:])
    if not basis.size:
        raise TooLittleData("no term varies once the fixed effects are taken out")
    terms = values[:, 1:] @ basis
    slopes = terms.T @ values[:, 0]
    residuals = values[:, 0] - terms @ slopes
    clusterings = [ClusterScores.of(terms, residuals, group, levels) for group in groups]
    covariances = [each.scores.T @ each.scores for each in clusterings]
    if len(groups) == 2:
        both, rows = sums(terms * residuals[:, None], pd.factorize(cell(*groups))[0]), len(terms)
        widening = len(both) / (len(both) - 1) * (rows - 1) / (rows - len(slopes) - spent)
        covariances.append(covariances[0] + covariances[1] - widening * both.T @ both)
    basis = basis[identified]
    coefficients = pd.Series(basis @ slopes, x.columns[identified])
    return LeastSquares(coefficients, basis, [*x], len(terms), clusterings, covariances)


def net_of(values: Floats, x: Floats) -> Floats:
    """The residuals of each column's regression on x."""
    return values - x @ np.linalg.lstsq(x, values)[0]


def within(values: Floats, group: Codes) -> Floats:
    """Each column less its mean in the row's group."""
    return values - sums(values, group)[group] / np.bincount(group)[group, None]


def stacked(tables: Mapping[str, pd.DataFrame], name: str) -> pd.DataFrame:
    """One table, with the keys in a first column."""
    if not tables:
        return pd.DataFrame()
    return pd.concat(tables, names=[name]).reset_index(name).reset_index(drop=True)


def _error(variance: float) -> float:
    return float(np.sqrt(variance)) if variance > 0 else np.nan


def _net_of_effects(values: Floats, levels: Sequence[Codes]) -> Floats:
    """A column that the effects explain in full becomes exactly zero."""
    scale = np.where(np.ptp(values, axis=0) > 0, values.std(axis=0), np.inf)
    net = (values - values.mean(axis=0)) / scale
    if len(varying := [level for level in levels if level.any()]) > 1:
        import pyhdfe

        options = {"drop_singletons": False, "compute_degrees": False}
        net = pyhdfe.create(np.column_stack(varying), **options).residualize(net)
    elif varying:
        net = within(net, varying[0])
    return net * np.where(net.std(axis=0) > 1e-6, scale, 0)


def _orthonormal_basis(x: Floats) -> tuple[Floats, np.ndarray]:
    """Weights that make the columns orthonormal, and which columns the others do not add up to."""
    moments = x.T @ x
    norms = np.sqrt(np.diag(moments))
    norms[norms == 0] = np.inf
    sizes, directions = np.linalg.eigh(moments / norms / norms[:, None])
    empty = sizes < 1e-11
    identified = np.abs(directions[:, empty]).sum(axis=1) < 1e-4
    return directions[:, ~empty] / np.sqrt(sizes[~empty]) / norms[:, None], identified
