"""The fit of every model that passes a linear index through a link."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, ndtr

from ewnn.data.sample import Floats
from ewnn.models.base import Fit
from ewnn.models.inputs import Inputs

LINKS: dict[str, Callable[[Floats], Floats]] = {
    "logit": expit,
    "probit": ndtr,
    "lpm": lambda index: np.clip(index, 0, 1),
}


@dataclass(frozen=True, eq=False, kw_only=True)
class LinearFit(Fit):
    inputs: Inputs
    link: str
    intercept: float
    slopes: Floats  # for the columns of inputs.matrix

    def __post_init__(self) -> None:
        if self.link not in LINKS or self.slopes.shape != self.inputs.columns()[0].shape:
            raise ValueError("the link or the coefficients do not match the inputs")

    def _members(self, windows: Floats) -> Floats:
        index = self.intercept + (self.inputs.matrix(windows) * self.slopes).sum(axis=1)
        return LINKS[self.link](index)[None]
