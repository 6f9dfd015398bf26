# SHIM
from ewnn.briefing.pages.data import description_page  # noqa: F401
