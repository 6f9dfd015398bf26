"""One evaluator for every model. It sees Predictions and nothing else."""

from ewnn.evaluation.evaluator import Evaluation, evaluate
from ewnn.evaluation.predictions import Predictions
from ewnn.evaluation.settings import Scoring

__all__ = ["Evaluation", "Predictions", "Scoring", "evaluate"]
