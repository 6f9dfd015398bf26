# SHIM
from ewnn.tables.layouts.records import Numbers  # noqa: F401
