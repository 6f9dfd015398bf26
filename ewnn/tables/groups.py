# SHIM
from ewnn.tables.layouts.entities import is_total  # noqa: F401
