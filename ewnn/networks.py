"""The built-in networks, as plain torch modules: windows in, log-odds out.

A batch of windows is rows x periods x features, with the oldest period first. Each network gives
rows x `outputs` log-odds. ewnn asks for two outputs when it learns hazards, for the first and the
last step ahead, and otherwise for one. Nothing here knows of folds or training.
"""

import numpy as np
import torch
from torch import Tensor, nn

State = tuple[Tensor, ...]  # what a cell remembers; the hidden state comes first


class MLP(nn.Module):
    r"""A multilayer perceptron, whose one hidden layer sees the whole window $x$ at once.

    $$h = \max(0, W x + b), \qquad \text{log-odds} = v' h + a$$

    Parameters
    ----------
    features, window : int
        The number of features and of periods in a row.
    units : int
        The size of the hidden layer.
    activation : str
        `relu`, or `tanh`, which a guided MLP uses.
    outputs : int
        The number of log-odds for each row.
    rng : numpy.random.Generator, optional
        Draws the initial weights. By default they follow torch's seed.

    Examples
    --------
    >>> sum(weights.numel() for weights in MLP(features=5, window=5).parameters())
    271
    """

    def __init__(
        self,
        features: int,
        window: int,
        units: int = 10,
        *,
        activation: str = "relu",
        outputs: int = 1,
        rng: np.random.Generator | None = None,
    ) -> None:
        super().__init__()
        self.hidden = nn.Linear(features * window, units)
        self.activation = {"relu": nn.ReLU, "tanh": nn.Tanh}[activation]()
        self.output = nn.Linear(units, outputs)
        MLP.reset_parameters(self, rng)  # a subclass's own layers do not exist yet

    def forward(self, windows: Tensor) -> Tensor:
        """The log-odds of each window."""
        return self.output(self.activation(self.hidden(windows.flatten(1))))

    def reset_parameters(self, rng: np.random.Generator | None = None) -> None:
        """Draw new weights."""
        rng = rng or _from_torch_seed()
        _fill(self.hidden, _glorot(rng, self.hidden.out_features, self.hidden.in_features))
        _fill(self.output, _glorot(rng, 1, self.output.in_features))


class Gates(nn.Module):
    """$W x + U h + b$ for each gate of a recurrent cell.

    `weight` holds $W$ in its first `features` rows and $U$ in the rest, with a column for each
    gate and unit.
    """

    def __init__(self, features: int, units: int, count: int) -> None:
        super().__init__()
        self.features, self.units = features, units
        self.weight = nn.Parameter(torch.empty(features + units, count * units))
        self.bias = nn.Parameter(torch.empty(count * units))

    def forward(self, x: Tensor, hidden: Tensor) -> tuple[Tensor, ...]:
        """One rows x units tensor for each gate."""
        return self._by_gate(torch.cat([x, hidden], 1) @ self.weight + self.bias)

    def from_input(self, x: Tensor) -> tuple[Tensor, ...]:
        """$W x + b$ alone."""
        return self._by_gate(x @ self.weight[: self.features] + self.bias)

    def from_hidden(self, hidden: Tensor) -> tuple[Tensor, ...]:
        """$U h$ alone."""
        return self._by_gate(hidden @ self.weight[self.features :])

    def _by_gate(self, totals: Tensor) -> tuple[Tensor, ...]:
        # torch's sigmoid and tanh are several times faster on contiguous values.
        return totals.unflatten(1, (-1, self.units)).transpose(0, 1).contiguous().unbind()


