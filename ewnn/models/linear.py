"""The fit of every model that passes a linear index through a link."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import expit, log_expit, ndtr

from ewnn.data.sample import Floats
from ewnn.models.base import Fit
from ewnn.models.inputs import Inputs


class Link(NamedTuple):
    """Two functions of the index and of the scobit's shape, which the other links ignore."""

    probability: Callable[[Floats, float], Floats]
    density: Callable[[Floats, float], Floats]  # the probability's slope


LINKS = {
    "logit": Link(lambda z, _: expit(z), lambda z, _: expit(z) * expit(-z)),
    "probit": Link(lambda z, _: ndtr(z), lambda z, _: np.exp(-0.5 * z**2) / np.sqrt(2 * np.pi)),
    "lpm": Link(lambda z, _: np.clip(z, 0, 1), lambda z, _: np.ones_like(z)),
    "scobit": Link(
        lambda z, shape: -np.expm1(shape * log_expit(-z)),
        lambda z, shape: shape * expit(z) * np.exp(shape * log_expit(-z)),
    ),
}


@dataclass(frozen=True, eq=False, kw_only=True)
class LinearFit(Fit):
    """A constant and slopes on the scaled inputs, and the link's name."""

    inputs: Inputs
    link: str
    intercept: float
    slopes: Floats  # for the columns of inputs.matrix
    shape: float = 1.0

    def __post_init__(self) -> None:
        if self.link not in LINKS or self.slopes.shape != self.inputs.columns()[0].shape:
            raise ValueError("the link or the coefficients do not match the inputs")

    def _members(self, windows: Floats) -> Floats:
        index = self.intercept + (self.inputs.matrix(windows) * self.slopes).sum(axis=1)
        return LINKS[self.link].probability(index, self.shape)[None]
