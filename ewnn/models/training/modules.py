"""Fresh copies of a torch module, and running them: one by one, or many at once."""

import copy
import inspect
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import torch
from torch import Tensor, nn
from torch.func import functional_call, vmap
from torch.nn.attention import SDPBackend, sdpa_kernel

from ewnn.data.sample import Floats
from ewnn.errors import EwnnError, listing
from ewnn.models.own import blamed, check_rows_apart, seeded
from ewnn.models.training.fused.layout import Architecture, Singles
from ewnn.models.training.head import (
    HazardHead,
    Head,
    built_in_head,
    by_name,
    places_in_kernel,
    trainable,
)

_ROWS_AT_ONCE = 4096
_CELLS_AT_ONCE = 2**19  # networks x rows x units in one prediction

# The class or function, the arguments and the seed that made a module, for saving it.
ORIGINS: WeakKeyDictionary[nn.Module, tuple[Any, dict[str, Any], int]] = WeakKeyDictionary()


class ModuleFactory:
    """Makes fresh copies of a module, once a first one has shown that it suits the data.

    `source` is a module, or a class or function that makes one from `arguments`. If it `takes_rng`,
    as the built-in classes do, it is also handed each copy's random numbers. It is tried in a
    `head`. Copies of a module that is already built draw new weights, unless it is `pretrained`.
    """

    def __init__(
        self,
        name: str,
        source: Any,
        arguments: Mapping[str, Any],
        *,
        features: int,
        window: int,
        head: Callable[[nn.Module], Head] = HazardHead,
        takes_rng: bool = False,
        pretrained: bool = False,
    ) -> None:
        self.name, self._source, self._arguments = name, source, arguments
        self._in_head, self._takes_rng = head, takes_rng
        self.pretrained = pretrained
        rng = np.random.default_rng(0)
        # Few data have 17 features or periods, so a module cannot pass by mistaking an axis.
        self.windows = rng.normal(size=(17, window, features))
        with seeded(0):
            first, second = self._made(rng), self._made(rng)
        # An object of the user's, or one with parts that the user holds, must be copied and reset.
        self._shared = bool({*map(id, first.modules())} & {*map(id, second.modules())})
        self._shared |= bool({*map(id, first.parameters())} & {*map(id, second.parameters())})
        self._lazy = any(map(nn.parameter.is_lazy, first.parameters()))
        self.notes: tuple[str, ...] = ()
        if not trainable(first):
            raise EwnnError(f"{name} has no weights to train.")
        self.example = self.new(rng)
        tried = head(self.example)
        output_of(tried, self.windows)
        check_rows_apart(name, lambda windows: output_of(tried, windows).T, self.windows)

    def new(self, rng: np.random.Generator) -> nn.Module:
        """A copy whose starting weights depend on `rng` alone."""
        seed = int(rng.bit_generator.seed_seq.generate_state(1)[0])
        with seeded(seed), blamed(self.name, "to be copied"):
            module = self._made(rng)
            if not self._shared:
                ORIGINS[module] = (self._source, dict(self._arguments), seed)
            else:
                module = copy.deepcopy(module)
                if not self.pretrained:
                    self.notes = self._on_resetting(module, _reset(module))
        if self._lazy:  # its layers take their sizes from a first batch
            output_of(self._in_head(module), self.windows, seed)
        return module

    def keeps_only_tensors(self) -> bool:
        """Whether all that a training step changes is weights and buffers, in place."""
        head = self._head(1)
        before = _attributes(head.train())
        with seeded(0), blamed(self.name, "in training"):
            head(as_input(head, self.windows))
        after = _attributes(head)
        return len(before) == len(after) and all(map(lambda old, new: old is new, before, after))

    def can_be_batched(self) -> bool:
        """Whether torch.func runs several copies at once as they run alone."""
        template, *heads = map(self._head, (1, 2, 3))
        x = as_input(template, self.windows)
        try:
            tensors = [dict([*each.named_parameters(), *each.named_buffers()]) for each in heads]
            stacked = {name: torch.stack([own[name] for own in tensors]) for name in tensors[0]}
            with seeded(0), unbatched_operations_allowed():
                apart = torch.stack([head.eval()(x) for head in heads])
                together = batched(template.eval(), stacked, x.repeat(2, 1, 1, 1))
                batched(template.train(), stacked, x.repeat(2, 1, 1, 1)).sum().backward()
        except Exception:  # a recurrent layer, a branch on the data, a call of numpy, and more
            return False
        return torch.allclose(together, apart, rtol=1e-3, atol=1e-4) and self.keeps_only_tensors()

    def _on_resetting(self, module: nn.Module, kept: list[str]) -> tuple[str, ...]:
        lost = (
            f"{self.name} came with weights, but each copy drew new ones. To start from those "
            "that it came with, set model.pretrained=true."
        )
        stayed = (
            f"These weights of {self.name} start from the values that they came with, since they "
            f"are frozen or have no reset_parameters: {listing(kept, 4)}."
        )
        return (stayed,) * bool(kept) + (lost,) * (len(kept) < len([*module.parameters()]))

    def _head(self, seed: int) -> Head:
        return self._in_head(self.new(np.random.default_rng(seed)))

    def _made(self, rng: np.random.Generator) -> nn.Module:
        if isinstance(self._source, nn.Module):
            return self._source
        with blamed(self.name, "to be built"):
            # A list or an estimator among the arguments could carry one fold's rows to the next.
            arguments = {
                key: value if isinstance(value, nn.Module) else copy.deepcopy(value)
                for key, value in self._arguments.items()
            }
            made = self._source(**arguments, **{"rng": rng} if self._takes_rng else {})
        if not isinstance(made, nn.Module):
            raise EwnnError(
                f"{self.name} returned a {type(made).__name__}. A function that takes features or "
                "window must return a torch module."
            )
        return made