class Recurrent(nn.Module):
    """Reads a window one period at a time. A cell is a subclass that defines `step`.

    The log-odds are linear in the last hidden state. Initial weights are Glorot's for the inputs
    and the output, and orthogonal for the recurrence.

    Parameters
    ----------
    features, window : int
        The number of features and of periods in a row.
    units : int
        The size of the hidden state.
    tying : str
        `tied` uses the same weights in every period, `untied` gives each period its own, and
        `last_untied` gives only the newest period its own.
    cell_state : bool
        Whether an LSTM's last cell state also feeds the output.
    outputs : int
        The number of log-odds for each row.
    rng : numpy.random.Generator, optional
        Draws the initial weights. By default they follow torch's seed.
    """

    initial_biases: tuple[float, ...] = (0,)  # one for each gate
    state_parts = 1

    def __init__(
        self,
        features: int,
        window: int,
        units: int = 10,
        *,
        tying: str = "tied",
        cell_state: bool = False,
        outputs: int = 1,
        rng: np.random.Generator | None = None,
    ) -> None:
        super().__init__()
        self.units, self.cell_state = units, cell_state
        self.gates_of_period = {
            "tied": [0] * window,
            "untied": list(range(window)),
            "last_untied": [0] * (window - 1) + [int(window > 1)],
        }[tying]
        self.gates = nn.ModuleList(
            Gates(features, units, len(self.initial_biases)) for _ in set(self.gates_of_period)
        )
        self.output = nn.Linear(units * (self.state_parts if cell_state else 1), outputs)
        Recurrent.reset_parameters(self, rng)  # a subclass's own layers do not exist yet

    def step(self, gates: Gates, x: Tensor, state: State) -> State:
        """The state after a period whose features are `x`."""
        raise NotImplementedError

    def states(self, windows: Tensor) -> list[State]:
        """The state after each period of the windows, oldest first."""
        states = [(windows.new_zeros(len(windows), self.units),) * self.state_parts]
        for x, index in zip(windows.unbind(1), self.gates_of_period, strict=True):
            states.append(self.step(self.gates[index], x, states[-1]))  # type: ignore[arg-type]
        return states[1:]

    def forward(self, windows: Tensor) -> Tensor:
        """The log-odds of each window."""
        last = self.states(windows)[-1]
        return self.output(torch.cat(last, 1) if self.cell_state else last[0])

    def reset_parameters(self, rng: np.random.Generator | None = None) -> None:
        """Draw new weights."""
        rng = rng or _from_torch_seed()
        biases = np.repeat(self.initial_biases, self.units)
        for gates in self.gates:
            inputs = _glorot(rng, len(biases), gates.features)  # type: ignore[arg-type]
            _fill(gates, np.hstack([inputs, _orthogonal(rng, len(biases), self.units)]).T, biases)
        _fill(self.output, _glorot(rng, 1, self.output.in_features))


class RNN(Recurrent):
    r"""The simple recurrent network. `Recurrent` lists the parameters.

    $$h_t = \tanh(W x_t + U h_{t-1} + b)$$

    Examples
    --------
    >>> RNN(features=3, window=5)(torch.zeros(8, 5, 3)).shape
    torch.Size([8, 1])
    """

    def step(self, gates: Gates, x: Tensor, state: State) -> State:
        (total,) = gates(x, state[0])
        return (total.tanh(),)


class LSTM(Recurrent):
    r"""The long short-term memory of Tölö (2020). `Recurrent` lists the parameters.

    The input, forget and output gates $i$, $f$ and $o$ each have the form
    $\sigma(W x_t + U h_{t-1} + b)$. They steer the cell state $c$ and the hidden state $h$:

    $$c_t = f_t \odot c_{t-1} + i_t \odot \tanh(W x_t + U h_{t-1} + b), \qquad
    h_t = o_t \odot \tanh(c_t)$$

    Examples
    --------
    >>> network = LSTM(features=5, window=5, units=10)
    >>> network(torch.zeros(8, 5, 5)).shape
    torch.Size([8, 1])
    >>> sum(weights.numel() for weights in network.parameters())
    651
    """

    initial_biases = (0, 1, 0, 0)  # the forget gate starts out open
    state_parts = 2

    def step(self, gates: Gates, x: Tensor, state: State) -> State:
        hidden, cell = state
        input_gate, forget_gate, output_gate, candidate = gates(x, hidden)
        cell = forget_gate.sigmoid() * cell + input_gate.sigmoid() * candidate.tanh()
        return output_gate.sigmoid() * cell.tanh(), cell


