"""Predictions to scores, tables and a verdict."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd

from ewnn.evaluation.calibration import brier, reliability
from ewnn.evaluation.events import event_record, path_around_events
from ewnn.evaluation.inference import Bootstrap, clustered_error, clusters_of, delong_p_value
from ewnn.evaluation.predictions import Predictions
from ewnn.evaluation.roc import Curve
from ewnn.evaluation.settings import Scoring
from ewnn.evaluation.usefulness import ALESSI_DETKEN, SARLIN, Confusion, Preference
from ewnn.evaluation.verdict import verdict

MODEL = ""  # the model's key among the baselines' names

_GRID = {
    SARLIN: (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.85, 0.9, 0.95, 0.99),
    ALESSI_DETKEN: (0.3, 0.4, 0.5, 0.6, 0.7),
}
_IN_METRICS = (
    *("loss", "preference", "threshold", "absolute", "relative"),
    *("weighted_absolute", "weighted_relative"),
)


@dataclass(frozen=True, eq=False)
class Evaluation:
    metrics: Mapping[str, Any]
    curves: Mapping[str, Curve]
    preferences: pd.DataFrame
    events: pd.DataFrame
    path: pd.DataFrame
    reliability: pd.DataFrame


def evaluate(predictions: Predictions, scoring: Scoring | None = None, seed: int = 0) -> Evaluation:
    scoring, rows = scoring or Scoring(), predictions.scored
    label, probability = rows["label"].to_numpy(), rows["probability"].to_numpy()
    scores = {MODEL: probability} | {
        str(name): column.loc[rows.index].to_numpy()
        for name, column in predictions.baselines.items()
    }
    curves = {name: Curve.of(label, score) for name, score in scores.items()}
    clusters = clusters_of(rows["entity"], rows["period"] // int(predictions.frequency))
    bootstrap = Bootstrap(label, scores, clusters, resamples=scoring.resamples, seed=seed)

    def ranking(name: str) -> dict[str, Any]:
        interval = bootstrap.auc(name)
        return {
            "auc": curves[name].auc,
            "auc_se": clustered_error(label, scores[name], clusters),
            "auc_interval": [interval.low, interval.high],
            "partial_auc": curves[name].partial_auc(scoring.partial_auc),
            "average_precision": curves[name].average_precision,
        }

    def baseline(name: str) -> dict[str, Any]:
        difference = bootstrap.difference(MODEL, name)
        return ranking(name) | {
            "difference": difference.value,
            "difference_interval": [difference.low, difference.high],
            "p_value": difference.p_value,
            "delong_p_value": delong_p_value(label, probability, scores[name]),
            "is_the_model": bool(np.allclose(probability, scores[name], rtol=0, atol=1e-9)),
        }

    counts = Confusion.of(label, rows["signal"].to_numpy())
    theta = Preference(scoring.theta or 0.5, ALESSI_DETKEN)
    events = event_record(predictions)
    preferences = _preference_table(predictions, scoring)
    metrics = {
        "n": len(rows),
        "positives": int(label.sum()),
        **ranking(MODEL),
        "brier": brier(label, probability),
        "confusion": asdict(counts),
        **_rates(counts),
        "usefulness": {"mu": scoring.sarlin.weight}
        | _worth(scoring.sarlin, rows, rows["signal"].to_numpy()),
        "alessi_detken": {"theta": theta.weight} | _worth(theta, rows, rows["signal"].to_numpy()),
        "events": {
            "count": len(events),
            "caught": int(events["caught"].sum()),
            "mean_lead": float(events["lead"].mean()),
        },
        "baselines": {name: baseline(name) for name in scores if name != MODEL},
        "preferences": preferences.filter(_IN_METRICS).to_dict("records"),
    }
    return Evaluation(
        metrics=metrics | {"verdict": verdict(metrics["baselines"])},
        curves=curves,
        preferences=preferences,
        events=events,
        path=path_around_events(predictions, predictions.table[["probability", "signal"]]),
        reliability=reliability(label, probability),
    )


def _rates(counts: Confusion) -> dict[str, float]:
    names = ("missed_rate", "false_alarm_rate", "precision", "noise_to_signal")
    return {name: getattr(counts, name) for name in names}


def _worth(preference: Preference, rows: pd.DataFrame, signal: np.ndarray) -> dict[str, float]:
    label = rows["label"].to_numpy()
    counts = Confusion.of(label, signal)
    worth = dict(zip(("absolute", "relative"), preference.usefulness(counts), strict=True))
    if "weight" in rows:
        weighted = Confusion.of(label, signal, rows["weight"].to_numpy())
        absolute, relative = preference.usefulness(weighted, counts.share)
        worth |= {"weighted_absolute": absolute, "weighted_relative": relative}
    return worth


def _preference_table(predictions: Predictions, scoring: Scoring) -> pd.DataFrame:
    """A line per preference, each with thresholds of its own from the training rows."""
    rows = predictions.scored
    fold, names = pd.factorize(rows["fold"])
    lines = []
    for loss, weights in _GRID.items():
        own = [p.weight for p in (scoring.sarlin, scoring.preference) if p.loss == loss]
        for weight in sorted({*weights, *own}):
            preference = Preference(weight, loss)
            by_fold = [scoring.threshold_from(predictions.tuning[n], preference) for n in names]
            signal = rows["probability"].to_numpy() >= np.array(by_fold)[fold]
            counts = Confusion.of(rows["label"].to_numpy(), signal)
            lines.append(
                {"loss": loss, "preference": weight, "cost_ratio": weight / (1 - weight)}
                | {"threshold": float(np.median(by_fold))}
                | asdict(counts)
                | _rates(counts)
                | _worth(preference, rows, signal)
            )
    return pd.DataFrame(lines)