def rebuilt(source: Any, arguments: dict[str, Any], seed: int, weights: Any) -> nn.Module:
    """A module made again from its entry in ORIGINS, with its trained weights."""
    with seeded(seed):
        module = source(**arguments)
    module.load_state_dict(weights)
    ORIGINS[module] = (source, arguments, seed)
    return module


def batched(head: Head, tensors: dict[str, Tensor], *given: Tensor) -> Tensor:
    """`head` run with each member's tensors on what that member is given, by the first axis.

    All members get the same dropout masks, so what one learns does not depend on the others.
    """
    with sdpa_kernel(SDPBackend.MATH):  # the fused forms of attention cannot be batched
        run = vmap(lambda own, *x: functional_call(head, own, x), randomness="same")
        return run(tensors, *given)


def output_of(head: Head, windows: np.ndarray, seed: int = 0, *, training: bool = False) -> Floats:
    """What a head gives for scaled windows, by default in evaluation mode."""
    if len(windows) % _ROWS_AT_ONCE == 1:  # squeeze() would drop the axis of a single row
        return output_of(head, np.concatenate([windows, windows[-1:]]), seed)[:-1]
    modes = {part: part.training for part in head.modules()}
    doing = f"on windows of {windows.shape[1]} periods and {windows.shape[2]} features"
    with torch.no_grad(), seeded(seed), blamed(type(head.network).__name__, doing):
        head.train(training)
        output = torch.cat([head(x) for x in as_input(head, windows).split(_ROWS_AT_ONCE)])
    for part, mode in modes.items():
        part.training = mode
    return output.cpu().double().numpy()


@torch.no_grad()
def probabilities(
    net: Architecture, weights: Singles, windows: Singles, first: int, device: str | None
) -> Singles:
    """As `fused.passes.probabilities`, through the module itself and on any device."""
    head = built_in_head(net)
    vectors = weights.reshape(-1, net.size)[:, np.argsort(places_in_kernel(head))]
    tensors = by_name(torch.tensor(vectors, device=device).contiguous(), trainable(head.to(device)))
    rows = max(1, _CELLS_AT_ONCE // (len(vectors) * net.units))
    means = []
    for part in torch.tensor(windows, device=device).split(rows):
        log_odds = batched(head, tensors, part.expand(len(vectors), *part.shape))[:, :, 0]
        chance = -nn.functional.logsigmoid(-log_odds[:, :, first - 1 :]).cumsum(2).expm1()
        means.append(chance.unflatten(0, weights.shape[:2]).mean(1))
    return torch.cat(means, 1).transpose(1, 2).cpu().numpy()


def as_input(module: nn.Module, values: np.ndarray) -> Tensor:
    """The values in the type, and on the device, of the module's weights."""
    weights = next(module.parameters())
    largest = min(torch.finfo(weights.dtype).max, float(np.finfo(values.dtype).max))
    return torch.tensor(values.clip(-largest, largest), dtype=weights.dtype, device=weights.device)


def _attributes(module: nn.Module) -> list[Any]:
    parts = module.modules()
    return [*module.buffers(), *(value for part in parts for value in vars(part).values())]


@contextmanager
def unbatched_operations_allowed() -> Iterator[None]:
    """Silence torch.func about what it loops over. Within a step this would stop torch.compile."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "There is a performance drop")
        yield


def keeps_trained_weights(module: Any) -> bool:
    """Whether an object has weights that were trained, and that its copies would inherit."""
    if inspect.isclass(module):
        return False
    trained = {name for name, weights in module.named_parameters() if weights.grad is not None}
    if not trained:
        return False
    with seeded(0), blamed(type(module).__name__, "to be copied"):
        return not trained.isdisjoint(_reset(copy.deepcopy(module)))


@torch.no_grad()
def _reset(module: nn.Module) -> list[str]:
    """Draw the weights anew, and name those that stay as they were."""

    def reset(part: nn.Module) -> None:
        for method in ("reset_parameters", "_reset_parameters"):
            if callable(getattr(part, method, None)):
                getattr(part, method)()

    known = {
        name: weights
        for name, weights in module.named_parameters()
        if not nn.parameter.is_lazy(weights) and weights.is_floating_point()
    }
    before = {name: weights.clone() for name, weights in known.items()}
    for weights in known.values():
        weights.fill_(torch.nan)  # what is still NaN afterwards has not been reset
    module.apply(reset)  # layers first, so that a module's own scheme has the last word
    module.zero_grad()
    kept = [name for name, own in known.items() if own.isnan().any() or not own.requires_grad]
    for name in kept:
        known[name].copy_(before[name])
    return kept
