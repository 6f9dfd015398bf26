"""Where the economy may go: a VAR in its changes, driven by runs of its own past residuals.

Every run of consecutive residuals makes one path, so no random number is drawn, and a recession's
shocks come together as they did.
"""

import warnings
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

JUMP = 10  # interquartile ranges from the median change
MOST_PATHS = 250
_CHANGES_PER_WEIGHT = 5


def jump_size(changes: Floats) -> Floats:
    """For each series of periods x series, the distance from the median that makes a jump."""
    low, first, third, high = np.quantile(changes, [0.05, 0.25, 0.75, 0.95], axis=0)
    spread = np.maximum(third - first, (high - low) / 5)  # a policy rate mostly stands still
    return np.where(spread > 0, JUMP * spread, np.inf)


@dataclass(frozen=True, eq=False)
class Dynamics:
    """change[t] = constant + weights[0] @ change[t - 1] + ... + residual[t]."""

    constant: Floats
    weights: Floats  # lags x series x series
    residuals: Floats  # periods x series
    recent: Floats  # lags x series: the changes that start a path, newest first

    @classmethod
    def of(cls, levels: Floats, lags: int) -> Self:
        """Fit to periods x series. A short or explosive history gets fewer lags, or none.

        A jump, such as unemployment's in 2020, says nothing of how ordinary changes follow one
        another. So the equations that hold one are left out, and a path starts from changes that
        are no larger than the largest ordinary one.
        """
        count = levels.shape[1]
        changes = np.diff(levels, axis=0) if len(levels) > 1 else np.zeros((1, count))
        median = np.median(changes, axis=0)
        jumps = (np.abs(changes - median) > jump_size(changes)).any(axis=1)
        ordinary = changes[~jumps] if not jumps.all() else changes
        moving = np.flatnonzero(~np.isclose(ordinary, ordinary[0]).all(axis=0))
        constant = ordinary.mean(axis=0)
        for order in range(lags if len(moving) else 0, 0, -1):
            spoilt = np.convolve(jumps, np.ones(order + 1))[: len(changes)] > 0
            if (~spoilt[order:]).sum() < _CHANGES_PER_WEIGHT * (order * len(moving) + 1):
                continue
            if (fitted := _stable_var(changes[:, moving], order, spoilt)) is None:
                continue
            weights, residuals = np.zeros((order, count, count)), np.zeros((len(fitted[2]), count))
            constant[moving], weights[:, moving[:, None], moving], residuals[:, moving] = fitted
            largest = np.abs(changes[~spoilt] - median).max(axis=0)
            recent = changes[: -order - 1 : -1].clip(median - largest, median + largest)
            return cls(constant, weights, residuals, recent)
        return cls(constant, np.zeros((0, count, count)), ordinary - constant, changes[:0])

    def paths(self, steps: int) -> Floats:
        """paths x steps x series of changes since the last known period.

        The runs wrap around, so each residual serves each step once, and the mean of the paths is
        the VAR's point forecast.
        """
        total, order = len(self.residuals), len(self.weights)
        count = min(total, MOST_PATHS)
        starts = np.arange(count) * total // count
        changes = self.constant + self.residuals[(starts[:, None] + np.arange(steps)) % total]
        for step in range(steps):
            for lag in range(order):
                before = changes[:, step - lag - 1] if lag < step else self.recent[lag - step]
                changes[:, step] += before @ self.weights[lag].T
        return changes.cumsum(axis=1)


def _stable_var(
    changes: Floats, order: int, left_out: NDArray[np.bool_]
) -> tuple[Floats, Floats, Floats] | None:
    """The constant, the weights and the residuals; None if its paths would explode."""
    from statsmodels.tsa.ar_model import AutoReg
    from statsmodels.tsa.vector_ar.var_model import VAR, is_stable

    # A dummy for a period takes its equation out of the fit.
    periods = order + np.flatnonzero(left_out[order:])
    dummies = 1.0 * (np.arange(len(changes))[:, None] == periods) if len(periods) else None
    with warnings.catch_warnings(action="ignore"):  # of standard errors, which are not used
        if changes.shape[1] == 1:  # which VAR refuses
            fit = AutoReg(changes[:, 0], order, exog=dummies).fit()
            constant, weights = fit.params[:1], fit.params[1 : order + 1, None, None]
        else:
            try:
                fit = VAR(changes, exog=dummies).fit(order)
            except ValueError:  # a series that moved only at one end looks like a second constant
                return None
            constant, weights = fit.params[0], fit.coefs
    residuals = fit.resid.reshape(len(changes) - order, -1)[~left_out[order:]]
    return (constant, weights, residuals) if is_stable(weights) else None
