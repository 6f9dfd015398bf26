"""What can be shown of GPUs without one."""

import pytest
import torch

from ewnn import EwnnError
from ewnn.models import Runtime
from ewnn.models.own import seeded
from ewnn.models.training import lightning
from ewnn.models.training.fused.layout import Architecture
from ewnn.models.training.head import built_in_head
from ewnn.models.training.modules import batched


def test_gpus_are_seeded_before_their_first_use(monkeypatch):
    seeds = []
    monkeypatch.setattr(torch.cuda, "manual_seed_all", seeds.append)
    monkeypatch.setattr(torch.mps, "manual_seed", seeds.append)
    with seeded(7):
        assert not torch.cuda.is_initialized()
    assert seeds == [7, 7]


@pytest.mark.parametrize(
    ("settings", "expected"),
    [({"accelerator": "auto"}, True), ({"accelerator": "auto", "deterministic": False}, False)],
)
def test_a_gpu_gets_deterministic_algorithms_unless_told_otherwise(settings, expected, monkeypatch):
    asked = []
    monkeypatch.setenv("CUBLAS_WORKSPACE_CONFIG", "")
    monkeypatch.setattr(torch, "use_deterministic_algorithms", lambda on, **_: asked.append(on))
    lightning.Trainers(Runtime(trainer=settings))
    assert asked == [expected]


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (None, "without CUDA.*TORCH=cuda12"),
        ("13.0", "built for CUDA 13.0.*older CUDA version.*TORCH=cuda12"),
        ("12.6", "built for CUDA 12.6; see that nvidia-smi"),
    ],
)
def test_a_build_that_finds_no_card_is_named(build, message, monkeypatch):
    monkeypatch.setattr(torch.version, "cuda", build)
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    with pytest.raises(EwnnError, match=message):
        lightning.Trainers(Runtime(trainer={"accelerator": "cuda"}))


def test_a_card_that_the_build_has_dropped_is_named(monkeypatch):
    monkeypatch.setattr(torch.cuda, "get_arch_list", lambda: ["sm_75", "sm_90a", "compute_120"])
    monkeypatch.setattr(torch.cuda, "get_device_name", lambda _: "Tesla V100")
    monkeypatch.setattr(torch.cuda, "get_device_capability", lambda card: (7, 5 * card.index))
    lightning.check_card(torch.device("cuda:1"))
    with pytest.raises(EwnnError, match=r"Tesla V100.*TORCH=cuda12"):
        lightning.check_card(torch.device("cuda:0"))


@pytest.mark.slow
def test_torch_compile_traces_the_members_in_one_graph():
    head = built_in_head(Architecture("lstm", features=3, lags=2, units=4))
    tensors = {name: torch.randn(5, *own.shape) for name, own in head.named_parameters()}
    windows = torch.randn(5, 6, 2, 3)
    traced = torch.compile(batched, fullgraph=True, backend="eager")
    torch.testing.assert_close(traced(head, tensors, windows), batched(head, tensors, windows))
