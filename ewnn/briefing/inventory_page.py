# SHIM
from ewnn.briefing.pages.data import inventory_page  # noqa: F401
