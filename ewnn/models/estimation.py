# SHIM
from ewnn.models.regressions.likelihood import Estimate, estimate, independent_columns, with_constant  # noqa: F401
