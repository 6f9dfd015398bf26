# SHIM
from ewnn.models.regressions.selection import StepwiseLogit  # noqa: F401
