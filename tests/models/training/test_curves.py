from matplotlib.figure import Figure

from ewnn.briefing.pages.model import learning_curves as learning_section
from ewnn.evaluation import Scoring
from ewnn.report.blocks import Chart
from ewnn.runs.run import run_model
from ewnn.validation import EntityKFold
from tests.quick import quick
from tests.simulated import sample_of


def section_of(model):
    return learning_section(run_model(sample_of(), model, EntityKFold(2), Scoring(resamples=100)))


def test_each_network_of_a_blend_has_a_chart_and_a_logit_none():
    assert section_of(quick("logit")) is None
    members = [quick("logit"), quick("mlp", epochs=3), quick("gru", epochs=1)]
    blend = quick("blend", members=members)
    *charts, table = section_of(blend).blocks
    assert [type(chart) for chart in charts] == [Chart, Chart]
    assert table.frame.groupby("model").size().to_dict() == {
        "blend, member 2": 9,
        "blend, member 3": 3,
    }
    charts[0].draw(figure := Figure())
    final = table.frame.query("model == 'blend, member 2' and fold == 'final'")
    assert figure.axes[0].lines[-1].get_ydata().tolist() == final["train_loss"].tolist()
