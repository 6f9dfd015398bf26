"""One evaluator for every model. It sees Predictions and nothing else."""

from ewnn.evaluation.evaluator import Evaluation, Predictions, evaluate
from ewnn.evaluation.metrics import Scoring
