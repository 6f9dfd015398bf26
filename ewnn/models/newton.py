# SHIM
from ewnn.models.regressions.likelihood import minimise  # noqa: F401
