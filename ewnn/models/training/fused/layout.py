"""The shape of a built-in network, and where each weight sits in the kernel and in a saved model.

The vector holds one or more cell matrices, then the head. A cell matrix has a row for each gate
and unit: input weights, recurrent weights, bias. The head has a row for each end of the horizon:
weights on the cell's outputs, a guided network's linear path, intercept.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

# Gate order. LSTM: input, forget, output, candidate. GRU: reset, update, candidate.
GATES = {"mlp": 1, "rnn": 1, "lstm": 4, "gru": 3}
TYINGS = ("tied", "untied", "last_untied")

# About here torch's matrix products catch up, if batches are large.
FUSED_UP_TO_UNITS = 64

Singles = NDArray[np.float32]
_LARGEST = 1e30


def single(values: np.ndarray) -> Singles:
    """Inputs as networks hold them: in 32 bits, and finite."""
    result = np.empty(values.shape, dtype=np.float32)
    return np.clip(values, -_LARGEST, _LARGEST, out=result, casting="same_kind")


@dataclass(frozen=True)
class Architecture:
    """Everything about a network but the values of its weights."""

    cell: str
    features: int
    lags: int
    units: int
    tying: str = "tied"
    cell_state: bool = False  # the LSTM's last cell state also feeds the output
    guided: bool = False  # the newest inputs also feed the output, and an MLP's units are tanh
    hazards: int = 0  # the steps ahead that have a hazard of their own

    def __post_init__(self) -> None:
        sizes = (self.features, self.lags, self.units, self.hazards + 1)
        known = self.cell in (("lstm",) if self.cell_state else GATES) and self.tying in TYINGS
        if not known or not all(isinstance(size, int) and size > 0 for size in sizes):
            raise ValueError("no such network")

    @property
    def steps(self) -> int:
        """An MLP is one step that sees every lag."""
        return 1 if self.cell == "mlp" else self.lags

    @property
    def inputs(self) -> int:
        """The inputs of one step."""
        return self.features * self.lags // self.steps

    @property
    def recurrent(self) -> int:
        """The values that one step hands to the next."""
        return 0 if self.cell == "mlp" else self.units

    @property
    def matrix_of_step(self) -> list[int]:
        """Which cell matrix each step uses."""
        if self.tying == "untied":
            return list(range(self.steps))
        return [0] * (self.steps - 1) + [int(self.tying == "last_untied" and self.steps > 1)]

    @property
    def cells_shape(self) -> tuple[int, int, int]:
        """Matrices, rows and columns."""
        rows = GATES[self.cell] * self.units
        return self.matrix_of_step[-1] + 1, rows, self.inputs + self.recurrent + 1

    @property
    def outputs(self) -> int:
        """The values that the last step hands to the head."""
        return self.units * (1 + self.cell_state)

    @property
    def path(self) -> int:
        """The inputs that reach the head directly."""
        return self.features if self.guided else 0

    @property
    def ahead(self) -> int:
        """The steps that it gives log-odds for. Without hazards, one step is the whole horizon."""
        return max(1, self.hazards)

    @property
    def head_shape(self) -> tuple[int, int]:
        """Ends and columns."""
        return min(self.ahead, 2), self.outputs + self.path + 1

    @property
    def size(self) -> int:
        """The number of weights."""
        return math.prod(self.cells_shape) + math.prod(self.head_shape)

    def views(self, weights: Any) -> tuple[Any, Any]:
        """The cell matrices and the head within (..., size) weights, an array or a tensor."""
        cut, leading = math.prod(self.cells_shape), weights.shape[:-1]
        return (
            weights[..., :cut].reshape(*leading, *self.cells_shape),
            weights[..., cut:].reshape(*leading, *self.head_shape),
        )

    @property
    def arguments(self) -> dict[str, Any]:
        """Those of its class in `ewnn.networks`, besides `features` and `window`."""
        shared = {"units": self.units, "outputs": self.head_shape[0]}
        if self.cell == "mlp":
            return shared | {"activation": "tanh" if self.guided else "relu"}
        return shared | {"tying": self.tying, "cell_state": self.cell_state}
