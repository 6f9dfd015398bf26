"""The shape of a network, and where each weight sits in its flat vector.

The vector holds one or more cell matrices, then the output layer's weights and bias. A cell
matrix has a row for each gate and unit: input weights, recurrent weights, bias.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

# Gate order. LSTM: input, forget, output, candidate. GRU: reset, update, candidate.
GATES = {"mlp": 1, "rnn": 1, "lstm": 4, "gru": 3}
TYINGS = ("tied", "untied", "last_untied")

Singles = NDArray[np.float32]


@dataclass(frozen=True)
class Architecture:
    cell: str
    features: int
    lags: int
    units: int
    tying: str = "tied"
    cell_state: bool = False  # the LSTM's last cell state also feeds the output

    def __post_init__(self) -> None:
        sizes = (self.features, self.lags, self.units)
        if (
            self.cell not in GATES
            or self.tying not in TYINGS
            or not all(isinstance(size, int) and size > 0 for size in sizes)
            or (self.cell_state and self.cell != "lstm")
        ):
            raise ValueError("no such network")

    @property
    def steps(self) -> int:
        """An MLP is one step that sees every lag."""
        return 1 if self.cell == "mlp" else self.lags

    @property
    def inputs(self) -> int:
        return self.features * self.lags // self.steps

    @property
    def recurrent(self) -> int:
        return 0 if self.cell == "mlp" else self.units

    @property
    def matrix_of_step(self) -> list[int]:
        if self.tying == "untied":
            return list(range(self.steps))
        return [0] * (self.steps - 1) + [int(self.tying == "last_untied" and self.steps > 1)]

    @property
    def cells_shape(self) -> tuple[int, int, int]:
        rows = GATES[self.cell] * self.units
        return self.matrix_of_step[-1] + 1, rows, self.inputs + self.recurrent + 1

    @property
    def outputs(self) -> int:
        return self.units * (1 + self.cell_state)

    @property
    def size(self) -> int:
        return int(np.prod(self.cells_shape)) + self.outputs + 1

    def views(self, weights: Singles) -> tuple[Singles, Singles]:
        """The cell matrices and the output layer of one network's vector."""
        cut = self.size - self.outputs - 1
        return weights[:cut].reshape(self.cells_shape), weights[cut:]

    def initial(self, rng: np.random.Generator) -> Singles:
        """Glorot for inputs and output, orthogonal for recurrence, 1 for the forget gate's bias."""
        weights = np.zeros(self.size, dtype=np.float32)
        cells, output = self.views(weights)
        rows = cells.shape[1]
        for cell in cells:
            limit = np.sqrt(6 / (self.inputs + rows))
            cell[:, : self.inputs] = rng.uniform(-limit, limit, (rows, self.inputs))
            if self.recurrent:
                q, r = np.linalg.qr(rng.standard_normal((rows, self.units)))
                cell[:, self.inputs : -1] = q * np.sign(np.diag(r))
            if self.cell == "lstm":
                cell[self.units : 2 * self.units, -1] = 1
        limit = np.sqrt(6 / (self.outputs + 1))
        output[:-1] = rng.uniform(-limit, limit, self.outputs)
        return weights

    def penalised(self) -> Singles:
        """1 for the weights under L2: those of inputs and output, not recurrence or biases."""
        mask = np.zeros(self.size, dtype=np.float32)
        cells, output = self.views(mask)
        cells[:, :, : self.inputs] = 1
        output[:-1] = 1
        return mask
