# SHIM
from ewnn.tables.values.cells import (
    find_column,  # noqa: F401
    fold,  # noqa: F401
    matches,  # noqa: F401
)
