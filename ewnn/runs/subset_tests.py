# SHIM
from ewnn.runs.comparison import against_logit  # noqa: F401
