# SHIM
from ewnn.data.joins import TOTALS, Join  # noqa: F401
