# SHIM
from ewnn.tables.values.numbers import (
    are_flags,  # noqa: F401
    decimal_marks,  # noqa: F401
)
