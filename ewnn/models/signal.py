# SHIM
from ewnn.models.regressions.binary_choice import Signal  # noqa: F401
