# SHIM
from ewnn.data.panel import LazyGrids  # noqa: F401
