# SHIM
from ewnn.tables.formats.files import Data  # noqa: F401
from ewnn.tables.layouts.framing import (
    Contents,  # noqa: F401
    read_contents,  # noqa: F401
)
