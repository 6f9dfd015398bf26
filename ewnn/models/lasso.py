# SHIM
from ewnn.models.regressions.selection import LassoLogit, lasso_path  # noqa: F401
