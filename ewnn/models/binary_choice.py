# SHIM
from ewnn.models.regressions.binary_choice import BinaryChoice  # noqa: F401
