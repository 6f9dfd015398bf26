# SHIM
from ewnn.evaluation.classical import mean_test  # noqa: F401
