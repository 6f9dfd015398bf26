"""The LightningModule that trains every fold's and every seed's copy of a module at once.

Members share nothing: each has its own rows, order of batches, scaling, gradient norm and count
of Adam's steps. A member with fewer rows sits out the last steps of an epoch.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np
import torch
from pytorch_lightning import LightningModule
from torch import Tensor, nn

from ewnn.data.sample import Rows
from ewnn.models.inputs import in_parts
from ewnn.models.own import seed_globals
from ewnn.models.training.folds import FIGURES, Ensemble, FoldTraining
from ewnn.models.training.fused.layout import single
from ewnn.models.training.head import by_name, trainable
from ewnn.models.training.modules import batched
from ewnn.models.training.objective import Batch


class Adam(NamedTuple):
    """The optimiser's settings."""

    batch_size: int
    learning_rate: float
    gradient_clip: float = 0.0  # the largest norm of a member's gradient; 0 is no limit
    beta1: float = 0.9
    beta2: float = 0.999
    eps: float = 1e-7


class Stack(LightningModule):
    """The copies of several folds. `weights` has a line for each member.

    Each copy's own weights and buffers become views of its line, so the copies are always current.
    They run `together` through torch.func, or else one by one, which any module can.
    """

    values: Tensor  # lines x features; each ensemble has its own, scaled by its own Inputs
    starts: Tensor  # where each example's window starts in the flattened values
    targets: Tensor  # by example: as Objective.targets
    counts: Tensor  # each member's number of examples
    decay: Tensor  # members x size, as are the next four; see Ensemble and MemberAdam
    centre: Tensor
    floor: Tensor
    mean: Tensor
    square: Tensor
    steps: Tensor  # by member
    loss: Tensor  # by member: the weighted sum over this epoch's examples

    def __init__(self, folds: Sequence[FoldTraining], *, together: bool = True) -> None:
        super().__init__()
        self.folds, self.together, self.shared = folds, together, folds[0].setup
        model = self.shared.model
        self.adam = Adam(
            int(model.batch_size), float(model.learning_rate), float(model.gradient_clip or 0)
        )
        ensembles = [ensemble for fold in folds for ensemble in fold.ensembles]
        self.objective = ensembles[0].objective
        self.members_of = _spans([sum(map(len, fold.ensembles)) for fold in folds])
        self._hold_weights(ensembles)
        self._hold_examples(ensembles)

    def forward(self, batch: Batch, batch_idx: int = 0) -> Tensor:
        """What each member's head gives for its rows."""
        windows = batch.windows
        given = [windows] if batch.economy is None else [windows, batch.economy]
        seed = hash((self.shared.runtime.seed, self.current_epoch, batch_idx)) % 2**31
        reseed = partial(seed_globals, seed, gpus=windows.device.type != "cpu")  # for dropout
        if self.together:
            reseed()
            tensors = by_name(self.weights, self._trainable) | self._untrained
            return batched(self.head, tensors, *given)
        has_rows = [len(examples) > batch_idx * self.width for examples in self.examples]
        found = {}
        for member in np.flatnonzero(self.running() & has_rows).tolist():
            reseed()
            found[member] = self.copies[member](*(each[member] for each in given))
            for weights, view in self._views[member]:
                if weights.data_ptr() != view.data_ptr():  # as after `w.data = w.data.clamp(0)`
                    weights.data = view.copy_(weights.data)
        if not found:  # the longest folds have stopped
            return self.weights[:, :1, None, None].expand(-1, windows.shape[1], 1, 1) * 0
        resting = torch.zeros_like(next(iter(found.values())))
        return torch.stack([found.get(member, resting) for member in range(len(windows))])

    def training_step(self, batch: Batch, batch_idx: int) -> Tensor:
        """The sum of the members' mean losses, whose gradient is each member's own."""
        rows = (batch.weight > 0).sum(1)
        self.active = rows > 0
        self._buffers_before = {name: self._untrained[name].clone() for name in self._changing}
        losses = self.objective.loss(self(batch, batch_idx), batch)
        self.loss += losses.detach()
        return (losses / rows.clamp(min=1)).sum()

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return MemberAdam(self)

    def zero_grad(self, set_to_none: bool = False) -> None:
        """In place, since each copy's gradients are views of the stack's."""
        self.gradient.zero_()

    def batches(self) -> Any:
        """The training loader."""
        return _Loader(self, max(map(len, self.examples)))

    def running(self) -> np.ndarray:
        """Whether each member trains in this epoch. After a restart some folds are ahead."""
        by_fold = [fold.done == self.current_epoch and not fold.stopped for fold in self.folds]
        return np.repeat(by_fold, [span.stop - span.start for span in self.members_of])

    def shuffled(self, member: int) -> Rows:
        """A member's examples, in the order of its next epoch."""
        return self._rngs[member].permutation(self.examples[member])

    def on_train_epoch_start(self) -> None:
        self.loss.zero_()

    def on_train_batch_end(self, outputs: Any, batch: Any, batch_idx: int) -> None:
        for name, before in self._buffers_before.items():  # such as batch normalisation's means
            now = self._untrained[name]
            now.copy_(now.where(self.active.view(-1, *[1] * (now.ndim - 1)), before))
        if batch_idx + 1 < self.trainer.num_training_batches:
            return
        running, losses = self.running(), self.loss.cpu().numpy()
        for fold, members in zip(self.folds, self.members_of, strict=True):
            if running[members.start]:
                first = fold.ensembles[0]
                fold.record(losses[members][: len(first)].mean() / first.objective.count)
        self._log_mean("train_loss")

    def validation_step(self, *_: Any) -> None:
        """Each fold validates its own copies, on the rows that it has set aside."""
        for fold in self.folds:
            if fold.done == self.current_epoch + 1 and np.isnan(fold.curve[-1][1]):
                fold.curve[-1][1:] = fold.validation_figures()
        self._log_mean("val_loss")
        self._log_mean("val_auc")

    def state(self) -> dict[str, Tensor]:
        """All that training changes. Each tensor has a line for every member."""
        own = {
            name: getattr(self, name).detach() for name in ("weights", "mean", "square", "steps")
        }
        return own | {f"buffer.{name}": self._untrained[name] for name in self._changing}

    def release(self) -> None:
        """Free the rows, and give each copy tensors of its own, so that no fit keeps the stack."""
        del self.values, self.starts, self.targets, self.examples  # a Trainer's cycles would linger
        del self.objective
        for head in self.copies if self.shared.net is None else ():
            for tensor in (*head.parameters(), *head.buffers()):
                tensor.grad, tensor.data = None, tensor.data.to("cpu", copy=True)

    def _log_mean(self, figure: str) -> None:
        """Log the mean over all but inner folds. One that has stopped keeps its last figure."""
        shown = [each for each in self.folds if each.fold.role != "inner"] or self.folds
        epochs, column = self.current_epoch + 1, FIGURES.index(figure)
        values = [each.curve[:epochs][-1][column] for each in shown if each.done]
        if not np.isnan(values).all():
            mean = float(np.nanmean(values))
            self.log(figure, mean, on_step=False, on_epoch=True, prog_bar=True, batch_size=1)

    def _hold_weights(self, ensembles: Sequence[Ensemble]) -> None:
        setup = self.shared
        self.copies = [head for each in ensembles for head in each.heads]
        # A built-in network is its weights and no more, so one copy stands for all.
        distinct = self.copies if setup.net is None else self.copies[:1]
        lines = [torch.cat([*map(torch.flatten, trainable(h).values())]) for h in self.copies]
        self.weights = nn.Parameter(torch.stack(lines).detach().to(setup.device, setup.dtype))
        self.weights.grad = self.gradient = torch.zeros_like(self.weights)
        for each, members in zip(ensembles, _spans([*map(len, ensembles)]), strict=True):
            each.weights = self.weights.data[members]
        for head in distinct:
            head.to(setup.device, setup.dtype).train()
        self.head, self._trainable = distinct[0], trainable(distinct[0])

        tensors = [dict([*head.named_parameters(), *head.named_buffers()]) for head in distinct]
        self._untrained = {
            name: torch.stack([own[name].detach() for own in tensors])
            for name in tensors[0]
            if name not in self._trainable and setup.net is None
        }
        self._changing = [name for name, _ in self.head.named_buffers()]
        self._buffers_before = {}
        views = by_name(self.weights.data, self._trainable) | self._untrained
        gradients = by_name(self.gradient, self._trainable)
        self._views = []
        for member, own in enumerate(tensors):
            for name, view in views.items():
                own[name].data = view[member]
            for name, gradient in gradients.items():
                own[name].grad = gradient[member]
            self._views.append([(own[name], views[name][member]) for name in gradients])

        penalty = torch.stack([each.penalty for each in ensembles for _ in each.heads], dim=1)
        moments = torch.zeros(2, *self.weights.shape)
        names = ("decay", "centre", "floor", "mean", "square", "loss")
        self._hold(dict(zip(names, (*penalty, *moments, torch.zeros(len(lines))), strict=True)))
        self._hold({"steps": torch.zeros(len(lines), dtype=torch.int64)})

    def _hold_examples(self, ensembles: Sequence[Ensemble]) -> None:
        """Windows overlap, so each period's scaled features are held once for each ensemble."""
        sample, self.lags = self.shared.sample, ensembles[0].training.inputs.lags
        features = sample.values.shape[1]
        values = np.empty((sum(len(each.lines) for each in ensembles), features), dtype=np.float32)
        starts, at = [], 0
        for each in ensembles:
            starts.append((at + each.lines.searchsorted(each.ends) + 1 - self.lags) * features)
            for lines in in_parts(each.lines):
                scaled = each.training.inputs.transform(sample.values[lines])
                values[at : at + len(lines)] = single(scaled)
                at += len(lines)
        examples = [np.arange(span.start, span.stop) for span in _spans([*map(len, starts)])]
        self.examples = [examples[at] for at, each in enumerate(ensembles) for _ in each.heads]
        self._rngs = [rng for each in ensembles for rng in each.rngs]
        arrays = {
            "values": values,
            "starts": np.concatenate(starts),
            "targets": np.concatenate([each.objective.targets for each in ensembles]),
            "counts": np.array([*map(len, self.examples)]),
        }
        self._hold({name: torch.from_numpy(array) for name, array in arrays.items()})
        self.width = max(map(batch_width, self.folds))

    def _hold(self, tensors: dict[str, Tensor]) -> None:
        for name, tensor in tensors.items():
            dtype = self.weights.dtype if tensor.is_floating_point() else None
            self.register_buffer(name, tensor.to(self.weights.device, dtype), persistent=False)


