# SHIM
from ewnn.models.linear import LINKS  # noqa: F401
