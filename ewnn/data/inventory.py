# SHIM
from ewnn.data.downloads.inventory import DATA_SETS, inventory, refresh  # noqa: F401