class MemberAdam(torch.optim.Optimizer):
    """Adam with a count of steps for each member, which adds the penalty and keeps the floors."""

    def __init__(self, stack: Stack) -> None:
        super().__init__([stack.weights], {"lr": stack.adam.learning_rate})
        self.stack = stack

    def zero_grad(self, set_to_none: bool = False) -> None:
        self.stack.zero_grad()

    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        loss = closure() if closure else None
        stack, adam = self.stack, self.stack.adam
        weights, on = stack.weights.data, stack.active[:, None].to(stack.weights.dtype)
        gradient = (weights - stack.centre).mul_(stack.decay).add_(stack.gradient)
        if adam.gradient_clip:
            norm = gradient.norm(dim=1, keepdim=True)
            gradient *= (adam.gradient_clip / (norm + 1e-6)).clamp(max=1)
        steps = stack.steps.add_(stack.active)[:, None].clamp(min=1).to(weights.dtype)
        stack.mean.lerp_(gradient, on * (1 - adam.beta1))
        stack.square.lerp_(gradient.square_(), on * (1 - adam.beta2))
        spread = torch.div(stack.square, 1 - adam.beta2**steps, out=gradient).sqrt_().add_(adam.eps)
        rate = on * self.param_groups[0]["lr"] / (1 - adam.beta1**steps)
        if stack.objective.anneals:
            planned = (stack.counts[:, None] / stack.width).ceil() * stack.shared.model.epochs
            rate = rate * (torch.pi / 2 * (steps - 1) / planned).cos().square()
        weights.addcmul_(torch.div(stack.mean, spread, out=spread), rate, value=-1)
        weights.clamp_(min=stack.floor)
        return loss


