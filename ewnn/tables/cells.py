# SHIM
from ewnn.tables.values.cells import text_of  # noqa: F401
