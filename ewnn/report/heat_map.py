# SHIM
from ewnn.report.figures import MAX_ENTITIES, heat_map  # noqa: F401
