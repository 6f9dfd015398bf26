# SHIM
from ewnn.models.regressions.likelihood import estimate_scobit  # noqa: F401