class _Loader:
    """Shuffles each running member's examples anew in every epoch, and cuts them into batches."""

    def __init__(self, stack: Stack, longest: int) -> None:
        self.stack, self.length = stack, -(-longest // stack.width)

    def __len__(self) -> int:
        return self.length

    def __iter__(self) -> Iterator[Batch]:
        stack, device = self.stack, self.stack.values.device
        order = np.empty((len(stack.copies), self.length * stack.width), dtype=np.int64)
        real = np.zeros(order.shape, dtype=np.float32)
        for member, running in enumerate(stack.running()):
            examples = stack.shuffled(member) if running else stack.examples[member]
            real[member, : len(examples)] = running
            # A member's own rows fill its last batch, so it never meets another fold's.
            order[member] = np.resize(examples, order.shape[1])
        features, series = stack.values.shape[1], stack.objective.series
        cut = 1 + stack.objective.outcomes.shape[1]
        windows = stack.values.view(-1).unfold(0, stack.lags * features, 1)
        tables = (
            torch.from_numpy(table).to(device).split(stack.width, 1) for table in (order, real)
        )
        for examples, counted in zip(*tables, strict=True):
            flat = examples.flatten()
            x = windows.index_select(0, stack.starts[flat]).view(*examples.shape, -1, features)
            targets = stack.targets.index_select(0, flat).unflatten(0, examples.shape)
            economy = targets[..., cut:].unflatten(2, (-1, series)) if series else None
            yield Batch(x, targets[..., 1:cut], economy, targets[..., 0] * counted)


def batch_width(fold: FoldTraining) -> int:
    """The rows in a fold's batches, which no other fold may change: dropout depends on them."""
    rows = len(fold.ensembles[0].ends)
    return min(fold.setup.model.batch_size, 2 ** rows.bit_length())


def _spans(sizes: Sequence[int]) -> list[slice]:
    return [slice(*pair) for pair in pairwise(accumulate(sizes, initial=0))]
