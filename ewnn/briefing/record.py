# SHIM
from ewnn.briefing.pages.performance import score_blocks  # noqa: F401
