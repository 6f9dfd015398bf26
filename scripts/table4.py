"""Our Table 4 beside that of Tölö (2020), as Markdown: `python -m scripts.table4`."""

from collections.abc import Sequence

import numpy as np

from ewnn.evaluation.roc import auc
from scripts.recipes import job_of

HORIZONS = range(1, 6)
MODELS = {
    "logit, 1 lag": ["model=logit"],
    "logit, 5 lags": ["model=logit", "model.lags=5"],
    "MLP, 1 lag": ["model=mlp", "model.lags=1"],
    "MLP, 5 lags": ["model=mlp"],
    "RNN": ["model=rnn"],
    "LSTM": ["model=lstm"],
    "GRU": ["model=gru"],
}
PAPER = {  # a line for each of MODELS
    "tolo2020_cv": [
        (0.610, 0.655, 0.671, 0.695, 0.411),
        (0.642, 0.689, 0.724, 0.746, 0.722),
        (0.641, 0.743, 0.757, 0.660, 0.593),
        (0.735, 0.776, 0.829, 0.784, 0.793),
        (0.782, 0.780, 0.814, 0.845, 0.806),
        (0.844, 0.870, 0.873, 0.835, 0.823),
        (0.801, 0.863, 0.858, 0.784, 0.782),
    ],
    "tolo2020_sequential": [
        (0.535, 0.592, 0.716, 0.694, 0.273),
        (0.374, 0.243, 0.251, 0.517, 0.566),
        (0.485, 0.669, 0.802, 0.595, 0.515),
        (0.474, 0.485, 0.715, 0.668, 0.703),
        (0.651, 0.692, 0.769, 0.724, 0.777),
        (0.743, 0.783, 0.801, 0.751, 0.817),
        (0.734, 0.850, 0.818, 0.660, 0.732),
    ],
}


def pooled_auc(*keys: str) -> float:
    """The AUC that `ewnn train` reports for these keys, without its thresholds and report."""
    job = job_of(*keys)
    sample = job.sample()
    folds = job.section("validation").split(sample)
    fits = zip(folds, job.model().fit(sample, folds, job.runtime()), strict=True)
    probability = np.concatenate([fit.predict_rows(sample, fold.test) for fold, fit in fits])
    label = sample.label[np.concatenate([fold.test for fold in folds])]
    return auc(label[~np.isnan(label)], probability[~np.isnan(label)])


def show(model: str, source: str, aucs: Sequence[float]) -> None:
    cells = [f"{value:.3f}" for value in (*aucs, np.mean(aucs))]
    print(f"| {' | '.join([model, source, *cells])} |", flush=True)


def main() -> None:
    for recipe, published in PAPER.items():
        print(f"\n| `{recipe}` | | {' | '.join(f'h={h}' for h in HORIZONS)} | Mean |")
        print("|---|---|" + "--:|" * (len(HORIZONS) + 1))
        for (model, keys), paper in zip(MODELS.items(), published, strict=True):
            ways = {"ewnn": keys}
            network = "model=logit" not in keys
            if network:
                ways["ewnn, stopped on test rows (optimistic)"] = [*keys, "model.stopping=test"]
            for place, (way, own) in enumerate(ways.items()):
                aucs = [pooled_auc(f"experiment={recipe}", f"horizon={h}", *own) for h in HORIZONS]
                show("" if place else model, way, aucs)
            show("", "paper" + " (optimistic)" * network, paper)


if __name__ == "__main__":
    main()
