# SHIM
from ewnn.tables.layouts.records import Records  # noqa: F401
