"""One evaluator for every model. It sees Predictions and nothing else."""

from ewnn.evaluation.evaluator import Evaluation, evaluate
from ewnn.evaluation.metrics import Scoring
from ewnn.evaluation.predictions import Predictions
