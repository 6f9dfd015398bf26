# SHIM
from ewnn.evaluation.metrics import Curve, auc  # noqa: F401
