# SHIM
from ewnn.evaluation.metrics import brier, reliability  # noqa: F401
