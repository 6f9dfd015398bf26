# SHIM
from ewnn.evaluation.metrics import ALESSI_DETKEN, SARLIN, Confusion, Preference  # noqa: F401
