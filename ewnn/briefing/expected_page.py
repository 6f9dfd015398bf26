# SHIM
from ewnn.briefing.pages.system import expected_blocks, expected_headline  # noqa: F401
