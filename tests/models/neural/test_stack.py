import numpy as np
import pytest
import torch
from torch.nn.functional import binary_cross_entropy_with_logits

from ewnn.models.inputs import Inputs
from ewnn.models.neural.members import Member, Optimiser
from ewnn.models.neural.stack import Stack
from tests.networks import VARIANTS, Plain

RNG = np.random.default_rng(0)
VALUES = 3 * RNG.standard_normal((200, 3), dtype=np.float32)
LABELS = (RNG.random(200) < 0.3).astype(np.float32)
ROWS = [np.arange(3, 60), np.arange(50, 200), np.arange(10, 15)]  # none fills its last batch
L2 = 0.01


def stack_of(net, fused, *, rows=ROWS, batch=16, clip=0.0, values=VALUES):
    members = [
        Member(
            ends,
            Inputs.learn(values[ends], lags=net.lags, features=None, clip=0.05, standardise=True),
            np.random.default_rng(len(ends)),
        )
        for ends in rows
    ]
    optimiser = Optimiser(batch, 0.01, clip)
    return Stack(net, members, values, LABELS, optimiser=optimiser, l2=L2, epochs=3, fused=fused)


def trained(stack):
    for epoch in range(3):
        stack.training_step(epoch)
    return stack.snapshots


@pytest.mark.parametrize("net", VARIANTS, ids=str)
@pytest.mark.parametrize("clip", [0.0, 0.1])
def test_a_member_trains_as_a_plain_network_under_torch_s_adam(net, clip):
    stack, twin = stack_of(net, False, clip=clip), stack_of(net, False)
    plain = Plain(net, stack.weights[0].numpy())
    adam = torch.optim.Adam(plain.parameters(), lr=0.01, eps=1e-7)
    for epoch in range(3):
        for ends in np.split(twin.order(epoch)[0, :57], [16, 32, 48]):
            windows = stack.members[0].inputs.scaled(VALUES[ends[:, None] + np.arange(-3, 1)])
            logits = plain(torch.tensor(windows, dtype=torch.float))
            loss = binary_cross_entropy_with_logits(logits, torch.tensor(LABELS[ends]))
            adam.zero_grad()
            (loss + L2 * plain.penalty()).backward()
            if clip:
                torch.nn.utils.clip_grad_norm_(plain.parameters(), clip)
            adam.step()
    torch.testing.assert_close(trained(stack)[0, -1], plain.flat(torch.detach), atol=1e-4, rtol=0)


@pytest.mark.parametrize("net", VARIANTS, ids=str)
class TestFusedAgainstTorch:
    def test_gradients(self, net):
        reference, fused = stack_of(net, False, batch=1000), stack_of(net, True, batch=1000)
        order = torch.from_numpy(reference.order(0))
        real = torch.arange(order.shape[1]) < reference.data.counts[:, None]
        fused.training_step(0)  # after one step, Adam's mean is a tenth of the gradient
        expected = reference.gradient(reference.data, order, real)
        torch.testing.assert_close(10 * fused.state.mean, expected, atol=1e-6, rtol=1e-4)

    @pytest.mark.parametrize(("batch", "clip"), [(16, 0.0), (7, 0.1), (40, 0.0)])
    def test_updates(self, net, batch, clip):
        both = (trained(stack_of(net, fused, batch=batch, clip=clip)) for fused in (True, False))
        torch.testing.assert_close(*both, atol=2e-4, rtol=0)


@pytest.mark.parametrize("fused", [True, False])
def test_members_do_not_affect_each_other(fused):
    wild = VALUES.copy()
    wild[60:] *= 1e6  # rows that only the second member reads
    alone = trained(stack_of(VARIANTS[3], fused, rows=ROWS[:1], clip=0.1))
    together = trained(stack_of(VARIANTS[3], fused, clip=0.1, values=wild))
    torch.testing.assert_close(together[0], alone[0], atol=0 if fused else 1e-5, rtol=0)


@pytest.mark.parametrize("net", VARIANTS, ids=str)
def test_an_epoch_stays_on_its_device(net):
    """The meta device holds no data: a trip to the host, or a stray CPU tensor, raises."""
    stack = stack_of(net, False, clip=0.1).to("meta")
    stack.training_step(0)
    assert {buffer.device.type for buffer in stack.buffers()} == {"meta"}