class GRU(Recurrent):
    r"""The gated recurrent unit. `Recurrent` lists the parameters.

    The reset and update gates $r$ and $z$ each have the form $\sigma(W x_t + U h_{t-1} + b)$:

    $$h_t = z_t \odot h_{t-1} + (1 - z_t) \odot \tanh(W x_t + r_t \odot U h_{t-1} + b)$$

    Examples
    --------
    >>> sum(weights.numel() for weights in GRU(features=5, window=5).parameters())
    491
    """

    initial_biases = (0, 0, 0)

    def step(self, gates: Gates, x: Tensor, state: State) -> State:
        (hidden,) = state
        new, old = gates.from_input(x), gates.from_hidden(hidden)
        reset, update = (new[0] + old[0]).sigmoid(), (new[1] + old[1]).sigmoid()
        candidate = (new[2] + reset * old[2]).tanh()
        return (update * hidden + (1 - update) * candidate,)


class TCN(nn.Module):
    r"""Causal convolutions whose reach doubles with each layer, until it spans the window.

    $$h^l_t = \max(0, A_l h^{l-1}_{t - 2^{l-1}} + B_l h^{l-1}_t + b_l), \qquad h^0_t = x_t$$

    The log-odds are linear in the last layer's newest values and in the newest features.

    Parameters
    ----------
    features, window : int
        The number of features and of periods in a row.
    units : int
        The number of channels in each layer.
    dropout : float
        The share of channels that are silenced at each training step.
    outputs : int
        The number of log-odds for each row.

    Examples
    --------
    >>> TCN(features=3, window=5)(torch.zeros(8, 5, 3)).shape
    torch.Size([8, 1])
    """

    def __init__(
        self, features: int, window: int, units: int = 10, dropout: float = 0.0, outputs: int = 1
    ) -> None:
        super().__init__()
        if units < 1:
            raise ValueError("units must be at least 1")
        depth = max(1, (window - 1).bit_length())
        # Only the newest period's output is read. Dilated convolutions of width two then come to
        # the same as merging neighbouring periods in pairs, layer by layer, which takes less work.
        self.pad = nn.ZeroPad2d((0, 0, 2**depth - window, 0))
        self.layers = nn.ModuleList(
            nn.Linear(2 * (units if layer else features), units) for layer in range(depth)
        )
        self.dropout = nn.Dropout(dropout)
        self.newest = nn.Linear(features, outputs, bias=False)
        self.head = nn.Linear(units, outputs)

    def forward(self, windows: Tensor) -> Tensor:
        """The log-odds of each window."""
        hidden = self.pad(windows)
        for layer in self.layers:
            pairs = hidden.unflatten(1, (-1, 2)).flatten(2)
            hidden = self.dropout(layer(pairs).relu())
        return self.head(hidden[:, 0]) + self.newest(windows[:, -1])


def _from_torch_seed() -> np.random.Generator:
    return np.random.default_rng(int(torch.randint(2**31, (), device="cpu")))


def _glorot(rng: np.random.Generator, rows: int, columns: int) -> np.ndarray:
    limit = np.sqrt(6 / (rows + columns))
    return rng.uniform(-limit, limit, (rows, columns))


def _orthogonal(rng: np.random.Generator, rows: int, columns: int) -> np.ndarray:
    q, r = np.linalg.qr(rng.standard_normal((rows, columns)))
    return q * np.sign(np.diag(r))


def _fill(layer: nn.Module, weight: np.ndarray, bias: np.ndarray | float = 0.0) -> None:
    for name, values in (("weight", weight), ("bias", bias)):
        getattr(layer, name).data.copy_(torch.as_tensor(values))
