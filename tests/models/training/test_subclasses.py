"""A subclass of a built-in network trains as its parent does, but never in the kernel."""

import re
import runpy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch

from ewnn import EwnnError, networks
from ewnn.models import Network, Runtime
from ewnn.models.catalog import Catalog
from ewnn.models.training.base import ModuleFit, NetworkFit
from ewnn.networks import GRU, LSTM
from ewnn.validation.splitters import final_fold
from tests.own_models import own, with_near_misses
from tests.quick import named
from tests.simulated import sample_of, signed

SAMPLE = signed(sample_of(horizon=[2, 3], indicator="driver"), driver=1, weak=1)
SAMPLE = with_near_misses(SAMPLE, "driver > 1")
WINDOWS = SAMPLE.windows(np.arange(len(SAMPLE)))
SMALL = {"epochs": 3, "seeds": 2, "batch_size": 64}


def fitted(model):
    return next(model.fit(SAMPLE, [final_fold(SAMPLE)], Runtime()))


class Same(LSTM):
    pass


class Doubled(LSTM):
    def forward(self, windows):
        return 2 * super().forward(windows)


def test_the_class_stands_for_its_name_and_old_settings_still_apply():
    assert own(GRU, units=3) == own("ewnn.models.Network", cell="gru", units=3)
    assert named("lstm", cell="gru") == named("gru")
    assert isinstance(named("mlp"), Network)


def test_a_subclass_takes_the_data_set_s_suggestions():
    catalog = Catalog(context={"preset": {"guided": True, "seeds": 8, "min_leaf": 3}})
    for target in (LSTM, Same):
        assert (catalog.model(target).guided, catalog.model(target).seeds) == (True, 8)
    assert not catalog.model(networks.TCN).guided


@pytest.mark.parametrize(
    "settings",
    [{}, {"guided": True, "hazard": True, "logit_share": 0.3, "max_tranquil": 60}],
    ids=["plain", "guided"],
)
def test_a_subclass_that_changes_nothing_predicts_what_its_parent_does(settings):
    parent, child = (fitted(own(kind, **SMALL | settings)) for kind in (LSTM, Same))
    assert (type(parent), type(child)) == (NetworkFit, ModuleFit)
    np.testing.assert_allclose(child.members(WINDOWS), parent.members(WINDOWS), atol=1e-5)
    if settings:
        found, expected = child.term_structure(WINDOWS), parent.term_structure(WINDOWS)
        np.testing.assert_allclose(found, expected, atol=1e-5)


def patch_the_class(monkeypatch, tmp_path):
    forward = LSTM.forward
    monkeypatch.setattr(LSTM, "forward", lambda self, x: 2 * forward(self, x), raising=False)


def edit_the_file(monkeypatch, tmp_path):
    """As if the method had been edited where it stands."""
    (tmp_path / "edit.py").write_text(
        "def forward(self, windows):\n    return 2 * self.output(self.states(windows)[-1][0])\n"
    )
    edited = runpy.run_path(str(tmp_path / "edit.py"))["forward"]
    monkeypatch.setattr(networks.Recurrent.forward, "__code__", edited.__code__)


@pytest.mark.parametrize("change", [patch_the_class, edit_the_file])
def test_a_changed_class_is_run_as_it_now_is(change, monkeypatch, tmp_path):
    model = named("lstm", **SMALL)
    unchanged, expected = (fitted(each).predict(WINDOWS) for each in (model, own(Doubled, **SMALL)))
    change(monkeypatch, tmp_path)
    fit = fitted(model)
    assert "LSTM has been changed" in fit.notes[0]
    np.testing.assert_allclose(fit.predict(WINDOWS), expected, atol=1e-6)
    assert np.abs(expected - unchanged).max() > 0.01
    with pytest.raises(EwnnError, match="not a subclass or a changed class"):
        fitted(replace(model, engine="fused"))


def test_a_patch_that_changes_only_the_gradient_is_noticed(monkeypatch):
    step = LSTM.step
    monkeypatch.setattr(
        LSTM, "step", lambda self, gates, x, state: step(self, gates, x, map(torch.detach, state))
    )
    assert isinstance(fitted(named("lstm", **SMALL)), ModuleFit)


def test_a_built_object_is_reset_and_keeps_what_was_changed_in_it():
    network = LSTM(3, 2)
    network.output.register_forward_hook(lambda layer, inputs, output: 0 * output - 1)
    fit = fitted(own(network, **SMALL))
    np.testing.assert_allclose(fit.predict(WINDOWS), 1 / (1 + np.e), rtol=1e-6)
    (note,) = fit.notes
    assert "model.pretrained=true" in note
    assert not np.array_equal(fit.weights[0][0], fit.weights[1][0])


class Leaky(networks.Recurrent):
    def step(self, gates, x, state):
        (total,) = gates(x, state[0])
        return ((state[0] + total.tanh()) / 2,)


def test_a_new_cell_needs_only_its_step():
    fit = fitted(own(Leaky, guided=True, hazard=True, units=3, **SMALL))
    assert not fit.notes
    assert fit.modules[0].network.output.weight.shape == (2, 3)
    earlier = WINDOWS + np.array([[1], [0]])  # only the cell sees the older period
    assert np.abs(fit.predict(earlier) - fit.predict(WINDOWS)).mean() > 1e-4


def test_the_manual_s_subclass_runs_guided_and_with_hazards(tmp_path):
    page = (Path(__file__).parents[3] / "docs/networks.md").read_text("utf-8")
    (example,) = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    (tmp_path / "example.py").write_text(example, "utf-8")
    run = runpy.run_path(str(tmp_path / "example.py"))["run"]
    head = run.backtest.final.modules[0]
    assert (type(head.network).__name__, head.steps) == ("MeanLSTM", 8)
    assert head.path.min() >= 0 < head.path.max()
    assert run.metrics["auc"] > 0.9
    assert {"term_structure", "expected_events"} <= run.tables.keys()
