"""What a stack is told about each of its networks, and about the optimiser."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ewnn.data.sample import Rows
from ewnn.models.inputs import Inputs
from ewnn.models.neural.architecture import Singles

LARGEST = 1e30  # inputs are held as float32


class Optimiser(NamedTuple):
    batch_size: int
    learning_rate: float
    gradient_clip: float = 0.0  # the largest norm of a member's gradient; 0 is no limit
    beta1: float = 0.9
    beta2: float = 0.999
    eps: float = 1e-7


@dataclass(frozen=True, eq=False)
class Member:
    ends: Rows  # the lines of Sample.values at which its training windows end
    inputs: Inputs
    rng: np.random.Generator  # draws its initial weights, then the order of each epoch

    @property
    def scaling(self) -> Singles:
        i = self.inputs
        return single(np.stack([i.low, i.high, i.centre, i.used / i.scale]))


def single(values: np.ndarray) -> Singles:
    result = np.empty(values.shape, dtype=np.float32)
    return np.clip(values, -LARGEST, LARGEST, out=result, casting="same_kind")
