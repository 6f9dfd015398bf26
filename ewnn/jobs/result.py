# SHIM
from ewnn.report.result import Result  # noqa: F401
