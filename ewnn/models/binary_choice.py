"""Logit, probit and the linear probability model."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ewnn.data.sample import Floats, Sample
from ewnn.errors import check_choice, listing
from ewnn.models.base import FoldByFold, Training
from ewnn.models.estimation import PRIOR_SD, estimate, independent_columns
from ewnn.models.linear import LINKS, LinearFit
from ewnn.models.regression_table import regression_table

_SEPARATED = (
    "The features separate events from tranquil rows, so maximum likelihood has no solution. A "
    f"weak normal prior (s.d. {PRIOR_SD} on standardised coefficients) was used, and there are no "
    "standard errors. Fewer features or lags avoid this."
)


@dataclass(frozen=True, kw_only=True)
class BinaryChoice(FoldByFold):
    link: str = "logit"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("model.link", self.link, LINKS)

    @property
    def name(self) -> str:
        return self.link

    def select(self, x: Floats, y: Floats, sample: Sample, training: Training) -> NDArray[np.bool_]:
        """Which columns of the training matrix enter the regression."""
        return np.ones(x.shape[1], dtype=bool)

    def fit_fold(self, sample: Sample, training: Training) -> LinearFit:
        x, y = training.design(sample)
        kept = independent_columns(x)
        notes = []
        if not kept.all():
            dropped = np.unique(training.inputs.columns()[0][~kept])
            names = listing(sample.feature_set.names[feature] for feature in dropped)
            notes.append(f"Constant or collinear terms of {names} were left out.")
        kept[kept] = self.select(x if kept.all() else x[:, kept], y, sample, training)
        x = x if kept.all() else x[:, kept]

        final = training.fold.role == "final"
        clusters = sample.entity[training.rows]
        clustered = final and clusters[0] != clusters[-1]
        if final and not clustered:
            notes.append("With one entity, standard errors cannot be clustered.")
        found = estimate(self.link, x, y, clusters if clustered else None)
        if found.result is None:
            notes.append(_SEPARATED)
        slopes = np.zeros(len(kept))
        slopes[kept] = found.params[1:]
        table = regression_table(self.link, found, x, kept, sample, training) if final else None
        return LinearFit(
            inputs=training.inputs,
            link=self.link,
            intercept=float(found.params[0]),
            slopes=slopes,
            tranquil_share=training.tranquil_share,
            notes=tuple(notes),
            regression=table,
        )
